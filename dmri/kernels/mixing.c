/* A circular convolution that mixes several images. operators/mixing.py says what it is for. */
#include "vectors.h"

typedef struct {
    integer count, ny, nx, grid_y, grid_x;
    const complex64 *spectra; /* (kx, pair, padded ky): the upper triangle of a Hermitian matrix, row by row */
    const Transform *along_y, *along_x;
} Mixing;

/* (count, padded ky) rows, times the matrices of one kx. */
INLINE void mix(integer count, integer length, const complex64 *spectra, const complex64 *from, complex64 *to) {
    memset(to, 0, count * length * sizeof *to);
    for (integer row = 0; row < count; row++)
        for (integer column = row; column < count; column++, spectra += length) {
            foresee(spectra, 2 * length, length);
            for (integer y = 0; y < length; y += PAIRS) {
                const integer upper = row * length + y, lower = column * length + y;
                AT(to + upper) += times(AT(spectra + y), AT(from + lower));
                if (column != row) AT(to + lower) += conjugate_times(AT(spectra + y), AT(from + upper));
            }
        }
}

/* In place on (count, y, x) images. Rows of the padding are never transformed, and a column never leaves the cache.
 *
 * `turned` holds (count, kx, pitch), `batch` LINE + 1 padded rows along x, and `columns` 2 count + 1 along y.
 */
EXPORT void convolve_mixing(const Mixing *mixing, complex64 *images, complex64 *turned, complex64 *batch,
                            complex64 *columns) {
    const Mixing m = *mixing;
    const integer pitch = padded(m.ny) + LINE, width = padded(m.grid_x), length = padded(m.grid_y);
    complex64 *row = batch + LINE * width, *mixed = columns + m.count * length, *column = mixed + m.count * length;

    memset(row, 0, width * sizeof *row);
    for (integer image = 0; image < m.count; image++)
        for (integer first = 0; first < m.ny; first += LINE) {
            const integer rows = least(LINE, m.ny - first);
            for (integer y = 0; y < rows; y++) {
                memcpy(row, images + (image * m.ny + first + y) * m.nx, m.nx * sizeof *row);
                m.along_x->execute(m.along_x->forward, row, batch + y * width);
            }
            transpose(batch, width, turned + image * m.grid_x * pitch + first, pitch, rows, m.grid_x);
        }

    memset(columns, 0, (2 * m.count + 1) * length * sizeof *columns);
    for (integer x = 0; x < m.grid_x; x++) {
        for (integer image = 0; image < m.count; image++) {
            memcpy(column, turned + (image * m.grid_x + x) * pitch, m.ny * sizeof *column);
            m.along_y->execute(m.along_y->forward, column, columns + image * length);
        }
        mix(m.count, length, m.spectra + x * (m.count * (m.count + 1) / 2) * length, columns, mixed);
        for (integer image = 0; image < m.count; image++) {
            m.along_y->execute(m.along_y->backward, mixed + image * length, columns);
            memcpy(turned + (image * m.grid_x + x) * pitch, columns, m.ny * sizeof *columns);
        }
    }

    for (integer image = 0; image < m.count; image++)
        for (integer first = 0; first < m.ny; first += LINE) {
            const integer rows = least(LINE, m.ny - first);
            transpose(turned + image * m.grid_x * pitch + first, pitch, batch, width, m.grid_x, rows);
            for (integer y = 0; y < rows; y++) {
                m.along_x->execute(m.along_x->backward, batch + y * width, row);
                memcpy(images + (image * m.ny + first + y) * m.nx, row, m.nx * sizeof *row);
            }
        }
}

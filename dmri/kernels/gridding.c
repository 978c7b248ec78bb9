/* A rough non-uniform FFT of one frame and all its coils. operators/gridding.py says how it works. */
#include "vectors.h"

#define TAPS 7 /* grid points along each axis that a sample is made from; at most LINE */

typedef struct {
    integer ny, nx, sets, coils;
    integer grid_y, grid_x;  /* multiples of LINE */
    const complex64 *maps;   /* (coil, y, set, padded x), divided by the window's transform */
    const complex64 *window; /* (entry, LINE): the taps' weights, the same in both parts */
    const Transform *along_y, *along_x;
} Gridding;

typedef struct {
    int32_t first_y, first_x; /* the first tap's place on the grid */
    int32_t entry_y, entry_x; /* in the table of the window */
} Place;

/* The grid is stored as (kx, ky). Each row ends with a copy of its start, so that taps never wrap within it. */
typedef struct {
    integer pitch, top, left;     /* of the grid's rows; where the image starts in the padded field of view */
    complex64 *row, *spare, *batch, *grid; /* two rows of either length with room to spare, and LINE rows along x */
} Work;

static Work begin(const Gridding *g, complex64 *memory) {
    const integer longest = (g->grid_y > g->grid_x ? g->grid_y : g->grid_x) + LINE;
    complex64 *batch = memory + 2 * longest;
    return (Work){g->grid_y + LINE, g->grid_y / 2 - g->ny / 2, g->grid_x / 2 - g->nx / 2,
                  memory, memory + longest, batch, batch + LINE * g->grid_x};
}

/* One coil's view of a (y, set, padded x) image, to the grid. */
static void to_grid(const Gridding *g, const Work *w, const complex64 *maps, const complex64 *image) {
    const integer width = padded(g->nx), size = g->sets * width;
    complex64 *inside = w->row + w->left;
    memset(w->row, 0, g->grid_x * sizeof *w->row);
    for (integer first = 0; first < g->ny; first += LINE) {
        const integer count = least(LINE, g->ny - first);
        for (integer y = first; y < first + count; y++) {
            for (integer x = 0; x < width; x += PAIRS) {
                vector sum = {0};
                for (integer at = y * size + x; at < (y + 1) * size; at += width)
                    sum += times(AT(maps + at), AT(image + at));
                AT(inside + x) = sum;
            }
            foresee(maps, (y + 2) * size, size);
            g->along_x->execute(g->along_x->forward, w->row, w->batch + (y - first) * g->grid_x);
        }
        transpose(w->batch, g->grid_x, w->grid + first, w->pitch, count, g->grid_x);
    }
    memset(w->row, 0, g->grid_y * sizeof *w->row);
    for (complex64 *row = w->grid; row < w->grid + g->grid_x * w->pitch; row += w->pitch) {
        memcpy(w->row + w->top, row, g->ny * sizeof *row);
        g->along_y->execute(g->along_y->forward, w->row, row);
        memcpy(row + g->grid_y, row, LINE * sizeof *row);
    }
}

/* The adjoint of `to_grid`, added to the image. */
static void from_grid(const Gridding *g, const Work *w, const complex64 *maps, complex64 *image) {
    const integer width = padded(g->nx), size = g->sets * width;
    const complex64 *inside = w->spare + w->left;
    for (complex64 *row = w->grid; row < w->grid + g->grid_x * w->pitch; row += w->pitch) {
        for (integer y = 0; y < LINE; y += PAIRS) AT(row + y) += AT(row + g->grid_y + y);
        g->along_y->execute(g->along_y->backward, row, w->spare);
        memcpy(row, w->spare + w->top, g->ny * sizeof *row);
    }
    memset(w->spare + g->grid_x, 0, LINE * sizeof *w->spare);
    for (integer first = 0; first < g->ny; first += LINE) {
        const integer count = least(LINE, g->ny - first);
        transpose(w->grid + first, w->pitch, w->batch, g->grid_x, g->grid_x, count);
        for (integer y = first; y < first + count; y++) {
            foresee(maps, (y + 2) * size, size);
            g->along_x->execute(g->along_x->backward, w->batch + (y - first) * g->grid_x, w->spare);
            for (integer at = y * size; at < (y + 1) * size; at += width)
                for (integer x = 0; x < width; x += PAIRS)
                    AT(image + at + x) += conjugate_times(AT(maps + at + x), AT(inside + x));
        }
    }
}

INLINE complex64 *tap_row(const Gridding *g, const Work *w, Place place, int tap) {
    const integer x = place.first_x + tap;
    return w->grid + (x < g->grid_x ? x : x - g->grid_x) * w->pitch + place.first_y;
}

/* (coil, sample) = factors * the transform of maps * image at the places. */
EXPORT void sample_frame(const Gridding *gridding, const Place *places, const float *factors, integer count,
                         const complex64 *image, complex64 *samples, complex64 *memory) {
    const Gridding g = *gridding;
    const Work w = begin(&g, memory);
    for (integer coil = 0; coil < g.coils; coil++, samples += count) {
        to_grid(&g, &w, g.maps + coil * g.ny * g.sets * padded(g.nx), image);
        for (integer n = 0; n < count; n++) {
            const Place place = places[n];
            const complex64 *across = g.window + place.entry_x * LINE, *along = g.window + place.entry_y * LINE;
            vector total = {0};
            for (integer y = 0; y < LINE; y += PAIRS) {
                vector sum = {0};
                for (int tap = 0; tap < TAPS; tap++) sum += across[tap].real * AT(tap_row(&g, &w, place, tap) + y);
                total += sum * AT(along + y);
            }
            total = factors[n] * sum_of_pairs(total);
            samples[n] = (complex64){total[0], total[1]};
        }
    }
}

/* The adjoint of `sample_frame`, added to the image. */
EXPORT void grid_frame(const Gridding *gridding, const Place *places, const float *factors, integer count,
                       const complex64 *samples, complex64 *image, complex64 *memory) {
    const Gridding g = *gridding;
    const Work w = begin(&g, memory);
    for (integer coil = 0; coil < g.coils; coil++, samples += count) {
        memset(w.grid, 0, g.grid_x * w.pitch * sizeof *w.grid);
        for (integer turn = 0; turn < (count + 255) / 256 * 256; turn++) {
            /* Neighbours on a readout share grid points, and each would wait for the last one's sums. So runs of
             * 256 samples are taken 16 apart. */
            const integer n = turn / 256 * 256 + turn % 16 * 16 + turn / 16 % 16;
            if (n >= count) continue;
            const Place place = places[n];
            const complex64 *across = g.window + place.entry_x * LINE, *along = g.window + place.entry_y * LINE;
            const vector value = factors[n] * repeated(samples[n]);
            for (integer y = 0; y < LINE; y += PAIRS) {
                const vector spread = value * AT(along + y);
                for (int tap = 0; tap < TAPS; tap++) AT(tap_row(&g, &w, place, tap) + y) += across[tap].real * spread;
            }
        }
        from_grid(&g, &w, g.maps + coil * g.ny * g.sets * padded(g.nx), image);
    }
}

/* Cartesian encoding of one frame. The NumPy forms are in operators/columns.py and operators/cartesian_step.py.
 *
 * The work goes a column of the image at a time, so that it stays in the first cache from the maps through the FFT and
 * back. Columns are taken from the image in strips one cache line wide, and stored as rows of `padded(ny)` entries.
 */
#include "vectors.h"

typedef struct {
    integer ny, nx, sets, coils;
    const int32_t *used;   /* (x) how many coils are not zero in a column */
    const complex64 *maps; /* (x, coil, set, padded y) */
    const Transform *along_y;
} Encoding;

/* What a mask of points needs beside the encoding. */
typedef struct {
    integer coils;          /* of the measurements */
    const complex64 *mixes; /* (coil, virtual coil, padded x), or null if the two kinds are the same */
    const Transform *along_x;
} Readout;

typedef struct {
    const Encoding *encoding;
    const int32_t *bins; /* the FFT's index of each sampled line */
    integer lines, pitch;
    complex64 *buffer, *spectrum, *sparse; /* (padded y); `sparse` is zero but at the bins */
    complex64 *column, *strip;             /* (set, padded y) and (LINE, set, padded y) */
} Frame;

static Frame begin(const Encoding *e, const int32_t *bins, integer lines, complex64 *work) {
    integer pitch = padded(e->ny);
    memset(work, 0, (3 + (1 + LINE) * e->sets) * pitch * sizeof *work);
    return (Frame){e, bins, lines, pitch, work, work + pitch, work + 2 * pitch, work + 3 * pitch,
                   work + (3 + e->sets) * pitch};
}

INLINE complex64 *strip_column(const Frame *f, integer x) { return f->strip + x % LINE * f->encoding->sets * f->pitch; }

/* At the first column of a strip, fetch the strip from a (set, y, x) image. */
static void enter_column(const Frame *f, const complex64 *image, integer x) {
    integer ny = f->encoding->ny, nx = f->encoding->nx, sets = f->encoding->sets;
    for (integer set = 0; x % LINE == 0 && set < sets; set++)
        transpose(image + set * ny * nx + x, nx, f->strip + set * f->pitch, sets * f->pitch, ny, least(LINE, nx - x));
}

/* At the last column of a strip, write the strip to a (set, y, x) image. */
static void leave_column(const Frame *f, complex64 *image, integer x) {
    integer ny = f->encoding->ny, nx = f->encoding->nx, sets = f->encoding->sets, first = x - x % LINE;
    if (x % LINE < LINE - 1 && x < nx - 1) return;
    for (integer set = 0; set < sets; set++)
        for (integer y = 0; y < ny; y++)
            transpose(f->strip + set * f->pitch + y, sets * f->pitch, image + (set * ny + y) * nx + first, 0,
                      x - first + 1, 1);
}

/* Processors do not foresee a walk down a strip, so each column asks for its share of the next strip. */
INLINE void look_ahead(const Frame *f, const complex64 *image, integer x) {
    integer nx = f->encoding->nx, rows = f->encoding->sets * f->encoding->ny;
    for (integer row = x % LINE; row < rows; row += LINE)
        foresee(image, row * nx + least(x - x % LINE + 2 * LINE, nx) - 1, 1);
}

/* One column (set, padded y) to its part of the (coil, x, line) hybrid data. */
static void encode_column(const Frame *f, integer x, const complex64 *column, complex64 *hybrid) {
    const Encoding *e = f->encoding;
    const integer pitch = f->pitch, sets = e->sets, lines = f->lines;
    complex64 *buffer = f->buffer, *spectrum = f->spectrum;
    const int32_t *bins = f->bins;
    for (integer coil = 0; coil < e->used[x]; coil++) {
        const complex64 *maps = e->maps + (x * e->coils + coil) * sets * pitch;
        for (integer y = 0; y < pitch; y += PAIRS) AT(buffer + y) = times(AT(maps + y), AT(column + y));
        for (integer at = pitch; at < sets * pitch; at += pitch)
            for (integer y = 0; y < pitch; y += PAIRS) AT(buffer + y) += times(AT(maps + at + y), AT(column + at + y));
        foresee(maps, e->coils * sets * pitch, sets * pitch);
        e->along_y->execute(e->along_y->forward, buffer, spectrum);
        complex64 *samples = hybrid + (coil * e->nx + x) * lines;
        for (integer line = 0; line < lines; line++) samples[line] = spectrum[bins[line]];
    }
}

/* The adjoint of `encode_column`. */
static void decode_column(const Frame *f, integer x, const complex64 *hybrid, complex64 *column) {
    const Encoding *e = f->encoding;
    const integer pitch = f->pitch, sets = e->sets, lines = f->lines;
    complex64 *buffer = f->buffer, *sparse = f->sparse;
    const int32_t *bins = f->bins;
    memset(column, 0, sets * pitch * sizeof *column);
    for (integer coil = 0; coil < e->used[x]; coil++) {
        const complex64 *maps = e->maps + (x * e->coils + coil) * sets * pitch;
        const complex64 *samples = hybrid + (coil * e->nx + x) * lines;
        for (integer line = 0; line < lines; line++) sparse[bins[line]] = samples[line];
        e->along_y->execute(e->along_y->backward, sparse, buffer);
        for (integer at = 0; at < sets * pitch; at += pitch)
            for (integer y = 0; y < pitch; y += PAIRS)
                AT(column + at + y) += conjugate_times(AT(maps + at + y), AT(buffer + y));
    }
}

EXPORT void encode_frame(const Encoding *e, const int32_t *bins, integer lines, const complex64 *image,
                         complex64 *hybrid, complex64 *work) {
    Frame f = begin(e, bins, lines, work);
    for (integer x = 0; x < e->nx; x++) {
        enter_column(&f, image, x);
        encode_column(&f, x, strip_column(&f, x), hybrid);
    }
}

EXPORT void decode_frame(const Encoding *e, const int32_t *bins, integer lines, const complex64 *hybrid,
                         complex64 *image, complex64 *work) {
    Frame f = begin(e, bins, lines, work);
    for (integer x = 0; x < e->nx; x++) {
        decode_column(&f, x, hybrid, strip_column(&f, x));
        leave_column(&f, image, x);
    }
}

/* values -= measured. Returns the squared norm of what is left. */
INLINE double subtract(complex64 *values, const complex64 *measured, integer count) {
    vector squares = {0};
    integer at = 0;
    for (; at + PAIRS <= count; at += PAIRS) {
        vector left = AT(values + at) -= AT(measured + at);
        squares += left * left;
    }
    for (; at < count; at++) {
        float real = values[at].real -= measured[at].real, imag = values[at].imag -= measured[at].imag;
        squares[0] += real * real + imag * imag;
    }
    return sum_of(squares);
}

/* Encode target - pull in one column. The pull is stored as (x, set, padded y). */
static void predict_column(const Frame *f, integer x, const complex64 *pull, complex64 *hybrid) {
    const integer size = f->encoding->sets * f->pitch;
    complex64 *target = strip_column(f, x), *column = f->column;
    for (integer at = 0; at < size; at += PAIRS) AT(column + at) = AT(target + at) - AT(pull + x * size + at);
    foresee(pull, (x + 1) * size, size);
    encode_column(f, x, column, hybrid);
}

/* pull = decay pull + rate A^H residual in one column, and the strip's target becomes target - pull. */
static void correct_column(const Frame *f, integer x, complex64 *pull, const complex64 *residual, float decay,
                           float rate) {
    const integer size = f->encoding->sets * f->pitch;
    complex64 *target = strip_column(f, x), *column = f->column;
    decode_column(f, x, residual, column);
    for (integer at = 0; at < size; at += PAIRS)
        AT(target + at) -= AT(pull + x * size + at) = decay * AT(pull + x * size + at) + rate * AT(column + at);
}

/* The data step for a mask of whole lines, with (coil, x, line) measurements. Returns the squared misfit. */
EXPORT double fit_lines(const Encoding *e, const int32_t *bins, integer lines, const complex64 *measured,
                        const complex64 *target, complex64 *pull, complex64 *out, double decay, double rate,
                        complex64 *hybrid, complex64 *work) {
    Frame f = begin(e, bins, lines, work);
    double misfit = 0;
    for (integer x = 0; x < e->nx; x++) {
        enter_column(&f, target, x);
        look_ahead(&f, target, x);
        predict_column(&f, x, pull, hybrid);
        for (integer coil = 0; coil < e->used[x]; coil++) {
            const integer at = (coil * e->nx + x) * lines;
            misfit += subtract(hybrid + at, measured + at, lines);
            foresee(measured, at + 2 * lines, lines);
        }
        look_ahead(&f, out, x);
        correct_column(&f, x, pull, hybrid, decay, rate);
        leave_column(&f, out, x);
    }
    return misfit;
}

/* Turn one line of the virtual coils, (coil, padded x), into its `residual`. Returns the squared misfit. */
static double compare_line(const Encoding *e, const Readout *r, const complex64 *line, const float *kept,
                           const complex64 *measured, complex64 *residual, complex64 *work) {
    const integer pitch = padded(e->nx), virtual_coils = e->coils;
    complex64 *row = work, *spectrum = work + pitch;
    double misfit = 0;
    memset(residual, 0, virtual_coils * pitch * sizeof *residual);
    for (integer coil = 0; coil < r->coils; coil++) {
        const complex64 *mix = r->mixes ? r->mixes + coil * virtual_coils * pitch : NULL;
        for (integer x = 0; mix && x < pitch; x += PAIRS) {
            vector sum = {0};
            for (integer at = x; at < virtual_coils * pitch; at += pitch)
                sum += conjugate_times(AT(mix + at), AT(line + at));
            AT(row + x) = sum;
        }
        r->along_x->execute(r->along_x->forward, mix ? row : line + coil * pitch, spectrum);
        for (integer x = 0; x < pitch; x += PAIRS) AT(spectrum + x) *= AT(kept + 2 * x);
        complex64 *back = mix ? row : residual + coil * pitch;
        r->along_x->execute(r->along_x->backward, spectrum, back);
        misfit += subtract(back, measured + coil * e->nx, e->nx);
        for (integer x = 0; mix && x < pitch; x += PAIRS) {
            vector left = AT(row + x);
            for (integer at = x; at < virtual_coils * pitch; at += pitch)
                AT(residual + at) += times(AT(mix + at), left);
        }
    }
    return misfit;
}

/* The data step for a mask of points, with (line, coil, x) measurements. `sampled` is (line, x) in the FFT's order. */
EXPORT double fit_points(const Encoding *e, const Readout *r, const uint8_t *sampled, const int32_t *bins,
                         integer lines, const complex64 *measured, const complex64 *target, complex64 *pull,
                         complex64 *out, double decay, double rate, complex64 *hybrid, complex64 *work,
                         complex64 *line_work) {
    Frame f = begin(e, bins, lines, work);
    const integer nx = e->nx, pitch = padded(nx), size = e->coils * pitch;
    for (integer x = 0; x < nx; x++) {
        enter_column(&f, target, x);
        look_ahead(&f, target, x);
        predict_column(&f, x, pull, hybrid);
        for (integer coil = e->used[x]; coil < e->coils; coil++)
            memset(hybrid + (coil * nx + x) * lines, 0, lines * sizeof *hybrid);
    }

    double misfit = 0;
    complex64 *kept = line_work, *rows = kept + pitch, *batch = rows + 2 * pitch, *residuals = batch + LINE * size;
    memset(line_work, 0, (3 * pitch + LINE * size) * sizeof *line_work);
    for (integer first = 0; first < lines; first += LINE) {
        const integer count = least(LINE, lines - first);
        for (integer coil = 0; coil < e->coils; coil++)
            transpose(hybrid + coil * nx * lines + first, lines, batch + coil * pitch, size, nx, count);
        for (integer line = first; line < first + count; line++) {
            const float scale = 1.0f / nx;
            for (integer x = 0; x < nx; x++) kept[x].real = kept[x].imag = scale * sampled[line * nx + x];
            misfit += compare_line(e, r, batch + (line - first) * size, &kept->real, measured + line * r->coils * nx,
                                   residuals + (line - first) * size, rows);
        }
        for (integer coil = 0; coil < e->coils; coil++)
            transpose(residuals + coil * pitch, size, hybrid + coil * nx * lines + first, lines, count, nx);
    }

    for (integer x = 0; x < nx; x++) {
        enter_column(&f, target, x);
        look_ahead(&f, out, x);
        correct_column(&f, x, pull, hybrid, decay, rate);
        leave_column(&f, out, x);
    }
    return misfit;
}

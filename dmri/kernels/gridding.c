/* A rough non-uniform FFT of one frame and all its coils. operators/gridding.py says how it works. */
#include "vectors.h"

typedef struct {
    integer ny, nx, sets, coils;
    integer grid_y, grid_x;  /* multiples of LINE */
    const complex64 *maps;   /* (coil, y, set, padded x), divided by the window's transform */
    const float *window;     /* (entry, LINE) weights of the taps */
    const Transform *along_y, *along_x;
} Gridding;

/* Two samples whose taps lie in one square of LINE x LINE grid points, which is then read or written once for both.
 * A sample with no such neighbour is its own partner, with a factor of 0. */
typedef struct {
    int32_t first_y, first_x; /* the square's place on the grid */
    struct {
        int32_t index, entry_y, entry_x; /* among the frame's samples; in the table of the window */
        float factor;
    } samples[2];
} Couple;

/* A frame's samples. */
typedef struct {
    const Couple *couples;
    integer couple_count, sample_count;
} Places;

/* The grid is stored as (kx, ky). Along both axes it ends with a copy of its start, so that squares never wrap. */
typedef struct {
    integer pitch, top, left;      /* of the grid's rows; where the image starts in the padded field of view */
    complex64 *row, *spare;        /* two rows of either length, with room to spare */
    complex64 *batch, *grid;       /* the batch is LINE rows along x */
    complex64 *image, *sum;        /* (y, set, padded x): what is sampled, and what was gridded */
} Work;

INLINE integer image_size(const Gridding *g) { return g->ny * g->sets * padded(g->nx); }

static Work begin(const Gridding *g, complex64 *memory) {
    const integer longest = (g->grid_y > g->grid_x ? g->grid_y : g->grid_x) + LINE, pitch = g->grid_y + LINE;
    complex64 *batch = memory + 2 * longest, *grid = batch + LINE * g->grid_x;
    complex64 *image = grid + (g->grid_x + LINE) * pitch;
    return (Work){pitch, g->grid_y / 2 - g->ny / 2, g->grid_x / 2 - g->nx / 2,
                  memory, memory + longest, batch, grid, image, image + image_size(g)};
}

/* From a (set, y, x) image to (y, set, padded x), and back. */
static void read_image(const Gridding *g, const complex64 *image, complex64 *rows) {
    for (integer y = 0; y < g->ny; y++)
        for (integer set = 0; set < g->sets; set++, rows += padded(g->nx)) {
            memset(rows + padded(g->nx) - LINE, 0, LINE * sizeof *rows);
            memcpy(rows, image + (set * g->ny + y) * g->nx, g->nx * sizeof *rows);
        }
}

static void write_image(const Gridding *g, const complex64 *rows, complex64 *image) {
    for (integer y = 0; y < g->ny; y++)
        for (integer set = 0; set < g->sets; set++, rows += padded(g->nx))
            memcpy(image + (set * g->ny + y) * g->nx, rows, g->nx * sizeof *rows);
}

/* One coil's view of the image, to the grid. */
static void to_grid(const Gridding *g, const Work *w, integer coil) {
    const complex64 *maps = g->maps + coil * image_size(g), *image = w->image;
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
        transpose(w->batch, g->grid_x, w->grid + first, w->pitch, LINE, g->grid_x);
    }
    memset(w->row, 0, g->grid_y * sizeof *w->row);
    for (complex64 *row = w->grid; row < w->grid + g->grid_x * w->pitch; row += w->pitch) {
        memcpy(w->row + w->top, row, g->ny * sizeof *row);
        g->along_y->execute(g->along_y->forward, w->row, row);
        memcpy(row + g->grid_y, row, LINE * sizeof *row);
    }
    memcpy(w->grid + g->grid_x * w->pitch, w->grid, LINE * w->pitch * sizeof *w->grid);
}

/* The adjoint of `to_grid`, added to the sum. */
static void from_grid(const Gridding *g, const Work *w, integer coil) {
    const complex64 *maps = g->maps + coil * image_size(g);
    complex64 *image = w->sum;
    for (integer at = 0; at < LINE * w->pitch; at += PAIRS) AT(w->grid + at) += AT(w->grid + g->grid_x * w->pitch + at);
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
        transpose(w->grid + first, w->pitch, w->batch, g->grid_x, g->grid_x, LINE);
        for (integer y = first; y < first + count; y++) {
            foresee(maps, (y + 2) * size, size);
            g->along_x->execute(g->along_x->backward, w->batch + (y - first) * g->grid_x, w->spare);
            for (integer at = y * size; at < (y + 1) * size; at += width)
                for (integer x = 0; x < width; x += PAIRS)
                    AT(image + at + x) += conjugate_times(AT(maps + at + x), AT(inside + x));
        }
    }
}

static void interpolate(const Gridding *g, const Work *w, const Places *places, complex64 *samples) {
    const integer pitch = w->pitch;
    const float *window = g->window;
    const complex64 *grid = w->grid;
    for (const Couple *c = places->couples, *end = c + places->couple_count; c < end; c++) {
        const complex64 *square = grid + c->first_x * pitch + c->first_y;
        const float *across[2] = {window + c->samples[0].entry_x * LINE, window + c->samples[1].entry_x * LINE};
        vector totals[2] = {0};
        EACH_IN_LINE(y) {
            vector sums[2] = {0};
            for (int tap = 0; tap < LINE; tap++) {
                /* Volatile, or GCC loads it for each sample, and it lies across two cache lines. */
                const vector row = *(const volatile vector *)(square + tap * pitch + y);
                sums[0] += across[0][tap] * row, sums[1] += across[1][tap] * row;
            }
            for (int n = 0; n < 2; n++)
                totals[n] += sums[n] * load_real(window + c->samples[n].entry_y * LINE + y, PAIRS);
        }
        for (int n = 1; n >= 0; n--) {
            const vector total = c->samples[n].factor * sum_of_pairs(totals[n]);
            samples[c->samples[n].index] = (complex64){total[0], total[1]};
        }
    }
}

/* The adjoint of `interpolate`. */
static void spread(const Gridding *g, const Work *w, const Places *places, const complex64 *samples) {
    const integer pitch = w->pitch;
    const float *window = g->window;
    complex64 *grid = w->grid;
    memset(grid, 0, (g->grid_x + LINE) * pitch * sizeof *grid);
    for (const Couple *c = places->couples, *end = c + places->couple_count; c < end; c++) {
        complex64 *square = grid + c->first_x * pitch + c->first_y;
        const float *across[2] = {window + c->samples[0].entry_x * LINE, window + c->samples[1].entry_x * LINE};
        EACH_IN_LINE(y) {
            vector columns[2];
            for (int n = 0; n < 2; n++)
                columns[n] = c->samples[n].factor * repeated(samples[c->samples[n].index]) *
                             load_real(window + c->samples[n].entry_y * LINE + y, PAIRS);
            for (int tap = 0; tap < LINE; tap++)
                AT(square + tap * pitch + y) += across[0][tap] * columns[0] + across[1][tap] * columns[1];
        }
    }
}

/* (coil, sample) = factors * the transform of maps * image at the places. */
EXPORT void sample_frame(const Gridding *g, const Places *places, const complex64 *image, complex64 *samples,
                         complex64 *memory) {
    const Work w = begin(g, memory);
    read_image(g, image, w.image);
    for (integer coil = 0; coil < g->coils; coil++) {
        to_grid(g, &w, coil);
        interpolate(g, &w, places, samples + coil * places->sample_count);
    }
}

/* The adjoint of `sample_frame`. */
EXPORT void grid_frame(const Gridding *g, const Places *places, const complex64 *samples, complex64 *image,
                       complex64 *memory) {
    const Work w = begin(g, memory);
    memset(w.sum, 0, image_size(g) * sizeof *w.sum);
    for (integer coil = 0; coil < g->coils; coil++) {
        spread(g, &w, places, samples + coil * places->sample_count);
        from_grid(g, &w, coil);
    }
    write_image(g, w.sum, image);
}

/* One frame of the data step of operators/noncartesian.py, which has the NumPy form. Returns the squared misfit.
 * The pull is (y, set, padded x), and `residual` has room for a coil's samples. */
EXPORT double fit_frame(const Gridding *g, const Places *places, const complex64 *measured, const complex64 *target,
                        complex64 *pull, complex64 *out, double eta, double rate, complex64 *memory, float *residual) {
    const Work w = begin(g, memory);
    const integer size = image_size(g), count = 2 * places->sample_count;
    double misfit = 0;
    read_image(g, target, w.image);
    for (integer at = 0; at < size; at += PAIRS) AT(w.image + at) -= AT(pull + at), AT(w.sum + at) = (vector){0};
    for (integer coil = 0; coil < g->coils; coil++) {
        const float *values = (const float *)measured + coil * count;
        vector squares = {0};
        to_grid(g, &w, coil);
        interpolate(g, &w, places, (complex64 *)residual);
        integer at = 0;
        for (; at + LANES <= count; at += LANES) {
            const vector left = AT(residual + at) -= AT(values + at);
            squares += left * left;
        }
        for (; at < count; at++) residual[at] -= values[at], squares[0] += residual[at] * residual[at];
        misfit += sum_of(squares);
        spread(g, &w, places, (complex64 *)residual);
        from_grid(g, &w, coil);
    }
    for (integer at = 0; at < size; at += PAIRS) {
        const vector change = (float)rate * (AT(w.sum + at) - (float)eta * AT(pull + at));
        AT(pull + at) += change, AT(w.image + at) -= change;
    }
    write_image(g, w.image, out);
    return misfit;
}

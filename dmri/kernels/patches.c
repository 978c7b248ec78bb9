/* The shrinkage of blocks, a row of them at a time. penalties/patch_grid.py has the formulas and the NumPy form.
 *
 * A block is held as (frame, real or imaginary, y in a patch, patch, x in a patch). So the DCT along y works between
 * vectors, and the one along x within groups of four lanes, which vectors of every width can shuffle.
 */
#include "vectors.h"

#define PATCH 4
#define SIDE (2 * PATCH)
#define ROW (4 * PATCH) /* floats: the same row of a block's four patches */
#define PART (PATCH * ROW)
#define BLOCK (2 * PART)
#define TOGETHER 4                /* rows of a product that are summed at once */
#define WIDE (LANES == 16 ? 4 : 2) /* and vectors of each, so that the sums fit the registers */

typedef struct {
    complex64 *images;
    integer frames, sets, ny, nx, columns;
    integer top, left; /* of the first block; they may be negative */
    double neighbours; /* the weight of adjacent frequencies */
} Grid;

typedef struct {
    complex64 *images;
    integer frames, sets, ny, nx, top, left, first_block;
    float *pixels, *components; /* room for a block with TOGETHER more frames, and for twice that */
} Row;

INLINE Row row_of(const Grid *g, integer index, float *pixels, float *components) {
    return (Row){g->images, g->frames, g->sets, g->ny, g->nx, g->top + index * SIDE, g->left,
                 index * g->columns * g->sets, pixels, components};
}

typedef float quad __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t quad_order __attribute__((vector_size(16)));
typedef double doubles __attribute__((vector_size(4 * LANES), aligned(8), may_alias));
#define QUAD(address) (*(quad *)(address))
#ifdef __clang__
#define PICK(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PICK(a, b, ...) __builtin_shuffle(a, b, (quad_order){__VA_ARGS__})
#endif

INLINE integer positive(integer value) { return value > 0 ? value : 0; }

/* The pixel that stands at place n of a block that begins at `start`, along an axis of `size`. */
INLINE integer source(integer start, integer n, integer size) {
    const integer first = positive(start), length = least(start + SIDE, size) - first;
    const integer turn = (start + n - first + 2 * SIDE * length) % (2 * length);
    return first + (turn < length ? turn : 2 * length - 1 - turn);
}

/* Where a block's row y begins in a frame of `pixels`. */
INLINE integer place(integer y) { return y % PATCH * ROW + y / PATCH * SIDE; }

INLINE void gather(const Row *row, integer set, integer left) {
    const integer ny = row->ny, nx = row->nx, pitch = row->sets * ny * nx;
    const int whole = left >= 0 && left + SIDE <= nx;
    integer lines[SIDE], columns[SIDE];
    for (int n = 0; n < SIDE; n++)
        lines[n] = (set * ny + source(row->top, n, ny)) * nx, columns[n] = source(left, n, nx);
    for (integer frame = 0; frame < row->frames; frame++)
        for (int y = 0; y < SIDE; y++) {
            const complex64 *line = row->images + frame * pitch + lines[y];
            float *to = row->pixels + frame * BLOCK + place(y);
            foresee(line, left + 2 * SIDE, 1);
            if (whole)
                for (int x = 0; x < SIDE; x += PATCH) {
                    const quad first = QUAD(line + left + x), second = QUAD(line + left + x + 2);
                    QUAD(to + x) = PICK(first, second, 0, 2, 4, 6);
                    QUAD(to + PART + x) = PICK(first, second, 1, 3, 5, 7);
                }
            else
                for (int x = 0; x < SIDE; x++) to[x] = line[columns[x]].real, to[PART + x] = line[columns[x]].imag;
        }
}

/* Multiply the block's pixels in the images by `share`, and take `pixels` from them. */
INLINE void subtract(const Row *row, integer set, integer left, float share) {
    const integer ny = row->ny, nx = row->nx, top = row->top;
    const int whole = left >= 0 && left + SIDE <= nx;
    for (integer frame = 0; frame < row->frames; frame++)
        for (integer y = positive(-top); y < least(SIDE, ny - top); y++) {
            complex64 *line = row->images + ((frame * row->sets + set) * ny + top + y) * nx;
            const float *from = row->pixels + frame * BLOCK + place(y);
            if (whole)
                for (int x = 0; x < SIDE; x += PATCH) {
                    const quad real = QUAD(from + x), imag = QUAD(from + PART + x);
                    QUAD(line + left + x) = share * QUAD(line + left + x) - PICK(real, imag, 0, 4, 1, 5);
                    QUAD(line + left + x + 2) = share * QUAD(line + left + x + 2) - PICK(real, imag, 2, 6, 3, 7);
                }
            else
                for (integer x = positive(-left); x < least(SIDE, nx - left); x++) {
                    complex64 *pixel = line + left + x;
                    *pixel = (complex64){share * pixel->real - from[x], share * pixel->imag - from[PART + x]};
                }
        }
}

/* to[out] = the sum of matrix[out, in] from[in] over `count` inputs: those in `used`, or else the first. */
INLINE void multiply(const float *matrix, integer out_pitch, integer in_pitch, integer size, const integer *used,
                     integer count, const float *from, float *to) {
    for (integer first = 0; first < size; first += TOGETHER)
        for (int at = 0; at < BLOCK; at += WIDE * LANES) {
            vector sums[TOGETHER][WIDE] = {0};
            for (integer n = 0; n < count; n++) {
                const integer in = used ? used[n] : n;
                for (int out = 0; out < TOGETHER; out++) {
                    const float factor = matrix[least(first + out, size - 1) * out_pitch + in * in_pitch];
                    for (int v = 0; v < WIDE; v++) sums[out][v] += factor * AT(from + in * BLOCK + at + v * LANES);
                }
            }
            for (int out = 0; out < TOGETHER; out++)
                for (int v = 0; v < WIDE; v++) AT(to + (first + out) * BLOCK + at + v * LANES) = sums[out][v];
        }
}

#define HIGH 0.65328148f /* cos(pi / 8) / sqrt(2) */
#define LOW 0.27059805f  /* cos(3 pi / 8) / sqrt(2) */
static const float DCT[PATCH][PATCH] = {
    {0.5f, 0.5f, 0.5f, 0.5f}, {HIGH, LOW, -LOW, -HIGH}, {0.5f, -0.5f, -0.5f, 0.5f}, {LOW, -HIGH, HIGH, -LOW}};

#define X_OF(lane) ((lane) % PATCH)
#define SWAP_1(lane) ((lane) ^ 1)
#define SWAP_2(lane) ((lane) ^ 2)
#define SWAP_3(lane) ((lane) ^ 3)
#define ENTRY(lane, swap) (back ? DCT[X_OF(lane) ^ (swap)][X_OF(lane)] : DCT[X_OF(lane)][X_OF(lane) ^ (swap)])
#define ENTRY_0(lane) ENTRY(lane, 0)
#define ENTRY_1(lane) ENTRY(lane, 1)
#define ENTRY_2(lane) ENTRY(lane, 2)
#define ENTRY_3(lane) ENTRY(lane, 3)

/* The DCT of the patches whose rows are in `v`, or with `back` its inverse. */
INLINE void transform(vector v[PATCH], const int back) {
    for (int y = 0; y < PATCH; y++)
        v[y] = (vector){EACH(ENTRY_0)} * v[y] + (vector){EACH(ENTRY_1)} * SHUFFLE(v[y], SWAP_1) +
               (vector){EACH(ENTRY_2)} * SHUFFLE(v[y], SWAP_2) + (vector){EACH(ENTRY_3)} * SHUFFLE(v[y], SWAP_3);
    if (back) {
        const vector outer = 0.5f * (v[0] + v[2]), inner = 0.5f * (v[0] - v[2]);
        const vector outer_tilt = HIGH * v[1] + LOW * v[3], inner_tilt = LOW * v[1] - HIGH * v[3];
        v[0] = outer + outer_tilt, v[1] = inner + inner_tilt, v[2] = inner - inner_tilt, v[3] = outer - outer_tilt;
    } else {
        const vector outer = v[0] + v[3], inner = v[1] + v[2], outer_tilt = v[0] - v[3], inner_tilt = v[1] - v[2];
        v[0] = 0.5f * (outer + inner), v[1] = HIGH * outer_tilt + LOW * inner_tilt;
        v[2] = 0.5f * (outer - inner), v[3] = LOW * outer_tilt - HIGH * inner_tilt;
    }
}

/* Frequency 0 has no neighbours; 1 and 3 have 2; and 2 has both. */
#define FIRST_NEIGHBOUR(lane) ((lane) - X_OF(lane) + (X_OF(lane) == 2 ? 1 : 2))
#define HAS_FIRST(lane) (X_OF(lane) != 0)
#define HAS_SECOND(lane) (X_OF(lane) == 2)

/* Each coefficient's square, plus `weight` times those of its neighbours. */
INLINE void pool(const vector v[PATCH], float weight, vector sums[PATCH]) {
    const vector q[PATCH] = {v[0] * v[0], v[1] * v[1], v[2] * v[2], v[3] * v[3]};
    const vector along_y[PATCH] = {{0}, q[2], q[1] + q[3], q[2]};
    for (int y = 0; y < PATCH; y++)
        sums[y] = q[y] + weight * (along_y[y] + (vector){EACH(HAS_FIRST)} * SHUFFLE(q[y], FIRST_NEIGHBOUR) +
                                   (vector){EACH(HAS_SECOND)} * SHUFFLE(q[y], SWAP_1));
}

/* Shrink one component of a block in place, and count the coefficients that survive. If none does, it is void. */
INLINE float shrink(float *component, const float *mix, float weight, const vector floors[PATCH]) {
    flags survivors = {0};
    for (int at = 0; at < ROW; at += LANES) {
        vector v[2][PATCH], energies[2][PATCH];
        for (int part = 0; part < 2; part++) {
            for (int y = 0; y < PATCH; y++) v[part][y] = AT(component + part * PART + y * ROW + at);
            transform(v[part], 0);
            pool(v[part], weight, energies[part]);
        }
        for (int part = 0; part < 2; part++) {
            for (int y = 0; y < PATCH; y++) {
                const vector energy = mix[2 * part] * energies[0][y] + mix[2 * part + 1] * energies[1][y];
                const flags survives = energy > floors[y];
                v[part][y] *= (vector)((flags)(1 - floors[y] / energy) & survives);
                survivors -= survives;
            }
            transform(v[part], 1);
            for (int y = 0; y < PATCH; y++) AT(component + part * PART + y * ROW + at) = v[part][y];
        }
    }
    int32_t count = 0;
    for (int lane = 0; lane < LANES; lane++) count += survivors[lane];
    return count;
}

static double shrink_row(const Row *row, const float *bases, const float *mixes, float weight, double floor,
                         float share) {
    const integer frames = row->frames;
    bases += row->first_block * frames * frames, mixes += row->first_block * 4;
    const vector one = (vector){0} + 1, ones[PATCH] = {one, one, one, one};
    vector floors[PATCH];
    pool(ones, weight, floors);
    for (int y = 0; y < PATCH; y++) floors[y] *= (float)floor;
    double total = 0;
    for (integer left = row->left; left < row->nx && row->top < row->ny; left += SIDE)
        for (integer set = 0; set < row->sets; set++, bases += frames * frames, mixes += 4) {
            integer used[frames], count = 0;
            gather(row, set, left);
            multiply(bases, 1, frames, frames, NULL, frames, row->pixels, row->components);
            for (integer k = 0; k < frames; k++) {
                const float survivors = shrink(row->components + k * BLOCK, mixes, weight, floors);
                total += survivors;
                if (survivors) used[count++] = k;
            }
            multiply(bases, frames, 1, frames, used, count, row->components, row->pixels);
            subtract(row, set, left, share);
        }
    return total / 2;
}

EXPORT void keep_removed(Queue *rows, const Grid *grid, const float *bases, const float *mixes, double floor,
                         double share, double *totals, float *pixels, float *components) {
    for (integer index; take(rows, &index);) {
        const Row row = row_of(grid, index, pixels, components);
        totals[index] = shrink_row(&row, bases, mixes, grid->neighbours, floor, share);
    }
}

/* In double precision, since a block's mean is far larger than its weak components. */
static void row_covariances(const Row *row, double imaginary_weight, double *out) {
    const integer frames = row->frames;
    out += row->first_block * frames * frames;
    double *values = (double *)row->components;
    for (integer left = row->left; left < row->nx && row->top < row->ny; left += SIDE)
        for (integer set = 0; set < row->sets; set++, out += frames * frames) {
            gather(row, set, left);
            for (integer part = 0; part < 2 * frames; part++)
                for (integer at = part * PART; at < (part + 1) * PART; at++)
                    values[at] = row->pixels[at] * (part % 2 ? imaginary_weight : 1);
            for (integer a = 0; a < frames; a++)
                for (integer first = 0; first <= a; first += TOGETHER) {
                    doubles sums[TOGETHER] = {0};
                    for (int at = 0; at < BLOCK; at += PAIRS)
                        for (int n = 0; n < TOGETHER; n++)
                            sums[n] += *(doubles *)(values + a * BLOCK + at) *
                                       *(doubles *)(values + least(first + n, a) * BLOCK + at);
                    for (int n = 0; n < TOGETHER; n++) {
                        const integer b = least(first + n, a);
                        double sum = 0;
                        for (int lane = 0; lane < PAIRS; lane++) sum += sums[n][lane];
                        out[a * frames + b] = out[b * frames + a] = sum;
                    }
                }
        }
}

EXPORT void block_covariances(Queue *rows, const Grid *grid, double imaginary_weight, double *out, float *pixels,
                              float *components) {
    for (integer index; take(rows, &index);) {
        const Row row = row_of(grid, index, pixels, components);
        row_covariances(&row, imaginary_weight, out);
    }
}

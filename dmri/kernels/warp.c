/* Warping images along one axis at a time. penalties/warp.py has the formulas and the NumPy form. */
#include "vectors.h"

#define NODE 4
#define FARTHEST 4096 /* pixels: a shift beyond this, or NaN, is from a run that has diverged */
#define REACH 3       /* neighbours on each side */
#define MARGIN (2 * LINE)
#define OWN_PAIR(lane) ((lane) / 2)

typedef uint32_t half_words __attribute__((vector_size(2 * LANES), aligned(4), may_alias));
typedef uint64_t words __attribute__((vector_size(4 * LANES)));

typedef struct {
    integer count, ny, nx; /* nx is at least LINE */
    const float *curvature;
    complex64 *line;  /* room for a row between two margins */
    complex64 *plane; /* room for an image */
} Layout;

INLINE integer within(integer value, integer low, integer high) { return value < low ? low : least(value, high); }

/* Repeat the ends of the row that lies in `line` into its margins. */
INLINE void fill_margins(complex64 *row, integer nx) {
    for (integer x = 0; x < MARGIN; x++) row[-1 - x] = row[0], row[nx + x] = row[nx - 1];
}

/* A row's shifts lie at the fraction `lower` of the way from one row of a field to another. */
typedef struct {
    const float *above, *below;
    float lower;
} Shifts;

/* Of row y, in one of a frame's four fields. */
INLINE Shifts between_nodes(const Layout *layout, const float *fields, integer field, integer y) {
    const integer rows = (layout->ny + NODE - 1) / NODE, nx = layout->nx;
    const integer halves = within(2 * y - (NODE - 1), 0, 2 * NODE * (rows - 1)), row = halves / (2 * NODE);
    const float *first = fields + field * rows * nx;
    return (Shifts){first + row * nx, first + least(row + 1, rows - 1) * nx, halves % (2 * NODE) / (2.0f * NODE)};
}

/* PAIRS floats, each in both lanes of a pair. */
INLINE vector paired(const float *values) {
    const words widened = __builtin_convertvector(*(const half_words *)values, words);
    return (vector)(widened | widened << 32);
}

INLINE vector smaller(vector a, vector b) {
    const flags less = a < b;
    return (vector)(((flags)a & less) | ((flags)b & ~less));
}

/* The least of the even lanes in lane 0, and of the odd lanes in lane 1. */
INLINE vector least_of_pairs(vector v) {
    if (LANES > 8) v = smaller(v, SHUFFLE(v, FAR_LANE));
    if (LANES > 4) v = smaller(v, SHUFFLE(v, MIDDLE_LANE));
    return smaller(v, SHUFFLE(v, NEAR_LANE));
}

/* One row of a pass. `from` is the image for a pass along y, and otherwise the row, with its margins filled. */
INLINE void shift_row(const Layout *layout, const complex64 *from, Shifts shifts, integer y, int along_y,
                      complex64 *to) {
    const integer ny = layout->ny, nx = layout->nx;
    const float *even = layout->curvature, *odd = even + REACH;
#define NEIGHBOUR(offset) \
    AT(from + (along_y ? within(y + (offset), 0, ny - 1) * nx + x : within(x + (offset), -MARGIN, nx + LINE)))
    for (integer start = 0; start < nx; start += PAIRS) {
        const integer x = least(start, nx - PAIRS);
        const vector above = paired(shifts.above + x), shift = above + shifts.lower * (paired(shifts.below + x) - above);
        const vector extremes = least_of_pairs(shift * (vector){EACH(TURN_SIGN)});
        const float low = extremes[1], high = -extremes[0];
        if ((!low && !high) || !(low > -FARTHEST && high < FARTHEST)) {
            AT(to + x) = NEIGHBOUR(0);
            continue;
        }
        /* The field is smooth, so a vector's pixels share one or two whole shifts, and nothing need be gathered. */
        vector result = {0};
        for (int whole = (int)low - (low < (int)low); whole <= high; whole++) {
            const vector f = shift - (float)whole;
            const vector before = NEIGHBOUR(whole), after = NEIGHBOUR(whole + 1);
            vector bend = even[0] * (after + before), tilt = odd[0] * (after - before);
            for (int k = 1; k < REACH; k++) {
                const vector left = NEIGHBOUR(whole - k), right = NEIGHBOUR(whole + 1 + k);
                bend += even[k] * (right + left);
                tilt += odd[k] * (right - left);
            }
            const vector value = before + f * (after - before + (1 - f) * (bend + (2 * f - 1) * tilt));
            const flags reached = f >= 0;
            result = (vector)(((flags)value & reached) | ((flags)result & ~reached));
        }
        AT(to + x) = result;
    }
#undef NEIGHBOUR
}

EXPORT void resample(const Layout *layout, const complex64 *images, const float *displacements, integer along_y,
                     complex64 *result) {
    const integer ny = layout->ny, nx = layout->nx;
    complex64 *row = layout->line + MARGIN;
    for (integer first = 0; first < layout->count * ny * nx; first += ny * nx)
        for (integer y = 0, at = first; y < ny; y++, at += nx) {
            const Shifts own = {displacements + at, displacements + at, 0};
            if (along_y) {
                shift_row(layout, images + first, own, y, 1, result + at);
            } else {
                memcpy(row, images + at, nx * sizeof *row);
                fill_margins(row, nx);
                shift_row(layout, row, own, y, 0, result + at);
            }
        }
}

/* `bregman` and `shifts` may be null. */
EXPORT void align(const Layout *layout, const complex64 *image, const complex64 *bregman, const complex64 *turns,
                  const float *shifts, complex64 *out) {
    const integer ny = layout->ny, nx = layout->nx;
    for (integer first = 0; first < layout->count * ny * nx; first += ny * nx) {
        for (integer y = 0, at = first; y < ny; y++, at += nx) {
            complex64 *row = shifts ? layout->line + MARGIN : out + at;
            for (integer start = 0; start < nx; start += PAIRS) {
                const integer x = least(start, nx - PAIRS);
                vector value = AT(image + at + x);
                if (bregman) value += AT(bregman + at + x);
                AT(row + x) = conjugate_times(AT(turns + at + x), value);
            }
            if (!shifts) continue;
            fill_margins(row, nx);
            shift_row(layout, row, between_nodes(layout, shifts, 1, y), y, 0, layout->plane + y * nx);
        }
        for (integer y = 0; shifts && y < ny; y++)
            shift_row(layout, layout->plane, between_nodes(layout, shifts, 0, y), y, 1, out + first + y * nx);
    }
}

EXPORT double update_from_aligned(const Layout *layout, const complex64 *removed, const complex64 *turns,
                                  const float *shifts, complex64 *bregman, complex64 *target, double gain) {
    const integer ny = layout->ny, nx = layout->nx;
    complex64 *row = layout->line + MARGIN;
    vector squares = {0};
    for (integer first = 0; first < layout->count * ny * nx; first += ny * nx)
        for (integer y = 0, at = first; y < ny; y++, at += nx) {
            const complex64 *back = shifts ? layout->plane : removed + at;
            if (shifts) {
                shift_row(layout, removed + first, between_nodes(layout, shifts, 2, y), y, 1, row);
                fill_margins(row, nx);
                shift_row(layout, row, between_nodes(layout, shifts, 3, y), y, 0, layout->plane);
            }
            for (integer start = 0; start < nx; start += PAIRS) {
                /* The last vector may overlap the one before, whose pixels must not be updated twice. */
                const integer x = least(start, nx - PAIRS);
                const flags fresh = (flags){EACH(OWN_PAIR)} >= (int32_t)(start - x);
                const vector latest = times(AT(turns + at + x), AT(back + x));
                const vector gap = (vector)((flags)(latest - AT(bregman + at + x)) & fresh);
                AT(target + at + x) -= (float)gain * (vector)((flags)(latest + gap) & fresh);
                AT(bregman + at + x) = latest;
                squares += gap * gap;
            }
        }
    return sum_of(squares);
}

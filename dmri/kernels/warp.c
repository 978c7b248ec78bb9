/* Warping images along one axis at a time. penalties/warp.py has the formulas and the NumPy form. */
#include "vectors.h"

#define NODE 4
#define FARTHEST 4096 /* pixels: a shift beyond this, or NaN, is from a run that has diverged */
#define REACH 3       /* neighbours on each side */
#define MARGIN (2 * LINE)
#define AHEAD 512 /* numbers; memory is asked for this early, since it is read in bursts between the passes */
#define OWN_PAIR(lane) ((lane) / 2)

typedef struct {
    integer sets, ny, nx; /* of a frame; nx is at least LINE */
    const float *curvature;
} Layout;

/* The shifts between two rows of a field, made ready once for all the rows of pixels that lie between them. */
typedef struct {
    const float *above;           /* the first of the two rows, by which they are known again */
    complex64 *first, *change;    /* by vector, with each shift in both lanes of its pair */
    struct __attribute__((may_alias)) {
        int32_t low, high;
    } *wholes;                    /* by vector, the least and greatest whole shift; low > high if none moves */
    float lower;                  /* the row in hand lies at this fraction of the way down */
} Shifts;

typedef struct {
    Shifts along_y, along_x;
    complex64 *row;   /* between two margins */
    complex64 *plane; /* room for an image */
} Work;

static Work begin(const Layout *layout, complex64 *memory) {
    const integer pitch = padded(layout->nx);
    Work w = {.row = memory + 6 * pitch + MARGIN, .plane = memory + 7 * pitch + 2 * MARGIN};
    w.along_y = (Shifts){NULL, memory, memory + pitch, (void *)(memory + 2 * pitch), 0};
    w.along_x = (Shifts){NULL, memory + 3 * pitch, memory + 4 * pitch, (void *)(memory + 5 * pitch), 0};
    return w;
}

/* Repeat the ends of a row into its margins. */
INLINE void fill_margins(complex64 *row, integer nx) {
    const vector first = repeated(row[0]), last = repeated(row[nx - 1]);
    for (integer x = 0; x < MARGIN; x += PAIRS) AT(row - MARGIN + x) = first, AT(row + nx + x) = last;
}

/* Written by lane, since the compiler then makes it one instruction. */
INLINE vector smaller(vector a, vector b) {
    float first[LANES], second[LANES];
    memcpy(first, &a, sizeof a), memcpy(second, &b, sizeof b);
#pragma GCC unroll 1
    for (int lane = 0; lane < LANES; lane++) first[lane] = first[lane] < second[lane] ? first[lane] : second[lane];
    memcpy(&a, first, sizeof a);
    return a;
}

/* The least of the even lanes in lane 0, and of the odd lanes in lane 1. */
INLINE vector least_of_pairs(vector v) {
    if (LANES > 8) v = smaller(v, SHUFFLE(v, FAR_LANE));
    if (LANES > 4) v = smaller(v, SHUFFLE(v, MIDDLE_LANE));
    return smaller(v, SHUFFLE(v, NEAR_LANE));
}

INLINE flags of_partner(flags v) { return (flags)SHUFFLE((vector)v, OTHER_LANE); }

static void make_ready(Shifts *ready, const float *above, const float *below, integer nx) {
    const vector signs = {EACH(TURN_SIGN)};
    const Shifts shifts = *ready;
    ready->above = above;
    for (integer start = 0; start < nx; start += PAIRS) {
        const integer x = least(start, nx - PAIRS);
        const vector first = load_real(above + x, PAIRS), last = load_real(below + x, PAIRS);
        const vector extremes = least_of_pairs(smaller(first * signs, last * signs));
        AT(shifts.first + start) = first, AT(shifts.change + start) = last - first;
        memcpy(shifts.wholes + start / PAIRS, &extremes, sizeof *shifts.wholes);
    }
    /* Each pair now holds (-greatest, least), as floats. */
    for (integer index = 0; index * PAIRS < nx; index += PAIRS) {
        const vector zero = {0}, stored = AT(shifts.wholes + index), range = SHUFFLE(stored, OTHER_LANE) * -signs;
        const flags near = (range > -FARTHEST) & (range < FARTHEST), apart = range != zero;
        const flags moves = near & of_partner(near) & (apart | of_partner(apart));
        const vector bounds = where(moves, range, (1 - signs) / 2);
        const flags cut = __builtin_convertvector(bounds, flags);
        AT(shifts.wholes + index) = (vector)(cut + (bounds < __builtin_convertvector(cut, vector)));
    }
}

/* Go to row y in one of a frame's four fields. */
INLINE const Shifts *at_row(Shifts *shifts, const Layout *layout, const float *fields, integer field, integer y) {
    const integer rows = (layout->ny + NODE - 1) / NODE, nx = layout->nx;
    const integer halves = within(2 * y - (NODE - 1), 0, 2 * NODE * (rows - 1)), row = halves / (2 * NODE);
    const float *above = fields + (field * rows + row) * nx;
    if (above != shifts->above) make_ready(shifts, above, row + 1 < rows ? above + nx : above, nx);
    shifts->lower = halves % (2 * NODE) / (2.0f * NODE);
    return shifts;
}

/* The values at `shift` from `here`, with neighbours `stride` apart. With `clamps`, offsets are held to a range. */
INLINE vector interpolated(const float *curvature, const complex64 *here, integer stride, vector shift, integer low,
                           integer high, int clamps, integer first, integer last) {
#define NEIGHBOUR(offset) AT(here + (clamps ? within(offset, first, last) : (offset)) * stride)
    /* The field is smooth, so a vector's pixels share one or two whole shifts, and nothing need be gathered. */
    vector taps[2 * REACH], f = shift - (float)low;
    for (int k = 0; k < 2 * REACH; k++) taps[k] = NEIGHBOUR(low + 1 - REACH + k);
    for (integer whole = low + 1; whole <= high; whole++) {
        const flags reached = f >= 1;
        for (int k = 0; k < 2 * REACH; k++) taps[k] = where(reached, NEIGHBOUR(whole + 1 - REACH + k), taps[k]);
        f = where(reached, f - 1, f);
    }
    const float *even = curvature, *odd = curvature + REACH;
    const vector before = taps[REACH - 1], rise = taps[REACH] - before;
    vector bend = even[0] * (taps[REACH] + before), tilt = odd[0] * rise;
    for (int k = 1; k < REACH; k++) {
        bend += even[k] * (taps[REACH + k] + taps[REACH - 1 - k]);
        tilt += odd[k] * (taps[REACH + k] - taps[REACH - 1 - k]);
    }
    return before + f * (rise + (1 - f) * (bend + (2 * f - 1) * tilt));
}

/* One row of a pass. `from` is row y of the image for a pass along y, and otherwise a row with its margins filled. */
INLINE void shift_row(const Layout *layout, const complex64 *from, const Shifts *ready, integer y, int along_y,
                      complex64 *to) {
    const integer ny = layout->ny, nx = layout->nx, stride = along_y ? nx : 1;
    const Shifts shifts = *ready;
    float curvature[2 * REACH];
    memcpy(curvature, layout->curvature, sizeof curvature);
    for (integer start = 0, index = 0; start < nx; start += PAIRS, index++) {
        const integer x = least(start, nx - PAIRS), low = shifts.wholes[index].low, high = shifts.wholes[index].high;
        if (low > high) {
            AT(to + x) = AT(from + x);
            continue;
        }
        const vector shift = AT(shifts.first + start) + shifts.lower * AT(shifts.change + start);
        const integer first = along_y ? -y : -MARGIN - x, last = along_y ? ny - 1 - y : nx + LINE - x;
        if (low - REACH >= first && high + REACH <= last)
            AT(to + x) = interpolated(curvature, from + x, stride, shift, low, high, 0, first, last);
        else
            AT(to + x) = interpolated(curvature, from + x, stride, shift, low, high, 1, first, last);
    }
}

/* For (image, y, x) values and displacements. */
EXPORT void resample(Queue *queue, const Layout *layout, const complex64 *images, const float *displacements,
                     integer along_y, complex64 *result, complex64 *memory) {
    const integer ny = layout->ny, nx = layout->nx;
    Work w = begin(layout, memory);
    for (integer image; take(queue, &image);)
        for (integer y = 0, at = image * ny * nx; y < ny; y++, at += nx) {
            make_ready(&w.along_y, displacements + at, displacements + at, nx);
            if (along_y) {
                shift_row(layout, images + at, &w.along_y, y, 1, result + at);
            } else {
                memcpy(w.row, images + at, nx * sizeof *images);
                fill_margins(w.row, nx);
                shift_row(layout, w.row, &w.along_y, y, 0, result + at);
            }
        }
}

INLINE const float *fields_of(const Layout *layout, const float *shifts, integer image) {
    return shifts ? shifts + image / layout->sets * 4 * ((layout->ny + NODE - 1) / NODE) * layout->nx : NULL;
}

/* An item is one set of one frame. `bregman` and `shifts` may be null. */
EXPORT void align(Queue *queue, const Layout *layout, const complex64 *images, const complex64 *bregman,
                  const complex64 *turns, const float *shifts, complex64 *out, complex64 *memory) {
    const integer ny = layout->ny, nx = layout->nx;
    Work w = begin(layout, memory);
    for (integer image; take(queue, &image);) {
        const float *fields = fields_of(layout, shifts, image);
        const complex64 *turn = turns + image % layout->sets * ny * nx;
        for (integer y = 0, at = image * ny * nx; y < ny; y++, at += nx, turn += nx) {
            complex64 *row = fields ? w.row : out + at;
            for (integer start = 0; start < nx; start += PAIRS) {
                const integer x = least(start, nx - PAIRS);
                vector value = AT(images + at + x);
                if (bregman) value += AT(bregman + at + x), foresee(bregman, at + x + AHEAD, 1);
                foresee(images, at + x + AHEAD, 1), foresee(out, at + x + AHEAD, 1);
                AT(row + x) = conjugate_times(AT(turn + x), value);
            }
            if (!fields) continue;
            fill_margins(row, nx);
            shift_row(layout, row, at_row(&w.along_x, layout, fields, 1, y), y, 0, w.plane + y * nx);
        }
        for (integer y = 0; fields && y < ny; y++)
            shift_row(layout, w.plane + y * nx, at_row(&w.along_y, layout, fields, 0, y), y, 1,
                      out + (image * ny + y) * nx);
    }
}

/* `gaps` gets |B - B before|^2 of each item. */
EXPORT void update_from_aligned(Queue *queue, const Layout *layout, const complex64 *removed, const complex64 *images,
                                const complex64 *turns, const float *shifts, complex64 *bregman, complex64 *target,
                                double lost_share, double gain, double *gaps, complex64 *memory) {
    const integer ny = layout->ny, nx = layout->nx;
    Work w = begin(layout, memory);
    for (integer image; take(queue, &image);) {
        const float *fields = fields_of(layout, shifts, image);
        const complex64 *turn = turns + image % layout->sets * ny * nx;
        vector squares = {0};
        for (integer y = 0, at = image * ny * nx; y < ny; y++, at += nx, turn += nx) {
            const complex64 *back = fields ? w.plane : removed + at;
            if (fields) {
                shift_row(layout, removed + at, at_row(&w.along_y, layout, fields, 2, y), y, 1, w.row);
                fill_margins(w.row, nx);
                shift_row(layout, w.row, at_row(&w.along_x, layout, fields, 3, y), y, 0, w.plane);
            }
            for (integer start = 0; start < nx; start += PAIRS) {
                /* The last vector may overlap the one before, whose pixels must not be updated twice. */
                const integer x = least(start, nx - PAIRS);
                const flags fresh = (flags){EACH(OWN_PAIR)} >= (int32_t)(start - x);
                const vector before = AT(bregman + at + x);
                const vector latest =
                    times(AT(turn + x), AT(back + x)) + (float)lost_share * (AT(images + at + x) + before);
                const vector gap = (vector)((flags)(latest - before) & fresh);
                AT(target + at + x) -= (float)gain * (vector)((flags)(latest + gap) & fresh);
                AT(bregman + at + x) = before + gap;
                squares += gap * gap;
                foresee(bregman, at + x + AHEAD, 1), foresee(target, at + x + AHEAD, 1);
                foresee(removed, at + x + 2 * REACH * nx, 1), foresee(images, at + x + AHEAD, 1);
            }
        }
        gaps[image] = sum_of(squares);
    }
}

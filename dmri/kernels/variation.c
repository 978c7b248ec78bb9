/* The Bregman update of differences in time. The NumPy forms are in penalties/variation.py and motion.py. */
#include "vectors.h"

#define CHUNK 1024 /* pixels; a chunk's pushes are added to the target while they are in the first cache */
#define AHEAD 768  /* pixels; there are too many arrays for the processor to foresee them all */

typedef struct {
    integer pixels, nx; /* of a frame */
    integer power;      /* p, which is 0 or 1 */
    double floor, gain; /* the squared threshold */
    const float *strength; /* (pixel) factors of the squared threshold, or null */
    const float *flow;     /* (difference, 2, pixel): v / 4, and zero on the border; or null */
    const int32_t *earlier, *later;
    const complex64 *matrix;
    complex64 *bregman, *target;
    double *sums; /* (difference, 2): of |W|^p, and of |T Z - W|^2 */
} Differences;

/* A frame may end within a vector, so each access says how many numbers there are. */
INLINE vector load(const complex64 *from, integer count) {
    if (count == PAIRS) return AT(from);
    vector values = {0};
    memcpy(&values, from, count * sizeof *from);
    return values;
}

INLINE void store(complex64 *to, vector values, integer count) { memcpy(to, &values, count * sizeof *to); }

INLINE vector square_root(vector v) {
    float lanes[LANES];
    memcpy(lanes, &v, sizeof v);
    for (int lane = 0; lane < LANES; lane++) lanes[lane] = sqrtf(lanes[lane]);
    memcpy(&v, lanes, sizeof v);
    return v;
}

/* One difference. `push` is -gain (T Z - W + B), and `along_y` and `along_x` are that times the flow. */
typedef struct {
    const complex64 *earlier, *later;
    const float *flow;
    complex64 *bregman, *earlier_target, *later_target, *push, *along_y, *along_x;
    vector values, gaps;
} Pair;

INLINE vector slope(const Pair *p, integer at, integer stride, integer count) {
    return load(p->earlier + at + stride, count) + load(p->later + at + stride, count) -
           load(p->earlier + at - stride, count) - load(p->later + at - stride, count);
}

/* Shrink at pixel `at`, and keep the pushes at `place`. */
INLINE void shrink(const Differences *d, Pair *p, integer at, integer place, integer count, int moves) {
    const vector old = load(p->bregman + at, count), one = (vector){0} + 1;
    vector value = load(p->later + at, count) - load(p->earlier + at, count) + old, flow_y = {0}, flow_x = {0};
    if (moves) {
        flow_y = load_real(p->flow + at, count), flow_x = load_real(p->flow + d->pixels + at, count);
        value += flow_y * slope(p, at, d->nx, count) + flow_x * slope(p, at, 1, count);
    }
    const vector floor = (float)d->floor * (d->strength ? load_real(d->strength + at, count) : one) + FLT_MIN;
    const vector parts = value * value, square = parts + SHUFFLE(parts, OTHER_LANE);
    const flags is_kept = square > floor;
    vector lost = floor / where(is_kept, square, floor);
    if (d->power) lost = square_root(lost);
    if (d->power) p->values += square_root(square) * (1 - lost);
    else p->values += where(is_kept, one, 0 * one);
    const vector new = value * lost, gap = new - old, push = -(float)d->gain * (gap + new);
    p->gaps += gap * gap;
    foresee(p->earlier, at + AHEAD, 1), foresee(p->later, at + AHEAD, 1), foresee(p->bregman, at + AHEAD, 1);
    foresee(p->earlier_target, at, 1), foresee(p->later_target, at, 1);
    if (moves) {
        foresee((const complex64 *)p->flow, (at + AHEAD) / 2, 1);
        foresee((const complex64 *)(p->flow + d->pixels), (at + AHEAD) / 2, 1);
    }
    store(p->bregman + at, new, count);
    store(p->push + place, push, count);
    if (p->flow) store(p->along_y + place, push * flow_y, count), store(p->along_x + place, push * flow_x, count);
}

/* target += T^H push, at pixel `at`. */
INLINE void spread(const Differences *d, const Pair *p, integer at, integer place, integer count) {
    const vector push = load(p->push + place, count);
    vector both = {0};
    if (p->flow)
        both = load(p->along_y + place - d->nx, count) - load(p->along_y + place + d->nx, count) +
               load(p->along_x + place - 1, count) - load(p->along_x + place + 1, count);
    store(p->later_target + at, load(p->later_target + at, count) + both + push, count);
    store(p->earlier_target + at, load(p->earlier_target + at, count) + both - push, count);
}

/* Run a statement for the vectors from `first` to `end`, with `at` and `count` set for each. */
#define SWEEP(first, end, statement) \
    do { \
        integer at = (first), count = PAIRS; \
        for (; at + PAIRS <= (end); at += PAIRS) statement; \
        if ((count = (end) - at) > 0) statement; \
    } while (0)

/* The pushes are kept in windows that reach a row above and a row below the chunk. */
static void update_difference(const Differences *shared, integer index, complex64 *memory) {
    const Differences d = *shared;
    const integer pixels = d.pixels, nx = d.nx, window = padded(CHUNK + 2 * nx);
    const integer earlier = d.earlier[index] * pixels, later = d.later[index] * pixels;
    Pair p = {d.matrix + earlier, d.matrix + later, d.flow ? d.flow + 2 * index * pixels : NULL,
              d.bregman + index * pixels, d.target + earlier, d.target + later,
              memory, memory + window, memory + 2 * window, {0}, {0}};
    memset(memory, 0, 3 * window * sizeof *memory);
    for (integer first = 0, shrunk = 0; first < pixels; first += CHUNK) {
        const integer origin = first - nx, end = least(first + CHUNK, pixels), reach = least(end + nx, pixels);
        /* The first and last rows have no flow, and no neighbours to read. */
        const integer inner = p.flow ? least(reach, nx) : reach, last = least(reach, pixels - nx);
        if (shrunk < inner) {
            SWEEP(shrunk, inner, shrink(&d, &p, at, at - origin, count, 0));
            shrunk = inner;
        }
        if (shrunk < last) {
            SWEEP(shrunk, last, shrink(&d, &p, at, at - origin, count, 1));
            shrunk = last;
        }
        SWEEP(shrunk, reach, shrink(&d, &p, at, at - origin, count, 0));
        shrunk = reach;
        memset(p.along_y + reach - origin, 0, (end + nx - reach) * sizeof *memory);
        memset(p.along_x + reach - origin, 0, (end + nx - reach) * sizeof *memory);
        SWEEP(first, end, spread(&d, &p, at, at - origin, count));
        for (complex64 *kept = memory; kept < memory + 3 * window; kept += window)
            memmove(kept, kept + CHUNK, 2 * nx * sizeof *kept);
    }
    d.sums[2 * index] = sum_of(p.values) / 2, d.sums[2 * index + 1] = sum_of(p.gaps);
}

/* `runs` is (item, 2): the first of some differences, and the end. No two runs have a frame in common. */
EXPORT void update_differences(Queue *queue, const int32_t *runs, const Differences *d, complex64 *memory) {
    for (integer item; take(queue, &item);)
        for (integer index = runs[2 * item]; index < runs[2 * item + 1]; index++) update_difference(d, index, memory);
}

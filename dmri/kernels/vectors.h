/* What every kernel shares: vectors as wide as this build's processor has, and complex arithmetic on them.
 *
 * Kernels are called through ctypes, so every argument and field is a pointer, an `integer` or a double.
 */
#pragma once

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define EXPORT __attribute__((visibility("default")))
#define INLINE static inline __attribute__((always_inline))

/* LANES floats fill a register. EACH(f) lists f(lane) for every lane. */
#if defined(__AVX512F__)
#define LANES 16
#define EACH(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7), f(8), f(9), f(10), f(11), f(12), f(13), f(14), f(15)
#elif defined(__AVX2__)
#define LANES 8
#define EACH(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#else
#define LANES 4
#define EACH(f) f(0), f(1), f(2), f(3)
#endif
#define PAIRS (LANES / 2) /* complex numbers in a vector */
#define LINE 8            /* complex numbers in a cache line, and in the widest vector */

typedef ptrdiff_t integer;
typedef struct __attribute__((may_alias)) {
    float real, imag;
} complex64;
typedef float vector __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef uint64_t pair_bits __attribute__((vector_size(4 * LANES)));
typedef int32_t flags __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

/* The vector that starts at an address, to read or to assign. */
#define AT(address) (*(vector *)(address))

/* A loop over the vectors of a cache line. */
#define EACH_IN_LINE(x) for (integer x = 0; x < LINE; x += PAIRS)

/* The vector whose lanes are source(lane) of a and then b. */
#ifdef __clang__
#define MERGE(a, b, source) __builtin_shufflevector(a, b, EACH(source))
#else
#define MERGE(a, b, source) __builtin_shuffle(a, b, (flags){EACH(source)})
#endif
#define SHUFFLE(v, source) MERGE(v, v, source)
#define REAL_LANE(lane) ((lane) & ~1)
#define IMAG_LANE(lane) ((lane) | 1)
#define OTHER_LANE(lane) ((lane) ^ 1)
#define TURN_SIGN(lane) ((lane) & 1 ? 1.0f : -1.0f)

INLINE integer least(integer a, integer b) { return a < b ? a : b; }

INLINE integer within(integer value, integer low, integer high) { return value < low ? low : least(value, high); }

/* A count of complex numbers, rounded up to whole cache lines. */
INLINE integer padded(integer count) { return (count + LINE - 1) / LINE * LINE; }

/* Ask for memory that will be needed soon. It may lie beyond the array, since asking never faults. */
INLINE void foresee(const complex64 *array, integer first, integer count) {
    for (integer at = first; at < first + count; at += LINE)
        __builtin_prefetch((const void *)((uintptr_t)array + at * sizeof *array), 0, 2);
}

/* i z */
INLINE vector turned(vector z) { return SHUFFLE(z, OTHER_LANE) * (vector){EACH(TURN_SIGN)}; }

/* a b */
INLINE vector times(vector a, vector b) { return SHUFFLE(a, REAL_LANE) * b + SHUFFLE(a, IMAG_LANE) * turned(b); }

/* conj(a) b */
INLINE vector conjugate_times(vector a, vector b) {
    return SHUFFLE(a, REAL_LANE) * b - SHUFFLE(a, IMAG_LANE) * turned(b);
}

INLINE vector where(flags condition, vector yes, vector no) {
    return (vector)((condition & (flags)yes) | (~condition & (flags)no));
}

INLINE double sum_of(vector v) {
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += v[lane];
    return sum;
}

/* The sum of a vector's complex numbers, in every pair of lanes. */
#define FAR_LANE(lane) (((lane) ^ 8) % LANES)
#define MIDDLE_LANE(lane) (((lane) ^ 4) % LANES)
#define NEAR_LANE(lane) ((lane) ^ 2)
INLINE vector sum_of_pairs(vector v) {
    if (LANES > 8) v += SHUFFLE(v, FAR_LANE);
    if (LANES > 4) v += SHUFFLE(v, MIDDLE_LANE);
    return v + SHUFFLE(v, NEAR_LANE);
}

/* One complex number in every pair of lanes. */
INLINE vector repeated(complex64 z) {
    uint64_t bits;
    memcpy(&bits, &z, sizeof z);
    return (vector)((pair_bits){0} + bits);
}

/* Copy a (rows, columns) matrix to its transpose; both are multiples of LINE. A pitch is the distance between rows. */
#define FIRST_HALVES(lane) ((lane) / 4 * 2 + (lane) % 2 + (lane) / 2 % 2 * LANES)
#define SECOND_HALVES(lane) (FIRST_HALVES(lane) + PAIRS)
INLINE void transpose(const complex64 *from, integer from_pitch, complex64 *to, integer to_pitch, integer rows,
                      integer columns) {
    for (integer top = 0; top < rows; top += PAIRS)
        for (integer left = 0; left < columns; left += PAIRS) {
            vector square[PAIRS], next[PAIRS];
            for (int row = 0; row < PAIRS; row++) square[row] = AT(from + (top + row) * from_pitch + left);
            /* Each perfect shuffle of the square's numbers moves one bit of their place from the row to the column. */
            for (int bit = 1; bit < PAIRS; bit *= 2) {
                for (int row = 0; row < PAIRS / 2; row++) {
                    next[2 * row] = MERGE(square[row], square[row + PAIRS / 2], FIRST_HALVES);
                    next[2 * row + 1] = MERGE(square[row], square[row + PAIRS / 2], SECOND_HALVES);
                }
                for (int row = 0; row < PAIRS; row++) square[row] = next[row];
            }
            for (int row = 0; row < PAIRS; row++) AT(to + (left + row) * to_pitch + top) = square[row];
        }
}

/* PAIRS real numbers, or only `count` of them, each in both lanes of its pair. */
INLINE vector load_real(const float *from, integer count) {
    typedef uint32_t halves __attribute__((vector_size(2 * LANES)));
    halves bits = {0};
    memcpy(&bits, from, count * sizeof *from);
    const pair_bits widened = __builtin_convertvector(bits, pair_bits);
    return (vector)(widened | widened << 32);
}

/* One thread's walk round the items of work that all share; kernels/sharing.py makes it. */
typedef struct {
    int32_t *claimed; /* by item */
    integer count, first, visited;
} Queue;

/* Claim the next item that is free, or return 0 if none is left. */
INLINE int take(Queue *queue, integer *item) {
    while (queue->visited < queue->count) {
        *item = (queue->first + queue->visited++) % queue->count;
        if (!__atomic_exchange_n(queue->claimed + *item, 1, __ATOMIC_RELAXED)) return 1;
    }
    return 0;
}

/* FFTW's plans, which operators/fftw.py makes. They take arrays that start on a cache line. */
typedef struct {
    void (*execute)(void *plan, const complex64 *from, complex64 *to);
    void *forward, *backward;
} Transform;

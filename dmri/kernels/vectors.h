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
typedef int32_t flags __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

/* The vector that starts at an address, to read or to assign. */
#define AT(address) (*(vector *)(address))

/* A loop over the vectors of a cache line. */
#define EACH_IN_LINE(x) for (integer x = 0; x < LINE; x += PAIRS)

#ifdef __clang__
#define SHUFFLE(v, source) __builtin_shufflevector(v, v, EACH(source))
#else
#define SHUFFLE(v, source) __builtin_shuffle(v, (flags){EACH(source)})
#endif
#define REAL_LANE(lane) ((lane) & ~1)
#define IMAG_LANE(lane) ((lane) | 1)
#define OTHER_LANE(lane) ((lane) ^ 1)
#define TURN_SIGN(lane) ((lane) & 1 ? 1.0f : -1.0f)

INLINE integer least(integer a, integer b) { return a < b ? a : b; }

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
#define FIRST_PAIR(lane) ((lane) & 1)
INLINE vector repeated(complex64 z) {
    const vector first = {z.real, z.imag};
    return SHUFFLE(first, FIRST_PAIR);
}

/* Copy a (rows, columns) matrix to its transpose. A pitch is the distance from one row to the next. */
INLINE void transpose(const complex64 *from, integer from_pitch, complex64 *to, integer to_pitch, integer rows,
                      integer columns) {
    for (integer row = 0; row < rows; row++)
        for (integer column = 0; column < columns; column++)
            to[column * to_pitch + row] = from[row * from_pitch + column];
}

/* Items of work that threads share; kernels/sharing.py makes it. */
typedef struct {
    int32_t next, count;
} Queue;

/* Claim the next item, or return 0 if none is left. */
INLINE int take(Queue *queue, integer *item) {
    return (*item = __atomic_fetch_add(&queue->next, 1, __ATOMIC_RELAXED)) < queue->count;
}

/* FFTW's plans, which operators/fftw.py makes. They take arrays that start on a cache line. */
typedef struct {
    void (*execute)(void *plan, const complex64 *from, complex64 *to);
    void *forward, *backward;
} Transform;

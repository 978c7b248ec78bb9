/* Eigenvectors of many small covariance matrices, one in each lane of a vector: numpy.linalg.eigh, but for signs.
 *
 * LAPACK spends most of its time on a small matrix in chains of dependent steps, which lanes share. The method is the
 * classical one: Householder's reduction to a tridiagonal matrix, then QL sweeps with Wilkinson's shift.
 */
#include "vectors.h"

#define MATRICES (LANES / 2)
#define MOST_SWEEPS 30     /* for one eigenvalue; two or three are usual, and only NaN needs more */
#define NEGLIGIBLE 1e-11   /* of the largest entry; the vectors are returned in single precision */
#define TINY 1e-200        /* added to sums of squares, so that a matrix of zeros divides by no zero */
#define ROWS_TOGETHER 4    /* independent chains, which hide the latency of a multiplication */

typedef double doubles __attribute__((vector_size(4 * LANES), aligned(8), may_alias));
typedef int64_t bits __attribute__((vector_size(4 * LANES), aligned(8), may_alias));

INLINE doubles root(doubles v) {
    double lanes[MATRICES];
    memcpy(lanes, &v, sizeof v);
    for (int lane = 0; lane < MATRICES; lane++) lanes[lane] = sqrt(lanes[lane]);
    memcpy(&v, lanes, sizeof v);
    return v;
}

/* `size`, which is not negative, with the sign of `other`. */
INLINE doubles signed_as(doubles size, doubles other) { return (doubles)((bits)size | ((bits)other & INT64_MIN)); }

/* Reduce the lower triangle of `a` to a diagonal and `beside` it. Row i then holds u of its reflection I - u u^T. */
static void reduce(doubles *a, integer n, doubles *diagonal, doubles *beside, doubles *p) {
    for (integer i = n - 1; i > 0; i--) {
        doubles *u = a + i * n, squares = {0}, along = {0};
        for (integer k = 0; k < i; k++) squares += u[k] * u[k];
        const doubles length = signed_as(root(squares + TINY), u[i - 1]);
        diagonal[i] = u[i], beside[i - 1] = -length;
        squares += length * (length + 2 * u[i - 1]);
        u[i - 1] += length;
        const doubles scale = root(2 / squares);
        for (integer k = 0; k < i; k++) u[k] *= scale;
        for (integer j = 0; j < i; j++) {
            const doubles *row = a + j * n, own = u[j];
            doubles sum = row[j] * own;
            for (integer k = 0; k < j; k++) sum += row[k] * u[k], p[k] += row[k] * own;
            p[j] = sum;
        }
        for (integer k = 0; k < i; k++) along += p[k] * u[k];
        for (integer k = 0; k < i; k++) p[k] -= along / 2 * u[k];
        for (integer j = 0; j < i; j++) {
            const doubles u_j = u[j], p_j = p[j];
            for (integer k = 0; k <= j; k++) a[j * n + k] -= u_j * p[k] + p_j * u[k];
        }
    }
    diagonal[0] = a[0], beside[n - 1] = (doubles){0};
}

/* Replace the reflections by their product, in place. */
static void multiply_out(doubles *a, integer n, doubles *p) {
    for (integer i = 0; i < n; i++) {
        doubles *u = a + i * n;
        memset(p, 0, i * sizeof *p);
        for (integer j = 0; j < i; j++) {
            const doubles u_j = u[j];
            for (integer k = 0; k < i; k++) p[k] += u_j * a[j * n + k];
        }
        for (integer j = 0; j < i; j++) {
            const doubles u_j = u[j];
            for (integer k = 0; k < i; k++) a[j * n + k] -= u_j * p[k];
            u[j] = a[j * n + i] = (doubles){0};
        }
        u[i] = (doubles){0} + 1;
    }
}

/* The rotations take most of the time and lose little to rounding, so the eigenvectors go through them in single
 * precision. A `vector` then holds an entry of two rows: for each matrix, that of the upper and that of the lower. */
typedef float singles __attribute__((vector_size(2 * LANES), aligned(4), may_alias));

INLINE vector interleaved(doubles upper, doubles lower) {
    typedef uint32_t words __attribute__((vector_size(2 * LANES)));
    const pair_bits first = __builtin_convertvector((words) __builtin_convertvector(upper, singles), pair_bits);
    const pair_bits second = __builtin_convertvector((words) __builtin_convertvector(lower, singles), pair_bits);
    return (vector)(first | second << 32);
}

/* One QL sweep from the last row up to `first`, shifted by the nearer eigenvalue of the top corner. */
static void sweep(doubles *d, doubles *e, integer first, integer n, vector *cosines, vector *sines) {
    const doubles half = (d[first + 1] - d[first]) / 2, square = e[first] * e[first];
    const doubles shift = d[first] - square / (half + signed_as(root(half * half + square + TINY), half));
    doubles c = (doubles){0} + 1, s = {0}, p = d[n - 1] - shift;
    for (integer i = n - 2; i >= first; i--) {
        const doubles g = c * e[i], h = c * p, own = d[i] - shift;
        p += signed_as((doubles){0} + 1e-100, p); /* where both are zero, the rotation is then the identity */
        const doubles length = root(p * p + e[i] * e[i]), inverse = 1 / length;
        e[i + 1] = s * length;
        c = p * inverse, s = e[i] * inverse;
        cosines[i] = interleaved(c, c), sines[i] = interleaved(s, s);
        p = c * own - s * g;
        d[i + 1] = h + s * (c * g + s * own) + shift;
    }
    e[first] = s * p, d[first] = c * p + shift;
}

/* Apply a sweep's rotations to the columns of `a`, whose pairs of rows are padded to a multiple of ROWS_TOGETHER. */
static void rotate(vector *a, integer first, integer n, const vector *cosines, const vector *sines) {
    for (vector *rows = a; rows < a + (n + 1) / 2 * n; rows += ROWS_TOGETHER * n) {
        vector carried[ROWS_TOGETHER];
        for (int row = 0; row < ROWS_TOGETHER; row++) carried[row] = rows[row * n + n - 1];
        for (integer i = n - 2; i >= first; i--) {
            const vector c = cosines[i], s = sines[i];
            for (int row = 0; row < ROWS_TOGETHER; row++) {
                const vector own = rows[row * n + i];
                rows[row * n + i + 1] = s * own + c * carried[row];
                carried[row] = c * own - s * carried[row];
            }
        }
        for (int row = 0; row < ROWS_TOGETHER; row++) rows[row * n + first] = carried[row];
    }
}

INLINE int all_negligible(doubles v) {
    int all = 1;
    for (int lane = 0; lane < MATRICES; lane++) all &= fabs(v[lane]) < NEGLIGIBLE;
    return all;
}

/* Write one lane's eigenvectors as columns, by rising eigenvalue. */
static void write_sorted(const vector *a, const doubles *d, integer n, int lane, float *vectors) {
    integer places[n];
    for (integer i = 0; i < n; i++) {
        places[i] = 0;
        for (integer k = 0; k < n; k++) places[i] += k < i ? d[k][lane] <= d[i][lane] : d[k][lane] < d[i][lane];
    }
    for (integer row = 0; row < n; row++)
        for (integer i = 0; i < n; i++) vectors[row * n + places[i]] = a[row / 2 * n + i][2 * lane + row % 2];
}

/* The arguments of `write_components` in penalties/components.py. */
typedef struct {
    const double *covariances, *prior;
    integer rows, columns, sets, n;
    double neighbours;
} Pooling;

/* The lower triangle of one pooled matrix to a lane of `a`, scaled so that its largest entry is 1. */
static void read_pooled(const Pooling *p, integer matrix, int lane, doubles *a) {
    const integer n = p->n, set = matrix % p->sets, column = matrix / p->sets % p->columns;
    const integer row = matrix / p->sets / p->columns;
    const double *around[9];
    double weights[9], largest = TINY;
    for (int k = 0; k < 9; k++) {
        const integer y = within(row + k / 3 - 1, 0, p->rows - 1), x = within(column + k % 3 - 1, 0, p->columns - 1);
        around[k] = p->covariances + ((y * p->columns + x) * p->sets + set) * n * n;
        weights[k] = (k / 3 == 1 ? 1 : p->neighbours) * (k % 3 == 1 ? 1 : x == column ? 0 : p->neighbours);
    }
    for (integer at = 0; at < n * n; at += n + 1) {
        double sum = p->prior[at];
        for (int k = 0; k < 9; k++) sum += weights[k] * around[k][at];
        largest = sum > largest ? sum : largest;
    }
    const double scale = 1 / largest;
    for (integer y = 0; y < n; y++) {
        double sums[n];
        for (integer x = 0; x <= y; x++) {
            double sum = p->prior[y * n + x];
            for (int k = 0; k < 9; k++) sum += weights[k] * around[k][y * n + x];
            sums[x] = scale * sum;
        }
        for (integer x = 0; x <= y; x++) a[y * n + x][lane] = sums[x];
    }
}

/* An item is LINE matrices. `memory` holds (n + 2 ROWS_TOGETHER + 4) n of the widest vectors. */
EXPORT void pooled_eigenvectors(Queue *groups, const Pooling *pooling, float *vectors, doubles *memory) {
    const integer n = pooling->n, count = pooling->rows * pooling->columns * pooling->sets;
    doubles *d = memory, *e = d + n, *spare = e + n, *a = spare + 2 * n;
    vector *cosines = (vector *)spare, *sines = cosines + n, *pairs = (vector *)a;
    for (integer group; take(groups, &group);)
        for (integer first = group * LINE; first < least(count, (group + 1) * LINE); first += MATRICES) {
            const int lanes = least(MATRICES, count - first);
            memset(a, 0, (n + 2 * ROWS_TOGETHER) * n * sizeof *a);
            for (int lane = 0; lane < lanes; lane++) read_pooled(pooling, first + lane, lane, a);
            reduce(a, n, d, e, spare);
            multiply_out(a, n, spare);
            for (integer row = 0; row < n + 2 * ROWS_TOGETHER - 1; row += 2)
                for (integer i = 0; i < n; i++)
                    pairs[row / 2 * n + i] = interleaved(a[row * n + i], a[(row + 1) * n + i]);
            for (integer i = 0; i < n - 1; i++)
                for (int sweeps = 0; sweeps < MOST_SWEEPS && !all_negligible(e[i]); sweeps++) {
                    sweep(d, e, i, n, cosines, sines);
                    rotate(pairs, i, n, cosines, sines);
                }
            for (int lane = 0; lane < lanes; lane++) write_sorted(pairs, d, n, lane, vectors + (first + lane) * n * n);
        }
}

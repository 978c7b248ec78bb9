/* Eigenvectors of many small covariance matrices, one in each lane of a vector: numpy.linalg.eigh, but for signs.
 *
 * LAPACK spends most of its time on a small matrix in chains of dependent steps, which lanes share. The method is the
 * classical one: Householder's reduction to a tridiagonal matrix, then QL sweeps with Wilkinson's shift.
 */
#include "vectors.h"

#define MATRICES (LANES / 2)
#define MOST_SWEEPS 30     /* for one eigenvalue; two or three are usual, and only NaN needs more */
#define NEGLIGIBLE 1e-11   /* of the largest entry; the vectors are returned in single precision */
#define UNDERFLOW 1e-200   /* added to sums of squares, so that a matrix of zeros divides by no zero */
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

/* Reduce the lower triangle of `a` to a diagonal and `beside` it. Row i then holds the u of its reflection I - u u^T. */
static void reduce(doubles *a, integer n, doubles *diagonal, doubles *beside, doubles *p) {
    for (integer i = n - 1; i > 0; i--) {
        doubles *u = a + i * n, squares = {0}, along = {0};
        for (integer k = 0; k < i; k++) squares += u[k] * u[k];
        const doubles length = signed_as(root(squares + UNDERFLOW), u[i - 1]);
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

/* One QL sweep from the last row up to `first`, shifted by the nearer eigenvalue of the top corner. */
static void sweep(doubles *d, doubles *e, integer first, integer n, doubles *cosines, doubles *sines) {
    const doubles half = (d[first + 1] - d[first]) / 2, square = e[first] * e[first];
    const doubles shift = d[first] - square / (half + signed_as(root(half * half + square + UNDERFLOW), half));
    doubles c = (doubles){0} + 1, s = {0}, p = d[n - 1] - shift;
    for (integer i = n - 2; i >= first; i--) {
        const doubles g = c * e[i], h = c * p, own = d[i] - shift;
        p += signed_as((doubles){0} + 1e-100, p); /* where both are zero, the rotation is then the identity */
        const doubles length = root(p * p + e[i] * e[i]), inverse = 1 / length;
        e[i + 1] = s * length;
        cosines[i] = c = p * inverse, sines[i] = s = e[i] * inverse;
        p = c * own - s * g;
        d[i + 1] = h + s * (c * g + s * own) + shift;
    }
    e[first] = s * p, d[first] = c * p + shift;
}

/* Apply a sweep's rotations to the columns of `a`, whose rows are padded to a multiple of ROWS_TOGETHER. */
static void rotate(doubles *a, integer first, integer n, const doubles *cosines, const doubles *sines) {
    for (doubles *rows = a; rows < a + n * n; rows += ROWS_TOGETHER * n) {
        doubles carried[ROWS_TOGETHER];
        for (int row = 0; row < ROWS_TOGETHER; row++) carried[row] = rows[row * n + n - 1];
        for (integer i = n - 2; i >= first; i--) {
            const doubles c = cosines[i], s = sines[i];
            for (int row = 0; row < ROWS_TOGETHER; row++) {
                const doubles own = rows[row * n + i];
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

/* Write one lane's eigenvalues in rising order, and its eigenvectors as columns in the same order. */
static void write_sorted(const doubles *a, const doubles *d, integer n, int lane, double scale, double *values,
                         float *vectors) {
    integer places[n];
    for (integer i = 0; i < n; i++) {
        integer place = 0;
        for (integer k = 0; k < n; k++) place += k < i ? d[k][lane] <= d[i][lane] : d[k][lane] < d[i][lane];
        places[i] = place;
        values[place] = d[i][lane] * scale;
    }
    for (integer row = 0; row < n; row++)
        for (integer i = 0; i < n; i++) vectors[row * n + places[i]] = a[row * n + i][lane];
}

/* For `count` (n, n) matrices. `memory` holds (n + ROWS_TOGETHER + 4) n of the widest vectors. */
EXPORT void symmetric_eigenvectors(const double *matrices, integer count, integer n, double *values, float *vectors,
                                   doubles *memory) {
    doubles *d = memory, *e = d + n, *cosines = e + n, *sines = cosines + n, *a = sines + n;
    for (integer first = 0; first < count; first += MATRICES) {
        const int lanes = least(MATRICES, count - first);
        double scales[MATRICES];
        memset(a, 0, (n + ROWS_TOGETHER) * n * sizeof *a);
        for (int lane = 0; lane < lanes; lane++) {
            const double *matrix = matrices + (first + lane) * n * n;
            double largest = UNDERFLOW;
            for (integer at = 0; at < n * n; at += n + 1) largest = matrix[at] > largest ? matrix[at] : largest;
            const double inverse = 1 / (scales[lane] = largest);
            for (integer row = 0; row < n; row++)
                for (integer at = row * n; at <= row * n + row; at++) a[at][lane] = matrix[at] * inverse;
        }
        reduce(a, n, d, e, cosines);
        multiply_out(a, n, cosines);
        for (integer i = 0; i < n - 1; i++)
            for (int sweeps = 0; sweeps < MOST_SWEEPS && !all_negligible(e[i]); sweeps++) {
                sweep(d, e, i, n, cosines, sines);
                rotate(a, i, n, cosines, sines);
            }
        for (int lane = 0; lane < lanes; lane++)
            write_sorted(a, d, n, lane, scales[lane], values + (first + lane) * n, vectors + (first + lane) * n * n);
    }
}

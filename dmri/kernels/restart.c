/* The solver's step between the data and the penalties. The NumPy form is in solvers/split_bregman.py. */
#include "vectors.h"

/* target = matrix + momentum (matrix - previous), for columns of `rows` numbers.
 * `squares` gets (column, 2): the squared norms of the matrix and of its change. */
EXPORT void restart_target(Queue *columns, integer rows, const complex64 *matrix, const complex64 *previous,
                           double momentum, complex64 *target, double *squares) {
    const float share = momentum;
    for (integer column; take(columns, &column);) {
        const integer end = (column + 1) * rows;
        integer at = column * rows;
        vector sizes = {0}, changes = {0};
        for (; at + PAIRS <= end; at += PAIRS) {
            const vector value = AT(matrix + at), change = value - AT(previous + at);
            AT(target + at) = value + share * change;
            sizes += value * value, changes += change * change;
        }
        for (at *= 2; at < 2 * end; at++) {
            const float value = ((const float *)matrix)[at], change = value - ((const float *)previous)[at];
            ((float *)target)[at] = value + share * change;
            sizes[0] += value * value, changes[0] += change * change;
        }
        squares[2 * column] = sum_of(sizes), squares[2 * column + 1] = sum_of(changes);
    }
}

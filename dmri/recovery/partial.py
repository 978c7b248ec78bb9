"""Shrinking the singular values of a large matrix of which few survive, without finding the others."""

import numpy as np

from dmri.core.arrays import Array
from dmri.penalties.shrinkage import shrink_singular_values

_SPARE = 6  # vectors followed beyond the rank, among which a value that rises past the threshold shows
_SMALLEST_SIDE = 100  # below this a full decomposition is as quick
_LARGEST_SHARE = 0.3  # of the shorter side; following more vectors costs as much as finding them all
_FRESH_STEPS = 3  # of the power method, for vectors that start at random


class TrackedShrinkage:
    """`shrink_singular_values` for a sequence of matrices that settles, as a solver's iterates do.

    It follows the leading singular vectors from call to call by one step of the block power method, so a call costs
    rows x columns x rank. It is inexact while the matrix moves, and exact once that stands still.

    Attributes:
        was_partial: whether the last call left most singular values unexamined.
    """

    def __init__(self) -> None:
        self.was_partial = False
        self._rank = 0
        self._left: Array | None = None  # (rows, vector), the leading ones first
        self._rng = np.random.default_rng(0)

    def __call__(self, matrix: Array, threshold: float, p: float = 1.0, *, exact: bool = False) -> tuple[Array, Array]:
        side, count = min(matrix.shape), self._rank + _SPARE
        self.was_partial = False
        while not exact and side >= _SMALLEST_SIDE and count <= _LARGEST_SHARE * side:
            left, right = self._follow(matrix, count)
            shrunk, values = shrink_singular_values(left, threshold, p)
            self._rank = int(np.count_nonzero(values))
            if self._rank <= count - _SPARE // 2:
                self.was_partial = True
                return np.matmul(shrunk, right.conj().T, out=np.empty_like(matrix)), values
            count = 2 * count if self._rank == count else self._rank + _SPARE
        shrunk, values = shrink_singular_values(matrix, threshold, p)
        self._rank, self._left = int(np.count_nonzero(values)), None
        return shrunk, values

    def _follow(self, matrix: Array, count: int) -> tuple[Array, Array]:
        """(M V, V) for orthonormal (columns, count) V that nearly span the leading right singular vectors."""
        left = np.empty((len(matrix), 0), matrix.dtype) if self._left is None else self._left[:, :count]
        missing = count - left.shape[1]
        left = np.hstack([left, self._rng.standard_normal((len(matrix), missing)).astype(matrix.dtype)])
        for _ in range(_FRESH_STEPS if missing > _SPARE // 2 else 1):
            right = np.linalg.qr((np.linalg.qr(left)[0].conj().T @ matrix).conj().T)[0]
            left = matrix @ right
        self._left = left
        return left, right

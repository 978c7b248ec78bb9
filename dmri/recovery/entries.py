"""Observed entries of a matrix: the operator of matrix completion."""

from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from dmri.core.arrays import Array
from dmri.operators.base import DataStep, Operator, check_shape


class Entries(Operator):
    """A Z = Z[mask], for a bool (rows, columns) mask. Both data steps are exact."""

    def __init__(self, mask: Array, dtype: DTypeLike = np.float64) -> None:
        rows, columns = np.nonzero(mask)
        self.matrix_shape = (mask.shape[0], mask.shape[1])
        self.measurement_shape = (len(rows),)
        self.dtype = np.dtype(dtype)
        self._positions = rows + columns * mask.shape[0]  # in the solvers' column-major matrices

    def forward(self, matrix: Array) -> Array:
        check_shape("the matrix", matrix, self.matrix_shape)
        return np.asarray(matrix.T.take(self._positions))

    def adjoint(self, measurements: Array) -> Array:
        check_shape("the measurement array", measurements, self.measurement_shape)
        matrix = np.zeros(self.matrix_shape, np.result_type(self.dtype, measurements), order="F")
        matrix.T.put(self._positions, measurements)
        return matrix

    def data_step(self, measurements: Array) -> DataStep:
        return partial(self._step, measurements, None)

    def constraint_step(self, measurements: Array, radius: float) -> DataStep:
        """The projection on |A Z - y| <= radius."""
        return partial(self._step, measurements, radius)

    def _step(self, measurements: Array, radius: float | None, target: Array, eta: float, out: Array) -> float:
        residual = self.forward(target) - measurements
        misfit = float(np.linalg.norm(residual))
        kept = 1.0
        if radius is None:
            kept = eta / (1 + eta)
        elif misfit > radius:
            kept = radius / misfit
        out[...] = target
        out.T.put(self._positions, measurements + kept * residual)
        return kept * misfit

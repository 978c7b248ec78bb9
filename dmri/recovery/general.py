"""Dense arrays, sparse arrays and SciPy LinearOperators, acting on the column-stacked matrix."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dmri.core.arrays import Array
from dmri.operators.base import DataStep, Operator, check_shape
from dmri.operators.iterative import IterativeStep
from dmri.recovery.entries import Entries

_LARGEST_FACTORED = 2000  # rows or columns; beyond it one SVD costs more than all the conjugate gradients


class General(Operator):
    """A Z = linear_map @ Z.ravel("F").

    Args:
        linear_map: (measurements, rows * columns): an array, a sparse array or a SciPy LinearOperator.
        matrix_shape: (rows, columns).
        dtype: to compute in. It may be complex for a real map.
    """

    def __init__(self, linear_map: Any, matrix_shape: tuple[int, int], dtype: DTypeLike) -> None:
        self.matrix_shape = matrix_shape
        self.measurement_shape = (int(linear_map.shape[0]),)
        self.dtype = np.dtype(dtype)
        self._map = linear_map
        if hasattr(linear_map, "rmatvec"):
            self._multiply, self._multiply_adjoint = linear_map.matvec, linear_map.rmatvec
        else:
            # SciPy's own wrapper would keep a conjugated copy of the array.
            self._multiply = linear_map.dot
            self._multiply_adjoint = lambda vector: (linear_map.T @ vector.conj()).conj()

    def forward(self, matrix: Array) -> Array:
        check_shape("the matrix", matrix, self.matrix_shape)
        return self._apply(self._multiply, matrix.ravel("F"))

    def adjoint(self, measurements: Array) -> Array:
        check_shape("the measurement array", measurements, self.measurement_shape)
        return self._apply(self._multiply_adjoint, measurements).reshape(self.matrix_shape, order="F")

    def data_step(self, measurements: Array) -> DataStep:
        return self.constraint_step(measurements, None)

    def constraint_step(self, measurements: Array, radius: float | None) -> DataStep:
        """The projection on |A Z - y| <= radius; for None, the penalised step."""
        if isinstance(self._map, np.ndarray) and min(self._map.shape) <= _LARGEST_FACTORED:
            return _FactoredStep(self._map, measurements.astype(self.dtype, copy=False), radius)
        return IterativeStep(self, measurements, radius)

    def _apply(self, multiply: Callable[[Array], Array], vector: Array) -> Array:
        """A real map never sees a complex vector, and the result is a copy, as a user's map may reuse its buffer."""
        if np.iscomplexobj(vector) and self._map.dtype.kind != "c":
            result = np.array(multiply(vector.real.copy()), self.dtype)
            result.imag = multiply(vector.imag.copy())
            return result
        return np.array(multiply(vector), self.dtype)


def constraint_step(operator: Operator, measurements: Array, radius: float) -> DataStep:
    """The projection on |A Z - y| <= radius for any operator, in closed form where there is one."""
    if isinstance(operator, Entries | General):
        return operator.constraint_step(measurements, radius)
    return IterativeStep(operator, measurements, radius)


class _FactoredStep:
    """The exact step from one SVD A = U S V^H, however ill-conditioned A is:

        Z = target - V S / (S^2 + damping) (S V^H target - U^H y).

    The damping is eta for a radius of None, and otherwise the largest that keeps the misfit within the radius.
    """

    def __init__(self, array: Array, measurements: Array, radius: float | None) -> None:
        left, values, right = np.linalg.svd(array, full_matrices=False)
        rounding = (10 + math.sqrt(max(array.shape))) * np.finfo(values.dtype).eps * values[0]
        rank = np.count_nonzero(values > rounding)
        self._values = values[:rank].astype(np.float64)
        self._right = right[:rank].astype(measurements.dtype, copy=False)
        self._projected = left[:, :rank].conj().T @ measurements
        self._least_misfit = float(np.linalg.norm(measurements - left[:, :rank] @ self._projected))
        self._radius = radius

    def __call__(self, target: Array, eta: float, out: Array) -> float:
        residual = self._values * (self._right @ target.ravel("F")) - self._projected
        damping = eta if self._radius is None else self._damping_for(residual, self._radius)
        correction = (self._values / (self._values**2 + damping) * residual).astype(self._right.dtype)
        np.subtract(target, (correction.conj() @ self._right).conj().reshape(target.shape, order="F"), out=out)
        return self._misfit(residual, damping)

    def _misfit(self, residual: Array, damping: float) -> float:
        left_over = damping / (self._values**2 + damping) * residual
        return math.hypot(float(np.linalg.norm(left_over)), self._least_misfit)

    def _damping_for(self, residual: Array, radius: float) -> float:
        from scipy.optimize import brentq

        def excess(log_damping: float) -> float:
            return self._misfit(residual, math.exp(log_damping)) - radius

        # Beyond these the misfit no longer changes in double precision.
        lowest, highest = 2 * math.log(self._values[-1]) - 40, 2 * math.log(self._values[0]) + 40
        if not excess(lowest) < 0:
            return 0.0
        return math.exp(highest if excess(highest) <= 0 else brentq(excess, lowest, highest))

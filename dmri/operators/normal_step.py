"""A data step for any operator, at a few applications of A^H A a call."""

import math

import numpy as np

from dmri.core.arrays import Array
from dmri.operators.base import Operator

_REDUCTION = 0.3  # of the gradient in one call; solving further measured no better
_MOST_STEPS = 5


class NormalStep:
    """Conjugate gradients on (A^H A + eta) Z = A^H y + eta target, from the target plus the offset of the last call."""

    def __init__(self, operator: Operator, measurements: Array) -> None:
        self._operator, self._adjoint = operator, operator.adjoint(measurements)
        self._energy, self._offset = inner(measurements, measurements), np.zeros_like(self._adjoint)

    def __call__(self, target: Array, eta: float, out: Array) -> float:
        offset, eta = self._offset, float(eta)
        residual = self._adjoint - self._operator.normal(target + offset) - eta * offset
        residual = descend(self._operator, eta, offset, residual, _REDUCTION, _MOST_STEPS)
        np.add(target, offset, out=out)
        return math.sqrt(max(self._energy - inner(out, self._adjoint + residual + eta * offset), 0.0))


def descend(operator: Operator, damping: float, matrix: Array, residual: Array, reduction: float, most: int) -> Array:
    """Conjugate gradients for A^H A + damping, in place on a `matrix` with this `residual`. Returns the new one."""
    direction, size = residual, inner(residual, residual)
    goal = reduction**2 * size
    for _ in range(most):
        if not size > goal:
            break
        product = operator.normal(direction) + damping * direction
        length = size / inner(direction, product)
        matrix += length * direction
        residual = residual - length * product
        size, before = inner(residual, residual), size
        direction = residual + size / before * direction
    return residual


def inner(left: Array, right: Array) -> float:
    """Re <left, right> of complex64 arrays, in double precision: a misfit is a small difference of such terms."""
    flat = (np.asarray(side, np.complex64).ravel("F").view(np.float32) for side in (left, right))
    return float(np.einsum("i,i", *flat, dtype=np.float64))

"""Data steps by conjugate gradients, for operators that offer only `forward` and `adjoint`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from dmri.core.arrays import Array

if TYPE_CHECKING:
    from dmri.operators.base import Operator

_GRADIENT_REDUCTION = 0.03
_MOST_INNER_ITERATIONS = 100
_LARGEST_DAMPING_CHANGE = math.log(4)


def energy(array: Array) -> float:
    """The squared Frobenius norm."""
    return float(np.linalg.norm(array)) ** 2


def random_matrix(operator: Operator) -> Array:
    """Gaussian entries of unit variance for the operator to act on, the same at every call."""
    return np.asfortranarray(np.random.default_rng(0).standard_normal(operator.matrix_shape), operator.dtype)


def norm_squared(operator: Operator) -> float:
    """|A|^2 by power iteration, from below and to about 1%."""
    vector, estimate = random_matrix(operator), 0.0
    for _ in range(100):
        vector = operator.normal(vector / np.linalg.norm(vector))
        previous, estimate = estimate, float(np.linalg.norm(vector))
        if abs(estimate - previous) <= 1e-4 * estimate:
            break
    return estimate


class IterativeStep:
    """The data step Z = target + D, where D minimises |A (target + D) - y|^2 + damping |D|^2.

    Each call improves the D of the call before, so the step becomes exact as the target settles.

    Args:
        radius: None for the penalised form, where the damping is eta. Otherwise the step projects on
            |A Z - y| <= radius: the damping is 0 for a radius of 0, and else is steered until the misfit is the radius.
            If no matrix fits that well, the step tends to the projection on the least-squares solutions.
    """

    def __init__(self, operator: Operator, measurements: Array, radius: float | None = None) -> None:
        self._operator, self._measurements, self._radius = operator, measurements, radius
        self._offset = np.zeros(operator.matrix_shape, np.result_type(operator.dtype, measurements), order="F")
        self._epsilon = float(np.finfo(self._offset.dtype).eps)
        self._norm_squared = norm_squared(operator)
        self._damping = self._norm_squared * (radius or 0.0) / math.sqrt(energy(measurements) or 1.0)
        self._eta: float | None = None

    def __call__(self, target: Array, eta: float, out: Array) -> float:
        # D and the damping are multipliers over and times eta.
        growth, self._eta = eta / (self._eta or eta), eta
        self._offset /= growth
        self._damping = eta if self._radius is None else self._damping * growth
        if self._radius:
            misfit = math.sqrt(energy(self._measurements - self._operator.forward(target)))
            if misfit <= self._radius:
                self._offset.fill(0)
                out[...] = target
                return misfit
        misfit = self._improve(np.add(target, self._offset, out=out))
        if self._radius:
            self._steer(misfit, self._radius)
        np.add(target, self._offset, out=out)
        return misfit

    def _improve(self, start: Array) -> float:
        """Conjugate gradients in the least-squares form (CGLS), which also copes with dependent measurements."""
        residual = self._measurements - self._operator.forward(start)
        direction = descent = self._operator.adjoint(residual) - self._damping * self._offset
        size = energy(descent)
        # Steps below the level of rounding would drift along the null space.
        rounding = self._epsilon**2 * self._norm_squared * (energy(self._measurements) + 100 * energy(residual))
        goal = max(_GRADIENT_REDUCTION**2 * size, rounding)
        for _ in range(_MOST_INNER_ITERATIONS):
            if not size > goal:
                break
            measured = self._operator.forward(direction)
            length = size / (energy(measured) + self._damping * energy(direction))
            self._offset += length * direction
            residual -= length * measured
            descent = self._operator.adjoint(residual) - self._damping * self._offset
            previous, size = size, energy(descent)
            direction = descent + size / previous * direction
        return math.sqrt(energy(residual))

    def _steer(self, misfit: float, radius: float) -> None:
        """Newton's step on log misfit against log damping, with an upper bound on the slope so as not to overshoot."""
        misfit = max(misfit, self._epsilon * radius)
        slope = min(max(self._damping * energy(self._offset) / misfit**2, self._epsilon), 1.0)
        change = np.clip(math.log(radius / misfit) / slope, -_LARGEST_DAMPING_CHANGE, _LARGEST_DAMPING_CHANGE)
        bounds = self._norm_squared * self._epsilon, self._norm_squared / self._epsilon
        self._damping = float(np.clip(self._damping * math.exp(change), *bounds))

"""Several operators as one, for the planes of a slab."""

from collections.abc import Sequence

import numpy as np

from dmri.core.arrays import Array
from dmri.operators.base import DataStep, Operator


class SideBySide(Operator):
    """Operators of equal shapes, each of which takes a run of the columns. Their measurements are stacked."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        first, count = operators[0], len(operators)
        self._operators, self.dtype = operators, first.dtype
        self.matrix_shape = (first.matrix_shape[0], count * first.matrix_shape[1])
        self.measurement_shape = (count, *first.measurement_shape)

    def forward(self, matrix: Array) -> Array:
        return np.stack([one.forward(part) for one, part in zip(self._operators, self._runs(matrix), strict=True)])

    def adjoint(self, measurements: Array) -> Array:
        return np.concatenate([one.adjoint(own).T for one, own in zip(self._operators, measurements, strict=True)]).T

    def data_step(self, measurements: Array) -> DataStep:
        for operator in self._operators:
            operator.tolerance = self.tolerance
        steps = [operator.data_step(own) for operator, own in zip(self._operators, measurements, strict=True)]

        def step(target: Array, eta: float, out: Array) -> float:
            runs = zip(steps, self._runs(target), self._runs(out), strict=True)
            return float(np.linalg.norm([one(towards, eta, result) for one, towards, result in runs]))

        return step

    def _runs(self, matrix: Array) -> list[Array]:
        return np.hsplit(matrix, len(self._operators))

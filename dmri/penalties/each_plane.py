"""A penalty on each plane of a slab, whose frames follow one another in the columns of the matrix."""

from collections.abc import Iterator, Sequence
from operator import methodcaller
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.penalties.base import Penalty, norm


class EachPlane(Penalty):
    """The sum of like penalties, one for each run of columns. Each learns from its own plane alone."""

    def __init__(self, penalties: Sequence[Penalty]) -> None:
        self._penalties, first = penalties, penalties[0]
        self.weight, self.share = first.weight, first.share
        self.norm_squared, self.jitters = first.norm_squared, first.jitters

    def transform(self, matrix: Array) -> Array:
        return np.stack([penalty.transform(own) for penalty, own in self._each(self._runs(matrix))])

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        for penalty, own, added in self._each(self._runs(matrix), coefficients):
            penalty.add_adjoint(own, added)

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        shrunk, values = zip(*(penalty.shrink(own, step) for penalty, own in self._each(coefficients)), strict=True)
        return np.stack(shrunk), sum(values)

    def learn(self, matrix: Array, iteration: int) -> None:
        for penalty, own in self._each(self._runs(matrix)):
            penalty.learn(own, iteration)

    def update(self, matrix: Array, bregman: Array, target: Array, gain: float, eta: float) -> tuple[float, float]:
        steps = []
        for penalty, *arrays in self._each(self._runs(matrix), bregman, self._runs(target)):
            for wave in penalty.tiles(arrays[0].shape[1]):
                steps += map_tiles(methodcaller("update", *arrays, gain, eta), wave)
        return sum(value for value, _ in steps), norm(np.array([gap for _, gap in steps]))

    def _runs(self, matrix: Array) -> list[Array]:
        return np.hsplit(matrix, len(self._penalties))

    def _each(self, *by_plane: Sequence[Array] | Array) -> Iterator[tuple[Any, ...]]:
        """Each penalty at the present weight, with its own item of each argument."""
        for penalty, *own in zip(self._penalties, *by_plane, strict=True):
            penalty.weight = self.weight
            yield penalty, *own

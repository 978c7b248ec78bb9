"""A penalty on frames, for a solver that holds their coefficients in a temporal basis."""

from operator import methodcaller

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.penalties.base import Penalty, norm


class OnFrames(Penalty):
    """`inner` of the frames C basis^T, for a (frame, component) basis with orthonormal columns.

    The frames are formed at every iteration, so the cost of this penalty follows their number.
    """

    def __init__(self, inner: Penalty, basis: Array) -> None:
        self._inner, self._basis = inner, basis
        self.weight, self.share = inner.weight, inner.share
        self.norm_squared, self.jitters = inner.norm_squared, inner.jitters

    def transform(self, matrix: Array) -> Array:
        return self._inner.transform(self._expand(matrix))

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        frames = np.zeros((len(matrix), len(self._basis)), matrix.dtype, order="F")
        self._inner.add_adjoint(frames, coefficients)
        matrix += self._project(frames)

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        self._inner.weight = self.weight
        return self._inner.shrink(coefficients, step)

    def learn(self, matrix: Array, iteration: int) -> None:
        self._frames = self._expand(matrix)
        self._inner.learn(self._frames, iteration)

    def update(self, matrix: Array, bregman: Array, target: Array, gain: float, eta: float) -> tuple[float, float]:
        self._inner.weight = self.weight
        change = np.zeros_like(self._frames)
        update = methodcaller("update", self._frames, bregman, change, gain, eta)
        steps = [step for wave in self._inner.tiles(len(self._basis)) for step in map_tiles(update, wave)]
        target += self._project(change)
        return sum(value for value, _ in steps), norm(np.array([gap for _, gap in steps]))

    def parts(self, matrix: Array) -> dict[str, Array]:
        return {name: self._project(part) for name, part in self._inner.parts(self._expand(matrix)).items()}

    def _expand(self, matrix: Array) -> Array:
        return np.asarray(self._basis @ matrix.T).T

    def _project(self, frames: Array) -> Array:
        return np.asarray(self._basis.conj().T @ frames.T).T

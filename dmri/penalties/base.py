"""What the solver needs of a penalty."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from dmri.core.arrays import Array, to_frames

TILE_POINTS = 64_000  # smaller tiles suit the cache better, but then the threads queue for the GIL


class Penalty(ABC):
    """The term weight * g(T Z), where T is linear and g has a cheap shrinkage.

    Attributes:
        weight: of the term.
        share: this penalty's part of the solver's coupling weight, relative to the other penalties'.
        norm_squared: a bound on |T|^2.
        jitters: whether it changes at every iteration, as a moving grid does, so that the iterates never quite settle.
    """

    weight: float
    share: float = 1.0
    norm_squared: float = 1.0
    jitters = False

    def transform(self, matrix: Array) -> Array:
        """T Z, which may be a view."""
        return matrix

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        """Z += T^H V, in place on a column-major Z."""
        matrix += coefficients

    @abstractmethod
    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        """A new array W = argmin step * weight * g(W) + |W - coefficients|^2 / 2, and weight * g(W)."""

    def learn(self, matrix: Array, iteration: int) -> None:  # noqa: B027
        """Before each iteration, fit to the iterate whatever the penalty adapts, and move its grid."""

    def tiles(self, frame_count: int) -> Sequence[Sequence["Penalty"]]:
        """Penalties that sum to this one.

        They come in waves. The tiles of a wave add to different parts of Z, so they can run side by side.
        """
        return [[self]]

    def part_of(self, coefficients: Array) -> Array:
        """This tile's view of the whole penalty's coefficients."""
        return coefficients

    def update(self, matrix: Array, bregman: Array, target: Array, gain: float, eta: float) -> tuple[float, float]:
        """One tile's part of an iteration, in place on the whole of B and the target. Returns its value and |T Z - W|.

        W = shrink(T Z + B, 1 / (eta gain)),  B += T Z - W,  target -= gain T^H (T Z - W + B).
        """
        bregman = self.part_of(bregman)
        coefficients = self.transform(matrix) + bregman
        shrunk, value = self.shrink(coefficients, 1 / (eta * gain))
        coefficients -= shrunk
        gap = np.subtract(coefficients, bregman, out=shrunk)
        bregman[...] = coefficients
        residual = norm(gap)
        gap += coefficients
        gap *= -gain
        self.add_adjoint(target, gap)
        return value, residual

    def parts(self, matrix: Array) -> dict[str, Array]:
        """Matrices that sum to the solution `matrix`, by name, if the penalty tells any apart."""
        return {}


class ImagePenalty(Penalty):
    """A penalty on the (frame, set, y, x) images behind a Casorati matrix. A tile covers some frames and rows.

    Args:
        weight: of the term.
        image_shape: (y, x) or (set, y, x) of a frame.
        p: 1 for the convex penalty, down to 0 for the non-convex shrinkage.
    """

    def __init__(self, weight: float, image_shape: Sequence[int], p: float = 1.0) -> None:
        self.weight, self.p = weight, p
        self.image_shape = (1, *image_shape)[-3:]
        self.frames = self.rows = slice(None)

    def images(self, matrix: Array) -> Array:
        return to_frames(matrix, self.image_shape)

    def transform(self, matrix: Array) -> Array:
        return self.part_of(self.images(matrix))

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        region = self.part_of(self.images(matrix))
        region += coefficients

    def part_of(self, coefficients: Array) -> Array:
        return coefficients[self.frames, ..., self.rows, :]

    def threshold(self, step: float) -> float:
        """The t of the shrinkage s max(1 - (t / s)^(2 - p), 0)."""
        return float((step * self.weight) ** (1 / (2 - self.p)))

    def restricted(self, frames: slice = slice(None), rows: slice = slice(None)) -> Self:
        """A tile, which shares this penalty's arrays."""
        tile = copy.copy(self)
        tile.frames, tile.rows = frames, rows
        return tile

    def scales(self, squares: Array, step: float, strength: Array | float = 1.0) -> tuple[Array, float]:
        """Turn squared magnitudes s^2, in place, into the factors that shrink them; also weight * sum of shrunk^p.

        `strength` multiplies t^2, and may vary from place to place.
        """
        floor = np.maximum(self.threshold(step) ** 2 * strength, np.finfo(squares.dtype).tiny, dtype=squares.dtype)
        np.maximum(squares, floor, out=squares)
        if self.p == 0:
            total = float(np.count_nonzero(squares > floor))
            np.divide(floor, squares, out=squares)
            return np.subtract(1, squares, out=squares), self.weight * total
        sizes = np.sqrt(squares)
        np.divide(np.sqrt(floor), sizes, out=squares)
        squares **= 2 - self.p
        np.subtract(1, squares, out=squares)
        sizes *= squares
        return squares, self.weight * float(np.sum(sizes**self.p))


def even_shift(iteration: int, period: int) -> tuple[int, int]:
    """A grid's offset in pixels, from the R2 sequence, whose points spread evenly over a square."""
    return int(iteration * 0.7548777 % 1 * period), int(iteration * 0.5698403 % 1 * period)


def norm(values: Array) -> float:
    flat = values.ravel("K")
    return math.sqrt(np.vdot(flat, flat).real)


def squared_magnitude(values: Array) -> Array:
    magnitudes: Array = np.abs(values)
    magnitudes *= magnitudes
    return magnitudes

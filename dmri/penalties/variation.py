"""Total variation in time and in space."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import spans
from dmri.penalties.base import TILE_POINTS, ImagePenalty, Penalty, squared_magnitude
from dmri.penalties.terms import Term


class TemporalVariation(ImagePenalty):
    """weight * sum of |Z(t + 1) - Z(t)|^p over pixels and frames, where t counts along one frame axis.

    The last step is tied to the first only if that axis is cyclic.

    Attributes:
        earlier, later: the two frames of each difference. A tile covers some differences, and has slices.
    """

    norm_squared = 4.0
    _strength: Array | float = 1.0  # of the shrinkage, which a subclass may vary from place to place

    def __init__(self, weight: float, image_shape: Sequence[int], p: float = 1.0, pairs: Array | None = None) -> None:
        """`pairs` is from `Context.neighbours`. By default the frames are successive times."""
        super().__init__(weight, image_shape, p)
        self.earlier: Array | slice = slice(None, -1) if pairs is None else pairs[0]
        self.later: Array | slice = slice(1, None) if pairs is None else pairs[1]

    def transform(self, matrix: Array) -> Array:
        earlier, later = self._pairs(matrix)
        return np.asarray(later - earlier)

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        images = self.images(matrix)
        images[self.later] += coefficients
        images[self.earlier] -= coefficients

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        scales, value = self.scales(squared_magnitude(coefficients), step, self._strength)
        return coefficients * scales, value

    def tiles(self, frame_count: int) -> Sequence[Sequence[Penalty]]:
        pairs = np.stack([np.arange(frame_count)[side] for side in (self.earlier, self.later)])
        waves: list[tuple[set[int], list[Penalty]]] = []
        for run in _runs(pairs, 3 * TILE_POINTS // math.prod(self.image_shape)):
            tile, touched = self.restricted(run), set(pairs[:, run].ravel().tolist())
            tile.earlier, tile.later = (slice(side[0], side[-1] + 1) for side in pairs[:, run].tolist())
            if not any(touched.isdisjoint(taken) for taken, _ in waves):
                waves.append((set(), []))
            taken, wave = next(each for each in waves if touched.isdisjoint(each[0]))
            taken |= touched
            wave.append(tile)
        return [wave for _, wave in waves]

    def _pairs(self, matrix: Array) -> tuple[Array, Array]:
        images = self.images(matrix)
        return images[self.earlier], images[self.later]


def _runs(pairs: Array, longest: int) -> Iterator[slice]:
    """Cut (2, difference) frame numbers where either row jumps, so that each run's frames can be viewed, not copied."""
    jumps = np.flatnonzero((np.diff(pairs) != 1).any(axis=0)) + 1
    for first, end in pairwise([0, *jumps.tolist(), pairs.shape[1]]):
        for span in spans(end - first, longest):
            yield slice(first + span.start, first + span.stop)


class SpatialVariation(ImagePenalty):
    """weight * sum of |(Z(y + 1) - Z(y), Z(x + 1) - Z(x))|^p: isotropic, and not wrapped around the edges."""

    norm_squared = 8.0

    def transform(self, matrix: Array) -> Array:
        images = self.images(matrix)[self.frames]
        gradient = np.zeros((len(images), 2, *self.image_shape), images.dtype)
        np.subtract(images[..., 1:, :], images[..., :-1, :], out=gradient[:, 0, :, :-1])
        np.subtract(images[..., 1:], images[..., :-1], out=gradient[:, 1, ..., :-1])
        return gradient

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        images = self.images(matrix)[self.frames]
        along_y, along_x = coefficients[:, 0, :, :-1], coefficients[:, 1, ..., :-1]
        images[..., 1:, :] += along_y
        images[..., :-1, :] -= along_y
        images[..., 1:] += along_x
        images[..., :-1] -= along_x

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        scales, value = self.scales(squared_magnitude(coefficients).sum(axis=1, keepdims=True), step)
        return coefficients * scales, value

    def tiles(self, frame_count: int) -> Sequence[Sequence[Penalty]]:
        runs = spans(frame_count, TILE_POINTS // math.prod(self.image_shape))
        return [[self.restricted(frames) for frames in runs]]


TEMPORAL = Term(
    "temporal",
    lambda weight, context: TemporalVariation(weight, context.image_shape, pairs=context.neighbours()),
    threshold=0.1,
    coupling=19.0,
    support=0.7,
    share=0.5,
    along_axes=True,
)
SPATIAL = Term(
    "spatial",
    lambda weight, context: SpatialVariation(weight, context.image_shape),
    threshold=0.08,
    share=0.15,
    on_components=True,
)

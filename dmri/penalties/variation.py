"""Total variation in time and in space."""

import math
from collections.abc import Sequence

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import spans
from dmri.penalties.base import TILE_POINTS, ImagePenalty, Penalty, alternate, squared_magnitude
from dmri.penalties.terms import Term


class TemporalVariation(ImagePenalty):
    """weight * sum of |Z(t + 1) - Z(t)|^p over pixels and frames. The last frame is not tied to the first."""

    norm_squared = 4.0
    _strength: Array | float = 1.0  # of the shrinkage, which a subclass may vary from place to place

    def transform(self, matrix: Array) -> Array:
        earlier, later = self._pairs(matrix)
        return np.asarray(later - earlier)

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        earlier, later = self._pairs(matrix)
        later += coefficients
        earlier -= coefficients

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        scales, value = self.scales(squared_magnitude(coefficients), step, self._strength)
        return coefficients * scales, value

    def tiles(self, frame_count: int) -> Sequence[Sequence[Penalty]]:
        runs = spans(frame_count - 1, 3 * TILE_POINTS // math.prod(self.image_shape))
        return alternate(self.restricted(frames) for frames in runs)

    def _pairs(self, matrix: Array) -> tuple[Array, Array]:
        images = self.images(matrix)
        return images[:-1][self.frames], images[1:][self.frames]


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
    lambda weight, context: TemporalVariation(weight, context.image_shape),
    threshold=0.1,
    share=0.5,
    needs_frames=True,
)
SPATIAL = Term(
    "spatial", lambda weight, context: SpatialVariation(weight, context.image_shape), threshold=0.02, share=0.15
)

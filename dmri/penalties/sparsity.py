"""Sparsity in temporal frequency, and the plain ridge."""

import math
from collections.abc import Sequence

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import spans
from dmri.penalties.base import TILE_POINTS, ImagePenalty, Penalty, squared_magnitude
from dmri.penalties.terms import Term


class FourierSparsity(ImagePenalty):
    """weight * sum of |c|^p over the unitary DFT c of each pixel's time course, or of all its frame axes."""

    def __init__(
        self, weight: float, image_shape: Sequence[int], p: float = 1.0, frame_shape: Sequence[int] = (-1,)
    ) -> None:
        super().__init__(weight, image_shape, p)
        self._frame_shape = frame_shape

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        axes = range(len(self._frame_shape))
        spectrum = np.fft.fftn(
            coefficients.reshape(*self._frame_shape, *coefficients.shape[1:]), axes=axes, norm="ortho"
        )
        scales, value = self.scales(squared_magnitude(spectrum), step)
        spectrum *= scales
        return np.fft.ifftn(spectrum, axes=axes, norm="ortho", out=spectrum).reshape(coefficients.shape), value

    def tiles(self, frame_count: int) -> Sequence[Sequence[Penalty]]:
        ny, points = self.image_shape[1], frame_count * math.prod(self.image_shape)
        return [[self.restricted(rows=rows) for rows in spans(ny, TILE_POINTS * ny // points)]]


class Ridge(Penalty):
    """weight * |Z|^2 / 2, which keeps SENSE from amplifying noise without bound."""

    def __init__(self, weight: float) -> None:
        self.weight = weight

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        shrunk = coefficients / (1 + step * self.weight)
        return shrunk, self.weight * float(np.linalg.norm(shrunk)) ** 2 / 2


FOURIER = Term(
    "fourier",
    lambda weight, context: FourierSparsity(weight, context.image_shape, frame_shape=context.frame_shape),
    threshold=0.075,
    coupling=9.6,
    support=1.5,
)
RIDGE = Term(
    "ridge",
    lambda weight, context: Ridge(weight),
    threshold=0.1,
    coupling=0.6,
    support=10,
    quadratic=True,
    on_components=True,
)

"""Sparsity of each frame in spatial wavelets."""

import math
from collections.abc import Sequence

import numpy as np

from dmri.core.arrays import PLANE, Array
from dmri.core.parallel import spans
from dmri.penalties.base import TILE_POINTS, ImagePenalty, Penalty, even_shift, squared_magnitude
from dmri.penalties.terms import Term

_WAVELET = "db2"  # longer ones measured no better, and cost more
_LEVELS = 3
_PERIOD = 2**_LEVELS  # pixels after which a shift gives the same coefficients again


class WaveletSparsity(ImagePenalty):
    """weight * sum of |c|^p over the detail coefficients c of each frame in orthonormal Daubechies wavelets.

    The images are shifted anew at every iteration, so that the wavelets' grid leaves no trace.
    """

    jitters = True
    shift = (0, 0)

    def learn(self, matrix: Array, iteration: int) -> None:
        self.shift = even_shift(iteration, _PERIOD)

    def tiles(self, frame_count: int) -> Sequence[Sequence[Penalty]]:
        return [[self.restricted(frames) for frames in spans(frame_count, TILE_POINTS // math.prod(self.image_shape))]]

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        import pywt

        # The transform is orthonormal only on sizes that halve evenly at every level.
        ny, nx = self.image_shape[1:]
        padded = np.pad(coefficients, [(0, 0), (0, 0), (0, -ny % _PERIOD), (0, -nx % _PERIOD)], mode="symmetric")
        coarse, levels, total = np.roll(padded, self.shift, PLANE), [], 0.0
        for _ in range(_LEVELS):
            coarse, details = pywt.dwt2(coarse, _WAVELET, "periodization")
            levels.append(details)
            for band in details:
                scales, value = self.scales(squared_magnitude(band), step)
                band *= scales
                total += value
        for details in reversed(levels):
            coarse = pywt.idwt2((coarse, details), _WAVELET, "periodization")
        return np.roll(coarse, np.negative(self.shift), PLANE)[..., :ny, :nx], total


WAVELET = Term(
    "wavelet",
    lambda weight, context: WaveletSparsity(weight, context.image_shape),
    threshold=0.15,
    on_components=True,
)

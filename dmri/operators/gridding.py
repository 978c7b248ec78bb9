"""A rough non-uniform FFT, which runs in the compiled kernels.

The image is padded by a quarter and transformed by FFTW, and each sample is a weighted sum of the 7 x 7 grid points
around it, with a Kaiser-Bessel window (Beatty, Nishimura and Pauly's choice of shape). That takes under half the FFTs
of Toeplitz embedding, which pads to twice the size, and is right to about a part in a thousand.
"""

import math
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.operators.fftw import fast_size, transform_for_kernels
from dmri.operators.noncartesian import FrameFit

ERROR = 1e-3  # relative, at most about; the window and its table each give part of it
_TAPS = kernels.LINE - 1  # so that two neighbours on a readout share a square of LINE x LINE
_OVERSAMPLING = 1.25
_BETA = math.pi * math.sqrt((_TAPS * (1 - 0.5 / _OVERSAMPLING)) ** 2 - 0.8)
_STEPS = 1024  # entries of the table from one grid point to the next
_APART = 16  # couples; the next on a readout shares grid points, and would have to wait for the last one's sums


class Places(NamedTuple):
    """A frame's samples, as int32 (couple, 10): the `Couple`s of gridding.c."""

    couples: Array
    sample_count: int

    @classmethod
    def of(cls, points: Array, factors: Array, image_shape: tuple[int, int]) -> Self:
        """For (sample, 2) coordinates (ky, kx) in cycles per pixel."""
        grid, count = _grid_shape(image_shape), len(points)
        edges = points.astype(float) * grid - _TAPS / 2
        firsts = np.ceil(edges).astype(np.int32)
        gaps = np.abs(firsts[1::2] - firsts[:-1:2])
        has_partner = np.zeros(count, bool)
        has_partner[:-1:2] = np.maximum(gaps[:, 0], gaps[:, 1]) <= 1
        leaders = np.flatnonzero(~np.roll(has_partner, 1))
        turns = np.arange(-(-len(leaders) // _APART**2) * _APART**2).reshape(-1, _APART, _APART).mT.ravel()
        leaders = leaders[turns[turns < len(leaders)]]
        partners = leaders + has_partner[leaders]

        corners = np.minimum(firsts.take(leaders, 0), firsts.take(partners, 0))
        # The image sits in the middle of the padded field, which flips the sign at every other grid point.
        signs = 1 - 2 * ((corners[:, 0] + corners[:, 1]) & 1)
        couples = np.empty((len(leaders), 10), np.int32)
        couples[:, :2] = corners % grid
        for start, samples, scales in ((2, leaders, signs), (6, partners, signs * has_partner[leaders])):
            couples[:, start] = samples
            couples[:, start + 1 : start + 3] = np.rint((corners - edges.take(samples, 0) + 1) * _STEPS)
            couples.view(np.float32)[:, start + 3] = factors[samples] * scales
        return cls(couples, count)

    def for_kernels(self) -> Any:
        return kernels.struct(self.couples, len(self.couples), self.sample_count)


class Gridding:
    """Between (set, y, x) images and (coil, sample) sums of maps(r) image(r) exp(-2 pi i k r), times a factor.

    Args:
        maps: (set, coil, y, x).
    """

    def __init__(self, maps: Array) -> None:
        self._sets, self._coils, self._ny, self._nx = maps.shape
        grid_y, grid_x = _grid_shape(maps.shape[2:])
        self._maps = kernels.aligned_zeros(self._coils, self._ny, self._sets, kernels.padded(self._nx))
        taper = np.outer(_taper(self._ny, grid_y), _taper(self._nx, grid_x))
        self._maps[..., : self._nx] = (maps * (1 / taper).astype(np.float32)).transpose(1, 2, 0, 3)
        transforms = transform_for_kernels(grid_y), transform_for_kernels(grid_x)
        sizes = self._ny, self._nx, self._sets, self._coils, grid_y, grid_x
        self._compiled = kernels.struct(*sizes, self._maps, _window_table(), *transforms)
        line = kernels.LINE
        self._work_size = 2 * (max(grid_y, grid_x) + line + self._maps[0].size) + (grid_x + line) * (grid_y + 2 * line)

    @staticmethod
    def can_run(image_shape: tuple[int, int]) -> bool:
        return transform_for_kernels(_grid_shape(image_shape)[0]) is not None

    def to_samples(self, places: Places, image: Array) -> Array:
        samples = np.empty((self._coils, places.sample_count), np.complex64)
        image, memory = np.ascontiguousarray(image, np.complex64), kernels.scratch(self._work_size)
        kernels.call("sample_frame", self._compiled, places.for_kernels(), image, samples, *memory)
        return samples

    def to_image(self, places: Places, samples: Array) -> Array:
        """The adjoint of `to_samples`."""
        image, memory = np.empty((self._sets, self._ny, self._nx), np.complex64), kernels.scratch(self._work_size)
        kernels.call("grid_frame", self._compiled, places.for_kernels(), samples, image, *memory)
        return image

    def frame_fit(self, places: Places, measured: Array) -> FrameFit:
        """The data step of one frame with (coil, sample) measurements, in one compiled call."""
        fixed, pull = (self._compiled, places.for_kernels(), measured), kernels.aligned_zeros(*self._maps.shape[1:])

        def fit(target: Array, out: Array, eta: float, rate: float) -> float:
            memory = kernels.scratch(self._work_size, places.sample_count)
            return kernels.call("fit_frame", *fixed, target, pull, out, eta, rate, *memory)

        return fit


def _grid_shape(image_shape: tuple[int, ...]) -> tuple[int, int]:
    grid_y, grid_x = (fast_size(_OVERSAMPLING * size) for size in image_shape)
    return grid_y, grid_x


@cache
def _window_table() -> Array:
    """(entry, LINE) weights of the taps, with alternating signs. The first lies within 1 of the window's edge."""
    taps = np.arange(kernels.LINE)
    offsets = np.arange(-_STEPS, _STEPS + 1)[:, None] / _STEPS + taps - _TAPS / 2
    heights = 1 - (2 * offsets / _TAPS) ** 2
    table = kernels.aligned_zeros(*offsets.shape, dtype=np.float32)
    table[...] = np.i0(_BETA * np.sqrt(np.maximum(heights, 0))) / np.i0(_BETA) * (heights >= 0) * (-1) ** taps
    return table


def _taper(size: int, grid_size: int) -> Array:
    """The window's Fourier transform at each pixel."""
    root = np.sqrt(_BETA**2 - (np.pi * _TAPS * (np.arange(size) - size // 2) / grid_size) ** 2)
    return np.asarray(_TAPS * np.sinh(root) / root / np.i0(_BETA))

"""A rough non-uniform FFT, which runs in the compiled kernels.

The image is padded by a quarter and transformed by FFTW, and each sample is a weighted sum of the 7 x 7 grid points
around it, with a Kaiser-Bessel window (Beatty, Nishimura and Pauly's choice of shape). That takes under half the FFTs
of Toeplitz embedding, which pads to twice the size, and is right to about a part in a thousand.
"""

import math
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.operators.fftw import fast_size, transform_for_kernels

ERROR = 1e-3  # relative, at most about; the window and its table each give part of it
_TAPS = 7  # as in gridding.c
_OVERSAMPLING = 1.25
_BETA = math.pi * math.sqrt((_TAPS * (1 - 0.5 / _OVERSAMPLING)) ** 2 - 0.8)
_STEPS = 1024  # entries of the table from one grid point to the next


class Places(NamedTuple):
    """A frame's samples: int32 (sample, 4) as `Place` of gridding.c, and a float32 factor for each."""

    cells: Array
    factors: Array

    @classmethod
    def of(cls, points: Array, factors: Array, image_shape: tuple[int, int]) -> Self:
        """For (sample, 2) coordinates (ky, kx) in cycles per pixel."""
        grid = _grid_shape(image_shape)
        edges = points.astype(float) * grid - _TAPS / 2
        firsts = np.ceil(edges).astype(np.int32)
        cells = np.concatenate([firsts % grid, np.rint((firsts - edges) * _STEPS)], axis=1)
        # The image sits in the middle of the padded field, which flips the sign at every other grid point.
        signs = 1 - 2 * ((firsts[:, 0] + firsts[:, 1]) & 1)
        return cls(np.ascontiguousarray(cells, np.int32), (factors * signs).astype(np.float32))


class Gridding:
    """Between (set, y, x) images and (coil, sample) sums of maps(r) image(r) exp(-2 pi i k r), times a factor.

    Args:
        maps: (set, coil, y, x).
    """

    def __init__(self, maps: Array) -> None:
        self._sets, self._coils, self._ny, self._nx = maps.shape
        self._grid = grid_y, grid_x = _grid_shape(maps.shape[2:])
        self._maps = kernels.aligned_zeros(self._coils, self._ny, self._sets, kernels.padded(self._nx))
        taper = np.outer(_taper(self._ny, grid_y), _taper(self._nx, grid_x))
        self._maps[..., : self._nx] = (maps * (1 / taper).astype(np.float32)).transpose(1, 2, 0, 3)
        transforms = transform_for_kernels(grid_y), transform_for_kernels(grid_x)
        sizes = self._ny, self._nx, self._sets, self._coils, grid_y, grid_x
        self._compiled = kernels.struct(*sizes, self._maps, _window_table(), *transforms)

    @staticmethod
    def can_run(image_shape: tuple[int, int]) -> bool:
        return transform_for_kernels(_grid_shape(image_shape)[0]) is not None

    def to_samples(self, places: Places, image: Array) -> Array:
        rows, memory = self._buffers()
        rows[..., : self._nx] = image.swapaxes(0, 1)
        samples = np.empty((self._coils, len(places.factors)), np.complex64)
        kernels.call("sample_frame", self._compiled, *places, len(places.factors), rows, samples, memory)
        return samples

    def to_image(self, places: Places, samples: Array) -> Array:
        """The adjoint of `to_samples`."""
        rows, memory = self._buffers()
        kernels.call("grid_frame", self._compiled, *places, len(places.factors), samples, rows, memory)
        return np.array(rows[..., : self._nx].swapaxes(0, 1), order="C")

    def _buffers(self) -> tuple[Array, Array]:
        """Zeros for an image as (y, set, padded x), and the memory for the kernel's `Work`."""
        (grid_y, grid_x), line = self._grid, kernels.LINE
        rows, memory = kernels.scratch(self._maps[0].size, 2 * (max(self._grid) + line) + grid_x * (grid_y + 2 * line))
        rows.view(np.uint8).fill(0)
        return rows.reshape(self._maps.shape[1:]), memory


def _grid_shape(image_shape: tuple[int, ...]) -> tuple[int, int]:
    grid_y, grid_x = (fast_size(_OVERSAMPLING * size) for size in image_shape)
    return grid_y, grid_x


@cache
def _window_table() -> Array:
    """(entry, LINE) weights of the taps, with alternating signs, by how far the first lies inside the window."""
    offsets = np.arange(_STEPS + 1)[:, None] / _STEPS + np.arange(_TAPS) - _TAPS / 2
    weights = np.i0(_BETA * np.sqrt(np.maximum(1 - (2 * offsets / _TAPS) ** 2, 0))) / np.i0(_BETA)
    table = kernels.aligned_zeros(_STEPS + 1, kernels.LINE)
    table[:, :_TAPS] = weights * (-1) ** np.arange(_TAPS) * (1 + 1j)
    return table


def _taper(size: int, grid_size: int) -> Array:
    """The window's Fourier transform at each pixel."""
    root = np.sqrt(_BETA**2 - (np.pi * _TAPS * (np.arange(size) - size // 2) / grid_size) ** 2)
    return np.asarray(_TAPS * np.sinh(root) / root / np.i0(_BETA))

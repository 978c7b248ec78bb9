"""NUFFT^H W NUFFT as a convolution, by embedding its Toeplitz matrix in a circulant one of twice the size."""

import math

import numpy as np

from dmri.core.arrays import Array
from dmri.operators.fftw import fast_size, plan_for
from dmri.operators.nufft import Nufft

_TILE_POINTS = 1 << 14


def kernel_spectrum(nufft: Nufft, points: Array, weights: Array, image_shape: tuple[int, int]) -> Array:
    """Real eigenvalues of the circulant matrix, with every scale factor. `nufft` makes one (ny, 2 nx) image."""
    ny, nx = image_shape
    rows, columns = fast_size(2 * ny), fast_size(2 * nx)  # room for every lag between two pixels
    # The point spread function is Hermitian, so only the lags y >= 0 are computed.
    turns = (ny // 2) * points[:, 0].astype(float)
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)  # small, so single precision is enough
    half = nufft.to_images(points, weights * (np.cos(angles) + 1j * np.sin(angles)))[0]
    lags = np.zeros((ny, columns), np.complex64)
    lags[:, :nx], lags[:, columns - nx + 1 :] = half[:, nx:], half[:, 1:nx]
    spectrum = np.fft.irfft(np.fft.fft(lags, norm="forward").conj(), rows, axis=0)
    return np.ascontiguousarray(spectrum / (ny * nx), np.float32)


def widen(images: Array) -> Array:
    """Pad x with zeros to 4 more than a multiple of 8. FFTs along y are up to 4 times faster with such rows."""
    wide = np.zeros((*images.shape[:-1], _wide(images.shape[-1])), np.complex64)
    wide[..., : images.shape[-1]] = images
    return wide


def _wide(nx: int) -> int:
    return nx + (4 - nx) % 8


class Convolution:
    """Applies one frame's spectrum to `image`, a widened (y, x) view of this thread's FFT buffer.

    The transform is pruned: the columns of the padding are never transformed along y, and x goes in tiles of rows.
    """

    def __init__(self, spectrum: Array, image_shape: tuple[int, int]) -> None:
        rows, columns = spectrum.shape
        self._ny, self._nx = image_shape
        self._along_y = plan_for((rows, _wide(self._nx)), (0,))
        height = math.gcd(rows, 1 << max(_TILE_POINTS // columns, 1).bit_length() - 1)
        self._along_x = plan_for((height, columns), (-1,))
        self._factors = spectrum.astype(np.complex64).reshape(-1, height, columns)
        self._tiles = self._along_y.spectrum.reshape(len(self._factors), height, -1)[..., : self._nx]
        self.image: Array = self._along_y.buffer[: self._ny]

    def apply(self) -> None:
        """Convolve `image` in place."""
        along_y, along_x = self._along_y, self._along_x
        # Zeros are written as bytes, which is several times faster than as complex numbers.
        along_y.buffer[self._ny :].view(np.uint8).fill(0)
        along_y.forward()
        used, padding = along_x.buffer[:, : self._nx], along_x.buffer[:, self._nx :].view(np.uint8)
        for tile, factors in zip(self._tiles, self._factors, strict=True):
            used[...] = tile
            padding.fill(0)
            along_x.forward()
            along_x.spectrum *= factors
            along_x.backward()
            tile[...] = used
        along_y.backward()

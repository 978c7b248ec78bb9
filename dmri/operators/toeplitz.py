"""NUFFT^H W NUFFT as a convolution, by embedding its Toeplitz matrix in a circulant one of twice the size."""

import numpy as np

from dmri.arrays import Array
from dmri.operators.fftw import plan_for
from dmri.operators.nufft import Nufft
from dmri.parallel import spans

_TILE_POINTS = 1 << 15
_LANCZOS_STEPS = 12
_LANCZOS_MARGIN = 1.05


def embedding_shape(image_shape: tuple[int, int]) -> tuple[int, int]:
    """The smallest grid that holds every lag between two pixels, with sizes that FFTW is fast at."""
    ny, nx = (
        min(odd << max(1, (-(-2 * size // odd) - 1).bit_length()) for odd in (1, 3, 5, 7, 9)) for size in image_shape
    )
    return ny, nx


def kernel_spectrum(nufft: Nufft, points: Array, weights: Array, image_shape: tuple[int, int]) -> Array:
    """Real eigenvalues of the circulant matrix, with every scale factor. `nufft` makes one (ny, 2 nx) image."""
    ny, nx = image_shape
    rows, columns = embedding_shape(image_shape)
    # The point spread function is Hermitian, so only the lags y >= 0 are computed.
    shifted = weights * np.exp(2j * np.pi * (ny // 2) * points[:, 0].astype(float))
    half = nufft.to_images(points, shifted)[0]
    plan = plan_for((rows, columns), (0, 1))
    plan.buffer[...] = 0
    plan.buffer[:ny, :nx] = half[:, nx:]
    plan.buffer[:ny, columns - nx + 1 :] = half[:, 1:nx]
    plan.buffer[0] /= 2
    plan.forward()
    return np.asarray(plan.buffer.real * np.float32(2 / (rows * columns * ny * nx)))


class Convolution:
    """Applies one frame's spectrum to images. The padding is never transformed along y, and x goes in tiles."""

    def __init__(self, spectrum: Array, image_shape: tuple[int, int]) -> None:
        rows, columns = spectrum.shape
        self._ny, self._nx = image_shape
        self._along_y = plan_for((rows, self._nx), (0,))
        factors = np.repeat(spectrum, 2, axis=1)
        self._tiles = [
            (plan_for((span.stop - span.start, columns), (1,)), self._along_y.buffer[span, : self._nx], factors[span])
            for span in spans(rows, _TILE_POINTS // columns)
        ]
        self.image: Array = self._along_y.buffer[: self._ny, : self._nx]

    def apply(self) -> None:
        """Convolve `image` in place."""
        self._along_y.buffer[self._ny :] = 0
        self._along_y.forward()
        for plan, rows, factors in self._tiles:
            plan.buffer[:, : self._nx] = rows
            plan.buffer[:, self._nx :] = 0
            plan.forward()
            parts = plan.buffer.view(np.float32)
            parts *= factors
            plan.backward()
            rows[...] = plan.buffer[:, : self._nx]
        self._along_y.backward()

    def norm(self) -> float:
        """The largest eigenvalue, by Lanczos steps and with a margin, since they approach it from below."""
        vector = np.random.default_rng(0).standard_normal((self._ny, 2 * self._nx), np.float32).view(np.complex64)
        vector /= np.linalg.norm(vector)
        before, length = np.zeros_like(vector), 0.0
        tridiagonal = np.zeros((_LANCZOS_STEPS + 1, _LANCZOS_STEPS + 1))
        for step in range(_LANCZOS_STEPS):
            self.image[...] = vector
            self.apply()
            rest = self.image - length * before
            tridiagonal[step, step] = along = float(np.vdot(vector, rest).real)
            rest -= along * vector
            tridiagonal[step + 1, step] = length = float(np.linalg.norm(rest))
            if length <= 1e-4 * along or not length:
                break
            before, vector = vector, rest * (1 / length)
        return _LANCZOS_MARGIN * float(np.linalg.eigvalsh(tridiagonal[:-1, :-1])[-1])

"""A convolution that mixes K images: at each frequency of a padded grid, a Hermitian K x K matrix."""

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.operators.fftw import plan_for, transform_for_kernels


class MixingConvolution:
    """The FFTs are unscaled, so the matrices hold every factor.

    Args:
        count: K.
        grid: (ky, kx), at least the size of the images.

    Attributes:
        pairs: (row, column) of each entry in the upper triangle.
        spectra: (pair, ky, kx) those entries, in the order of the FFT. They are zero until the owner fills them in.
    """

    def __init__(self, count: int, grid: tuple[int, int]) -> None:
        self.count, self.grid = count, grid
        self.pairs = [(row, column) for row in range(count) for column in range(row, count)]
        self._stored = kernels.aligned_zeros(grid[1], len(self.pairs), kernels.padded(grid[0]))
        self.spectra = self._stored[..., : grid[0]].transpose(1, 2, 0)

    def apply(self, images: Array) -> None:
        """In place on complex64 (K, y, x) images."""
        (count, ny, nx), (grid_y, grid_x) = images.shape, self.grid
        if kernels.suit(images) and (along_y := transform_for_kernels(grid_y)):
            mixing = kernels.struct(count, ny, nx, *self.grid, self._stored, along_y, transform_for_kernels(grid_x))
            turned = count * grid_x * (kernels.padded(ny) + kernels.LINE)
            rows, columns = (kernels.LINE + 1) * kernels.padded(grid_x), (2 * count + 1) * kernels.padded(grid_y)
            kernels.call("convolve_mixing", mixing, images, *kernels.scratch(turned, rows, columns))
            return
        plan = plan_for((count, grid_x, grid_y), (1, 2))
        plan.buffer.fill(0)
        plan.buffer[:, :nx, :ny] = images.mT
        plan.forward()
        mixed = np.zeros_like(plan.spectrum)
        for (row, column), factors in zip(self.pairs, self.spectra.mT, strict=True):
            mixed[row] += factors * plan.spectrum[column]
            if column != row:
                mixed[column] += factors.conj() * plan.spectrum[row]
        plan.spectrum[...] = mixed
        plan.backward()
        images[...] = plan.buffer[:, :nx, :ny].mT

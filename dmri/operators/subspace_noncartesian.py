"""Sampling along a trajectory of a series that lies in a temporal basis, at a cost that follows the components."""

import math
from functools import cached_property

import numpy as np

from dmri.core.arrays import Array, to_casorati, to_frames
from dmri.core.limits import check_memory
from dmri.core.parallel import map_tiles
from dmri.operators.base import DataStep, Operator, check_shape
from dmri.operators.dot_test import white_noise
from dmri.operators.fftw import fast_size
from dmri.operators.gridded import Gridded
from dmri.operators.gridding import Gridding
from dmri.operators.lanczos import largest_eigenvalue
from dmri.operators.mixing import MixingConvolution
from dmri.operators.noncartesian import NonCartesian
from dmri.operators.normal_step import inner
from dmri.operators.nufft import Nufft
from dmri.operators.toeplitz import kernel_spectrum
from dmri.operators.virtual_coils import principal_mixes


class NonCartesianSubspace(Operator):
    """A C = `series`.forward(C basis^T), for (pixels, component) coefficients C and a (frame, component) basis.

    Each component is sampled on the readouts of all frames, and a frame's samples are a sum over the components.
    A^H A is a convolution that mixes them, on a grid of twice the size. It takes K FFT pairs a coil, whatever the
    number of frames or samples.
    """

    def __init__(self, series: NonCartesian, basis: Array) -> None:
        self.basis, self.dtype = np.asarray(basis, np.complex64), series.dtype
        self.maps, self.image_shape, self.present = series.maps, series.image_shape, series.weights > 0
        self._trajectory, self._weights = series.trajectory, series.weights
        self.matrix_shape = (series.matrix_shape[0], self.basis.shape[1])
        self.measurement_shape = frames, _, spokes, samples = series.measurement_shape
        kind, shape = Gridded if Gridding.can_run(self.image_shape) else NonCartesian, (1, frames * spokes, samples)
        self._pooled = kind(
            series.trajectory.reshape(*shape, 2), self.image_shape, self.maps, series.weights.reshape(shape)
        )

    def forward(self, matrix: Array) -> Array:
        check_shape("the matrix", matrix, self.matrix_shape)
        measurements = np.zeros(self.measurement_shape, self.dtype)
        by_coil = measurements.swapaxes(0, 1)

        def sample(component: int) -> Array:
            samples = self._pooled.forward(matrix[:, [component]]).reshape(by_coil.shape)
            samples *= self.basis[:, component, None, None]
            return samples

        for samples in map_tiles(sample, range(self.basis.shape[1])):
            by_coil += samples
        return measurements

    def adjoint(self, measurements: Array) -> Array:
        check_shape("the measurement array", measurements, self.measurement_shape)

        def grid(course: Array) -> Array:
            weighted = np.multiply(course.conj()[:, None, None], measurements.swapaxes(0, 1), order="C")
            return self._pooled.adjoint(weighted.reshape(self._pooled.measurement_shape))[:, 0]

        return np.stack(map_tiles(grid, self.basis.T)).T

    def normal(self, matrix: Array) -> Array:
        images, convolution = self._images(matrix), self._convolution

        def through_coil(coil: int) -> Array:
            maps, conjugates = self.maps[:, coil], self._conjugate_maps[:, coil]
            seen = np.multiply(maps[0], images[:, 0], dtype=self.dtype, order="C")
            for index in range(1, len(maps)):
                seen += maps[index] * images[:, index]
            convolution.apply(seen)
            return np.asarray(np.multiply(seen[:, None], conjugates, out=seen[:, None] if len(maps) == 1 else None))

        total, *others = map_tiles(through_coil, range(self.maps.shape[1]))
        for other in others:
            total += other
        return to_casorati(total)

    def data_step(self, measurements: Array) -> DataStep:
        """As for `NonCartesian`: Z = target - q, with q += (A^H A (target - q) - A^H y - eta q) / (|A|^2 + eta).

        It has as few virtual coils as `tolerance` allows, and its misfit takes the others to fit as well as these.
        """
        check_shape("the measurement array", measurements, self.measurement_shape)
        fewer, mixed = self._with_fewer_coils(measurements)
        adjoint, samples = fewer.adjoint(mixed), mixed.swapaxes(0, 1)[:, self.present]
        bound = largest_eigenvalue(lambda rows: fewer.normal(rows.T).T, white_noise(self.matrix_shape[::-1]))
        energy, pull, gain = inner(samples, samples), np.zeros_like(adjoint), measurements.size / mixed.size

        def step(target: Array, eta: float, out: Array) -> float:
            point = target - pull
            gradient = fewer.normal(point) - adjoint
            misfit = math.sqrt(max(energy + inner(point, gradient - adjoint), 0.0) * gain)
            pull[...] += (gradient - np.float32(eta) * pull) * np.float32(1 / (bound + eta))
            np.subtract(target, pull, out=out)
            return misfit

        return step

    def _with_fewer_coils(self, measurements: Array) -> tuple["NonCartesianSubspace", Array]:
        by_coil = self.maps.swapaxes(0, 1)
        mixes = principal_mixes(by_coil.reshape(1, len(by_coil), -1), self.tolerance)
        if mixes is None:
            return self, measurements
        maps = np.tensordot(mixes[0], by_coil, 1).swapaxes(0, 1)
        fewer = NonCartesianSubspace(NonCartesian(self._trajectory, self.image_shape, maps, self._weights), self.basis)
        fewer._convolution = self._convolution
        return fewer, (mixes[0] @ measurements.reshape(len(measurements), len(by_coil), -1)).reshape(
            fewer.measurement_shape
        )

    def _images(self, matrix: Array) -> Array:
        """The matrix as (component, set, y, x)."""
        check_shape("the matrix", matrix, self.matrix_shape)
        return to_frames(np.asarray(matrix), (len(self.maps), *self.image_shape))

    @cached_property
    def _conjugate_maps(self) -> Array:
        return np.ascontiguousarray(self.maps.conj())

    @cached_property
    def _convolution(self) -> MixingConvolution:
        count, (ny, nx) = self.basis.shape[1], self.image_shape
        grid = fast_size(2 * ny), fast_size(2 * nx)
        check_memory(f"a basis of {count} components", 8.0 * count**2 * math.prod(grid))
        convolution, frame_of = MixingConvolution(count, grid), np.nonzero(self.present)[0]
        points, weights = self._trajectory[self.present], self._weights[self.present]

        def embed(index: int) -> None:
            (row, column), nufft = convolution.pairs[index], Nufft((ny, 2 * nx), 1)
            products, spectrum = self.basis[:, row].conj() * self.basis[:, column], convolution.spectra[index]
            for values, out in ((products.real, spectrum.real), (products.imag, spectrum.imag)):
                if values.any():
                    out[...] = kernel_spectrum(nufft, points, weights * values[frame_of], self.image_shape)

        map_tiles(embed, range(len(convolution.pairs)))
        return convolution

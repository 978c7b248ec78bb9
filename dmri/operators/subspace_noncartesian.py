"""Sampling along a trajectory of a series that lies in a temporal basis, at a cost that follows the components."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from dmri.core.arrays import Array, to_casorati, to_frames
from dmri.core.limits import check_memory
from dmri.core.parallel import map_tiles
from dmri.operators.base import DataStep, Operator, check_shape
from dmri.operators.fftw import fast_size, plan_for
from dmri.operators.noncartesian import NonCartesian
from dmri.operators.normal_step import inner
from dmri.operators.nufft import Nufft
from dmri.operators.toeplitz import kernel_spectrum, widen

_TILE_POINTS = 1 << 15  # of all components


class NonCartesianSubspace(Operator):
    """A C = `series`.forward(C basis^T), for (pixels, component) coefficients C and a (frame, component) basis.

    A^H A is a convolution that mixes the components: on a grid of twice the size, a K x K matrix at each frequency
    (Tamir et al., T2 shuffling). It takes K FFT pairs a coil, whatever the number of frames or samples.
    """

    def __init__(self, series: NonCartesian, basis: Array) -> None:
        self.basis, self.dtype = np.asarray(basis, np.complex64), series.dtype
        self.maps, self.image_shape = series.maps, series.image_shape
        self.matrix_shape = (series.matrix_shape[0], self.basis.shape[1])
        self.measurement_shape = series.measurement_shape
        self.present = series.weights > 0
        self._points, self._weights = series.trajectory[self.present], series.weights[self.present]
        self._frame_of = np.nonzero(self.present)[0]

    def forward(self, matrix: Array) -> Array:
        images, coils = self.images(matrix), self.maps.shape[1]
        nufft, measurements = Nufft(self.image_shape, coils), np.zeros(self.measurement_shape, self.dtype)
        measurements.swapaxes(0, 1)[:, self.present] = sum(
            self._factors(index) * nufft.to_samples(self._points, (self.maps * image[:, None]).sum(axis=0))
            for index, image in enumerate(images)
        )
        return measurements

    def adjoint(self, measurements: Array) -> Array:
        check_shape("the measurement array", measurements, self.measurement_shape)
        samples = np.ascontiguousarray(measurements.swapaxes(0, 1)[:, self.present])

        def grid(index: int) -> Array:
            nufft = Nufft(self.image_shape, len(samples))
            coil_images = nufft.to_images(self._points, self._factors(index).conj() * samples)
            return np.asarray((self.maps.conj() * coil_images).sum(axis=1))

        return to_casorati(np.stack(map_tiles(grid, range(self.matrix_shape[1]))))

    def normal(self, matrix: Array) -> Array:
        images, spectra = widen(self.images(matrix)), self.spectra

        def through_coil(maps: Array) -> Array:
            coil_images = _convolve(spectra, np.einsum("syx,ksyx->kyx", maps, images), self.image_shape[1])
            return np.asarray(coil_images[:, None] * maps.conj())

        total, *others = map_tiles(through_coil, self._wide_maps)
        for other in others:
            total += other
        return to_casorati(np.ascontiguousarray(total[..., : self.image_shape[1]]))

    def data_step(self, measurements: Array) -> DataStep:
        return _Step(self, measurements)

    def images(self, matrix: Array) -> Array:
        """The matrix as (component, set, y, x)."""
        check_shape("the matrix", matrix, self.matrix_shape)
        return to_frames(np.asarray(matrix), (len(self.maps), *self.image_shape))

    @cached_property
    def spectra(self) -> Array:
        """(part, K, K, ky, 2 kx): the matrices' real and any imaginary part, twice each to suit a view as floats."""
        count, (ny, nx) = self.basis.shape[1], self.image_shape
        shape = (2 if self.basis.imag.any() else 1, count, count, fast_size(2 * ny), 2 * fast_size(2 * nx))
        check_memory(f"a basis of {count} components", 4.0 * math.prod(shape))
        spectra = np.zeros(shape, np.float32)

        def embed(pair: tuple[int, ...]) -> None:
            (row, column), nufft = pair, Nufft((ny, 2 * nx), 1)
            products = self.basis[:, row].conj() * self.basis[:, column]
            for part, values, sign in zip(spectra, (products.real, products.imag), (1, -1), strict=False):
                if sign == 1 or row != column:
                    weights = self._weights * values[self._frame_of]
                    part[row, column] = kernel_spectrum(nufft, self._points, weights, (ny, nx)).repeat(2, axis=-1)
                    part[column, row] = sign * part[row, column]

        map_tiles(embed, combinations_with_replacement(range(count), 2))
        return spectra

    @cached_property
    def _wide_maps(self) -> Array:
        return widen(self.maps.swapaxes(0, 1))

    def _factors(self, index: int) -> Array:
        """What each sample takes of one component."""
        return np.asarray(self.basis[self._frame_of, index] * np.sqrt(self._weights / math.prod(self.image_shape)))


def _convolve(spectra: Array, images: Array, nx: int) -> Array:
    """Of widened (component, y, x) images, pruned as `toeplitz.Convolution` is. The result is this thread's buffer."""
    (count, ny, width), rows, columns = images.shape, spectra.shape[-2], spectra.shape[-1] // 2
    height = math.gcd(rows, 1 << max(_TILE_POINTS // (count * columns), 1).bit_length() - 1)
    along_y, along_x = plan_for((count, rows, width), (1,)), plan_for((count, height, columns), (-1,))
    along_y.buffer[:, :ny] = images
    along_y.buffer[:, ny:].view(np.uint8).fill(0)
    along_y.forward()
    for start in range(0, rows, height):
        tile = along_y.spectrum[:, start : start + height, :nx]
        along_x.buffer[..., :nx] = tile
        along_x.buffer[..., nx:].view(np.uint8).fill(0)
        along_x.forward()
        along_x.spectrum[...] = _mix(spectra[..., start : start + height, :], along_x.spectrum)
        along_x.backward()
        tile[...] = along_x.buffer[..., :nx]
    along_y.backward()
    return np.asarray(along_y.buffer[:, :ny])


def _mix(matrices: Array, values: Array) -> Array:
    """Matrices laid out as `spectra`, on complex (component, ky, kx) values. Sums of floats are the fastest."""
    real, *imaginary = (np.einsum("klyx,lyx->kyx", part, values.view(np.float32)) for part in matrices)
    return np.asarray(real.view(np.complex64) + 1j * imaginary[0].view(np.complex64) if imaginary else real.view("F"))


class _Step:
    """One preconditioned step towards the solution of (A^H A + eta) C = A^H y + eta target, from that of the last call.

    Its length is the best one, so it needs no bound on |A|. The product that gives the length also keeps A^H A C up
    to date, and so a call takes one convolution.
    """

    def __init__(self, operator: NonCartesianSubspace, measurements: Array) -> None:
        self._operator, self._adjoint = operator, operator.adjoint(measurements)
        self._energy = inner(*[measurements.swapaxes(0, 1)[:, operator.present]] * 2)
        self._eta = 0.0
        self._matrix: Array | None = None

    def __call__(self, target: Array, eta: float, out: Array) -> float:
        if self._matrix is None:
            self._matrix, self._descent = target.copy("F"), self._adjoint - self._operator.normal(target)
        if eta != self._eta:
            self._eta, self._precondition = eta, _circulant_inverse(self._operator, eta)
        residual = self._descent + np.float32(eta) * (target - self._matrix)
        direction = self._precondition(residual)
        product = self._operator.normal(direction)
        curvature = inner(direction, product) + eta * inner(direction, direction)
        length = np.float32(inner(direction, residual) / curvature if curvature > 0 else 0)
        self._matrix += length * direction
        self._descent -= length * product
        out[...] = self._matrix
        return math.sqrt(max(self._energy - inner(self._matrix, self._adjoint + self._descent), 0.0))


def _circulant_inverse(operator: NonCartesianSubspace, eta: float) -> Callable[[Array], Array]:
    """Nearly (A^H A + eta)^-1, from T. Chan's nearest circulant matrix: the spectra, blurred by those of the maps.

    Spokes crowd at the centre of k-space, hundreds of times more than at its edge, and this evens that out.
    """
    spectra, (ny, nx) = operator.spectra[..., ::2], operator.image_shape
    count, grid = spectra.shape[1], spectra.shape[-2:]
    blur = sum(np.abs(np.fft.fft2(coil, grid)) ** 2 for coil in operator.maps[0])
    window = np.fft.rfft2(blur / np.sum(blur)).real * math.prod(grid)
    blurred = np.fft.irfft2(np.fft.rfft2(spectra) * window, grid)[..., ::2, ::2]
    matrices = blurred[0] + 1j * blurred[1] if len(blurred) > 1 else blurred[0]
    shifted = matrices.transpose(2, 3, 0, 1) + eta * np.eye(count, dtype=np.float32)
    inverses = np.linalg.inv(shifted).transpose(2, 3, 0, 1) / math.prod(matrices.shape[2:])
    factors = np.stack([inverses.real, inverses.imag][: len(spectra)]).astype(np.float32).repeat(2, axis=-1)
    seen = np.asarray(operator.maps.any(axis=1))

    def apply(matrix: Array) -> Array:
        images, plan = operator.images(matrix), plan_for((count, *matrices.shape[2:]), (1, 2))
        result = images * np.float32(1 / eta)  # where no coil sees, A is zero
        for index, inside in enumerate(seen):
            plan.buffer.fill(0)
            np.copyto(plan.buffer[:, :ny, :nx], images[:, index], where=inside)
            plan.forward()
            plan.spectrum[...] = _mix(factors, plan.spectrum)
            plan.backward()
            np.copyto(result[:, index], plan.buffer[:, :ny, :nx], where=inside)
        return to_casorati(result)

    return apply

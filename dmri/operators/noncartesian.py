"""Multi-coil sampling along any k-space trajectory."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from dmri.core.arrays import Array, to_casorati, to_frames
from dmri.core.errors import InputError
from dmri.core.parallel import map_tiles, spans
from dmri.core.remembering import LastResult
from dmri.operators.base import DataStep, Operator, check_shape, largest_gain
from dmri.operators.lanczos import largest_eigenvalue
from dmri.operators.nufft import Nufft
from dmri.operators.toeplitz import Convolution, kernel_spectrum, widen

_FRAMES_PER_PLAN = 5
_last_norms = LastResult[Array]()

# Of a frame's (set, y, x) target and output, eta and the step's length. It returns the frame's squared misfit.
FrameFit = Callable[[Array, Array, float, float], float]


class NonCartesian(Operator):
    """A Z = sqrt(weights) NUFFT(maps Z) for each frame, as (frame, coil, spoke, sample), in complex64.

    The NUFFT is the sum of image(r) exp(-2 pi i k r) / sqrt(ny nx), with r = 0 at pixel (ny // 2, nx // 2).

    Args:
        trajectory: (frame, spoke, sample, 2) as (ky, kx) in cycles per pixel.
        image_shape: (ny, nx).
        maps: (coil, y, x), or (set, coil, y, x); one uniform coil by default. With sets, a column of Z is a C-ordered
            (set, y, x) frame, and a coil sees the sum over the sets.
        weights: (frame, spoke, sample), not negative; 1 by default. Samples of weight 0 are absent.
    """

    def __init__(
        self, trajectory: Array, image_shape: tuple[int, int], maps: Array | None = None, weights: Array | None = None
    ) -> None:
        self.image_shape = ny, nx = int(image_shape[0]), int(image_shape[1])
        self.trajectory = _checked_trajectory(trajectory)
        self.weights = _checked_weights(weights, self.trajectory.shape[:-1])
        maps = np.ones((1, ny, nx)) if maps is None else np.asarray(maps)
        if maps.ndim not in (3, 4) or maps.shape[-2:] != (ny, nx):
            raise InputError(f"the maps have shape {maps.shape}; give (coil, {ny}, {nx}) or (set, coil, {ny}, {nx})")
        self._maps = maps.reshape(-1, *maps.shape[-3:]).astype(np.complex64)
        frames, spokes, samples = self.weights.shape
        sets, coils = self.maps.shape[:2]
        self.matrix_shape = (sets * ny * nx, frames)
        self.measurement_shape = (frames, coils, spokes, samples)
        self.dtype = np.dtype(np.complex64)

    @property
    def maps(self) -> Array:
        """(set, coil, y, x)."""
        return self._maps

    def forward(self, matrix: Array) -> Array:
        frames = self._frames(matrix)
        measurements = np.zeros(self.measurement_shape, self.dtype)

        def sample(nufft: Nufft, frame: int) -> None:
            present, points, factors = self._samples(frame)
            coil_images = (self.maps * frames[frame][:, None]).sum(axis=0)
            measurements[frame][:, present] = factors * nufft.to_samples(points, coil_images)

        self._map_frames(sample, self.image_shape, self.maps.shape[1])
        return measurements

    def adjoint(self, measurements: Array) -> Array:
        check_shape("the measurement array", measurements, self.measurement_shape)
        frames = np.zeros((len(measurements), len(self.maps), *self.image_shape), self.dtype)
        conjugates = self.maps.conj()

        def grid(nufft: Nufft, frame: int) -> None:
            present, points, factors = self._samples(frame)
            coil_images = nufft.to_images(points, factors * measurements[frame][:, present])
            (conjugates * coil_images).sum(axis=1, out=frames[frame])

        self._map_frames(grid, self.image_shape, self.maps.shape[1])
        return to_casorati(frames)

    def normal(self, matrix: Array) -> Array:
        """A^H A Z by Toeplitz embedding, with no gridding."""
        frames, spectra = self._frames(matrix), self._spectra
        result = np.empty_like(frames)
        map_tiles(lambda frame: self._convolve(spectra[frame], frames[frame], result[frame]), range(len(frames)))
        return to_casorati(result)

    def data_step(self, measurements: Array) -> DataStep:
        """Z = target - q, where q = A^H u takes one gradient step on the dual of the data step at each call:

            q += (A^H A (target - q) - A^H y - eta q) / (|A|^2 + eta).

        Each frame has its own |A|^2. The misfit is that before the step. y carries sqrt(weights), as A Z does.
        """
        check_shape("the measurement array", measurements, self.measurement_shape)
        (fits, misfit_gain), norms = self._frame_fits(measurements), self.squared_norms

        def step(target: Array, eta: float, out: Array) -> float:
            targets, outs = self._frames(target), self._frames(out)
            rates = (1 / (norms + eta)).tolist()
            misfits = map_tiles(lambda n: fits[n](targets[n], outs[n], float(eta), rates[n]), range(len(fits)))
            out[...] = to_casorati(outs)  # which costs nothing where the two are the same memory
            return math.sqrt(max(sum(misfits), 0.0) * misfit_gain)

        return step

    @cached_property
    def squared_norms(self) -> Array:
        """(frame,) upper estimates of |A|^2: that of the sampling alone, times the largest gain of the maps."""
        norms = _last_norms.get(self._sampling_norms, self.trajectory, self.weights, (self.image_shape, type(self)))
        return norms * largest_gain(self.maps)

    def _sampling_norms(self) -> Array:
        start = np.random.default_rng(0).standard_normal(self.image_shape, np.float32).astype(self.dtype)
        sample, frames = self._sampling(), range(len(self.weights))
        return np.array(map_tiles(lambda frame: largest_eigenvalue(partial(sample, frame), start), frames))

    def _frame_fits(self, measurements: Array) -> tuple[list[FrameFit], float]:
        """Each frame's part of the data step, and the factor that takes their misfits to that of all coils."""

        def frame_fit(samples: Array, weights: Array, adjoint: Array, spectrum: Array) -> FrameFit:
            energy, pull = _inner(samples[:, weights > 0], samples[:, weights > 0]), np.zeros_like(adjoint)

            def fit(target: Array, out: Array, eta: float, rate: float) -> float:
                point, change = target - pull, np.empty_like(pull)
                self._convolve(spectrum, point, change)
                change -= adjoint
                misfit = energy + _inner(point, change - adjoint)
                change -= eta * pull
                change *= rate
                pull[...] += change
                np.subtract(point, change, out=out)
                return misfit

            return fit

        adjoints = self._frames(self.adjoint(measurements))
        return list(map(frame_fit, measurements, self.weights, adjoints, self._spectra)), 1.0

    def _sampling(self) -> Callable[[int, Array], Array]:
        """A^H A without the maps, of a frame's index and a (y, x) image."""
        spectra = self._spectra

        def apply(frame: int, image: Array) -> Array:
            convolution = Convolution(spectra[frame], self.image_shape)
            convolution.image[...] = widen(image)
            convolution.apply()
            return convolution.image[:, : self.image_shape[1]]

        return apply

    @cached_property
    def _wide_maps(self) -> list[tuple[Array, Array]]:
        """For each coil, its (set, y, x) maps and their conjugates, as wide as a Convolution's image."""
        return [(widen(maps), widen(maps.conj())) for maps in self.maps.swapaxes(0, 1)]

    @cached_property
    def _spectra(self) -> list[Array]:
        def embed(nufft: Nufft, frame: int) -> Array:
            points, weights = self.trajectory[frame].reshape(-1, 2), self.weights[frame].ravel()
            return kernel_spectrum(nufft, points, weights, self.image_shape)

        return self._map_frames(embed, (self.image_shape[0], 2 * self.image_shape[1]), 1)

    def _convolve(self, spectrum: Array, frame: Array, out: Array) -> None:
        """A^H A on one (set, y, x) frame, a coil at a time so that the work stays in the cache."""
        convolution = Convolution(spectrum, self.image_shape)
        image, parts = convolution.image, widen(frame)
        product, sums = np.empty_like(image), np.zeros_like(parts)
        for maps, conjugates in self._wide_maps:
            np.multiply(maps[0], parts[0], out=image)
            for index in range(1, len(parts)):
                image += np.multiply(maps[index], parts[index], out=product)
            convolution.apply()
            for conjugate, total in zip(conjugates, sums, strict=True):
                total += np.multiply(conjugate, image, out=product)
        out[...] = sums[..., : self.image_shape[1]]

    def _frames(self, matrix: Array) -> Array:
        """The matrix as (frame, set, y, x)."""
        check_shape("the matrix", matrix, self.matrix_shape)
        return np.ascontiguousarray(to_frames(matrix, (len(self.maps), *self.image_shape)), self.dtype)

    def _samples(self, frame: int) -> tuple[Array, Array, Array]:
        """Which samples a frame has, their coordinates, and sqrt(weights / pixels)."""
        present = self.weights[frame] > 0
        factors = np.sqrt(self.weights[frame][present] / math.prod(self.image_shape))
        return present, self.trajectory[frame][present], factors

    def _map_frames(self, job: Callable[[Nufft, int], Any], shape: tuple[int, int], count: int) -> list[Any]:
        """`job` for every frame, in runs that share a FINUFFT plan for `count` images of `shape`."""

        def run(span: slice) -> list[Any]:
            return list(map(partial(job, Nufft(shape, count)), range(span.start, span.stop)))

        return [result for batch in map_tiles(run, spans(len(self.weights), _FRAMES_PER_PLAN)) for result in batch]


def _inner(left: Array, right: Array) -> float:
    """Re <left, right> in double precision, since the misfit is a small difference of such terms."""
    return float(np.vdot(left.astype(np.complex128), right.astype(np.complex128)).real)


def _checked_trajectory(trajectory: Array) -> Array:
    trajectory = np.asarray(trajectory)
    if trajectory.ndim != 4 or trajectory.shape[-1] != 2 or not trajectory.size or trajectory.dtype.kind not in "iuf":
        raise InputError(
            f"the trajectory is {trajectory.dtype} of shape {trajectory.shape}; "
            "give real (ky, kx) as (frame, spoke, sample, 2)"
        )
    # FINUFFT wraps what is out of range without a word.
    if not np.abs(trajectory).max() <= 0.5001:
        raise InputError(
            f"the trajectory reaches {np.abs(trajectory).max():.4g}; give finite cycles per pixel, from -0.5 to 0.5"
        )
    return trajectory.astype(np.float32, copy=False)


def _checked_weights(weights: Array | None, shape: tuple[int, ...]) -> Array:
    if weights is None:
        return np.ones(shape, np.float32)
    check_shape("the weight array", weights, shape)
    if np.iscomplexobj(weights) or not (np.isfinite(weights).all() and np.min(weights) >= 0):
        raise InputError("some weights are negative, complex or not finite; give real numbers of 0 or more")
    return np.asarray(weights, np.float32)

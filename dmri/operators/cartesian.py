"""Undersampled multi-coil Fourier encoding on a Cartesian grid."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from dmri.core.arrays import Array, to_casorati, to_frames
from dmri.core.errors import InputError
from dmri.core.parallel import map_tiles
from dmri.operators.base import DataStep, Operator, check_shape, largest_gain
from dmri.operators.cartesian_step import CartesianStep
from dmri.operators.columns import ColumnEncoding, keep_sampled, transform_rows

Result = TypeVar("Result")


class Cartesian(Operator):
    """A Z = the sampled points of the centred unitary FFT of maps * frame, for each frame (column) of Z.

    Measurements are (coil, sample), with samples in the order of the mask's true entries.

    Only y is transformed in full. x is transformed on the sampled lines alone, and for a line mask not at all in
    `normal` and the data step, where it cancels.

    Args:
        mask: bool (frame, y) or (frame, y, x).
        image_shape: (ny, nx).
        maps: (coil, y, x), or (set, coil, y, x) for frames of shape (set, y, x) whose coil images add up.
            None for one uniform coil.

    Attributes:
        lines: for each frame, the int32 rows of k-space that hold samples.
    """

    def __init__(self, mask: Array, image_shape: tuple[int, int], maps: Array | None = None) -> None:
        ny, nx = self.image_shape = image_shape
        self.mask = np.array(mask, bool)
        maps = np.ones((1, ny, nx)) if maps is None else np.asarray(maps)
        if self.mask.shape[1:] not in ((ny,), (ny, nx)) or maps.shape[-2:] != (ny, nx) or maps.ndim not in (3, 4):
            raise InputError(
                f"mask {self.mask.shape} and maps {maps.shape} must be (frame, y[, x]) and ([set,] coil, y, x) "
                f"for images of shape {image_shape}; reshape them"
            )
        self.maps = maps.reshape(-1, *maps.shape[-3:]).astype(np.complex64)
        self._sets, self._coils = self.maps.shape[:2]
        self._counts = self.mask.reshape(len(self.mask), -1).sum(axis=1) * (nx if self.mask.ndim == 2 else 1)
        self.dtype = np.dtype(np.complex64)
        self.matrix_shape = (self._sets * ny * nx, len(self.mask))
        self.measurement_shape = (self._coils, int(self._counts.sum()))

        self.lines = [np.flatnonzero(frame.reshape(ny, -1).any(axis=1)).astype(np.int32) for frame in self.mask]
        self.mean_line_count = sum(map(len, self.lines)) / max(len(self.lines), 1)
        self.encoding = ColumnEncoding(self.maps, self.mean_line_count)

    @cached_property
    def norm_squared(self) -> float:
        """A bound on |A|^2."""
        return largest_gain(self.maps)

    @cached_property
    def sampled(self) -> list[Array]:
        """For each frame of a mask of points, the (line, x) points of its lines, with x in the order of the FFT."""
        return [np.fft.ifftshift(frame[lines], -1) for frame, lines in zip(self.mask, self.lines, strict=True)]

    def forward(self, matrix: Array) -> Array:
        frames = self.frames(matrix)

        def measure(frame: int) -> Array:
            lines = self._along_x(self.encoding.encode(self.lines[frame], frames[frame]), inverse=False)
            return lines.reshape(self._coils, -1) if self.mask.ndim == 2 else lines[:, self._points(frame)]

        return np.concatenate(map_tiles(measure, range(len(frames))), axis=1)

    def adjoint(self, measurements: Array) -> Array:
        frames = np.empty((len(self.mask), self._sets, *self.image_shape), self.dtype)
        self.map_hybrid(
            lambda frame, hybrid: self.encoding.decode(self.lines[frame], hybrid, frames[frame]), measurements
        )
        return to_casorati(frames)

    def normal(self, matrix: Array) -> Array:
        frames = self.frames(matrix)
        result = np.empty(frames.shape, self.dtype)

        def project(frame: int) -> None:
            hybrid = self.encoding.encode(self.lines[frame], frames[frame])
            self.keep_sampled(frame, hybrid)
            self.encoding.decode(self.lines[frame], hybrid, result[frame])

        map_tiles(project, range(len(frames)))
        return to_casorati(result)

    def data_step(self, measurements: Array) -> DataStep:
        return CartesianStep(self, measurements)

    def samples(self, kspace: Array) -> Array:
        """The measurements in zero-filled (frame, coil, y, x) k-space."""
        check_shape("k-space", kspace, (len(self.mask), self._coils, *self.image_shape))
        measurements = np.empty(self.measurement_shape, self.dtype)
        parts = self._by_frame(measurements)

        def gather(frame: int) -> None:
            parts[frame][...] = kspace[frame][:, self.mask[frame]].reshape(parts[frame].shape)

        map_tiles(gather, range(len(parts)))
        return measurements

    def frames(self, matrix: Array) -> Array:
        """The matrix as (frame, set, y, x)."""
        check_shape("the matrix", matrix, self.matrix_shape)
        return to_frames(np.asarray(matrix), (self._sets, *self.image_shape))

    def keep_sampled(self, frame: int, hybrid: Array) -> None:
        """Remove from a frame's hybrid data the parts of its lines that were not sampled."""
        if self.mask.ndim == 3:
            keep_sampled(hybrid, self.sampled[frame])

    def map_hybrid(self, job: Callable[[int, Array], Result], measurements: Array) -> list[Result]:
        """`job(frame, hybrid)` for every frame, with its measurements as (coil, line, x) hybrid data."""
        check_shape("the measurement array", measurements, self.measurement_shape)
        parts, nx = self._by_frame(np.asarray(measurements)), self.image_shape[1]

        def convert(frame: int) -> Result:
            shape = (self._coils, len(self.lines[frame]), nx)
            if self.mask.ndim == 2:
                lines = np.array(parts[frame], self.dtype, order="C").reshape(shape)
            else:
                lines = np.zeros(shape, self.dtype)
                lines[:, self._points(frame)] = parts[frame]
            return job(frame, self._along_x(lines, inverse=True))

        return map_tiles(convert, range(len(parts)))

    def _along_x(self, lines: Array, *, inverse: bool) -> Array:
        """The centred unitary FFT of the last axis, in place."""
        before, after = (ramp.conj() for ramp in self._ramps) if inverse else self._ramps
        lines *= before
        transform_rows(lines, inverse=inverse)
        lines *= after
        return lines

    @cached_property
    def _ramps(self) -> tuple[Array, Array]:
        """Phases on both sides of the FFT along x, which move its origins to nx // 2 in place of shifting."""
        nx = self.image_shape[1]
        ramp = np.exp(2j * np.pi * (nx // 2) * np.arange(nx) / nx)
        return ramp.astype(self.dtype), (ramp / ramp[nx // 2] / nx**0.5).astype(self.dtype)

    def _by_frame(self, measurements: Array) -> list[Array]:
        return np.split(measurements, np.cumsum(self._counts)[:-1], axis=1)

    def _points(self, frame: int) -> Array:
        """Of a mask of points, a frame's lines."""
        return np.asarray(self.mask[frame, self.lines[frame]])

"""Undersampled multi-coil Fourier encoding on a Cartesian grid."""

from functools import partial

import numpy as np

from dmri.core.arrays import Array, fftc, ifftc, to_casorati, to_frames
from dmri.core.errors import InputError
from dmri.core.parallel import map_tiles, spans
from dmri.operators.base import DataStep, Operator, check_shape, largest_gain
from dmri.operators.fftw import plan_for

_TILE_POINTS = 300_000  # of all coils; a whole frame where it fits the last-level cache


class Cartesian(Operator):
    """A Z = the sampled points of the centred unitary FFT of maps * frame, for each frame (column) of Z.

    Measurements are (coil, sample), with samples in the order of the mask's true entries.

    Only y is transformed in full. x is transformed on the sampled lines alone, and for a line mask not at all in
    `normal` and the data step, where it cancels. Inside, y is the last axis, which suits FFTW.

    Args:
        mask: bool (frame, y) or (frame, y, x).
        image_shape: (ny, nx).
        maps: (coil, y, x), or (set, coil, y, x) for frames of shape (set, y, x) whose coil images add up.
            None for one uniform coil.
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
        maps = maps.reshape(-1, *maps.shape[-3:]).astype(np.complex64)
        self._points = np.broadcast_to(self.mask.reshape(len(self.mask), ny, -1), (len(self.mask), ny, nx))
        self._sets, self._coils = maps.shape[:2]
        self.dtype = np.dtype(np.complex64)
        self.matrix_shape = (self._sets * ny * nx, len(self.mask))
        self.measurement_shape = (self._coils, int(self._points.sum()))
        self.norm_squared = largest_gain(maps)

        self._lines = [np.flatnonzero(frame.any(axis=1)) for frame in self._points]
        self._bins = [(lines - ny // 2) % ny for lines in self._lines]
        width = _even_share(nx, _TILE_POINTS // (self._coils * ny))
        self._height = _even_share(max(map(len, self._lines), default=0), _TILE_POINTS // (2 * self._coils * nx))
        self._tile = (self._coils, width, ny)
        self._columns = [slice(start, start + width) for start in range(0, nx, width)]
        self._maps = [np.ascontiguousarray(maps[..., columns].mT) / np.float32(ny**0.5) for columns in self._columns]
        self._conjugate_maps = [tile.conj() for tile in self._maps]

    def forward(self, matrix: Array) -> Array:
        frames = self._frames(matrix)

        def measure(frame: int) -> Array:
            lines = fftc(self._encode(frame, frames[frame]).mT, (-1,)) * self._centring(frame)
            return np.asarray(lines[:, self._points[frame, self._lines[frame]]])

        return np.concatenate(map_tiles(measure, range(len(frames))), axis=1)

    def adjoint(self, measurements: Array) -> Array:
        hybrid = self._to_hybrid(measurements)
        frames = np.empty((len(hybrid), self._sets, *self.image_shape), self.dtype)
        map_tiles(lambda frame: self._decode(frame, hybrid[frame], frames[frame]), range(len(frames)))
        return to_casorati(frames)

    def normal(self, matrix: Array) -> Array:
        frames = self._frames(matrix)
        result = np.empty(frames.shape, self.dtype)

        def project(frame: int) -> None:
            self._decode(frame, self._keep_sampled(frame, self._encode(frame, frames[frame])), result[frame])

        map_tiles(project, range(len(frames)))
        return to_casorati(result)

    def data_step(self, measurements: Array) -> DataStep:
        """One warm-started step on the multiplier u of the constraint Z = target - A^H u, at one FFT pair a call:

            u += (A (target - A^H u) - y - eta u) / (|A|^2 + eta).

        It is exact for one uniform coil, and otherwise becomes exact as the target settles.
        """
        pull = np.zeros((len(self.mask), self._sets, *self.image_shape), self.dtype)
        return partial(self._step, self._to_hybrid(measurements), pull)

    def samples(self, kspace: Array) -> Array:
        """The measurements in zero-filled (frame, coil, y, x) k-space."""
        check_shape("k-space", kspace, (len(self.mask), self._coils, *self.image_shape))
        return np.asarray(kspace.swapaxes(0, 1)[:, self._points], self.dtype)

    def _step(self, measured: list[Array], pull: Array, target: Array, eta: float, out: Array) -> float:
        targets, outs = self._frames(target), self._frames(out)
        rate = 1 / (self.norm_squared + eta)

        def fit(frame: int) -> float:
            image = np.subtract(targets[frame], pull[frame], out=outs[frame])
            residual = self._keep_sampled(frame, self._encode(frame, image))
            residual -= measured[frame]
            misfit = float(np.vdot(residual, residual).real)
            residual *= rate
            self._decode(frame, residual, image)
            pull[frame] *= 1 - eta * rate
            pull[frame] += image
            np.subtract(targets[frame], pull[frame], out=image)
            return misfit

        return float(np.sqrt(sum(map_tiles(fit, range(len(targets))))))

    def _frames(self, matrix: Array) -> Array:
        check_shape("the matrix", matrix, self.matrix_shape)
        return to_frames(np.asarray(matrix), (self._sets, *self.image_shape))

    def _encode(self, frame: int, image: Array) -> Array:
        """(set, y, x) image -> (coil, x, line) hybrid data: the sampled lines, transformed along y alone."""
        plan, bins = plan_for(self._tile, (-1,)), self._bins[frame]
        hybrid = np.empty((self._coils, self.image_shape[1], len(bins)), self.dtype)
        turned = np.ascontiguousarray(image.mT, self.dtype)
        for columns, maps in zip(self._columns, self._maps, strict=True):
            used = np.s_[:, : maps.shape[2]]
            np.multiply(maps[0], turned[0, columns], out=plan.buffer[used])
            for index in range(1, self._sets):
                plan.buffer[used] += np.multiply(maps[index], turned[index, columns], out=plan.spectrum[used])
            plan.buffer[:, maps.shape[2] :] = 0
            plan.forward()
            hybrid[:, columns] = plan.spectrum[used].take(bins, axis=-1, mode="clip")
        return hybrid

    def _decode(self, frame: int, hybrid: Array, image: Array) -> None:
        """The adjoint of `_encode`, written to `image`."""
        plan = plan_for(self._tile, (-1,))
        places = np.arange(0, plan.spectrum.size, self.image_shape[0]).reshape(self._coils, -1, 1) + self._bins[frame]
        turned = np.empty(image.mT.shape, self.dtype)
        plan.spectrum.view(np.uint8).fill(0)  # five times faster than filling with complex zeros
        for columns, maps in zip(self._columns, self._conjugate_maps, strict=True):
            used = np.s_[:, : maps.shape[2]]
            plan.spectrum.reshape(-1)[places[used]] = hybrid[:, columns]
            plan.backward()
            coil_images = plan.buffer[used]
            for index in range(self._sets):
                products = np.multiply(coil_images, maps[index], out=coil_images if index == self._sets - 1 else None)
                products.sum(axis=0, out=turned[index, columns])
        image[...] = turned.mT

    def _keep_sampled(self, frame: int, hybrid: Array) -> Array:
        """Remove from hybrid data the parts of its lines that were not sampled."""
        if self.mask.ndim == 2:
            return hybrid
        sampled = np.fft.ifftshift(self.mask[frame, self._lines[frame]], -1)
        plan = plan_for((self._coils, self._height, self.image_shape[1]), (-1,))
        for start in range(0, len(sampled), self._height):
            tile = hybrid[..., start : start + self._height].mT
            used = np.s_[:, : tile.shape[1]]
            plan.buffer[used] = tile
            plan.buffer[:, tile.shape[1] :] = 0
            plan.forward()
            plan.spectrum[used] *= (sampled[start : start + self._height] / self.image_shape[1]).astype(self.dtype)
            plan.backward()
            tile[...] = plan.buffer[used]
        return hybrid

    def _centring(self, frame: int) -> Array:
        """(line, 1) phases that move the origin of y from 0 to ny // 2, in place of shifting the images."""
        ny = self.image_shape[0]
        return np.exp(2j * np.pi * self._bins[frame][:, None] * (ny // 2) / ny).astype(self.dtype)

    def _to_hybrid(self, measurements: Array) -> list[Array]:
        """Measurements -> each frame's (coil, x, line) hybrid data."""
        check_shape("the measurement array", measurements, self.measurement_shape)
        parts = np.split(measurements, np.cumsum(self._points.sum(axis=(1, 2)))[:-1], axis=1)

        def convert(frame: int) -> Array:
            sampled = self._points[frame, self._lines[frame]]
            lines = np.zeros((self._coils, *sampled.shape), self.dtype)
            lines[:, sampled] = parts[frame]
            return np.ascontiguousarray((ifftc(lines, (-1,)) * self._centring(frame).conj()).mT)

        return map_tiles(convert, range(len(parts)))


def _even_share(length: int, most: int) -> int:
    """The size of the fewest equal tiles of at most `most` that cover `length`. One size means one plan."""
    return max((span.stop - span.start for span in spans(length, most)), default=1)

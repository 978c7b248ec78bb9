"""Encoding along y alone. Each column of the image is then a problem of its own, and may have coils of its own."""

from functools import cached_property
from typing import Any

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.parallel import spans
from dmri.operators.fftw import Plan, plan_for, transform_for_kernels

TILE_POINTS = 300_000  # of all coils; a whole frame where it fits the last-level cache


class ColumnEncoding:
    """From a (set, y, x) image to (coil, x, line) hybrid data: the unitary FFT along y of maps * image, at some bins.

    Inside, y is the last axis, which suits FFTW.

    Args:
        maps: (set, coil, y, x).
        used: (x,) how many coils each column has, if not all. The maps of its later ones must be zero.
    """

    def __init__(self, maps: Array, used: Array | None = None) -> None:
        self.sets, self.coils, self.ny, self.nx = maps.shape
        self._maps = kernels.aligned_zeros(self.nx, self.coils, self.sets, kernels.padded(self.ny))
        np.multiply(maps.transpose(3, 1, 0, 2), self.ny**-0.5, out=self._maps[..., : self.ny], casting="unsafe")
        self.used = np.full(self.nx, self.coils, np.int32) if used is None else used.astype(np.int32)
        self._width = even_share(self.nx, TILE_POINTS // (self.coils * self.ny))

    def encode(self, bins: Array, image: Array) -> Array:
        """The hybrid data at int32 `bins`, which are indices of the FFT."""
        hybrid = np.zeros((self.coils, self.nx, len(bins)), np.complex64)
        if compiled := self.for_kernels():
            image = np.ascontiguousarray(image, np.complex64)
            kernels.call("encode_frame", compiled, bins, len(bins), image, hybrid, *kernels.scratch(self.work_size))
            return hybrid
        plan, turned = self._plan(), np.ascontiguousarray(image.mT, np.complex64)
        for columns, maps, _ in self._tiles:
            used = np.s_[:, : maps.shape[2]]
            np.multiply(maps[0], turned[0, columns], out=plan.buffer[used])
            for index in range(1, self.sets):
                plan.buffer[used] += np.multiply(maps[index], turned[index, columns], out=plan.spectrum[used])
            plan.buffer[:, maps.shape[2] :] = 0
            plan.forward()
            hybrid[:, columns] = plan.spectrum[used].take(bins, axis=-1, mode="clip")
        return hybrid

    def decode(self, bins: Array, hybrid: Array, image: Array) -> None:
        """The adjoint of `encode`, written to `image`."""
        if kernels.suit(hybrid, image) and (compiled := self.for_kernels()):
            kernels.call("decode_frame", compiled, bins, len(bins), hybrid, image, *kernels.scratch(self.work_size))
            return
        plan, turned = self._plan(), np.empty(image.mT.shape, np.complex64)
        places = np.arange(0, plan.spectrum.size, self.ny).reshape(self.coils, -1, 1) + bins
        plan.spectrum.view(np.uint8).fill(0)  # five times faster than filling with complex zeros
        for columns, _, conjugates in self._tiles:
            used = np.s_[:, : conjugates.shape[2]]
            plan.spectrum.reshape(-1)[places[used]] = hybrid[:, columns]
            plan.backward()
            coil_images = plan.buffer[used]
            for index, conjugate in enumerate(conjugates):
                products = np.multiply(coil_images, conjugate, out=coil_images if index == self.sets - 1 else None)
                products.sum(axis=0, out=turned[index, columns])
        image[...] = turned.mT

    def for_kernels(self) -> Any:
        """The `Encoding` of cartesian.c; None if the kernels cannot run."""
        along_y = transform_for_kernels(self.ny)
        return along_y and kernels.struct(self.ny, self.nx, self.sets, self.coils, self.used, self._maps, along_y)

    @property
    def work_size(self) -> int:
        """The complex numbers that a kernel needs for a `Frame`."""
        return int(3 + (1 + kernels.LINE) * self.sets) * kernels.padded(self.ny)

    @cached_property
    def _tiles(self) -> list[tuple[slice, Array, Array]]:
        """Runs of columns, with their (set, coil, x, y) maps and the conjugates."""
        runs = [slice(start, start + self._width) for start in range(0, self.nx, self._width)]
        tiles = [np.ascontiguousarray(self._maps[run, ..., : self.ny].transpose(2, 1, 0, 3)) for run in runs]
        return [(run, tile, tile.conj()) for run, tile in zip(runs, tiles, strict=True)]

    def _plan(self) -> Plan:
        return plan_for((self.coils, self._width, self.ny), (-1,))


def keep_sampled(hybrid: Array, sampled: Array, height: int) -> None:
    """Remove from hybrid data the parts of its lines that were not sampled, `height` lines at a time.

    `sampled` is (line, x), in the order of the FFT.
    """
    coils, nx, lines = hybrid.shape
    plan = plan_for((coils, height, nx), (-1,))
    for start in range(0, lines, height):
        tile = hybrid[..., start : start + height].mT
        used = np.s_[:, : tile.shape[1]]
        plan.buffer[used] = tile
        plan.buffer[:, tile.shape[1] :] = 0
        plan.forward()
        plan.spectrum[used] *= (sampled[start : start + height] / nx).astype(np.complex64)
        plan.backward()
        tile[...] = plan.buffer[used]


def even_share(length: int, most: int) -> int:
    """The size of the fewest equal tiles of at most `most` that cover `length`. One size means one plan."""
    return max((span.stop - span.start for span in spans(length, most)), default=1)

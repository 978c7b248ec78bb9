"""Encoding along y alone. Each column of the image is then a problem of its own, and may have coils of its own."""

from functools import cached_property
from typing import Any

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.parallel import spans
from dmri.operators.fftw import Plan, plan_for, transform_for_kernels

TILE_POINTS = 300_000  # of all coils; a whole frame where it fits the last-level cache
_ROWS_A_PLAN = 64  # whatever the coils and lines, so that one plan serves every scan of a width
# FFTW does these lengths in one piece of vectorised code. Others cost about three times as much a point.
_QUICK_LENGTHS = (*range(2, 13), 14, 15, 16, 20, 32, 64)
_TERMS_A_POINT = 6  # of a line's sum over the combs, which cost as much as one point of a quick FFT


class ColumnEncoding:
    """From a (set, y, x) image to (coil, line, x) hybrid data: some lines of the centred FFT along y of maps * image.

    Args:
        maps: (set, coil, y, x).
        line_count: how many lines a frame usually has, which decides the quickest way to them.
    """

    def __init__(self, maps: Array, line_count: float) -> None:
        self.sets, self.coils, self.ny, self.nx = maps.shape
        self._maps, self._combs = maps, _comb_count(self.ny, line_count)
        self._frequencies = np.arange(self.ny) - self.ny // 2
        # The last stage of the FFT, which also scales it and moves the origin of y to ny // 2.
        turns = np.outer(self._frequencies, np.arange(self._combs) - self.ny // 2) / self.ny
        self._twiddles = (np.exp(-2j * np.pi * turns) / self.ny**0.5).astype(np.complex64)
        self._width = even_share(self.nx, TILE_POINTS // (self.coils * self.ny))

    def encode(self, lines: Array, image: Array) -> Array:
        """The hybrid data at int32 `lines`, which are rows of centred k-space."""
        hybrid = np.empty((self.coils, len(lines), self.nx), np.complex64)
        if compiled := self.for_kernels():
            image = np.ascontiguousarray(image, np.complex64)
            kernels.call("encode_frame", compiled, lines, len(lines), image, hybrid, *kernels.scratch(self.work_size))
            return hybrid
        plan, turned = self._plan(), np.ascontiguousarray(image.mT, np.complex64)
        for columns, maps, _ in self._tiles:
            used = np.s_[:, : maps.shape[2]]
            np.multiply(maps[0], turned[0, columns], out=plan.buffer[used])
            for index in range(1, self.sets):
                plan.buffer[used] += np.multiply(maps[index], turned[index, columns], out=plan.spectrum[used])
            plan.buffer[:, maps.shape[2] :] = 0
            plan.forward()
            hybrid[..., columns] = plan.spectrum[used].take(self._frequencies[lines] % self.ny, -1, mode="clip").mT
        hybrid *= self._twiddles[lines, :1]
        return hybrid

    def decode(self, lines: Array, hybrid: Array, image: Array) -> None:
        """The adjoint of `encode`, written to `image`."""
        if kernels.suit(hybrid, image) and (compiled := self.for_kernels()):
            kernels.call("decode_frame", compiled, lines, len(lines), hybrid, image, *kernels.scratch(self.work_size))
            return
        plan, turned = self._plan(), np.empty(image.mT.shape, np.complex64)
        hybrid, bins = hybrid * self._twiddles[lines, :1].conj(), self._frequencies[lines] % self.ny
        places = np.arange(0, plan.spectrum.size, self.ny).reshape(self.coils, -1, 1) + bins
        plan.spectrum.view(np.uint8).fill(0)  # five times faster than filling with complex zeros
        for columns, _, conjugates in self._tiles:
            used = np.s_[:, : conjugates.shape[2]]
            plan.spectrum.reshape(-1)[places[used]] = hybrid[..., columns].mT
            plan.backward()
            coil_images = plan.buffer[used]
            for index, conjugate in enumerate(conjugates):
                products = np.multiply(coil_images, conjugate, out=coil_images if index == self.sets - 1 else None)
                products.sum(axis=0, out=turned[index, columns])
        image[...] = turned.mT

    def for_kernels(self) -> Any:
        """The `Encoding` of cartesian.c; None if the kernels cannot run."""
        along_y = transform_for_kernels(self.ny // self._combs, self._combs * kernels.LINE)
        return along_y and kernels.struct(self.ny, self.nx, self.sets, self.coils, self._combs, *self._tables, along_y)

    @property
    def work_size(self) -> int:
        """The complex numbers that a kernel needs for its `Work`."""
        return int((2 + 2 * self.sets) * self.ny * kernels.LINE)

    @cached_property
    def _tables(self) -> tuple[Array, ...]:
        """The arrays of the `Encoding`."""
        starts = range(0, self.nx, kernels.LINE)
        strips = kernels.aligned_zeros(len(starts), self.coils, self.sets, self.ny, kernels.LINE)
        for strip, start in zip(strips, starts, strict=True):
            strip[..., : self.nx - start] = self._maps[..., start : start + kernels.LINE].swapaxes(0, 1)
        is_live = strips.view(np.int64).reshape(len(strips), self.coils, -1).any(axis=2)
        used = (is_live * np.arange(1, self.coils + 1)).max(axis=1)
        rows = self._frequencies % (self.ny // self._combs) * self._combs
        return used.astype(np.int32), strips, self._twiddles, rows.astype(np.int32)

    @cached_property
    def _tiles(self) -> list[tuple[slice, Array, Array]]:
        """Runs of columns, with their (set, coil, x, y) maps and the conjugates. y is last, which suits FFTW."""
        runs = [slice(start, start + self._width) for start in range(0, self.nx, self._width)]
        tiles = [np.ascontiguousarray(self._maps[..., run].mT, np.complex64) for run in runs]
        return [(run, tile, tile.conj()) for run, tile in zip(runs, tiles, strict=True)]

    def _plan(self) -> Plan:
        return plan_for((self.coils, self._width, self.ny), (-1,))


def _comb_count(ny: int, line_count: float) -> int:
    """Into how many interleaved combs the kernels split a column, so that its lines cost least."""

    def cost(combs: int) -> float:
        length = ny // combs
        is_smooth = (2 * 3 * 5 * 7 * 11 * 13) ** 10 % length == 0  # FFTW is slow at larger prime factors
        fft = 1 + length / 400 if length in _QUICK_LENGTHS or length == 1 else 3 if is_smooth else 15
        return ny * fft + line_count * combs / _TERMS_A_POINT

    return min((combs for combs in range(1, ny + 1) if ny % combs == 0), key=cost)


def mix_by_column(mixes: Array, hybrid: Array) -> Array:
    """Complex64 (new coil, coil, x) matrices on (coil, line, x) data."""
    (new_coils, coils, nx), lines = mixes.shape, hybrid.shape[1]
    mixed = np.empty((new_coils, lines, nx), np.complex64)
    if kernels.suit(mixes, hybrid) and nx >= kernels.LINE:
        kernels.call("mix_by_column", mixes, new_coils, coils, lines, nx, hybrid, mixed)
    else:
        by_column = (np.ascontiguousarray(array.transpose(2, 0, 1)) for array in (mixes, hybrid))
        mixed[...] = np.matmul(*by_column).transpose(1, 2, 0)
    return mixed


def keep_sampled(hybrid: Array, sampled: Array) -> None:
    """Remove from hybrid data the parts of its lines that are not in (line, x) `sampled`, which is in FFT order."""
    transform_rows(hybrid, inverse=False)
    hybrid *= (sampled / hybrid.shape[-1]).astype(np.complex64)
    transform_rows(hybrid, inverse=True)


def transform_rows(values: Array, *, inverse: bool) -> None:
    """The unscaled FFT along the last axis of a C-ordered complex64 array, in place."""
    rows = values.reshape(-1, values.shape[-1])
    plan = plan_for((_ROWS_A_PLAN, rows.shape[1]), (-1,), timed=False)
    source, result = (plan.spectrum, plan.buffer) if inverse else (plan.buffer, plan.spectrum)
    for start in range(0, len(rows), _ROWS_A_PLAN):
        tile = rows[start : start + _ROWS_A_PLAN]
        source[: len(tile)], source[len(tile) :] = tile, 0
        (plan.backward if inverse else plan.forward)()
        tile[...] = result[: len(tile)]


def even_share(length: int, most: int) -> int:
    """The size of the fewest equal tiles of at most `most` that cover `length`. One size means one plan."""
    return max((span.stop - span.start for span in spans(length, most)), default=1)

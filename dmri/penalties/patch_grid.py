"""Shrinking blocks of 8 x 8 pixels in a basis of time and space. kernels/patches.c does the same."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.kernels.sharing import call_shared

PATCH_SIDE = 4
BLOCK_SIDE = 2 * PATCH_SIDE
_VALUES = 2 * BLOCK_SIDE**2  # real numbers of a block in one frame
_NEIGHBOUR_FREQUENCIES = 0.12  # weight of the adjacent frequencies in a coefficient's energy
_IMAGINARY_WEIGHT = 0.5  # in the covariance: after the turn, that part holds more of the error than of the signal
_TINY = 1e-30


def grid_shape(image_shape: tuple[int, ...]) -> tuple[int, int]:
    """Rows and columns of blocks that cover an image at every shift."""
    rows, columns = (-(-(size + PATCH_SIDE - 1) // BLOCK_SIDE) for size in image_shape[-2:])
    return rows, columns


@dataclass(frozen=True)
class BlockGrid:
    """The blocks of a series. A block that overhangs an edge is filled by mirroring its own pixels.

    Attributes:
        images: complex64 (frame, set, y, x).
        shift: how far the grid starts above and left of the image.
    """

    images: Array
    shift: tuple[int, int]

    def covariances(self) -> Array:
        """float64 (row, column, set, frame, frame) sums over each block; zero for blocks outside the image."""
        frames, sets = self.images.shape[:2]
        out = np.zeros((*grid_shape(self.images.shape), sets, frames, frames))

        def sum_row(row: int) -> None:
            if (blocks := self._gather(row)) is not None:
                blocks = blocks * np.repeat([1, _IMAGINARY_WEIGHT], _VALUES // 2)
                out[row, : len(blocks)] = blocks @ blocks.mT

        if kernels.suit(self.images):
            self._call("block_covariances", _IMAGINARY_WEIGHT, out)
        else:
            map_tiles(sum_row, range(len(out)))
        return out

    def keep_removed(self, bases: Array, mixes: Array, threshold: float, p: float, share: float) -> float:
        """Replace the pixels by `share` times themselves, less their shrunk values. Returns the sum of |shrunk|^p.

        Args:
            bases: float32 (row, column, set, frame, component), orthonormal.
            mixes: float32 (row, column, set, 2, 2) weights of the real and the imaginary energy in judging each part.
        """
        floor = max(threshold**2, _TINY)
        if p == 0 and kernels.suit(self.images):
            totals = np.zeros(len(bases))
            self._call("keep_removed", bases, mixes, floor, share, totals)
            return float(totals.sum())
        rows = range(len(bases))
        return sum(map_tiles(lambda row: self._shrink_row(row, bases[row], mixes[row], floor, p, share), rows))

    def _shrink_row(self, row: int, bases: Array, mixes: Array, floor: float, p: float, share: float) -> float:
        if (blocks := self._gather(row)) is None:
            return 0.0
        bases, mixes, (transform, pooling) = bases[: len(blocks)], mixes[: len(blocks)], _patch_matrices()
        spectra = (bases.mT @ blocks).reshape(-1, len(transform)) @ transform.T
        energies = (np.square(spectra) @ pooling).reshape(*blocks.shape[:3], 2, -1)
        energies = np.maximum(mixes[:, :, None] @ energies, np.float32(floor)).reshape(spectra.shape)
        removed = np.float32(floor) / energies
        if p == 0:
            total = float(np.count_nonzero(removed < 1))
        else:
            removed **= 1 - p / 2
            total = float(np.sum((np.sqrt(energies) * (1 - removed)) ** p))
        spectra *= removed - (1 - share)
        self._scatter(row, bases @ (spectra @ transform).reshape(blocks.shape))
        return total / 2  # real and imaginary parts were both counted

    def _gather(self, row: int) -> Array | None:
        """(column, set, frame, value), with values ordered by part, patch, y and x. None if the row is empty."""
        frames, sets, ny, nx = self.images.shape
        rows = _sources(ny, self.shift[0])[row * BLOCK_SIDE :][:BLOCK_SIDE]
        if not len(rows):
            return None
        band = self.images.take(rows, axis=2).take(_sources(nx, self.shift[1]), axis=3)
        split = band.view(np.float32).reshape(frames, sets, 2, PATCH_SIDE, -1, 2, PATCH_SIDE, 2)
        return split.transpose(4, 1, 0, 7, 2, 5, 3, 6).reshape(-1, sets, frames, _VALUES)

    def _scatter(self, row: int, blocks: Array) -> None:
        frames, sets, _, nx = self.images.shape
        split = blocks.reshape(*blocks.shape[:3], 2, 2, 2, PATCH_SIDE, PATCH_SIDE).transpose(2, 1, 4, 6, 0, 5, 7, 3)
        band = np.ascontiguousarray(split).view(np.complex64).reshape(frames, sets, BLOCK_SIDE, -1)
        top = row * BLOCK_SIDE - self.shift[0]
        inside = self.images[:, :, max(top, 0) : top + BLOCK_SIDE]
        inside[...] = band[:, :, max(-top, 0) :, self.shift[1] :][:, :, : inside.shape[2], :nx]

    def _call(self, kernel: str, *arguments: object) -> None:
        (rows, columns), (top, left) = grid_shape(self.images.shape), self.shift
        grid = kernels.struct(self.images, *self.images.shape, columns, -top, -left, _NEIGHBOUR_FREQUENCIES)
        room = (len(self.images) + 4) * _VALUES // 2  # the products are made for four frames at a time
        call_shared(kernel, rows, grid, *arguments, scratch=[room, 2 * room])


def dct(size: int) -> Array:
    """The orthonormal DCT-II, one frequency a row."""
    cosines = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return np.asarray(cosines / np.linalg.norm(cosines, axis=1, keepdims=True), np.float32)


@cache
def _sources(size: int, shift: int) -> Array:
    """Along one axis, the pixel at each place of the blocks that hold any."""
    blocks = []
    for start in range(-shift, size, BLOCK_SIDE):
        first, end = max(start, 0), min(start + BLOCK_SIDE, size)
        blocks.append(np.pad(np.arange(first, end), (first - start, start + BLOCK_SIDE - end), mode="symmetric"))
    return np.concatenate(blocks)


@cache
def _patch_matrices() -> tuple[Array, Array]:
    """For a patch stored as (y, x): its DCT, and the map from squares to pooled energies."""
    adjacent = np.eye(PATCH_SIDE, k=1) + np.eye(PATCH_SIDE, k=-1)
    adjacent[0, 1] = adjacent[1, 0] = 0  # the mean is far larger than its neighbours, and says little of them
    same = np.eye(PATCH_SIDE)
    pooling = np.kron(same, same) + _NEIGHBOUR_FREQUENCIES * (np.kron(adjacent, same) + np.kron(same, adjacent))
    return np.kron(dct(PATCH_SIDE), dct(PATCH_SIDE)), (pooling / pooling.sum(axis=0)).astype(np.float32)

"""Penalties on square blocks of pixels, whose grid moves every iteration so that it leaves no trace."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import spans
from dmri.penalties.base import TILE_POINTS, ImagePenalty


class BlockPenalty(ImagePenalty):
    """A tile is a band of whole blocks in one window of frames. Blocks that overhang an edge are filled by mirroring.

    Attributes:
        size: pixels along a side of a block.
        longest_window: frames that are shrunk together. Longer series are cut, so that time grows linearly.
        shift: how far the grid starts above and left of the image.
        block_rows: the rows of the grid that this tile covers.
    """

    jitters = True
    size: int
    longest_window: int
    shift: tuple[int, int] = (0, 0)
    block_rows: slice

    def grid_shape(self, largest_shift: Sequence[int]) -> tuple[int, int]:
        ny, nx = self.image_shape[1:]
        return -(-(ny + largest_shift[0]) // self.size), -(-(nx + largest_shift[1]) // self.size)

    def bands(self, frame_count: int, grid_shape: tuple[int, int]) -> list[Self]:
        """Tiles that cover the series."""
        self._block_columns = grid_shape[1]
        tiles = []
        for frames in spans(frame_count, self.longest_window):
            row_points = (frames.stop - frames.start) * self.image_shape[0] * self.size * self.image_shape[2]
            for block_rows in spans(grid_shape[0], round(2 * TILE_POINTS / row_points)):
                top, bottom = (row * self.size - self.shift[0] for row in (block_rows.start, block_rows.stop))
                if top < self.image_shape[1]:
                    tiles.append(self.restricted(frames, slice(max(top, 0), min(bottom, self.image_shape[1]))))
                    tiles[-1].block_rows = block_rows
        return tiles

    def to_blocks(self, band: Array) -> Array:
        """(frame, set, y, x) -> (frame, block, pixel), with blocks ordered by row, column and set."""
        blocks = band.reshape(len(band), -1).take(self._indices()[0], axis=1, mode="clip")
        return blocks.reshape(len(band), -1, self.size**2)

    def from_blocks(self, blocks: Array) -> Array:
        """The inverse of `to_blocks`."""
        band = blocks.reshape(len(blocks), -1).take(self._indices()[1], axis=1, mode="clip")
        return band.reshape(len(blocks), self.image_shape[0], -1, self.image_shape[2])

    def _indices(self) -> tuple[Array, Array]:
        band_shape = (self.image_shape[0], self.rows.stop - self.rows.start, self.image_shape[2])
        grid_shape = (self.block_rows.stop - self.block_rows.start, self._block_columns)
        shift = (self.shift[0] if self.block_rows.start == 0 else 0, self.shift[1])
        return _block_indices(band_shape, grid_shape, shift, self.size)


@lru_cache(128)
def _block_indices(
    band_shape: tuple[int, int, int], grid_shape: tuple[int, int], shift: tuple[int, int], size: int
) -> tuple[Array, Array]:
    """Where each entry of the blocks comes from in the flat band, and where each pixel of the band lies in them."""
    pixels = np.arange(np.prod(band_shape)).reshape(band_shape)
    margins = [
        (before, count * size - before - length)
        for before, count, length in zip(shift, grid_shape, band_shape[1:], strict=True)
    ]
    padded = np.pad(pixels, [(0, 0), *margins], mode="symmetric")
    split = padded.reshape(-1, grid_shape[0], size, grid_shape[1], size)
    order = (1, 3, 0, 2, 4)
    places = np.empty_like(split)
    places.transpose(order)[...] = np.arange(split.size).reshape(split.transpose(order).shape)
    inside = places.reshape(padded.shape)[:, shift[0] : shift[0] + band_shape[1], shift[1] : shift[1] + band_shape[2]]
    return split.transpose(order).ravel(), inside.ravel()

"""Low rank of small blocks of pixels over time."""

import math
from collections.abc import Sequence

import numpy as np

from dmri.core.arrays import Array
from dmri.penalties.base import Penalty, even_shift
from dmri.penalties.blocks import BlockPenalty
from dmri.penalties.terms import Term

_BLOCK_SIZE = 8


class LocalLowRank(BlockPenalty):
    """weight * sum of s^p over the singular values s of each block's (pixel, frame) matrix.

    Args:
        size: pixels along a side of a block.
        moving: whether the grid moves. On a fixed grid with p = 1 the problem is convex, but the blocks show.
    """

    longest_window = 50

    def __init__(
        self, weight: float, image_shape: Sequence[int], p: float = 1.0, size: int = _BLOCK_SIZE, *, moving: bool = True
    ) -> None:
        super().__init__(weight, image_shape, p)
        self.size = size
        self._moving = moving

    def learn(self, matrix: Array, iteration: int) -> None:
        if self._moving:
            self.shift = even_shift(iteration, self.size)

    def tiles(self, frame_count: int) -> Sequence[Sequence[Penalty]]:
        return [self.bands(frame_count, self.grid_shape(self.shift))]

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        blocks = self.to_blocks(coefficients)
        matrices = blocks.swapaxes(0, 1)
        # The Gram matrix squares the condition number, so it is formed in double precision.
        doubles = matrices.astype(np.complex128)
        squares, vectors = np.linalg.eigh(doubles @ doubles.conj().mT)
        scales, value = self.scales(squares, step)
        filters = ((vectors * scales[:, None]) @ vectors.conj().mT).astype(blocks.dtype)
        shrunk = np.empty_like(blocks)
        np.matmul(filters, matrices, out=shrunk.swapaxes(0, 1))
        return self.from_blocks(shrunk), value


LOCAL = Term(
    "local",
    lambda weight, context: LocalLowRank(weight, context.image_shape, context.p),
    threshold=0.2,
    non_convex=True,
    on_components=True,
    noise_gain=lambda context: _BLOCK_SIZE + math.sqrt(context.frame_count),
)

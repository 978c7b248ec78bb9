"""Local low rank and spatial sparsity in one shrinkage."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles, spans
from dmri.penalties.base import Penalty
from dmri.penalties.blocks import BlockPenalty
from dmri.penalties.terms import Term

# Every shift of a 4 x 4 grid, each far from the one before.
_SHIFTS = (
    (0, 0), (2, 2), (1, 3), (3, 1), (0, 2), (2, 0), (1, 1), (3, 3),
    (1, 0), (3, 2), (0, 3), (2, 1), (1, 2), (3, 0), (0, 1), (2, 3),
)  # fmt: skip
CYCLE = len(_SHIFTS)
_PATCH = 4
_NEIGHBOUR_BLOCKS = 0.1  # weight of the adjacent blocks in a block's temporal covariance
_NEIGHBOUR_FREQUENCIES = 0.12  # weight of the adjacent frequencies in a coefficient's energy
# Iterations that learn the components. Eigenvectors amplify rounding errors, so these get rarer as the images settle.
_LEARNING = (1, 3, 6, 11, 17, 28, 48, 80)
_BLOCKS_A_TASK = 64


class PatchSparsity(BlockPenalty):
    """weight * sum of |c|^p over the coefficients c of each 8 x 8 block in an orthonormal basis of time and space.

    In time the basis is the block's own principal components, so few rows survive and the block has low rank. In
    space it is the DCT of 4 x 4 patches. A coefficient is judged with its neighbours in frequency, by a weighted mean
    of their |c|^2.

    The components are real, which halves the cost and measured better. They are learned in a few iterations, so the
    others are matrix products alone.
    """

    size = 2 * _PATCH
    patch = _PATCH
    longest_window = 100

    def __init__(self, weight: float, image_shape: Sequence[int], p: float = 0.0) -> None:
        super().__init__(weight, image_shape, p)
        self._grid_shape = self.grid_shape((_PATCH - 1, _PATCH - 1))
        # By the first frame of a window, (block row, block column, set, frame, frame).
        self._bases: dict[int, Array] = {}
        self._covariances: dict[int, Array] = {}

    def learn(self, matrix: Array, iteration: int) -> None:
        if not self._bases:
            for window in spans(matrix.shape[1], self.longest_window):
                cosines = _dct(window.stop - window.start).T
                self._bases[window.start] = np.tile(cosines, (*self._grid_shape, self.image_shape[0], 1, 1))
        while self._covariances:
            start, covariances = self._covariances.popitem()
            _learn(covariances, self._bases[start])
        if iteration in _LEARNING:
            self._covariances = {start: np.zeros(basis.shape) for start, basis in self._bases.items()}
        self.shift = _SHIFTS[iteration % CYCLE]

    def tiles(self, frame_count: int) -> Sequence[Sequence[Penalty]]:
        return [self.bands(frame_count, self._grid_shape)]

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        pixels = self.to_blocks(coefficients).view(np.float32)
        frames = len(pixels)
        if self._covariances:
            doubles = pixels.swapaxes(0, 1).astype(np.float64)
            covariances = self._covariances[self.frames.start][self.block_rows].reshape(-1, frames, frames)
            np.matmul(doubles, doubles.mT, out=covariances)
        basis = self._bases[self.frames.start][self.block_rows].reshape(-1, frames, frames)
        transform, pooling = _patch_matrices()
        components = (basis.mT @ pixels.swapaxes(0, 1)).reshape(-1, len(transform))
        spectra = components @ transform.T
        scales, value = self.scales(np.square(spectra, out=components) @ pooling, step)
        spectra *= scales
        np.matmul(spectra, transform, out=components)
        np.matmul(basis, components.reshape(len(basis), frames, -1), out=pixels.swapaxes(0, 1))
        return self.from_blocks(pixels.view(np.complex64)), value / 2  # real and imaginary parts were both counted


def _learn(covariances: Array, basis: Array) -> None:
    """Write to `basis` the eigenvectors of each block's covariance, pooled with those of the blocks around it."""

    def learn_rows(rows: slice) -> None:
        above, below = (np.clip(np.arange(rows.start, rows.stop) + step, 0, len(basis) - 1) for step in (-1, 1))
        tall = covariances[rows] + _NEIGHBOUR_BLOCKS * (covariances[above] + covariances[below])
        pooled = tall.copy()
        pooled[:, 1:] += _NEIGHBOUR_BLOCKS * tall[:, :-1]
        pooled[:, :-1] += _NEIGHBOUR_BLOCKS * tall[:, 1:]
        basis[rows] = np.linalg.eigh(pooled)[1]

    map_tiles(learn_rows, spans(len(basis), _BLOCKS_A_TASK // basis.shape[1]))


def _dct(size: int) -> Array:
    """The orthonormal DCT-II, one frequency a row."""
    cosines = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return np.asarray(cosines / np.linalg.norm(cosines, axis=1, keepdims=True), np.float32)


@cache
def _patch_matrices() -> tuple[Array, Array]:
    """For a patch stored as (y, x, real or imaginary): its DCT, and the map from squares to pooled energies."""
    adjacent = np.eye(_PATCH, k=1) + np.eye(_PATCH, k=-1)
    adjacent[0, 1] = adjacent[1, 0] = 0  # the mean is far larger than its neighbours, and says little of them
    same = np.eye(_PATCH)
    pooling = np.kron(same, same) + _NEIGHBOUR_FREQUENCIES * (np.kron(adjacent, same) + np.kron(same, adjacent))
    transform = np.kron(np.kron(_dct(_PATCH), _dct(_PATCH)), np.eye(2))
    return transform.astype(np.float32), np.kron(pooling / pooling.sum(axis=0), np.ones((2, 2))).astype(np.float32)


PATCH = Term(
    "patch",
    lambda weight, context: PatchSparsity(weight, context.image_shape, context.p),
    threshold=0.8,
    non_convex=True,
    on_components=True,
)

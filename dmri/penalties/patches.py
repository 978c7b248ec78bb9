"""Local low rank and spatial sparsity in one shrinkage, of frames that are turned in phase and aligned."""

import math
from collections.abc import Sequence

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.parallel import spans
from dmri.penalties.base import ImagePenalty
from dmri.penalties.components import write_components
from dmri.penalties.patch_grid import BLOCK_SIDE, BlockGrid, dct, grid_shape
from dmri.penalties.phase import imaginary_ratio, part_mixes, smooth_phase
from dmri.penalties.registration import SMALLEST_SIDE, Registration
from dmri.penalties.terms import Context, Term
from dmri.penalties.warp import X, align, shifts_of, unaligned, update_from_aligned

# Every shift of a 4 x 4 grid, each far from the one before.
_SHIFTS = (
    (0, 0), (2, 2), (1, 3), (3, 1), (0, 2), (2, 0), (1, 1), (3, 3),
    (1, 0), (3, 2), (0, 3), (2, 1), (1, 2), (3, 0), (0, 1), (2, 3),
)  # fmt: skip
CYCLE = len(_SHIFTS)
_LONGEST_WINDOW = 100  # frames that are shrunk together; longer series are cut, so that time grows linearly
_NEIGHBOUR_BLOCKS = 0.5  # weight of the adjacent blocks in a block's temporal covariance
# Iterations that learn. Eigenvectors amplify rounding errors, so these get rarer as the images settle.
_LEARNING = (1, 4, 8, 12, 17, 24, 32, 48, 64, 96, 144)
_ALIGNING = (4, 12, 24, 32, 48, 96)  # those that also learn the phase and the motion
# Components too weak to be measured would be arbitrary, and follow rounding errors. So the covariance of a slow random
# change is added, which orders them from smooth to rough. Its size is in squared expected errors, for a pooled block.
_PRIOR = 6.0
_PRIOR_CORRELATION = 0.8  # of neighbouring frames
# A warp and its way back lose the finest detail. If the penalty did not see that, errors there would grow unchecked;
# if it removed all of it, frames would blur. So it removes a share. From 0.05 to 0.2 measured about the same.
_LOST_SHARE = 0.12
_CLEAN = 0.02  # below this expected error the share falls in proportion, so that exact data come back exact


class PatchSparsity(ImagePenalty):
    """weight * sum of |c|^p over the coefficients c of each 8 x 8 block in an orthonormal basis of time and space.

    In time the basis is the block's own principal components, so few rows survive and the block has low rank. In
    space it is the DCT of 4 x 4 patches. A coefficient is judged with its neighbours in frequency, by a weighted mean
    of their |c|^2. The components are real, which halves the cost and measured better.

    The frames are first aligned: their smooth phase is taken out, and each is warped onto the mean image. Only what
    the shrinkage removes is warped back, so that interpolation hardly blurs what it keeps.

    Args:
        error: that a pixel is expected to hold. With None the frames are not aligned, as suits the coefficient images
            of a temporal basis.
    """

    jitters = True

    def __init__(self, weight: float, image_shape: Sequence[int], p: float = 0.0, error: float | None = None) -> None:
        super().__init__(weight, image_shape, p)
        self._error, self._shift = error, _SHIFTS[0]
        self._lost_share = _LOST_SHARE * min((error or 0) / _CLEAN, 1.0)
        self._registration = Registration(error) if error and min(self.image_shape[1:]) >= SMALLEST_SIDE else None
        self._blocks = (*grid_shape(self.image_shape), self.image_shape[0])
        self._turns = np.ones(self.image_shape, np.complex64)
        self._mixes = np.ones((*self._blocks, 2, 2), np.float32)
        self._shifts: Array | None = None
        self._aligned: Array = np.zeros(0)
        # Each window of frames, with its (block row, block column, set, frame, component) bases.
        self._windows: list[tuple[slice, Array]] = []

    def learn(self, matrix: Array, iteration: int) -> None:
        images = self.images(matrix)
        self._shift = _SHIFTS[iteration % CYCLE]
        if not self._windows:
            self._aligned = kernels.aligned_zeros(*images.shape)
            for window in spans(len(images), _LONGEST_WINDOW):
                cosines = np.ascontiguousarray(dct(window.stop - window.start).T)
                self._windows.append((window, np.tile(cosines, (*self._blocks, 1, 1))))
        if self._error and iteration in _ALIGNING:
            self._turns = smooth_phase(images)
            if self._registration and len(images) > 1:
                self._shifts = shifts_of(self._registration.update(images), self.image_shape[X])
        if iteration in _LEARNING:
            self._align(images, None)
            if self._error and iteration in _ALIGNING:
                self._mixes = part_mixes(self._on_grid(imaginary_ratio(self._aligned, self._error, BLOCK_SIDE)))
            for window, bases in self._windows:
                self._learn_components(self._aligned[window], bases)

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        self._align(coefficients, None)
        value = self._keep_removed(step)
        removed = [unaligned(self._aligned, self._turns, self._shifts, frame) for frame in range(len(coefficients))]
        return (1 - self._lost_share) * coefficients - np.stack(removed), value

    def update(self, matrix: Array, bregman: Array, target: Array, gain: float, eta: float) -> tuple[float, float]:
        """As in `Penalty`, in three passes: the new B is just what the shrinkage removes from Z + B."""
        images, targets = self.images(matrix), self.images(target)
        self._align(images, bregman)
        value = self._keep_removed(1 / (eta * gain))
        gap = update_from_aligned(
            self._aligned, images, self._turns, self._shifts, bregman, targets, self._lost_share, float(gain)
        )
        return value, math.sqrt(gap)

    def _on_grid(self, cells: Array) -> Array:
        """(set, y, x) -> (block row, block column, set). The grid may have a row or a column more, as it moves."""
        margins = [(0, blocks - size) for blocks, size in zip(self._blocks, cells.shape[1:], strict=False)]
        return np.pad(np.moveaxis(cells, 0, -1), [*margins, (0, 0)], mode="edge")

    def _align(self, images: Array, bregman: Array | None) -> None:
        align(images, bregman, self._turns, self._shifts, self._aligned)

    def _keep_removed(self, step: float) -> float:
        """Leave in the aligned frames what the shrinkage removes, less the lost share of them, which comes unwarped."""
        shrinkage = self._mixes, self.threshold(step), self.p, 1 - self._lost_share
        return self.weight * sum(
            BlockGrid(self._aligned[window], self._shift).keep_removed(bases, *shrinkage)
            for window, bases in self._windows
        )

    def _learn_components(self, images: Array, bases: Array) -> None:
        """Write to `bases` the eigenvectors of each block's covariance, pooled with those of the blocks around it."""
        steps = np.arange(len(images))
        prior = _PRIOR * (self._error or 0) ** 2 * _PRIOR_CORRELATION ** np.abs(steps[:, None] - steps)
        write_components(BlockGrid(images, self._shift).covariances(), _NEIGHBOUR_BLOCKS, prior, bases)


def _build(weight: float, context: Context) -> PatchSparsity:
    return PatchSparsity(weight, context.image_shape, context.p, None if context.holds_components else context.error)


PATCH = Term("patch", _build, threshold=0.85, non_convex=True, on_components=True)

"""The calibration matrix: every small patch of multi-coil k-space, one a row. Smooth coil maps make it low rank."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dmri.core.arrays import Array

_FILL_KERNEL = 4
_FILL_FLOORS = np.geomspace(1e-2, 1e-5, 8)  # of the largest squared singular value
_FILL_STEPS = 12


def kernel_for(block_shape: tuple[int, ...], largest: int) -> tuple[int, int]:
    """The size of the patches: `largest`, or less where the block has too few positions for it."""
    height, width = (min(largest, (size + 2) // 3) for size in block_shape[-2:])
    return height, width


def patch_matrix(block: Array, kernel: tuple[int, int]) -> Array:
    """(coil, y, x) k-space -> (position, coil * height * width)."""
    windows = sliding_window_view(block, kernel, axis=(1, 2))
    return np.asarray(windows.transpose(1, 2, 0, 3, 4).reshape(-1, len(block) * kernel[0] * kernel[1]))


def fill_holes(block: Array, sampled: Array) -> Array:
    """Complete (coil, y, x) k-space outside `sampled` so that its calibration matrix P has the lowest rank.

    This minimises log det(P^H P + floor) by reweighted least squares, with a falling floor.
    """
    kernel = kernel_for(block.shape, _FILL_KERNEL)
    scale = float(np.abs(block).max())
    filled = block / np.float32(scale)
    top = float(np.linalg.norm(patch_matrix(filled, kernel), 2)) ** 2
    for floor in _FILL_FLOORS:
        patches = patch_matrix(filled, kernel).astype(np.complex128)
        weight = np.linalg.inv(patches.conj().T @ patches / (floor * top) + np.eye(patches.shape[1]))
        _descend(filled, ~sampled, weight.astype(np.complex64), kernel)
    return np.asarray(filled * np.float32(scale))


def _descend(block: Array, holes: Array, weight: Array, kernel: tuple[int, int]) -> None:
    """Conjugate gradients on trace(P weight P^H), over the holes of `block` and in place."""
    coils, rows, columns = block.shape
    down, across = rows - kernel[0] + 1, columns - kernel[1] + 1

    def gradient(values: Array) -> Array:
        weighted = (weight.T @ patch_matrix(values, kernel).T).reshape(coils, *kernel, down, across)
        total = np.zeros_like(values)
        for y, x in np.ndindex(kernel):
            total[:, y : y + down, x : x + across] += weighted[:, y, x]
        return np.asarray(total * holes)

    residual = -gradient(block)
    direction, energy = residual.copy(), float(np.vdot(residual, residual).real)
    for _ in range(_FILL_STEPS):
        response = gradient(direction)
        curvature = float(np.vdot(direction, response).real)
        if curvature <= 0:
            return
        block += energy / curvature * direction
        residual -= energy / curvature * response
        energy, before = float(np.vdot(residual, residual).real), energy
        direction = residual + energy / before * direction

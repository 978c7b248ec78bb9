"""Correcting coil maps with an image that was reconstructed from them.

Calibration lines give the maps at a low resolution, which blurs them where the signal changes sharply. A sharp image
lets every sample take part. This is one step of joint estimation of the image and the maps.
"""

import numpy as np

from dmri.core.arrays import Array, fftc, ifftc
from dmri.penalties.windows import spreading_matrix

_CELL = 4  # pixels between the values that are fitted
_WIDTH = 8.0  # pixels over which a correction is smooth; at 4 it began to take up the image's errors
_STEPS = 20  # of conjugate gradients; stopping early holds the correction near zero where the data say little
_DARK = 0.02  # squared intensity, for an image of intensity 1, below which a place converges no faster


def refined_maps(maps: Array, image: Array, kspace: Array, sampled: Array) -> Array:
    """(coil, y, x) maps of unit norm, corrected smoothly so that maps * image fits k-space where it is `sampled`."""
    along_y, along_x = (spreading_matrix(size, _WIDTH, _CELL).astype(np.complex64) for size in image.shape)
    scales = 1 / np.sqrt((along_y @ np.abs(image) ** 2 @ along_x.T).real / _CELL**2 + _DARK)

    def correction(values: Array) -> Array:
        return np.asarray(along_y.T @ (scales * values) @ along_x)

    def gradient(residual: Array) -> Array:
        return np.asarray(scales * (along_y @ (image.conj() * ifftc(sampled * residual, (-2, -1))) @ along_x.T))

    direction = residual = gradient(kspace - fftc(maps * image, (-2, -1)))
    values, size = np.zeros_like(residual), np.vdot(residual, residual).real
    for _ in range(_STEPS):
        change = gradient(fftc(correction(direction) * image, (-2, -1)))
        curvature = np.vdot(direction, change).real
        if not curvature > 0:
            break
        values += size / curvature * direction
        residual = residual - size / curvature * change
        before, size = size, np.vdot(residual, residual).real
        direction = residual + size / before * direction
    corrected = (maps + correction(values)) * maps.any(axis=0)
    return np.asarray(corrected / np.maximum(np.linalg.norm(corrected, axis=0), 1e-6), np.complex64)

"""Slow, explicit forms of the maths, to test the fast ones against."""

import numpy as np


def random_complex(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def dft(size):
    positions = np.arange(size) - size // 2
    return np.exp(-2j * np.pi * np.outer(positions, positions) / size) / np.sqrt(size)


def encode(images, maps):
    """(frame, set, y, x) and (set, coil, y, x) -> (frame, coil, y, x) k-space."""
    coil_images = np.einsum("tsyx,scyx->tcyx", images, maps)
    return dft(images.shape[-2]) @ coil_images @ dft(images.shape[-1]).T


def relative_error(found, expected):
    return np.linalg.norm(np.subtract(found, expected, dtype=complex)) / np.linalg.norm(np.asarray(expected, complex))


def nrmse(images, reference):
    return relative_error(np.abs(images), np.abs(reference))


def shrink_by_svd(matrix, threshold, p):
    left, values, right = np.linalg.svd(matrix.astype(complex), full_matrices=False)
    return (left * (values * np.maximum(1 - (threshold / values) ** (2 - p), 0))) @ right

"""The eigenvectors of pooled covariances."""

import numpy as np
import pytest
from scipy import ndimage
from support.kernels import each_build, on_path

from dmri.penalties.components import write_components


@each_build
@pytest.mark.parametrize("size", [1, 2, 7, 40])
def test_the_components_are_orthonormal_and_diagonalise_the_pooled_matrices(build, size):
    samples = np.random.default_rng(0).standard_normal((3, 4, 2, size, 5)) * np.geomspace(1, 1e-3, 5)
    samples[:, :, 1] = 0
    covariances, prior, vectors = samples @ samples.mT, 1e-9 * np.eye(size), np.zeros((3, 4, 2, size, size), np.float32)
    on_path(build, lambda: write_components(covariances, 0.5, prior, vectors))
    tall = ndimage.convolve1d(covariances, [0.5, 1, 0.5], axis=0, mode="nearest")
    pooled = ndimage.convolve1d(tall, [0.5, 1, 0.5], axis=1, mode="constant") + prior
    assert np.abs(vectors.mT @ vectors - np.eye(size)).max() < 1e-5
    expected = np.linalg.eigvalsh(pooled)[..., None] * np.eye(size)
    assert np.abs(vectors.mT @ pooled @ vectors - expected).max() < 1e-5 * pooled.max()

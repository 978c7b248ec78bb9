"""Principal components of many small covariance matrices."""

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array


def principal_components(covariances: Array) -> tuple[Array, Array]:
    """Of real (..., n, n) matrices: the eigenvalues in rising order, and the float32 eigenvectors as columns."""
    matrices = np.ascontiguousarray(covariances, np.float64)
    if not kernels.available():
        values, vectors = np.linalg.eigh(matrices)
        return values, vectors.astype(np.float32)
    size = matrices.shape[-1]
    values, vectors = np.zeros(matrices.shape[:-1]), np.zeros(matrices.shape, np.float32)
    memory = kernels.scratch((size + 8) * size * kernels.LINE)
    kernels.call("symmetric_eigenvectors", matrices, values.size // size, size, values, vectors, *memory)
    return values, vectors

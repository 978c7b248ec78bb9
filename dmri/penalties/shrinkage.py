"""Shrinkage of singular values: the one routine behind the low-rank penalty, SVT and FPC."""

import numpy as np

from dmri.core.arrays import Array

# The Gram route errs by about eps s_max^2 / s in a singular value s. It may cost this factor over an SVD's eps s_max.
_LARGEST_SPREAD = 1e4
_DOUBLE = np.finfo(np.float64)
_TILE_ENTRIES = 1 << 14


def shrink_singular_values(matrix: Array, threshold: float, p: float = 1.0) -> tuple[Array, Array]:
    """Scale each singular value s by max(1 - (threshold / s)^(2 - p), 0).

    p = 1 is soft thresholding. A smaller p removes the same values and biases the others less.

    Returns:
        The shrunk matrix, in the precision and memory order of `matrix`, and its min(rows, columns) singular values,
        largest first. Both are NaN if `matrix` is not finite, which is how a solver learns that it has diverged.
    """
    if matrix.shape[0] < matrix.shape[1]:
        shrunk, values = shrink_singular_values(matrix.T, threshold, p)
        return shrunk.T, values
    matrix = matrix.astype(np.result_type(matrix, 1.0), copy=False)
    shrunk = np.empty_like(matrix)
    spectrum = _spectrum_from_gram(matrix, threshold)
    if spectrum is None and not np.isfinite(matrix).all():
        shrunk.fill(np.nan)
        return shrunk, np.full(matrix.shape[1], np.nan)
    values, vectors = spectrum or _spectrum_from_svd(matrix)

    rank = int(np.count_nonzero(values > threshold))
    scales = np.zeros_like(values)
    scales[:rank] = 1 - (threshold / values[:rank]) ** (2 - p)
    scaled = (vectors[:, :rank] * scales[:rank]).astype(matrix.dtype)
    back = vectors[:, :rank].conj().T.astype(matrix.dtype)
    if 2 * rank < len(values):
        np.matmul(matrix @ scaled, back, out=shrunk)
    else:
        np.matmul(matrix, scaled @ back, out=shrunk)
    return shrunk, values * scales


def _spectrum_from_gram(matrix: Array, threshold: float) -> tuple[Array, Array] | None:
    """Singular values and right vectors of a tall matrix from its Gram matrix; None where that would be inaccurate."""
    with np.errstate(over="ignore", invalid="ignore"):
        gram = _gram(matrix)
    if not np.isfinite(gram).all():
        return None
    squares, vectors = np.linalg.eigh(gram)
    if squares[-1] < _DOUBLE.tiny / _DOUBLE.eps:
        return None
    values = np.sqrt(squares.clip(0))
    if np.finfo(matrix.dtype).bits == _DOUBLE.bits:
        rounding = len(squares) * _DOUBLE.eps * squares[-1]
        may_survive = np.sqrt(values**2 + rounding) > threshold
        if np.any(may_survive & (_LARGEST_SPREAD * values < values[-1])):
            return None
    return values[::-1], vectors[:, ::-1]


def _gram(matrix: Array) -> Array:
    """M^H M in double precision, which leaves single-precision input as accurate as its SVD would."""
    double = np.result_type(matrix, np.float64)
    rows, columns = matrix.shape
    tile_rows = max(_TILE_ENTRIES // columns, 4 * columns)
    gram = np.zeros((columns, columns), double)
    for first in range(0, rows, tile_rows):
        tile = matrix[first : first + tile_rows].astype(double, copy=False)
        gram += tile.conj().T @ tile
    return gram


def _spectrum_from_svd(matrix: Array) -> tuple[Array, Array]:
    rows, columns = matrix.shape
    square = np.asarray(np.linalg.qr(matrix, mode="r")) if rows > columns else matrix
    try:
        vectors, values, _ = np.linalg.svd(square.conj().T)
    except np.linalg.LinAlgError:
        # LAPACK fails, rarely, on a cluster of tiny values; the other side of the matrix rounds differently.
        _, values, adjoint_vectors = np.linalg.svd(square)
        vectors = adjoint_vectors.conj().T
    return values.astype(np.float64), vectors

"""Principal components of many small covariance matrices."""

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.kernels.sharing import call_shared


def write_components(covariances: Array, neighbours: float, prior: Array, out: Array) -> None:
    """The eigenvectors of float64 (row, column, set, n, n) matrices, as float32 columns by rising eigenvalue.

    Each matrix is first pooled with those beside it, which weigh `neighbours`, and the (n, n) `prior` is added.
    """
    rows, columns, sets, size, _ = covariances.shape
    if kernels.available():
        pooling = kernels.struct(covariances, prior, rows, columns, sets, size, float(neighbours))
        groups, memory = -(-rows * columns * sets // kernels.LINE), (size + 12) * size * kernels.LINE
        call_shared("pooled_eigenvectors", groups, pooling, out, scratch=[memory])
        return

    def write_row(row: int) -> None:
        tall = covariances[row] + neighbours * (covariances[max(row - 1, 0)] + covariances[min(row + 1, rows - 1)])
        pooled = tall + prior
        pooled[1:] += neighbours * tall[:-1]
        pooled[:-1] += neighbours * tall[1:]
        out[row] = np.linalg.eigh(pooled)[1]

    map_tiles(write_row, range(rows))

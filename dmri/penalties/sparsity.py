"""Sparsity in temporal frequency, alone or beside a low-rank part; and the plain ridge."""

from collections.abc import Sequence

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles, spans
from dmri.penalties.base import TILE_POINTS, ImagePenalty, Penalty, squared_magnitude
from dmri.penalties.low_rank import LowRank


class FourierSparsity(ImagePenalty):
    """weight * sum of |c|^p over the unitary DFT c of each pixel's time course."""

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        spectrum = np.fft.fft(coefficients, axis=0, norm="ortho")
        scales, value = self.scales(squared_magnitude(spectrum), step)
        spectrum *= scales
        return np.fft.ifft(spectrum, axis=0, norm="ortho", out=spectrum), value

    def tiles(self, matrix: Array, iteration: int) -> Sequence[Sequence["FourierSparsity"]]:
        ny = self.image_shape[1]
        return [[self.restricted(rows=rows) for rows in spans(ny, TILE_POINTS * ny // matrix.size)]]


class LowRankPlusSparse(Penalty):
    """The least of low_rank(L) + sparse(S) over L + S = Z (Otazo, Candes and Sodickson's model).

    Each shrinkage takes one alternating pass from the S of the last, and so becomes exact as the solver settles.

    Attributes:
        weight: multiplies both terms.
        sparse_part: S after the latest shrinkage, as a Casorati matrix.
    """

    def __init__(self, low_rank: LowRank, sparse: FourierSparsity) -> None:
        self.weight = 1.0
        self.sparse_part: Array | None = None
        self._low_rank, self._sparse = low_rank, sparse

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        step *= self.weight
        rest = coefficients if self.sparse_part is None else coefficients - self.sparse_part
        shrunk, low_rank_value = self._low_rank.shrink(rest, step)
        sparse_part = self.sparse_part = np.subtract(coefficients, shrunk, order="F")

        def shrink_tile(tile: FourierSparsity) -> float:
            region = tile.transform(sparse_part)
            region[...], value = tile.shrink(region, step)
            return value

        sparse_value = sum(map_tiles(shrink_tile, self._sparse.tiles(sparse_part, 0)[0]))
        shrunk += sparse_part
        return shrunk, self.weight * (low_rank_value + sparse_value)


class Ridge(Penalty):
    """weight * |Z|^2 / 2, which keeps SENSE from amplifying noise without bound."""

    def __init__(self, weight: float) -> None:
        self.weight = weight

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        shrunk = coefficients / (1 + step * self.weight)
        return shrunk, self.weight * float(np.linalg.norm(shrunk)) ** 2 / 2

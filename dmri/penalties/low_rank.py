"""The paper's penalty: low rank of the whole matrix."""

import math

import numpy as np

from dmri.core.arrays import Array
from dmri.penalties.base import Penalty
from dmri.penalties.shrinkage import shrink_singular_values
from dmri.penalties.terms import Term


class LowRank(Penalty):
    """weight * sum of s^p over the non-zero singular values s: the nuclear norm for p = 1, the rank for p = 0.

    The shrinkage has the threshold t with t^(2 - p) = step * weight. For p = 1 it is the exact proximal step; below 1
    it is the p-shrinkage, whose own penalty has no closed form, so the value is a guide and need not fall.
    """

    def __init__(self, weight: float, p: float = 1.0) -> None:
        self.weight = weight
        self.p = p

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        threshold = (step * self.weight) ** (1 / (2 - self.p))
        shrunk, values = shrink_singular_values(coefficients, threshold, self.p)
        return shrunk, self._total(values[values != 0]) if np.isfinite(values[0]) else np.nan

    def value(self, matrix: Array) -> float:
        """The penalty at `matrix`. Singular values at the level of rounding count as zero."""
        values = np.linalg.svd(matrix, compute_uv=False)
        rounding = max(len(values), 10) * np.finfo(values.dtype).eps * values[0]
        return self._total(values[values > rounding])

    def _total(self, values: Array) -> float:
        return self.weight * float(np.sum(values.astype(np.float64) ** self.p))


GLOBAL = Term(
    "global",
    lambda weight, context: LowRank(weight, context.p),
    threshold=0.28,
    non_convex=True,
    on_components=True,
    # The largest singular value of a matrix of noise is sqrt(rows) + sqrt(columns).
    noise_gain=lambda context: math.sqrt(math.prod(context.image_shape)) + math.sqrt(context.frame_count),
)

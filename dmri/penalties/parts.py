"""Images as a sum of parts, each with a penalty of its own."""

from collections.abc import Mapping

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.penalties.base import Penalty


class SumOfParts(Penalty):
    """The least of first(L) + second(S) over L + S = Z, as in Otazo, Candes and Sodickson's low rank plus sparse.

    Both penalties must have T = I. Each shrinkage takes one alternating pass from the S of the last, and so becomes
    exact as the solver settles. `weight` multiplies both.
    """

    def __init__(self, penalties: Mapping[str, Penalty]) -> None:
        self.weight = 1.0
        self._names, (self._first, self._second) = tuple(penalties), penalties.values()
        self._second_part: Array = np.zeros((), np.float32)

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        step *= self.weight
        shrunk, first_value = self._first.shrink(coefficients - self._second_part, step)
        rest = self._second_part = np.subtract(coefficients, shrunk, order="F")

        def shrink_tile(tile: Penalty) -> float:
            region = tile.transform(rest)
            region[...], value = tile.shrink(region, step)
            return value

        second_value = sum(map_tiles(shrink_tile, self._second.tiles(rest.shape[1])[0]))
        shrunk += rest
        return shrunk, self.weight * (first_value + second_value)

    def parts(self, matrix: Array) -> dict[str, Array]:
        return dict(zip(self._names, (matrix - self._second_part, self._second_part), strict=True))

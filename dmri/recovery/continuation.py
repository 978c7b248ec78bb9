"""Low-rank recovery with nothing to tune: the threshold of Split Bregman is steered between iterations."""

from collections.abc import Callable

import numpy as np

from dmri.core.arrays import Array
from dmri.operators.base import Operator
from dmri.operators.iterative import energy, norm_squared
from dmri.penalties.base import norm
from dmri.penalties.low_rank import LowRank
from dmri.recovery.anderson import Anderson
from dmri.recovery.entries import Entries
from dmri.recovery.general import constraint_step
from dmri.recovery.partial import TrackedShrinkage
from dmri.solvers.split_bregman import CONVERGED, State, split_bregman

# Factors on the threshold from one iteration to the next, chosen on random completion problems.
_CONVEX_FALL, _CONVEX_RISE = 0.5, 1.2
_QUICK_FALL, _SLOW_FALL = 0.7, 0.985
_MEMORY = 0.97  # of the Bregman variable, from one non-convex iteration to the next
_WORTH_A_CHANGE = 0.8  # each change of the threshold discards the history that the acceleration draws on
_FREE_ITERATIONS, _LATER_PERIOD = 100, 20  # the threshold must come to rest for the loop to converge
_MOST_ACCELERATED = 1 << 22  # entries; the history is a dozen more matrices


class SteeredLowRank(LowRank):
    """A low-rank penalty that remembers its last shrinkage, and sets the next threshold from it.

    Attributes:
        threshold: t of the next shrinkage. The loop's eta is weight / t^(2 - p).
        shrunk: the last W, which has exactly low rank.
        exact: whether the next shrinkage must examine every singular value.
    """

    def __init__(self, weight: float, p: float, threshold: float, *, accelerated: bool = False) -> None:
        super().__init__(weight, p)
        self.threshold = threshold
        self.shrunk: Array = np.zeros(0)
        self._typical_value = 0.0
        self.shrinkage, self.exact = TrackedShrinkage(), False
        self._anderson, self._last_threshold = Anderson() if accelerated else None, threshold

    @property
    def eta(self) -> float:
        return float(self.weight / self.threshold ** (2 - self.p))

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        self.shrunk, values = self.shrinkage(coefficients, self.threshold, self.p, exact=self.exact)
        values = values[values != 0]
        self._typical_value = float(np.median(values)) if len(values) else 0.0
        return self.shrunk.copy("K"), self._total(values)

    def update(self, matrix: Array, bregman: Array, target: Array, gain: float, eta: float) -> tuple[float, float]:
        """With one penalty and an exact data step, V = Z + B is the loop's whole state, so it can be extrapolated."""
        if self._anderson is None:
            return super().update(matrix, bregman, target, gain, eta)
        if self.threshold != self._last_threshold:
            self._anderson.forget()
        self._last_threshold = self.threshold
        point = self._anderson(matrix + bregman)
        shrunk, value = self.shrink(point, 1 / eta)
        np.subtract(point, shrunk, out=bregman)
        np.subtract(shrunk, bregman, out=target)
        return value, norm(np.subtract(matrix, shrunk, out=shrunk))

    def balance(self, residual: float, change: float) -> None:
        """For p = 1. The loop is quickest with t near half a typical singular value, and gets there safely if t falls
        only while |Z - W| exceeds the change of Z. A stall means that smaller values are still to be found."""
        lowered = _CONVEX_FALL * self.threshold
        if residual > 10 * change:
            self.threshold = lowered
        elif residual > change:
            if self._typical_value / 2 < _WORTH_A_CHANGE * self.threshold:
                self.threshold = max(lowered, self._typical_value / 2)
        elif change > 2 * residual:
            self.threshold *= _CONVEX_RISE

    def lower(self, change: float, floor: float) -> None:
        """For p < 1. The bias vanishes only with t, but an error that rises above t stays for good as extra rank.
        So t always falls, and falls quickly only while it is far above the change of Z."""
        margin = max(20 * change, (change * self._typical_value) ** 0.5)
        self.threshold = max(min(max(margin, _QUICK_FALL * self.threshold), _SLOW_FALL * self.threshold), floor)


def minimise_rank_penalty(
    operator: Operator,
    measurements: Array,
    *,
    p: float,
    weight: float | None,
    radius: float,
    tolerance: float,
    max_iterations: int,
    callback: Callable[[State], str | None],
) -> tuple[State, Array]:
    """Solve the penalised form if there is a weight, and otherwise the constraint |A Z - y| <= radius.

    The penalised form with p < 1 has a solution that depends on eta, so it always ends at eta = |A|^2.

    Returns:
        The loop's last state, and its last W.
    """
    accelerated = p == 1 and isinstance(operator, Entries) and operator.shape[1] <= _MOST_ACCELERATED
    penalty = SteeredLowRank(weight or 1.0, p, _first_threshold(operator, measurements), accelerated=accelerated)
    first_threshold = penalty.threshold
    floor = float(np.finfo(measurements.dtype).eps) * first_threshold
    must_reach_floor = p < 1 and weight is not None
    if must_reach_floor:
        floor = (penalty.weight / norm_squared(operator)) ** (1 / (2 - p))
        penalty.threshold = max(first_threshold, floor)

    def steer(state: State) -> str | None:
        if reason := callback(state):
            return reason
        size = float(np.linalg.norm(state.matrix))
        residual, change = (state.history[name][-1] * size for name in ("residual", "change"))
        arrived = penalty.threshold <= floor or not must_reach_floor
        # A partial shrinkage could have missed a singular value, so a full one has the last word.
        penalty.exact = arrived and max(residual, change) <= tolerance * max(size, first_threshold)
        if penalty.exact:
            return None if penalty.shrinkage.was_partial else CONVERGED
        if p < 1:
            penalty.lower(change, floor)
            if weight is None and penalty.threshold > floor:
                # Under a constraint the weight is free. Raising it with eta shrinks B, which damps the oscillation.
                penalty.weight /= _MEMORY
        elif state.iterations <= _FREE_ITERATIONS or state.iterations % _LATER_PERIOD == 0:
            penalty.balance(residual, change)
            penalty.threshold = max(penalty.threshold, floor)
        state.eta = penalty.eta
        return None

    constraint = None if weight else constraint_step(operator, measurements, radius)
    state = split_bregman(
        operator,
        measurements,
        [penalty],
        eta=penalty.eta,
        max_iterations=max_iterations,
        tolerance=0.0,
        constraint=constraint,
        callback=steer,
    )
    return state, penalty.shrunk


def _first_threshold(operator: Operator, measurements: Array) -> float:
    """A quarter of the largest singular value of the multiple of A^H y that fits y best."""
    pulled = operator.adjoint(measurements)
    largest = float(np.linalg.norm(pulled, 2))
    pulled = pulled / largest
    return largest * energy(pulled) / energy(operator.forward(pulled)) / 4

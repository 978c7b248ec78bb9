"""The algorithm of Gogna, Shukla and Majumdar, "Matrix Recovery using Split Bregman", as it is printed."""

import math
from collections.abc import Callable

from dmri.core.arrays import Array
from dmri.operators.base import Operator
from dmri.penalties.low_rank import LowRank
from dmri.solvers.split_bregman import CONVERGED, State, split_bregman

_ETA = _LAMBDA = 0.001
_THRESHOLD_FACTOR = 4


def as_printed(
    operator: Operator,
    measurements: Array,
    *,
    tolerance: float = 1e-7,
    max_iterations: int = 500,
    callback: Callable[[State], str | None] | None = None,
) -> State:
    """Split Bregman from B = 1 and W = 0, with eta = lambda = 0.001 and the threshold 4 lambda / eta.

    That threshold is the exact step for a weight of 4 lambda. The run stops when |A Z - y|^2 / 2 + lambda |W|_*
    changes by less than `tolerance`, which is what the paper's text says; its loop condition is printed reversed.
    """
    objective = math.inf

    def stop(state: State) -> str | None:
        nonlocal objective
        fit = state.history["misfit"][-1] ** 2 / 2
        previous, objective = objective, fit + (state.history["objective"][-1] - fit) / _THRESHOLD_FACTOR
        if callback and (reason := callback(state)):
            return reason
        return CONVERGED if abs(objective - previous) < tolerance else None

    return split_bregman(
        operator,
        measurements,
        [LowRank(_THRESHOLD_FACTOR * _LAMBDA)],
        eta=_ETA,
        max_iterations=max_iterations,
        tolerance=0.0,
        bregman_start=1.0,
        callback=stop,
    )

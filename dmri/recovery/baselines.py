"""The three methods of Gogna, Shukla and Majumdar, "Matrix Recovery using Split Bregman": SVT, FPC and their own."""

import math
from collections.abc import Callable

import numpy as np

from dmri.core.arrays import Array
from dmri.operators.base import Operator
from dmri.operators.iterative import energy, norm_squared, random_matrix
from dmri.penalties.low_rank import LowRank
from dmri.recovery.entries import Entries
from dmri.recovery.partial import TrackedShrinkage
from dmri.solvers.split_bregman import CONVERGED, DIVERGED, ITERATION_LIMIT, State, split_bregman

Callback = Callable[[State], str | None]

_SAFE_STEP = 1.9  # over |A|^2; both methods converge below 2
_DIVERGED_MISFIT = 1e5  # times |y|
_SWING = 1.05  # times the least misfit so far
_PATIENCE = 200  # iterations, by which the swings of a run that will settle have died down
_STAGE_FACTOR = 0.25
_MOST_STAGE_ITERATIONS = 500
_ETA = _LAMBDA = 0.001  # these two and the factor are the paper's
_THRESHOLD_FACTOR = 4


def svt(
    operator: Operator,
    measurements: Array,
    *,
    radius: float = 0.0,
    threshold: float | None = None,
    step: float | None = None,
    tolerance: float = 1e-4,
    max_iterations: int = 500,
    callback: Callback | None = None,
) -> State:
    """Singular value thresholding (Cai, Candes and Shen): Z = shrink(A^H u, threshold), u += step (y - A Z).

    It minimises threshold |Z|_* + |Z|^2 / 2 subject to A Z = y, and skips the first iterations, in which Z stays 0.

    Args:
        radius: also stop once the misfit is within it.
        threshold: by default 3 times an estimate of |Z|_2. That is about the usual 5 sqrt(rows columns) on the
            Gaussian matrices which that rule was made for, and follows the scale of other data.
        step: by default the usual 1.2 / sampling ratio for observed entries, which may diverge; else 1.9 / |A|^2.
        tolerance: stop when |A Z - y| <= tolerance |y|.
    """
    size, pulled = float(np.linalg.norm(measurements)), operator.adjoint(measurements)
    largest = float(np.linalg.norm(pulled, 2))
    if isinstance(operator, Entries):
        inverse_gain = pulled.size / measurements.size
        step = step or 1.2 * inverse_gain
    else:
        inverse_gain = pulled.size / energy(operator.forward(random_matrix(operator)))
        step = step or _SAFE_STEP / norm_squared(operator)
    threshold = threshold or 3 * largest * inverse_gain
    multiplier = math.ceil(threshold / (step * largest)) * step * measurements
    state = State(pulled, [], 1 / step)
    shrink, swings = TrackedShrinkage(), False
    while not state.stop_reason:
        # Once the long step makes the iterates swing, a partial SVD cannot follow them, and would add to the swing.
        misfits = state.history["misfit"]
        swings |= state.iterations > _PATIENCE and misfits[-1] > _SWING * min(misfits)
        state.matrix, _ = shrink(operator.adjoint(multiplier), threshold, exact=swings)
        residual = measurements - operator.forward(state.matrix)
        multiplier += step * residual
        misfit = float(np.linalg.norm(residual))
        _finish_iteration(state, misfit, size, misfit <= max(tolerance * size, radius), max_iterations, callback)
    return state


def fpc(
    operator: Operator,
    measurements: Array,
    *,
    weight: float | None = None,
    step: float | None = None,
    tolerance: float = 1e-3,
    max_iterations: int = 1000,
    callback: Callback | None = None,
) -> State:
    """Fixed point continuation (Ma, Goldfarb and Chen): Z = shrink(Z - step A^H (A Z - y), step mu).

    It minimises |A Z - y|^2 / 2 + weight |Z|_*. mu starts at |A^H y|_2 / 4, and is quartered whenever the misfit
    stalls, until it is the weight.

    Args:
        weight: by default 1e-5 |A^H y|_2.
        step: by default 1.9 / |A|^2.
        tolerance: the misfit has stalled when it changes by less than this fraction. The run stops when, at the last
            mu, Z moves by less than tolerance * step * mu.
    """
    size, descent = float(np.linalg.norm(measurements)), operator.adjoint(measurements)
    largest_weight = float(np.linalg.norm(descent, 2))
    weight = weight or 1e-5 * largest_weight
    step = step or _SAFE_STEP / norm_squared(operator)
    mu, misfit, stage_start = max(_STAGE_FACTOR * largest_weight, weight), size, 0
    state = State(np.zeros_like(descent), [], 1 / step)
    shrink = TrackedShrinkage()
    while not state.stop_reason:
        previous, previous_misfit = state.matrix, misfit
        state.matrix, values = shrink(previous + step * descent, step * mu)
        residual = measurements - operator.forward(state.matrix)
        descent, misfit = operator.adjoint(residual), float(np.linalg.norm(residual))
        rounding = 10 * np.finfo(descent.dtype).eps * np.linalg.norm(values)
        settled = mu == weight and np.linalg.norm(state.matrix - previous) <= max(tolerance * step * mu, rounding)
        _finish_iteration(state, misfit, size, bool(settled), max_iterations, callback)
        stalled = abs(misfit - previous_misfit) < tolerance * previous_misfit
        if stalled or state.iterations - stage_start >= _MOST_STAGE_ITERATIONS:
            mu, stage_start = max(_STAGE_FACTOR * mu, weight), state.iterations
    return state


def as_printed(
    operator: Operator,
    measurements: Array,
    *,
    tolerance: float = 1e-7,
    max_iterations: int = 500,
    callback: Callback | None = None,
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


def _finish_iteration(
    state: State, misfit: float, size: float, settled: bool, max_iterations: int, callback: Callback | None
) -> None:
    state.iterations += 1
    state.history["misfit"].append(misfit)
    if not misfit < _DIVERGED_MISFIT * size:
        state.stop_reason = DIVERGED
    elif callback and (reason := callback(state)):
        state.stop_reason = reason
    elif settled:
        state.stop_reason = CONVERGED
    elif state.iterations >= max_iterations:
        state.stop_reason = ITERATION_LIMIT

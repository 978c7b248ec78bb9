"""From a checked problem to a Recovery, by the chosen method."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import warn
from dmri.operators.base import Operator
from dmri.penalties.low_rank import LowRank
from dmri.recovery.baselines import as_printed, fpc, svt
from dmri.recovery.continuation import minimise_rank_penalty
from dmri.recovery.inputs import probe
from dmri.recovery.records import Recovery, RecoveryOptions
from dmri.solvers.split_bregman import CONVERGED, DIVERGED, ITERATION_LIMIT, State

INFEASIBLE = "infeasible"
STOPPED_BY_CALLBACK = "callback"

_EXACT_TOLERANCE = 1e-10  # for the exact form in double precision
_TOLERANCE = 1e-6
_CONVEX_ITERATIONS, _NON_CONVEX_ITERATIONS = 1000, 2000


def solve(operator: Operator, measurements: Array, options: RecoveryOptions) -> Recovery:
    """Solve at unit scale, so that no square leaves the range of the precision. The paper's constants are absolute."""
    probe(operator)
    largest = float(np.abs(measurements).max())
    unit = 1.0 if options.method == "paper" or not largest else 2.0 ** (math.frexp(largest)[1] - 1)
    callback = options.callback
    scaled_options = replace(
        options,
        sigma=options.sigma and options.sigma / unit,
        weight=options.weight and options.weight / unit / unit ** (1 - options.p),
        callback=callback and (lambda matrix: callback(matrix * unit)),
    )
    result = _solve_scaled(operator, measurements / unit, scaled_options)
    result = replace(
        result,
        matrix=result.matrix * unit,
        misfit=result.misfit * unit,
        objective=result.objective and result.objective * unit * unit,
        duality_gap=result.duality_gap and result.duality_gap * unit * unit,
    )
    texts = {
        ITERATION_LIMIT: f"stopped at its limit of {result.iterations} iterations before converging; "
        "raise max_iterations or tolerance",
        DIVERGED: f"diverged after {result.iterations} iterations, so its matrix is of no use; try another method",
        INFEASIBLE: f"found no matrix that fits the measurements as closely as asked (misfit {result.misfit:.3g}); "
        "give a larger sigma, or a weight",
    }
    if result.stop_reason in texts:
        warn("not-converged", f"{options.method} {texts[result.stop_reason]}")
    return result


def _solve_scaled(operator: Operator, measurements: Array, options: RecoveryOptions) -> Recovery:
    radius = (options.sigma or 0.0) * math.sqrt(measurements.size)
    weight = options.weight if options.p == 1 and options.method != "svt" else None  # of the convex penalised form
    pulled, size = operator.adjoint(measurements), float(np.linalg.norm(measurements))
    if size <= radius or not pulled.any() or (weight and np.linalg.norm(pulled, 2) <= weight):
        matrix = np.zeros_like(pulled)
        state = State(matrix, [], 0.0, stop_reason=CONVERGED)
    else:
        state, matrix = _run(operator, measurements, options, radius)

    misfit = float(np.linalg.norm(operator.forward(matrix) - measurements))
    result = Recovery(matrix, state.stop_reason, state.iterations, misfit)
    if options.method == "split-bregman" and not options.weight and result.converged:
        allowance = 100 * max(_tolerance(measurements, options), float(np.finfo(matrix.dtype).eps)) * size
        return result if misfit <= radius + allowance else replace(result, stop_reason=INFEASIBLE)
    if weight and state.stop_reason != DIVERGED:
        objective = misfit**2 / 2 + LowRank(weight).value(matrix)
        bound = max(lower_bound(operator, measurements, weight, point) for point in (matrix, state.matrix))
        return replace(result, objective=objective, duality_gap=max(objective - bound, 0.0))
    return result


def _run(operator: Operator, measurements: Array, options: RecoveryOptions, radius: float) -> tuple[State, Array]:
    """The last state and the answer: the iterate that meets the constraint, or in the penalised form the low-rank W."""

    def report(state: State) -> str | None:
        return STOPPED_BY_CALLBACK if options.callback and options.callback(state.matrix) else None

    limits = {"tolerance": options.tolerance, "max_iterations": options.max_iterations}
    controls: dict[str, Any] = {name: value for name, value in limits.items() if value is not None}
    if options.method == "split-bregman":
        state, low_rank = minimise_rank_penalty(
            operator,
            measurements,
            p=options.p,
            weight=options.weight,
            radius=radius,
            tolerance=_tolerance(measurements, options),
            max_iterations=options.max_iterations or (_CONVEX_ITERATIONS if options.p == 1 else _NON_CONVEX_ITERATIONS),
            callback=report,
        )
        return state, low_rank if options.weight else state.matrix
    if options.method == "svt":
        state = svt(operator, measurements, radius=radius, threshold=options.weight, callback=report, **controls)
    elif options.method == "fpc":
        state = fpc(operator, measurements, weight=options.weight, callback=report, **controls)
    else:
        state = as_printed(operator, measurements, callback=report, **controls)
    return state, state.matrix


def _tolerance(measurements: Array, options: RecoveryOptions) -> float:
    if options.tolerance is not None:
        return options.tolerance
    exact = not options.sigma and not options.weight
    return _EXACT_TOLERANCE if exact and np.finfo(measurements.dtype).bits == 64 else _TOLERANCE


def lower_bound(operator: Operator, measurements: Array, weight: float, matrix: Array) -> float:
    """A value that the objective cannot go below, and that meets it as `matrix` nears the optimum.

    It is the dual objective Re <u, y> - |u|^2 / 2 at the residual u = y - A Z, scaled so that |A^H u|_2 <= weight.
    """
    residual = measurements - operator.forward(matrix)
    pull = float(np.linalg.norm(operator.adjoint(residual), 2))
    dual = residual.astype(np.result_type(residual, np.float64)) * (weight / max(pull, weight))
    return float(np.vdot(dual, measurements - dual / 2).real)

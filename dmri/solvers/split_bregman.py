"""The Split Bregman loop, which serves matrix recovery and every MRI model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import methodcaller

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles, spans
from dmri.kernels.sharing import call_shared
from dmri.operators.base import DataStep, Operator, check_shape
from dmri.penalties.base import TILE_POINTS, Penalty, norm

CONVERGED = "converged"
ITERATION_LIMIT = "iteration limit"
DIVERGED = "diverged"


@dataclass
class State:
    """The solver between two iterations, and its result at the end.

    A callback may set `eta`, `momentum` and the penalties' weights. It must copy `matrix` to keep it.

    Attributes:
        matrix: the iterate Z.
        bregman: one Bregman variable B for each penalty.
        eta: weight of the quadratic term that ties the penalties to the data.
        momentum: the part of the last change of Z that is added to the next target. It hastens early progress.
        iterations: done so far.
        history: for each iteration, the "objective", the "misfit" |A Z - y|, the "residual" |T Z - W| / |Z| of the
            splits, and the "change" |Z - Z before| / |Z|.
        stop_reason: empty while running.
    """

    matrix: Array
    bregman: list[Array]
    eta: float
    iterations: int = 0
    history: dict[str, list[float]] = field(
        default_factory=lambda: {"objective": [], "misfit": [], "residual": [], "change": []}
    )
    stop_reason: str = ""
    momentum: float = 0.0


def split_bregman(
    operator: Operator,
    measurements: Array,
    penalties: Sequence[Penalty],
    *,
    eta: float,
    max_iterations: int = 500,
    tolerance: float = 1e-6,
    start: Array | None = None,
    bregman_start: float = 0.0,
    constraint: DataStep | None = None,
    callback: Callable[[State], str | None] | None = None,
) -> State:
    """Minimise |A Z - y|^2 / 2 + sum of weight g(T Z) over the penalties.

    Each iteration takes the operator's data step towards a target, then for each penalty

        W = shrink(T Z + B),  B = B + T Z - W,

    and moves the target to Z - sum of share / |T|^2 T^H (T Z - W + B). With one penalty and T = I the target is
    W - B, as in Gogna, Shukla and Majumdar. Otherwise it is the linearised step, so no T^H T is ever inverted.

    Args:
        eta: first value of the coupling weight. It changes the speed, and for convex penalties not the optimum.
        tolerance: stop when both the residual and the change fall below it.
        start: first Z and W; zero by default.
        bregman_start: first value of every entry of B.
        constraint: a data step that enforces a constraint, in place of the operator's own. The objective is then
            the penalties alone.
        callback: gets the state after each iteration, and may return a reason to stop.
    """
    check_shape("the measurement array", measurements, operator.measurement_shape)
    dtype = np.result_type(operator.dtype, measurements.dtype)
    matrix, previous, target = (kernels.aligned_zeros(*operator.matrix_shape[::-1], dtype=dtype).T for _ in range(3))
    if start is not None:
        check_shape("the starting point", start, operator.matrix_shape)
        matrix[...] = target[...] = start
        del start  # which is as large as the matrix
    state = State(matrix, [_filled_like(penalty.transform(matrix), bregman_start) for penalty in penalties], eta)
    data_step = constraint or operator.data_step(measurements)
    total_share = sum(penalty.share for penalty in penalties)
    gains = [penalty.share / total_share / penalty.norm_squared for penalty in penalties]
    splits = list(zip(penalties, state.bregman, gains, strict=True))
    if bregman_start:
        for penalty, bregman, gain in splits:
            penalty.add_adjoint(target, -gain * bregman)

    while not state.stop_reason:
        state.matrix, previous = previous, state.matrix
        misfit = data_step(target, eta, state.matrix)
        size, change = _restart_target(target, state.matrix, previous, state.momentum)
        steps = []
        for penalty, bregman, gain in splits:
            penalty.learn(state.matrix, state.iterations)
            for wave in penalty.tiles(matrix.shape[1]):
                steps += map_tiles(methodcaller("update", state.matrix, bregman, target, gain, eta), wave)

        objective = (0.0 if constraint else misfit**2 / 2) + sum(value for value, _ in steps)
        residual = math.hypot(*(gap for _, gap in steps)) / size
        state.iterations += 1
        for values, value in zip(state.history.values(), (objective, misfit, residual, change), strict=True):
            values.append(value)
        if not math.isfinite(objective + change):
            state.stop_reason = DIVERGED
        elif callback and (reason := callback(state)):
            state.stop_reason = reason
        elif max(residual, change) < tolerance:
            state.stop_reason = CONVERGED
        elif state.iterations >= max_iterations:
            state.stop_reason = ITERATION_LIMIT

        if state.eta != eta:
            # B is the multiplier over eta, so it is rescaled, and the target with it.
            for penalty, bregman, gain in splits:
                penalty.add_adjoint(target, gain * (1 - eta / state.eta) * bregman)
                bregman *= eta / state.eta
            eta = state.eta
    return state


def _filled_like(array: Array, value: float) -> Array:
    if not array.flags.c_contiguous:
        return np.full_like(array, value)
    filled = kernels.aligned_zeros(*array.shape, dtype=array.dtype)
    if value:
        filled.fill(value)
    return filled


def _restart_target(target: Array, matrix: Array, previous: Array, momentum: float) -> tuple[float, float]:
    """Set the target to Z + momentum (Z - Z before). Returns |Z| and the relative change."""

    def restart(columns: slice) -> tuple[float, float]:
        current = matrix[:, columns]
        step = np.subtract(current, previous[:, columns], out=target[:, columns])
        norms = norm(current), norm(step)
        step *= momentum
        step += current
        return norms

    rows, count = matrix.shape
    if kernels.suit(target.T, matrix.T, previous.T):
        squares = np.zeros((count, 2))
        call_shared("restart_target", count, rows, matrix.T, previous.T, float(momentum), target.T, squares)
        sizes, changes = np.sqrt(squares.T)
    else:
        sizes, changes = np.transpose(map_tiles(restart, spans(count, 4 * TILE_POINTS // rows)))
    size = math.hypot(*sizes) or 1.0
    return size, math.hypot(*changes) / size

"""Running the solver on an MRI problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmri.core.arrays import Array, to_frames
from dmri.core.errors import InputError
from dmri.penalties.base import Penalty
from dmri.penalties.local_low_rank import LocalLowRank
from dmri.penalties.low_rank import LowRank
from dmri.penalties.motion import MotionVariation
from dmri.penalties.patches import PatchSparsity
from dmri.penalties.sparsity import FourierSparsity, LowRankPlusSparse, Ridge
from dmri.penalties.variation import SpatialVariation, TemporalVariation
from dmri.recon.models import BLOCK_SIZE, MODELS
from dmri.recon.problem import Problem
from dmri.recon.schedule import Schedule
from dmri.recon.settings import Settings
from dmri.recon.weights import Choice, choose
from dmri.records import Run
from dmri.solvers.split_bregman import DIVERGED, split_bregman

_SHARES = {"motion": 0.9, "temporal": 0.5, "spatial": 0.15}
_FLOW_UPDATES = (10, 20, 40, 80)


@dataclass(frozen=True, eq=False)
class Solution:
    """(frame, set, y, x) images on the problem's scale, their low-rank part if the model has one, and the record."""

    frames: Array
    low_rank: Array | None
    run: Run


def solve(problem: Problem, settings: Settings, progress: Callable[[float], None] | None = None) -> Solution:
    choice = choose(problem, settings)

    def record(iterations: int, stop_reason: str, history: dict[str, list[float]]) -> Run:
        return Run(
            weights=choice.weights,
            scale=problem.scale,
            noise=problem.noise,
            iterations=iterations,
            stop_reason=stop_reason,
            history={name: np.array(values) for name, values in history.items()},
        )

    if not choice.weights:
        return Solution(problem.zero_filled, None, record(0, "not iterative", {}))
    shape = problem.still.shape
    penalties = build_penalties(choice, shape, problem.operator.matrix_shape[1])
    schedule = Schedule(penalties, choice.error, settings, progress)
    state = split_bregman(
        problem.operator,
        problem.measurements,
        penalties,
        eta=choice.eta,
        max_iterations=schedule.limit,
        tolerance=0,
        start=problem.start() if MODELS[settings.model].pools_frames else None,
        callback=schedule,
    )
    if state.stop_reason == DIVERGED:
        raise InputError(f"the solver diverged with the weights {choice.weights}; give others, or leave them out")
    frames, low_rank = to_frames(schedule.result(), shape), None
    for penalty in penalties:
        if isinstance(penalty, LowRankPlusSparse) and penalty.sparse_part is not None:
            low_rank = frames - to_frames(penalty.sparse_part, shape)
    return Solution(frames, low_rank, record(state.iterations, state.stop_reason, state.history))


def build_penalties(choice: Choice, shape: tuple[int, ...], frame_count: int) -> list[Penalty]:
    """The penalties for frames of `shape` (set, y, x), less those that can do nothing."""
    weights, p = choice.weights, choice.p
    if "sparse" in weights:
        return [LowRankPlusSparse(LowRank(weights["global"], p), FourierSparsity(weights["sparse"], shape))]
    builders: dict[str, Callable[[float], Penalty]] = {
        "patch": lambda weight: PatchSparsity(weight, shape, p),
        "motion": lambda weight: MotionVariation(weight, shape, p, _FLOW_UPDATES, choice.error),
        "global": lambda weight: LowRank(weight, p),
        "local": lambda weight: LocalLowRank(weight, shape, p, BLOCK_SIZE),
        "temporal": lambda weight: TemporalVariation(weight, shape),
        "spatial": lambda weight: SpatialVariation(weight, shape),
        "fourier": lambda weight: FourierSparsity(weight, shape),
        "ridge": Ridge,
    }
    penalties = []
    for name, weight in weights.items():
        if weight and (frame_count > 1 or name not in ("motion", "temporal")):
            penalties.append(builders[name](weight))
            penalties[-1].share = _SHARES.get(name, 1.0)
    return penalties

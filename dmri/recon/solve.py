"""Running the solver on an MRI problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array, to_frames
from dmri.core.errors import InputError
from dmri.core.frames import FrameAxis
from dmri.penalties.base import Penalty
from dmri.penalties.on_frames import OnFrames
from dmri.penalties.parts import SumOfParts
from dmri.recon.basis import Basis
from dmri.recon.problem import Problem
from dmri.recon.restoring import restored
from dmri.recon.schedule import Schedule
from dmri.recon.settings import MOST_EFFORT, Settings
from dmri.recon.steering import STOPPED
from dmri.recon.tolerance import data_tolerance
from dmri.recon.weights import Tuning, tune
from dmri.records import Run
from dmri.solvers.split_bregman import DIVERGED, State, split_bregman

# A vessel's phase settles long after the images as a whole. Without more effort its peak velocity was 4% too high.
FLOW_EFFORT = 3.0


@dataclass(frozen=True, eq=False)
class Solution:
    """(frame or component, set, y, x) images on the problem's scale, any parts that sum to them, and the record."""

    frames: Array
    parts: dict[str, Array]
    run: Run

    def finished(self, finish: Callable[[Array], Array], basis: Basis | None = None) -> dict[str, Any]:
        """Fields of a Series, with `finish` applied to each array. It need not be linear: the parts still add up."""
        images, parts = finish(self.frames), {name: finish(part) for name, part in self.parts.items()}
        fields = {} if basis is None else basis.fields(images)
        if basis is not None:
            images, parts = basis.expand(images), {name: basis.expand(part) for name, part in parts.items()}
        if parts:
            *others, last = parts
            parts[last] = images - sum(parts[name] for name in others)
        return {"images": images, "parts": parts, "runs": (self.run,), **fields}


def solve(
    problem: Problem,
    settings: Settings,
    progress: Callable[[float], None] | None = None,
    *,
    frame_axes: tuple[FrameAxis, ...] = (),
    start: Array | None = None,
    watch: Callable[[Array, int], bool] | None = None,
    build: Callable[[Tuning], list[Penalty]] | None = None,
) -> Solution:
    """Choose the weights and solve.

    Args:
        start: the first matrix, in place of the problem's own.
        watch: gets each iterate's (frame or component, set, y, x) images and number, and says whether to stop.
        build: makes the penalties of a slab, for which `frame_axes` are those of one plane.
    """
    frame_axes, shape = frame_axes or (FrameAxis("time", problem.frame_count),), problem.still.shape
    if settings.iterations is None and any(axis.name == "set" and axis.size > 1 for axis in frame_axes[:-1]):
        settings = replace(settings, effort=min(FLOW_EFFORT * settings.effort, MOST_EFFORT))
    model, tuning = settings.chosen_model, tune(problem, settings, frame_axes)

    def record(iterations: int, stop_reason: str, history: dict[str, list[float]]) -> Run:
        return Run(
            weights=tuning.weights,
            scale=problem.scale,
            noise=problem.noise,
            iterations=iterations,
            stop_reason=stop_reason,
            history={name: np.array(values) for name, values in history.items()},
        )

    if not tuning.weights:
        return Solution(problem.zero_filled, {}, record(0, "not iterative", {}))
    penalties = build(tuning) if build else build_penalties(tuning, problem.basis)
    schedule = Schedule(penalties, problem, tuning.error, settings, progress)
    problem.operator.tolerance = data_tolerance(problem, settings)
    if start is None and model.pools_frames:
        start = problem.start()

    def steer(state: State) -> str | None:
        reason = schedule(state)
        wants_stop = watch is not None and watch(to_frames(state.matrix, shape), state.iterations)
        return reason or (STOPPED if wants_stop else None)

    state = split_bregman(
        problem.operator,
        problem.measurements,
        penalties,
        eta=tuning.eta,
        max_iterations=schedule.limit,
        tolerance=0,
        start=start,
        callback=steer,
    )
    if state.stop_reason == DIVERGED:
        raise InputError(f"the solver diverged with the weights {tuning.weights}; give others, or leave them out")
    matrix = state.matrix if state.stop_reason == STOPPED else schedule.result()
    if model.restores and problem.basis is None and state.stop_reason != STOPPED:
        matrix = restored(matrix, problem, frame_axes[-1].size, min(1 / tuning.smoothness, 1))
    parts = {name: to_frames(part, shape) for penalty in penalties for name, part in penalty.parts(matrix).items()}
    return Solution(to_frames(matrix, shape), parts, record(state.iterations, state.stop_reason, state.history))


def build_penalties(tuning: Tuning, basis: Basis | None = None) -> list[Penalty]:
    """The terms' penalties, less those that can do nothing."""

    def on_frames(penalty: Penalty) -> Penalty:
        return penalty if basis is None else OnFrames(penalty, basis.orthonormal)

    penalties, parts = [], {}
    for term, context in tuning.terms:
        weight = tuning.weights[term.name]
        if term.part:
            parts[term.part] = term.build(weight, context)
        elif weight and not (term.along_axes and context.frame_shape[context.axis] == 1):
            penalty = term.build(weight, context)
            penalty.share = term.share
            penalties.append(penalty if term.takes_components else on_frames(penalty))
    return [on_frames(SumOfParts(parts)), *penalties] if parts else penalties

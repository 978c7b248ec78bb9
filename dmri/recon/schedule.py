"""How an MRI reconstruction steers the solver, and when it stops."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dmri.arrays import Array
from dmri.penalties.base import Penalty
from dmri.penalties.blocks import BlockPenalty
from dmri.penalties.patches import CYCLE
from dmri.recon.models import MODELS
from dmri.recon.settings import Settings
from dmri.solvers.split_bregman import CONVERGED, ITERATION_LIMIT, State

_WARM_UP = 10
_FIRST_BOOST = 4.0
_MOMENTUM = 0.5
_WINDOW = CYCLE // 2
_STALL = 0.8  # drift that falls by less than this factor is only jitter
_WATCHED_STRIDE = 7  # every seventh pixel is enough to see drift
_MOST_ITERATIONS = 96


class Schedule:
    """The solver's callback, which takes a run through three stages.

    1. The weights start high, which clears aliasing fast, and fall to their own values.
    2. The solver runs with momentum until the images no longer drift.
    3. Moving grids keep the iterates jittering about the answer, so a last cycle without momentum is averaged.
    """

    def __init__(
        self, penalties: Sequence[Penalty], error: float, settings: Settings, progress: Callable[[float], None] | None
    ) -> None:
        effort = settings.effort
        self.limit = settings.iterations or max(round(_MOST_ITERATIONS * effort), 1)
        self._warm_up = min(round(_WARM_UP * effort), self.limit // 3)
        self._averaged = max(min(round(CYCLE * effort), self.limit // 3), 1)
        self._window = max(round(_WINDOW * effort), 1)
        self._tolerance, self._may_stop = MODELS[settings.model].drift * error / effort, settings.iterations is None
        self._sums: list[Array] = []
        self._drift = math.inf
        jitters = any(isinstance(penalty, BlockPenalty) for penalty in penalties)
        self._stall = _STALL ** (1 / effort**2) if jitters else math.inf
        self._end, self._stop_reason = self.limit, ITERATION_LIMIT
        self._weights = [(penalty, penalty.weight) for penalty in penalties]
        self._progress, self._fraction = progress, 0.0
        self._total: Array | None = None
        self._boost(0)

    def __call__(self, state: State) -> str | None:
        done = state.iterations
        self._boost(done)
        if done <= self._end - self._averaged:
            if self._may_stop and self._has_settled(state):
                self._end, self._stop_reason = done + self._averaged, CONVERGED
        elif self._total is None:
            self._total = state.matrix.copy("K")
        else:
            self._total += state.matrix
        state.momentum = _MOMENTUM if done < self._end - self._averaged else 0.0
        if self._progress:
            expected_end = min(self._end, max(done, self.limit // 3) + self._averaged) if self._may_stop else self._end
            self._fraction = max(self._fraction, done / expected_end)
            self._progress(self._fraction)
        return self._stop_reason if done == self._end else None

    def result(self) -> Array:
        """The mean of the last iterates, once the run has ended."""
        assert self._total is not None
        return self._total / self._averaged

    def _boost(self, done: int) -> None:
        factor = _FIRST_BOOST ** max(1 - done / self._warm_up, 0) if self._warm_up else 1.0
        for penalty, weight in self._weights:
            penalty.weight = weight * factor

    def _has_settled(self, state: State) -> bool:
        """Compare the means of two windows of iterations that lie a cycle apart, so that most of the jitter cancels."""
        if state.iterations <= self._window:
            return False
        place = (state.iterations - 1) % self._window
        if place == 0:
            self._sums = [*self._sums[-2:], np.zeros_like(state.matrix[::_WATCHED_STRIDE])]
        self._sums[-1] += state.matrix[::_WATCHED_STRIDE]
        if place < self._window - 1 or len(self._sums) < 3:
            return False
        difference = self._sums[2] - self._sums[0]
        before, self._drift = self._drift, float(np.linalg.norm(difference)) / math.sqrt(difference.size) / self._window
        return self._drift < self._tolerance or self._drift > self._stall * before

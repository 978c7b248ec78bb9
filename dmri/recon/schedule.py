"""How an MRI reconstruction steers the solver, and when it stops."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dmri.core.arrays import Array
from dmri.penalties.base import Penalty
from dmri.penalties.patches import CYCLE
from dmri.recon.settings import Settings
from dmri.solvers.split_bregman import CONVERGED, ITERATION_LIMIT, State

_WARM_UP = 10
_FIRST_BOOST = 4.0
_MOMENTUM = 0.45
_WINDOW = CYCLE // 2
_STALL = 0.8  # drift that falls by less than this factor is only jitter
_WATCHED_STRIDE = 7  # every seventh pixel is enough to see drift
_MOST_ITERATIONS = 96


class Schedule:
    """The solver's callback, which takes a run through three stages.

    1. The weights start high, which clears aliasing fast, and fall to their own values.
    2. The solver runs with momentum, a window of iterations at a time, until the images no longer drift.
    3. One more window runs without momentum. Moving grids keep the iterates jittering about the answer, so the result
       is the mean of the last two windows, which make a whole cycle of shifts.
    """

    def __init__(
        self, penalties: Sequence[Penalty], error: float, settings: Settings, progress: Callable[[float], None] | None
    ) -> None:
        effort = settings.effort
        self.limit = settings.iterations or max(round(_MOST_ITERATIONS * effort), 1)
        self._warm_up = min(round(_WARM_UP * effort), self.limit // 3)
        self._window = max(min(round(_WINDOW * effort), self.limit // 5), 1)
        self._may_stop = settings.iterations is None
        self._tolerance = settings.chosen_model.drift * error / effort
        jitters = any(penalty.jitters for penalty in penalties)
        self._stall = _STALL ** (1 / effort**2) if jitters else math.inf
        self._weights = [(penalty, penalty.weight) for penalty in penalties]
        self._progress = progress

        self._end, self._stop_reason = self.limit, ITERATION_LIMIT
        self._total: Array = np.zeros(0)
        self._count = 0
        self._means: list[Array] = []
        self._drift, self._fraction = math.inf, 0.0
        self._boost(0)

    def __call__(self, state: State) -> str | None:
        done, last_window = state.iterations, self._end - self._window
        self._boost(done)
        if done > min(self._window, last_window):
            self._add(state.matrix)
        # Windows are counted back from the limit, so that the last ones are whole.
        if done < last_window and (last_window - done) % self._window == 0 and self._count:
            if self._may_stop and self._has_settled():
                self._end, self._stop_reason = done + self._window, CONVERGED
            else:
                self._count = 0
        state.momentum = _MOMENTUM if done < self._end - self._window else 0.0
        self._report(done)
        return self._stop_reason if done == self._end else None

    def result(self) -> Array:
        """The mean of the last iterates, once the run has ended."""
        return self._total / self._count

    def _boost(self, done: int) -> None:
        factor = _FIRST_BOOST ** max(1 - done / self._warm_up, 0) if self._warm_up else 1.0
        for penalty, weight in self._weights:
            penalty.weight = weight * factor

    def _add(self, matrix: Array) -> None:
        if not self._total.size:
            self._total = np.empty_like(matrix)
        if self._count:
            self._total += matrix
        else:
            self._total[...] = matrix
        self._count += 1

    def _has_settled(self) -> bool:
        """Compare this window's mean with the one a cycle before, so that most of the jitter cancels."""
        self._means = [*self._means[-2:], self._total[::_WATCHED_STRIDE] / self._count]
        if len(self._means) < 3:
            return False
        difference = self._means[2] - self._means[0]
        before, self._drift = self._drift, float(np.linalg.norm(difference)) / math.sqrt(difference.size)
        return self._drift < self._tolerance or self._drift > self._stall * before

    def _report(self, done: int) -> None:
        if self._progress:
            likely_end = max(done + self._window, 6 * self._window) if self._may_stop else self._end
            self._fraction = max(self._fraction, done / min(likely_end, self._end))
            self._progress(self._fraction)

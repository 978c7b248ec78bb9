"""How an MRI reconstruction steers the solver, and when it stops."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles, spans
from dmri.penalties.base import TILE_POINTS, Penalty
from dmri.penalties.patches import CYCLE
from dmri.recon.problem import Problem
from dmri.recon.settings import Settings
from dmri.solvers.split_bregman import CONVERGED, ITERATION_LIMIT, State

_WARM_UP = 10  # iterations
_FIRST_BOOST = 4.0  # of the weights; on a cine, 16 measured no better
# A bolus leaves aliasing far above the threshold, where a shrinkage with p = 0 hardly touches it. So the warm-up starts
# higher and lasts longer, by this many times the activity over the expected error. That saves 10 to 30
# iterations.
_STRETCH_PER_ACTIVITY = 1.3
_MOST_STRETCH = 2.2
_MOMENTUM = 0.45  # 0.6 hastens a bolus, but adds 2 to 3% to a cine's error through the jitter
_WINDOW = CYCLE // 2
_FIRST_DRIFT = 1.3  # takes the drift over the first two windows, which is partly jitter, to that over a cycle
_STALL = 0.8  # drift that falls by less than this factor is only jitter
# Where the coils alone unfold the images, the error falls slowly and steadily, which could pass for a stall. Such a run
# gets this many times the iterations and the precision, and its drift is compared with a much earlier one.
_PATIENCE = 4
_SLOW_LAG = 8  # windows
_WATCHED_STRIDE = 7  # every seventh pixel is enough to see drift
_MOST_ITERATIONS = 96  # the slowest of the fitted cases, free-breathing perfusion, settles in about 64


class Schedule:
    """The solver's callback, which takes a run through three stages.

    1. The weights start high, which clears aliasing fast, and fall to their own values.
    2. The solver runs with momentum, a window of iterations at a time, until the images no longer drift.
    3. One more window runs without momentum. Moving grids keep the iterates jittering about the answer, so the result
       is the mean of the last two windows, which make a whole cycle of shifts.
    """

    def __init__(
        self,
        penalties: Sequence[Penalty],
        problem: Problem,
        error: float,
        settings: Settings,
        progress: Callable[[float], None] | None,
    ) -> None:
        effort, model = settings.effort, settings.chosen_model
        stretch = min(max(_STRETCH_PER_ACTIVITY * problem.activity / error, 1), _MOST_STRETCH) if model.p == 0 else 1
        self._first_boost = _FIRST_BOOST**stretch
        self._jitters = any(penalty.jitters for penalty in penalties)
        is_slow = self._jitters and problem.rests_on_coils and not problem.stills_are_solved
        patience = effort * (_PATIENCE if is_slow else 1)
        self.limit = settings.iterations or max(round(_MOST_ITERATIONS * patience), 1)
        self._warm_up = min(round(_WARM_UP * stretch * effort), self.limit // 3)
        self._window = max(min(round(_WINDOW * effort), self.limit // 5), 1)
        self._may_stop = settings.iterations is None
        self._tolerance = model.drift * error / patience
        self._stall = _STALL ** (1 / effort**2) if self._jitters else math.inf
        self._lag = _SLOW_LAG if is_slow else 1
        self._weights = [(penalty, penalty.weight) for penalty in penalties]
        self._progress = progress

        self._end, self._stop_reason = self.limit, ITERATION_LIMIT
        self._total: Array = np.zeros(0)
        self._count = 0
        self._means: list[Array] = []
        self._drifts: list[float] = []
        self._fraction = 0.0
        self._boost(0)

    def __call__(self, state: State) -> str | None:
        done, last_window = state.iterations, self._end - self._window
        self._boost(done)
        if done > min(self._window, last_window):
            self._add(state.matrix)
        # Windows are counted back from the limit, so that the last ones are whole.
        if done < last_window and (last_window - done) % self._window == 0 and self._count:
            if self._may_stop and self._has_settled() and done >= self._warm_up + self._window:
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
        factor = self._first_boost ** max(1 - done / self._warm_up, 0) if self._warm_up else 1.0
        for penalty, weight in self._weights:
            penalty.weight = weight * factor

    def _add(self, matrix: Array) -> None:
        if not self._total.size:
            self._total = np.empty_like(matrix)

        def add(columns: slice) -> None:
            if self._count:
                self._total[:, columns] += matrix[:, columns]
            else:
                self._total[:, columns] = matrix[:, columns]

        map_tiles(add, spans(matrix.shape[1], 4 * TILE_POINTS // len(matrix)))
        self._count += 1

    def _has_settled(self) -> bool:
        """Compare this window's mean with the one a cycle before, so that most of the jitter cancels."""
        self._means = [*self._means[-2:], self._total[::_WATCHED_STRIDE] / self._count]
        difference = self._means[-1] - self._means[0]
        drift = float(np.linalg.norm(difference)) / math.sqrt(difference.size)
        if len(self._means) < 3:
            return len(self._means) == 2 and self._jitters and _FIRST_DRIFT * drift < self._tolerance
        self._drifts.append(drift)
        has_stalled = len(self._drifts) > self._lag and drift > self._stall * self._drifts[-1 - self._lag]
        return drift < self._tolerance or has_stalled

    def _report(self, done: int) -> None:
        if self._progress:
            likely_end = max(done + self._window, 5 * self._window) if self._may_stop else self._end
            self._fraction = max(self._fraction, done / min(likely_end, self._end))
            self._progress(self._fraction)

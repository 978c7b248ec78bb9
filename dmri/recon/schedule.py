"""How an MRI reconstruction steers the solver, and when it stops."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles, spans
from dmri.penalties.base import TILE_POINTS, Penalty, norm
from dmri.penalties.patches import CYCLE
from dmri.recon.problem import Problem
from dmri.recon.settings import Settings
from dmri.solvers.split_bregman import CONVERGED, ITERATION_LIMIT, State

_WARM_UP = 12  # iterations: half of the shortest run, which measured best for runs of 24 to 40
_SHORTEST_RUN = 1.7  # in warm-ups: small features come back from its smoothing too slowly to show as drift
# The weights start higher by the acceleration, within these limits. Less slows a fast heart; more harms a noisy scan.
_FIRST_BOOSTS = (4.0, 8.0)
# A bolus or very few samples leave aliasing far above the threshold, where a shrinkage with p = 0 hardly touches it. So
# the warm-up starts higher and lasts longer: by this many times the activity over the expected error, or by as many
# times as the frames have fewer samples than an easy scan. That saves 10 to 30 iterations.
_STRETCH_PER_ACTIVITY = 1.3
_EASILY_SAMPLED = 1 / 8
_MOST_STRETCH = 2.2
_MOST_STRETCH_IN_A_BASIS = 1.5  # which itself takes out most of the aliasing; more gained under 1%
_MOMENTUM = 0.45  # 0.6 hastens a bolus, but adds 2 to 3% to a cine's error through the jitter
_WINDOW = CYCLE // 2  # iterations between looks at the drift, so that every other window has the same shifts
_EARLIER_WEIGHT = 0.3  # of earlier windows in the result, beside the last; less leaves more jitter, and more lags
_FIRST_DRIFT = 1.3  # takes the drift over the first two windows, which is partly jitter, to that over a cycle
_STALL = 0.8  # drift that falls by less than this factor is only jitter
# Where the coils alone unfold the images, the error falls slowly and steadily, which could pass for a stall. Such a run
# gets this many times the iterations and the precision, and its drift is compared with a much earlier one.
_PATIENCE = 4
_SLOW_LAG = 8  # windows
_WATCHED_STRIDE = 7  # every seventh pixel is enough to see drift
_MOST_ITERATIONS = 96  # the slowest of the fitted cases, free-breathing perfusion, settles in about half of that


class Schedule:
    """The solver's callback.

    The weights start high, which clears aliasing fast, and fall to their own values. The solver then runs a window of
    iterations at a time, until the images no longer drift. Moving grids keep the iterates jittering about the answer,
    so the result is a mean of them, in which the last window counts most.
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
        stretch = _stretch(problem, error) if model.p == 0 else 1
        self._jitters = any(penalty.jitters for penalty in penalties)
        is_slow = self._jitters and problem.rests_on_coils and not problem.stills_are_solved
        patience = effort * (_PATIENCE if is_slow else 1)
        self.limit = settings.iterations or max(round(_MOST_ITERATIONS * patience), 1)
        self._warm_up = min(round(_WARM_UP * stretch * effort), self.limit // 2)
        height = float(np.clip(1 / problem.sampled, *_FIRST_BOOSTS)) * stretch**2
        # A short run has no time to come down from the full height.
        self._first_boost = height ** min(self._warm_up / (_WARM_UP * stretch), 1)
        self._window = max(min(round(_WINDOW * effort), self.limit // 5), 1)
        self._may_stop = settings.iterations is None
        self._tolerance = model.drift * error / patience
        self._stall = _STALL ** (1 / effort**2) if self._jitters else math.inf
        self._lag = _SLOW_LAG if is_slow else 1
        self._weights = [(penalty, penalty.weight) for penalty in penalties]
        self._progress = progress

        self._total: Array = np.zeros(0)  # of the iterates, which weigh `_count` together
        self._count = 0.0
        self._watched: list[Array] = []  # the sums of some pixels, over each of the last windows
        self._drifts: list[float] = []
        self._fraction = 0.0
        self._boost(0)

    def __call__(self, state: State) -> str | None:
        done, state.momentum = state.iterations, _MOMENTUM
        self._boost(done)
        # Windows are counted back from the limit, so that the last ones are whole.
        place = (done - self.limit - 1) % self._window
        if done - place > self._window or done == self.limit:
            self._add(state.matrix, opens_window=place == 0)
        is_settled = self._may_stop and place == self._window - 1 and self._has_settled()
        reason = ITERATION_LIMIT if done == self.limit else None
        if is_settled and done >= _SHORTEST_RUN * self._warm_up:
            reason = CONVERGED
        self._report(done, is_last=reason is not None)
        return reason

    def result(self) -> Array:
        """The mean of the last iterates, once the run has ended."""
        return self._total * (1 / self._count)

    def _boost(self, done: int) -> None:
        factor = self._first_boost ** max(1 - done / self._warm_up, 0) if self._warm_up else 1.0
        for penalty, weight in self._weights:
            penalty.weight = weight * factor

    def _add(self, matrix: Array, opens_window: bool) -> None:
        """Add an iterate to the mean and to its window's sum. The first that is added always opens a window."""
        fading = 1.0
        if opens_window:
            self._watched = [*self._watched[-2:], np.zeros(matrix[::_WATCHED_STRIDE].shape, matrix.dtype, "F")]
            if self._count:
                fading = _EARLIER_WEIGHT * self._window / self._count
            else:
                self._total = np.zeros(matrix.shape, matrix.dtype, "F")

        def add(columns: slice) -> None:
            if fading != 1:
                self._total[:, columns] *= fading
            self._total[:, columns] += matrix[:, columns]
            self._watched[-1][:, columns] += matrix[::_WATCHED_STRIDE, columns]

        map_tiles(add, spans(matrix.shape[1], 4 * TILE_POINTS // len(matrix)))
        self._count = fading * self._count + 1

    def _has_settled(self) -> bool:
        """Compare this window's mean with the one a cycle before, so that most of the jitter cancels."""
        if len(self._watched) < 2:
            return False
        difference = self._watched[-1] - self._watched[0]
        drift = norm(difference) / self._window / math.sqrt(difference.size)
        if len(self._watched) == 2:
            return self._jitters and _FIRST_DRIFT * drift < self._tolerance
        self._drifts.append(drift)
        has_stalled = len(self._drifts) > self._lag and drift > self._stall * self._drifts[-1 - self._lag]
        return drift < self._tolerance or has_stalled

    def _report(self, done: int, is_last: bool) -> None:
        if self._progress:
            likely_end = max(done + self._window, 2 * self._warm_up) if self._may_stop else self.limit
            self._fraction = 1.0 if is_last else max(self._fraction, done / min(likely_end, self.limit))
            self._progress(self._fraction)


def _stretch(problem: Problem, error: float) -> float:
    """How many times as long as an easy scan's the warm-up lasts."""
    hardness = max(_STRETCH_PER_ACTIVITY * problem.activity / error, _EASILY_SAMPLED / problem.sampled)
    return min(max(hardness, 1), _MOST_STRETCH if problem.basis is None else _MOST_STRETCH_IN_A_BASIS)

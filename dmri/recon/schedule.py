"""How an MRI reconstruction steers the solver, and when it stops."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dmri.arrays import Array
from dmri.penalties.base import Penalty
from dmri.recon.settings import Settings
from dmri.solvers.split_bregman import CONVERGED, ITERATION_LIMIT, State

_WARM_UP = 16  # iterations over which the weights fall to their own values
_FIRST_BOOST = 4.0
_MOMENTUM = 0.5
_WINDOW = 8  # two windows make a full cycle of the patch grid's shifts
_TOLERANCE = 0.08
_MOST_ITERATIONS = 96


class Schedule:
    """The solver's callback. Strong weights and momentum clear the aliasing first; then iterates are averaged.

    Moving grids keep the iterates jittering about the answer, so progress is judged on the means of windows of
    iterations: the run has converged when two in a row differ by a small part of the expected error.
    """

    def __init__(
        self, penalties: Sequence[Penalty], error: float, settings: Settings, progress: Callable[[float], None] | None
    ) -> None:
        self.limit = settings.iterations or max(round(_MOST_ITERATIONS * settings.effort), 1)
        self._fixed = settings.iterations is not None
        self._warm_up = min(round(_WARM_UP * min(settings.effort, 2)), self.limit // 2)
        self._window = max(min(_WINDOW, self.limit // 4, round(_WINDOW * settings.effort)), 1)
        self._tolerance = _TOLERANCE * error / settings.effort**2
        self._weights = [(penalty, penalty.weight) for penalty in penalties]
        self._progress = progress
        self._sums: list[Array] = []  # of the last two windows
        self._boost(0)

    def __call__(self, state: State) -> str | None:
        done = state.iterations
        self._boost(done)
        state.momentum = _MOMENTUM
        if self._progress:
            self._progress(done / self.limit)
        # Windows are counted back from the limit, so that the last one is whole.
        place = (done - 1 - self.limit) % self._window
        if done - place <= self._warm_up:
            return None
        if place == 0:
            total = self._sums.pop(0) if len(self._sums) == 2 else np.empty_like(state.matrix)
            total[...] = state.matrix
            self._sums.append(total)
        else:
            self._sums[-1] += state.matrix
        if place < self._window - 1 or len(self._sums) < 2:
            return None
        if not self._fixed and self._drift() < self._tolerance:
            return CONVERGED
        return ITERATION_LIMIT if done == self.limit else None

    def result(self, state: State) -> Array:
        """The mean of the last two windows."""
        if not self._sums:
            return state.matrix
        return np.asarray(sum(self._sums[1:], self._sums[0]) / (len(self._sums) * self._window))

    def _boost(self, done: int) -> None:
        factor = _FIRST_BOOST ** max(1 - done / self._warm_up, 0) if self._warm_up else 1.0
        for penalty, weight in self._weights:
            penalty.weight = weight * factor

    def _drift(self) -> float:
        """Root mean square difference of the two windows' means."""
        earlier, later = self._sums
        norms = [np.linalg.norm(after - before) for before, after in zip(earlier.T, later.T, strict=True)]
        return math.hypot(*norms) / math.sqrt(later.size) / self._window

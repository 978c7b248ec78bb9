"""Triggers from the data: each beat is laid over the mean beat, and starts where that one starts to contract."""

import numpy as np

from dmri.core.arrays import Array
from dmri.gating.rhythms import BELOW, Rhythm, levelled
from dmri.gating.traces import Traces, coefficients, damping, harmonics

_HARMONICS = 6
_ROUNDS = 6
_CYCLE = np.arange(200) / 200


def self_triggers(traces: Traces, rhythm: Rhythm) -> Array:
    """The times of end diastole, from the last before the traces to the first after them."""
    count = _resolved_harmonics(traces, rhythm.rate, _HARMONICS)
    beating = traces.band(BELOW * rhythm.rate, (count + 0.7) * rhythm.rate)
    quiet = damping(traces.covariance(0, BELOW * rhythm.rate), 10 * rhythm.power)
    values = levelled(traces, beating @ quiet, rhythm.rate)
    turns = rhythm.turns
    for step in range(_ROUNDS):
        if step in (0, _ROUNDS // 2):  # the second time, the mean beat is sharp
            turns = turns - _start_of_beat(traces, turns, rhythm.rate)
        triggers = crossings(traces.times, turns)
        turns = _aligned(np.interp(traces.times, triggers, np.arange(len(triggers))), values, count)
    return crossings(traces.times, turns)


def crossings(times: Array, turns: Array) -> Array:
    """The times at which rising `turns` pass a whole number, and one more at each end, a median cycle further on."""
    inside = np.interp(np.arange(np.ceil(turns[0]), turns[-1]), turns, times)
    length = np.median(np.diff(inside))
    first = inside[0] - np.clip((inside[0] - times[0]) / max(-turns[0] % 1, 1e-6), 0.8 * length, 1.2 * length)
    last = inside[-1] + np.clip((times[-1] - inside[-1]) / max(turns[-1] % 1, 1e-6), 0.8 * length, 1.2 * length)
    return np.hstack([min(first, times[0]), inside, max(last, times[-1] + 1e-6)])


def _start_of_beat(traces: Traces, turns: Array, rate: float) -> float:
    """The fraction of a turn at the foot of the mean beat's steepest fall: where its tangent meets the peak before it.

    Blood is bright in a cine, so the image darkens as the ventricles empty.
    """
    assert traces.brightness is not None
    count = _resolved_harmonics(traces, rate, 2 * _HARMONICS)
    beating = levelled(traces, traces.holding(traces.brightness).band(BELOW * rate, np.inf), rate)
    cycle = harmonics(_CYCLE, count) @ coefficients(harmonics(turns, count), beating)[:, 0]
    reach = len(cycle) // 16  # the fall is measured over an eighth of the beat, so that no ripple can pass for it
    steepest = int(np.argmax(np.roll(cycle, reach) - np.roll(cycle, -reach)))
    before = cycle[steepest - np.arange(len(cycle) // 4)]
    slope = (before[reach // 2] - cycle[(steepest + reach // 2) % len(cycle)]) / (2 * (reach // 2))
    return float((steepest - np.clip((before.max() - before[0]) / max(slope, 1e-12), 0, len(before))) / len(cycle))


def _resolved_harmonics(traces: Traces, rate: float, most: int) -> int:
    return int(np.clip(0.4 / traces.step / rate, 1, most))


def _aligned(turns: Array, values: Array, count: int) -> Array:
    """One Gauss-Newton step on the misfit to the mean beat, for a change of `turns` that is linear within each beat."""
    from scipy.linalg import solveh_banded

    waves = harmonics(turns, count)
    template = coefficients(waves, values)
    misfit = values - waves @ template
    spread = misfit.T @ misfit
    whiten = damping(spread, 0.1 * spread.trace() / len(spread))  # so that what the breath changes counts for little
    slopes = (waves.view(complex) * 2j * np.pi * np.arange(1, count + 1)).view(float) @ template @ whiten
    pull, stiffness = np.sum(slopes * (misfit @ whiten), axis=1), np.sum(slopes**2, axis=1)

    beat, late = turns.astype(int), turns % 1
    knots = beat[-1] + 2

    def gathered(terms: Array, shift: int) -> Array:
        return np.bincount(beat + shift, terms, knots)

    diagonal = gathered(stiffness * (1 - late) ** 2, 0) + gathered(stiffness * late**2, 1)
    bands = np.array([gathered(stiffness * late * (1 - late), 1), diagonal + 0.02 * np.median(diagonal)])
    steps = solveh_banded(bands, gathered(pull * (1 - late), 0) + gathered(pull * late, 1))
    return np.asarray(turns + np.interp(turns, np.arange(knots), np.clip(steps, -0.15, 0.15)))

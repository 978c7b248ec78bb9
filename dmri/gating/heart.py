"""Triggers from the data: each beat is laid over the mean beat, and starts where that one starts to contract."""

import numpy as np

from dmri.core.arrays import Array
from dmri.gating.rhythms import BELOW, Rhythm, levelled
from dmri.gating.traces import Traces, coefficients, damping, harmonics

_HARMONICS = 6
_ROUNDS = 4
_CYCLE = np.arange(200) / 200


def self_triggers(traces: Traces, rhythm: Rhythm) -> Array:
    """The times of end diastole, from the last before the traces to the first after them."""
    count = int(np.clip(0.4 / traces.step / rhythm.rate, 1, _HARMONICS))
    beating = traces.band(BELOW * rhythm.rate, (count + 0.7) * rhythm.rate)
    quiet = damping(traces.covariance(0, BELOW * rhythm.rate), 10 * rhythm.power)
    values = levelled(traces, beating @ quiet, rhythm.rate)
    triggers = crossings(traces.times, rhythm.turns - _start_of_beat(traces, rhythm, count))
    for _ in range(_ROUNDS):
        turns = np.interp(traces.times, triggers, np.arange(len(triggers)))
        triggers = crossings(traces.times, _aligned(turns, values, count))
    return triggers


def crossings(times: Array, turns: Array) -> Array:
    """The times at which rising `turns` pass a whole number, and one more at each end, a median cycle further on."""
    inside = np.interp(np.arange(np.ceil(turns[0]), turns[-1]), turns, times)
    length = np.median(np.diff(inside))
    first = inside[0] - np.clip((inside[0] - times[0]) / max(-turns[0] % 1, 1e-6), 0.8 * length, 1.2 * length)
    last = inside[-1] + np.clip((times[-1] - inside[-1]) / max(turns[-1] % 1, 1e-6), 0.8 * length, 1.2 * length)
    return np.r_[min(first, times[0]), inside, max(last, times[-1] + 1e-6)]


def _start_of_beat(traces: Traces, rhythm: Rhythm, count: int) -> float:
    """The fraction of a turn at which the mean beat starts its steepest fall.

    Blood is bright in a cine, so the image darkens as the ventricles empty. A recorded pulse falls from its peak.
    """
    signal = traces.values @ rhythm.mix if traces.brightness is None else traces.brightness
    beating = levelled(traces, traces.holding(signal).band(BELOW * rhythm.rate, np.inf), rhythm.rate)
    cycle = harmonics(_CYCLE, count) @ coefficients(harmonics(rhythm.turns, count), beating)[:, 0]
    falls = np.roll(cycle, 1) - cycle
    steepest = int(falls.argmax())
    before = falls[steepest - np.arange(len(falls))]
    return float(_CYCLE[steepest - np.argmax(before < 0.2 * falls.max())])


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

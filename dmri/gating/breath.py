"""The depth of the breath over time, measured from expiration."""

from dataclasses import dataclass

import numpy as np

from dmri.core.arrays import Array
from dmri.gating.beats import Beats
from dmri.gating.rhythms import BELOW, SLOWEST_BREATH, Rhythm, find_breath, levelled
from dmri.gating.traces import Traces, harmonics, unexplained

_HEART_HARMONICS = 4
_LEAST_SHARE = 0.01  # of the heartbeat's variance: a breath that moves less blurs nothing
_RESTLESS = 2.0  # times the power in the band of the heartbeat; noise alone has 0.7 times, and a random drift more
_BANDWIDTH = 5.0  # times its rate; enough for the short gasps of a rodent
_CLEAR_SKEW = 0.1
_EVEN = 0.8  # clarity; to force a less even breath to one size would distort it
_RIDGE = 1e-4  # of the breath's power; a mix that is weaker than this is not blown up to fit


@dataclass(frozen=True, eq=False)
class Breath:
    """`depth` at `times`, which is 0 at expiration and near 1 at a usual inspiration.

    `rate` is None where it is unknown. `certain` is false if the signal dwells at both of its ends alike.
    `source` says in words where it came from.
    """

    times: Array
    depth: Array
    rate: float | None
    certain: bool = True
    source: str = ""

    def at(self, times: Array) -> Array:
        return np.asarray(np.interp(times, self.times, self.depth))


def breath_in(traces: Traces, beats: Beats | None) -> Breath | None:
    """The breath, or None if the traces show none. The heartbeat is first taken out."""
    heart_rate, least_power = None, 0.0
    if beats is not None and traces.step < beats.length / 3:
        heart_rate, turns = 1 / beats.length, beats.turns(traces.times)
        fast = traces.band(BELOW * heart_rate, np.inf)
        beating = fast - unexplained(harmonics(turns, _HEART_HARMONICS), fast)
        least_power = _LEAST_SHARE * float(beating.var(axis=0).sum())
        traces = traces.holding(traces.values - beating)
    rhythm = find_breath(traces, heart_rate, least_power)
    return None if rhythm is None else _from_expiration(traces, rhythm)


def is_restless(traces: Traces, beats: Beats) -> bool:
    """Whether slow changes are stronger than the heartbeat."""
    edge = BELOW / beats.length
    slow = traces.covariance(SLOWEST_BREATH, edge).trace()
    return bool(slow > _RESTLESS * traces.covariance(edge, 2.5 * edge).trace() and traces.step < beats.length / 3)


def recorded_breath(times: Array, signal: Array) -> Breath | None:
    """A belt's signal as it is, but turned over if it dwells at its high end. None if it is constant."""
    low, high = np.percentile(signal, (2, 98))
    if low == high:
        return None
    rhythm = find_breath(Traces.resampled(times, signal[:, None].astype(float)), None)
    depth = (signal - low) / (high - low)
    return Breath(times, 1 - depth if _skew(depth) < -_CLEAR_SKEW else depth, rhythm.rate if rhythm else None)


def _skew(signal: Array) -> float:
    """Positive for a signal that dwells at its low end. A cough counts for no more than a deep breath."""
    centred = np.clip(signal, *np.percentile(signal, (2, 98))) - signal.mean()
    return float(np.mean(centred**3) / signal.std() ** 3)


def _steadiest_mix(traces: Traces, rhythm: Rhythm) -> Array:
    """(channel,) weights that give the breath's swing at an even size, and nothing slower. That cancels a bolus."""
    rate, mix = rhythm.rate, rhythm.mix[:, None]
    values = traces.band(0.1 * rate, 2 * _BANDWIDTH * rate)
    gram = values.T @ values + _RIDGE * rhythm.power * len(values) * np.eye(len(mix))
    for _ in range(3 if rhythm.clarity > _EVEN else 1):
        mix = np.linalg.solve(gram, values.T @ levelled(traces, traces.band(0.4 * rate, _BANDWIDTH * rate, mix), rate))
    return np.asarray(mix[:, 0])


def _from_expiration(traces: Traces, rhythm: Rhythm) -> Breath:
    """Expiration is the end at which the signal dwells. Its level in each breath is the baseline, as in XD-GRASP."""
    from scipy.interpolate import PchipInterpolator

    rate, turns = rhythm.rate, rhythm.turns
    mix = _steadiest_mix(traces, rhythm)
    swing = traces.band(0.4 * rate, _BANDWIDTH * rate, mix)
    spare = np.ptp(turns) % 1  # a piece of a breath would tilt the balance
    skew = (_skew(swing[turns >= turns[0] + spare]) + _skew(swing[turns <= turns[-1] - spare])) / 2
    sign = 1 if skew >= 0 else -1
    signal = sign * traces.band(0, _BANDWIDTH * rate, mix)

    peak = np.angle(np.sum(sign * swing * np.exp(2j * np.pi * turns))) / (2 * np.pi)
    breaths = np.split(np.arange(len(signal)), np.flatnonzero(np.diff(np.floor(turns - peak))) + 1)
    # A piece of a breath at either end counts only if it reaches expiration.
    whole = [part for part in breaths if np.ptp(turns[part]) > 0.5] or breaths
    rests = [part[signal[part] <= np.quantile(signal[part], 0.2)] for part in whole]
    when, level = np.array([(traces.times[rest].mean(), signal[rest].mean()) for rest in rests]).T
    baseline = PchipInterpolator(when, level)(np.clip(traces.times, when[0], when[-1])) if len(when) > 1 else level
    depth = signal - baseline
    return Breath(traces.times, depth / np.percentile(depth, 95), rate, abs(skew) > _CLEAR_SKEW)

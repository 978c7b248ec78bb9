"""The depth of the breath over time, measured from expiration."""

from dataclasses import dataclass

import numpy as np

from dmri.core.arrays import Array
from dmri.gating.beats import Beats
from dmri.gating.rhythms import BELOW, Rhythm, find_breath
from dmri.gating.traces import Traces, damping, harmonics, leading, unexplained

_HEART_HARMONICS = 4
_LEAST_SHARE = 0.01  # of the heartbeat's variance: a breath that moves less blurs nothing
_BANDWIDTH = 5.0  # times its rate; enough for the short gasps of a rodent
_CLEAR_SKEW = 0.1


@dataclass(frozen=True, eq=False)
class Breath:
    """`depth` at `times`, which is 0 at expiration and near 1 at a usual inspiration.

    `rate` is None where it is unknown. `certain` is false if the signal dwells at both of its ends alike.
    """

    times: Array
    depth: Array
    rate: float | None
    certain: bool = True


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


def _from_expiration(traces: Traces, rhythm: Rhythm) -> Breath:
    """Expiration is the end at which the signal dwells. Its level in each breath is the baseline, as in XD-GRASP."""
    from scipy.interpolate import PchipInterpolator

    rate = rhythm.rate
    inside = traces.covariance(0.7 * rate, 2.4 * rate)
    unwanted = traces.covariance(0, 0.45 * rate) + traces.covariance(3.5 * rate, 2 * _BANDWIDTH * rate)
    quiet = damping(unwanted, rhythm.power / 3)
    mix = quiet @ leading(quiet @ inside @ quiet, 1)[:, 0]
    swing = traces.band(0.4 * rate, _BANDWIDTH * rate, mix)
    skew = _skew(swing)
    sign = 1 if skew >= 0 else -1
    signal = sign * traces.band(0, _BANDWIDTH * rate, mix)

    peak = np.angle(np.sum(sign * swing * np.exp(2j * np.pi * rhythm.turns))) / (2 * np.pi)
    breaths = np.split(np.arange(len(signal)), np.flatnonzero(np.diff(np.floor(rhythm.turns - peak))) + 1)
    # A piece of a breath at either end counts only if it reaches expiration.
    whole = [part for part in breaths if np.ptp(rhythm.turns[part]) > 0.5] or breaths
    rests = [part[signal[part] <= np.quantile(signal[part], 0.2)] for part in whole]
    when, level = np.array([(traces.times[rest].mean(), signal[rest].mean()) for rest in rests]).T
    baseline = PchipInterpolator(when, level)(np.clip(traces.times, when[0], when[-1])) if len(when) > 1 else level
    depth = signal - baseline
    return Breath(traces.times, depth / np.percentile(depth, 95), rate, abs(skew) > _CLEAR_SKEW)

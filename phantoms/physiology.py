"""Time courses: the heartbeat, breathing, and a bolus of contrast agent. Times are in seconds."""

import math

import numpy as np

from phantoms.grid import Array, ramp

BREATH_SECONDS = 4.3
MAX_BREATHING = 40.0  # mm; deeper breaths would fold the tissue over itself


def contraction(phase: Array) -> Array:
    """0 at end diastole to 1 at end systole, at a fraction of the heartbeat: ejection, early filling, atrial kick."""
    phase = phase % 1
    return np.asarray(ramp(phase, 0, 0.36) - 0.76 * ramp(phase, 0.38, 0.66) - 0.24 * ramp(phase, 0.78, 1))


def uneven_cycles(seconds: float, period: float, spread: float, rng: np.random.Generator) -> Array:
    """When beats or breaths start, from the last before 0 to the first after `seconds`.

    Their lengths vary about `period` with the relative standard deviation `spread`, by at most three times that.
    """
    count = math.ceil(seconds / period / (1 - 3 * spread)) + 2
    first = -rng.uniform(0, 1 - 3 * spread)
    starts = period * np.cumsum(np.r_[first, 1 + spread * np.clip(rng.standard_normal(count), -3, 3)])
    return np.asarray(starts[: np.searchsorted(starts, seconds) + 1])


def inspiration(times: Array, millimetres: float, rng: np.random.Generator, held: float = 0.0) -> Array:
    """The descent of the diaphragm in mm, from `held`. It lingers there, and no two breaths are quite alike."""
    if not 0 <= millimetres <= MAX_BREATHING:
        raise ValueError(f"breathing is {millimetres}; give the diaphragm's travel in mm, from 0 to {MAX_BREATHING:g}")
    if not 0 <= held <= MAX_BREATHING - millimetres:
        raise ValueError(f"held is {held}; give a depth in mm, from 0 to {MAX_BREATHING - millimetres:g}")
    pace, depth = rng.uniform(0, 2 * np.pi, 2)
    breaths = times / BREATH_SECONDS + 0.15 + 0.15 * (np.sin(times / 2.9 + pace) - math.sin(pace))
    return np.asarray(held + millimetres * (0.9 + 0.1 * np.sin(times / 2.1 + depth)) * np.sin(np.pi * breaths) ** 4)


class Bolus:
    """The concentration of contrast agent at `times`, relative to the arterial peak."""

    def __init__(self, times: Array, arrival: float, rise: float) -> None:
        self._times = times
        self._clock = np.arange(0, times[-1] + 1, 0.05)
        passed = np.maximum(self._clock - arrival, 0) / rise
        first_pass = passed**3 * np.exp(3 * (1 - passed))
        second_pass = 0.12 * np.exp(-(((passed - 4.5) / 1.2) ** 2))
        self._blood = first_pass + second_pass + 0.26 * ramp(passed, 1, 3.5) * np.exp(-passed / 40)

    def blood(self, delay: float = 0) -> Array:
        """In a vessel that the bolus reaches `delay` later."""
        return np.asarray(np.interp(self._times - delay, self._clock, self._blood))

    def tissue(self, volume: float, transit: float, delay: float = 0) -> Array:
        """The Tofts model: the blood's curve convolved with (volume / transit) exp(-t / transit)."""
        response = volume / transit * np.exp(-self._clock / transit) * 0.05
        return np.asarray(
            np.interp(self._times - delay, self._clock, np.convolve(self._blood, response)[: len(response)])
        )


def enhanced(baseline: float, concentration: Array) -> Array:
    """T1-weighted signal, which saturates at high concentration."""
    return np.asarray(baseline + 1.4 * (1 - np.exp(-1.1 * concentration)))

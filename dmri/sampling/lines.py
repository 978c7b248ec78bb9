"""Patterns of whole phase-encode lines.

Each takes `ky`, the sorted lines that it may choose from in cycles per pixel, and returns (frame, count) indices into
it, distinct within a frame.
"""

import math

import numpy as np

from dmri.core.arrays import Array
from dmri.sampling.trajectories import GOLDEN_RATIO

_REPULSION_STEPS = 50


def variable_density(ky: Array, count: int, frames: int, rng: np.random.Generator) -> Array:
    """Random lines, drawn anew for each frame with weights 1 / (1 + (8 ky)^2)."""
    density = _lorentzian(ky, 8)
    return np.array([rng.choice(len(ky), count, replace=False, p=density / density.sum()) for _ in range(frames)])


def lattice(ky: Array, count: int, frames: int, rng: np.random.Generator) -> Array:
    """Evenly spaced lines that shift by the same step every frame, as in k-t BLAST. It draws nothing at random."""
    period = math.ceil(len(ky) / count)
    shifts = np.arange(frames)[:, None] * _widest_shear(period) % period
    return np.asarray((np.arange(count) * period + shifts) * len(ky) // (count * period))


def golden_ratio(ky: Array, count: int, frames: int, rng: np.random.Generator) -> Array:
    """Lines that step through k-space by the golden ratio, so that any run of frames covers it evenly.

    The steps are taken along the running sum of a mild density, 1 / (1 + (3 ky)^2).
    """
    quantiles = (rng.random() + np.arange(frames * count).reshape(frames, count) / GOLDEN_RATIO) % 1
    lines = _lines_at(quantiles, _lorentzian(ky, 3))
    _fill_gaps(lines, len(ky), reach=4)
    return lines


def vista(ky: Array, count: int, frames: int, rng: np.random.Generator) -> Array:
    """Samples that repel each other in the k-t plane, after the idea of VISTA, with density 1 / (1 + (6 ky)^2).

    Each stays in its frame, and time wraps round. Lines that are then never sampled take a spare sample from nearby.
    """
    stride = len(ky) / count
    places = np.arange(count) + rng.random((frames, count))
    for step in np.geomspace(0.25, 0.02, _REPULSION_STEPS):
        places += step * np.tanh(_repulsion(places, count, stride))
    lines = _lines_at(places / count % 1, _lorentzian(ky, 6))
    _fill_gaps(lines, len(ky), reach=math.ceil(4 * stride))
    return lines


def _lorentzian(ky: Array, steepness: float) -> Array:
    return np.asarray(1 / (1 + (steepness * ky) ** 2))


def _widest_shear(period: int) -> int:
    """The shift a frame that visits every line and keeps the lattice's points furthest apart."""
    lags = np.arange(1, period + 1)

    def closest(shear: int) -> float:
        offsets = lags * shear % period
        return float(np.hypot(lags, np.minimum(offsets, period - offsets)).min())

    return max((shear for shear in range(1, period + 1) if math.gcd(shear, period) == 1), key=closest)


def _lines_at(quantiles: Array, density: Array) -> Array:
    """The lines at (frame, count) fractions of the running sum of `density`, nudged apart where they coincide."""
    count = quantiles.shape[1]
    for _ in range(20):  # no line can be taken more than once a frame
        density = np.minimum(density * count / density.sum(), 1)
    lines = np.searchsorted(np.cumsum(density) / density.sum(), np.sort(quantiles))
    slack = lines - np.arange(count)
    pushed_up, pushed_down = np.maximum.accumulate(slack, 1), np.minimum.accumulate(slack[:, ::-1], 1)[:, ::-1]
    return np.asarray(np.clip((pushed_up + pushed_down) // 2, 0, len(density) - count) + np.arange(count))


def _repulsion(places: Array, count: int, stride: float) -> Array:
    """The push along ky on each sample from those around it, under a potential of 1 / distance^2.

    `places` count mean gaps between the samples of a frame. One line, 1 / stride of a gap, is as far as one frame.
    """
    reach = min(math.ceil(2 * math.sqrt(stride)), len(places) // 2)
    force = np.zeros_like(places)
    for lag in range(-reach, reach + 1):
        for neighbour in range(-2, 3):
            others = np.roll(places, (lag, neighbour), (0, 1))
            apart = ((places - others + count / 2) % count - count / 2) * stride
            force += apart / (apart**2 + lag**2 + 0.1) ** 2
    return np.asarray(force * stride**1.5 / 2)


def _fill_gaps(lines: Array, line_count: int, reach: int) -> None:
    """Move the nearest sample of a line that has several to each line that has none, if one is within reach."""
    visits = np.bincount(lines.ravel(), minlength=line_count)
    for gap in np.flatnonzero(visits == 0):
        distances = np.where(visits[lines] > 1, np.abs(lines - gap), reach + 1)
        donor = np.unravel_index(distances.argmin(), lines.shape)
        if distances[donor] <= reach:
            visits[lines[donor]] -= 1
            visits[gap] += 1
            lines[donor] = gap

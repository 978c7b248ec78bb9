"""Radial and spiral trajectories, as (frame, spoke, sample, 2) with (ky, kx) in cycles per pixel."""

import math

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
GOLDEN_ANGLE = math.pi / GOLDEN_RATIO  # 111.25 degrees
TINY_GOLDEN_ANGLE = math.pi / (GOLDEN_RATIO + 6)  # 23.63 degrees: the seventh, whose small steps spare eddy currents
ANGLE_KINDS = ("uniform", "golden", "tiny-golden")


def spoke_angles(kind: str, frames: int, spokes: int) -> Array:
    """(frame, spoke) angles in radians, from the x axis towards y, starting at 0.

    "golden" and "tiny-golden" step on from one frame into the next. "uniform" spreads the spokes of each frame evenly
    over half a turn, and turns each frame by the golden fraction of one gap, so that frames fill each other's gaps.
    """
    if kind not in ANGLE_KINDS:
        raise InputError(f"there are no {kind!r} spoke angles; choose one of {', '.join(ANGLE_KINDS)}")
    if kind == "uniform":
        turn = np.arange(frames)[:, None] / GOLDEN_RATIO % 1
        return np.asarray(np.pi * (np.arange(spokes) + turn) / spokes)
    step = GOLDEN_ANGLE if kind == "golden" else TINY_GOLDEN_ANGLE
    return step * np.arange(frames * spokes).reshape(frames, spokes)


def radial_trajectory(angles: Array, samples: int) -> Array:
    """float32 spokes through the centre: (ky, kx) = r (sin a, cos a), with r = (i - samples // 2) / samples."""
    radius = (np.arange(samples) - samples // 2) / samples
    return _from_polar(radius, np.asarray(angles, float)[..., None])


def spiral_trajectory(frames: int, arms: int, samples: int, turns: float, density: float = 1.0) -> Array:
    """float32 spirals from the centre to |k| = 0.5, with samples about evenly spaced along each arm.

    An arm is r = 0.5 s^density at angle 2 pi turns s, for s from 0 to 1: density 1 is Archimedean, and more crowds the
    turns at the centre. The arms of a frame are evenly turned, and each frame by the golden fraction of one gap.
    """
    fine = np.linspace(0, 1, 16 * samples)
    path = fine**density * np.exp(2j * np.pi * turns * fine)
    # The second term slows the start, as a gradient's slew rate does, and so keeps the tight inner turns smooth.
    length = np.concatenate([[0], np.cumsum(np.abs(np.diff(path)))])
    clock = 0.9 * length / length[-1] + 0.1 * fine
    progress = np.interp(np.arange(samples) / samples, clock, fine)
    start = 2 * spoke_angles("uniform", frames, arms)[..., None]
    return _from_polar(0.5 * progress**density, start + 2 * np.pi * turns * progress)


def _from_polar(radius: Array, angle: Array) -> Array:
    return np.stack([radius * np.sin(angle), radius * np.cos(angle)], axis=-1).astype(np.float32)

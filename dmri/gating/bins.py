"""Choosing the readouts of each frame, from their places in the beat and the depth of the breath."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import groups

# Of a frame's readouts, the share that a series at expiration keeps. More blurs, and fewer leave streaks or ghosts.
_SMALLEST_SHARE, _LARGEST_SHARE = 0.2, 0.35
ENOUGH_SPOKES = 0.4  # for each pixel across the image; a quarter of full sampling
_AT_REST = 0.03  # of a usual inspiration; readouts so near to expiration are all kept


def breathing_states(frames: Array, depth: Array, count: int) -> Array:
    """For each readout, its state among `count` of equal size within its frame. State 0 is expiration."""
    states = np.zeros(len(frames), int)
    for group in groups(frames):
        states[group[np.argsort(depth[group], kind="stable")]] = np.arange(len(group)) * count // len(group)
    return states


def near_expiration(frames: Array, depth: Array, enough: float) -> Array:
    """Whether each readout is among those of its frame that are nearest to expiration.

    A frame with more than `enough` of them keeps a smaller share, and so is blurred less.
    """
    kept = depth <= _AT_REST
    for group in groups(frames):
        share = np.clip(enough / len(group), _SMALLEST_SHARE, _LARGEST_SHARE)
        kept[group[np.argsort(depth[group], kind="stable")[: int(np.ceil(share * len(group)))]]] = True
    return np.asarray(kept)


def only_source(lines: Array, kept: Array) -> Array:
    """Whether each readout is of a Cartesian line that the `kept` ones leave out of every frame."""
    return np.asarray(np.bincount(lines, kept)[lines] == 0)

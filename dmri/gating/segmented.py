"""Phases of a segmented cine, which repeats each line throughout a beat, as often as happens to fit."""

from dataclasses import replace

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import groups
from dmri.core.parallel import spans
from dmri.records.readouts import Readouts

_LEAST_REPEATS = 6  # of a line in a beat; fewer do not follow the heart, and are better left to the solver
_WIDEST_GAP = 0.3  # of a beat, that is bridged


def is_segmented(lines: Array, beats: Array) -> bool:
    """Whether a line is usually repeated many times in any beat that has it. Both are numbers for each readout."""
    repeats = np.unique(lines * (beats.max() + 1) + beats, return_counts=True)[1]
    return bool(np.median(repeats) >= _LEAST_REPEATS)


def interpolated(readouts: Readouts, chosen: Array, turns: Array, states: Array, phases: int) -> tuple[Readouts, Array]:
    """Each line at the middle of each phase, linear between its repeats before and after; and the frame of each.

    The `chosen` readouts lie at `turns` of their beats, in breathing `states`. Where a phase holds several repeats of
    a line, or lies in a wide gap, it gets just those that it holds.
    """
    middles = (np.arange(phases) + 0.5) / phases
    parts = []
    for group in groups(states, readouts.partitions[chosen], readouts.lines[chosen]):
        group = group[np.argsort(turns[group])]
        own = (turns[group] * phases).astype(int)
        around, at = np.r_[group[-1], group, group[0]], np.r_[turns[group[-1]] - 1, turns[group], turns[group[0]] + 1]
        after = np.searchsorted(at, middles)
        gaps = at[after] - at[after - 1]
        between = (np.bincount(own, minlength=phases) < 2) & (gaps <= _WIDEST_GAP)
        shares, first = (middles - at[after - 1]) / gaps, states[group[0]] * phases
        held = ~between[own]
        parts += [
            (around[after - 1][between], around[after][between], shares[between], first + np.flatnonzero(between)),
            (group[held], group[held], np.zeros(held.sum()), first + own[held]),
        ]
    earlier, later, share, frames = (np.concatenate(column) for column in zip(*parts, strict=True))
    earlier, later = chosen[earlier], chosen[later]
    measured = readouts.measured[earlier] & readouts.measured[later]
    samples = readouts.samples[earlier]
    for block in spans(len(samples), 512):  # so that no third copy is held
        samples[block] += (readouts.samples[later[block]] - samples[block]) * share[block, None, None]
        samples[block] *= measured[block, None]
    lines, partitions = readouts.lines[earlier], readouts.partitions[earlier]
    return replace(readouts, samples=samples, measured=measured, lines=lines, partitions=partitions), frames

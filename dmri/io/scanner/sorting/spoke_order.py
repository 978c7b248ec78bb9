"""The order of radial and spiral readouts, and the multiple of the angle step at which each lies."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import groups, occurrences
from dmri.io.options import ReadOptions
from dmri.io.scanner.sorting.counters import Selection


class Numbering(NamedTuple):
    """How a trajectory is generated: the angle step, the spokes that "uniform" spreads, and the rule in words."""

    step: str | float
    sweep: int
    rule: str


def number_spokes(selection: Selection, options: ReadOptions) -> tuple[Selection, Numbering]:
    """Set each row's `spoke` and `turn`. Spokes that are to be binned anew form one frame, in order of acquisition."""
    rows = selection.rows
    step = options.angle_step
    if step is None:
        step = "uniform" if selection.encoding.trajectory == "radial" else "golden"
    sweep = int(rows["line"].max()) + 1
    counted = bool(np.ptp(rows["line"]))
    distinct = rows[occurrences(rows["slice"], rows["frame"], rows["line"]) == 0]
    restarts = bool(occurrences(distinct["slice"], distinct["line"]).any())
    by_counter = counted and (not restarts or _closes(step, sweep))
    for group in groups(rows["slice"]):
        order, slots = _ranks(rows[group])
        rows["turn"][group] = rows["line"][group] if by_counter else slots if step == "uniform" else order
        rows["spoke"][group] = order
    if not by_counter and step == "uniform":
        sweep = int(rows["turn"].max()) + 1
    if options.spokes_per_frame is not None:
        sweep = options.spokes_per_frame if selection.frame_count == 1 else sweep
        rows["frame"] = 0
        selection = replace(selection, frame_count=1)
    return selection, Numbering(step, sweep, "by their line counter" if by_counter else "in order of acquisition")


def _closes(step: str | float, sweep: int) -> bool:
    """Whether `sweep` spokes make a half or a whole turn. The angles then start again when the line counter does."""
    with contextlib.suppress(TypeError, ValueError):
        return bool(np.isclose(abs(float(step)) * sweep, (180, 360), rtol=0.01).any())
    return step == "uniform"


def _ranks(rows: Array) -> tuple[Array, Array]:
    """How many spokes came before each readout's, in its slice and in its frame. Partitions share their spoke."""
    repeat = occurrences(rows["frame"], rows["line"], rows["partition"])
    keys = np.column_stack([rows["frame"], rows["line"], repeat])
    _, firsts, spokes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    order = firsts.argsort().argsort()[spokes.ravel()]
    return order, occurrences(rows["frame"][np.sort(firsts)])[order]

"""Neighbouring planes of a volume, solved together as a slab.

Each plane keeps its own operator and its own penalties, and one more counts the differences from plane to plane. One
temporal basis for all the planes of a slab measured worse than none.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dmri.core.arrays import Array
from dmri.core.frames import FrameAxis
from dmri.core.notes import collecting
from dmri.operators.side_by_side import SideBySide
from dmri.penalties.base import Penalty
from dmri.penalties.each_plane import EachPlane
from dmri.penalties.variation import TemporalVariation
from dmri.recon.one_slice import PosedSlice
from dmri.recon.problem import Problem
from dmri.recon.settings import Settings
from dmri.recon.solve import Solution, build_penalties, solve
from dmri.recon.weights import Tuning
from dmri.records import Scan, Series

_MOST_PLANES = 8
_FEWEST_SLABS = 2  # so that even a small volume can be spread and resumed
_MOST_VALUES = 3_000_000  # pixels times frames times planes, which take about 0.5 GB to solve
_WEIGHT = 0.4  # of the leading penalty's, for planes that are as alike as neighbouring rows
_SHARE = 0.3


def slab_size(settings: Settings, planes: int, values: int) -> int:
    """How many of a volume's `planes`, of so many `values` each, to solve together. It depends on no machine."""
    own_ways = (settings.basis, settings.start, settings.callback, settings.p)
    if not settings.join_planes or settings.model_name != "default" or any(way is not None for way in own_ways):
        return 1
    return max(min(_MOST_PLANES, planes // _FEWEST_SLABS, _MOST_VALUES // values), 1)


def solve_slab(planes: Sequence[Scan], settings: Settings, progress: Callable[[float], None] | None) -> Series:
    """Successive planes with maps of one shape, as a Series whose slices they are."""
    posed = [PosedSlice(plane, settings) for plane in planes]
    scale = max(one.problem.scale for one in posed)
    for one in posed:
        one.rescale(scale)
    problems = [one.problem for one in posed]
    with collecting() as notes:
        build = partial(_penalties, problems)
        axes = posed[0].frame_axes or (FrameAxis("time", problems[0].frame_count),)
        whole = solve(_side_by_side(problems), settings, progress, frame_axes=axes, build=build)
    results = (
        one.result(Solution(frames, {}, replace(whole.run, noise=one.problem.noise)))
        for one, frames in zip(posed, np.split(whole.frames, len(posed)), strict=True)
    )
    series = Series.stack(list(results))
    return series.described(notes=(*series.notes, *notes))


def _side_by_side(problems: Sequence[Problem]) -> Problem:
    """Only for `solve`, which has no use for the zero-filled images unless there is nothing to solve."""
    return replace(
        problems[0],
        operator=SideBySide([problem.operator for problem in problems]),
        measurements=np.stack([problem.measurements for problem in problems]),
        stills=np.concatenate([problem.stills for problem in problems]),
        noise=float(np.mean([problem.noise for problem in problems])),
        activity=math.sqrt(np.mean([problem.activity**2 for problem in problems])),
    )


def _penalties(problems: Sequence[Problem], tuning: Tuning) -> list[Penalty]:
    own: list[Penalty] = [EachPlane(like) for like in zip(*(build_penalties(tuning) for _ in problems), strict=True)]
    stills, frames = np.stack([problem.stills for problem in problems]), problems[0].frame_count
    earlier = np.arange((len(problems) - 1) * frames)
    weight = _WEIGHT * _likeness(stills) ** 2 * next(iter(tuning.weights.values()))
    across = TemporalVariation(weight, stills.shape[2:], 0.0, np.stack([earlier, earlier + frames]))
    across.share = _SHARE
    return [*own, across] if weight else own


def _likeness(stills: Array) -> float:
    """From 1 for (plane, ..., y, x) images that change no more across planes than within one, to 0 for unrelated."""
    across, *within = (float(np.sum(np.abs(np.diff(stills, axis=axis)) ** 2)) for axis in (0, -2, -1))
    across *= len(stills) / (len(stills) - 1)
    return min(sum(within) / 2 / across, 1.0) if across else 1.0

"""The order and the spacing in time of the DICOM frames at one position.

A gated cine is ordered by the time since the heartbeat's trigger, and its clock times mean little. In a real-time or
perfusion series the trigger time restarts at every beat, and only the clock gives the order.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.errors import InputError
from dmri.core.notes import note, warn
from dmri.io.dicom.frames import Frame

_UNEVEN = 0.1  # of the frame interval; above the rounding of scanners' time stamps


def in_time_order(path: Path, frames: list[Frame]) -> list[Frame]:
    """By the first of these that tells all the frames apart: temporal position, time, stored number."""
    if len(frames) == 1:
        return frames
    positions: list[Any] = [frame.temporal_position for frame in frames]
    dimensions: list[Any] = [frame.dimensions for frame in frames]
    for keys in (positions, *_clocks(frames), dimensions):
        if _distinct(keys):
            return _sorted_by(keys, frames)
    if not _distinct(numbers := [_number(frame) for frame in frames]):
        raise InputError(
            f"{path}: {len(frames)} images lie at one position with no times or instance numbers to order them; "
            "remove any copies, or convert the series to NIfTI"
        )
    repeats = any(len(set(times)) > 1 for times in (positions, *_clocks(frames)))
    text = "the DICOM frames have no distinct times, so they were taken in the order of their numbers"
    (warn if repeats else note)("frame-order-assumed", text)
    return _sorted_by(numbers, frames)


def frame_interval(slices: list[list[Frame]]) -> float | None:
    """Seconds between frames that are in order, or None where the files do not say."""
    steps = []
    for frames in slices:
        rising = [step for step in map(np.diff, _clocks(frames)) if len(step) and (step > 0).all()]
        steps += rising[:1]
    if not steps:
        return slices[0][0].interval or None
    every_step = np.concatenate(steps)
    interval = float(every_step.mean())
    if np.abs(every_step - interval).max() > _UNEVEN * interval:
        span = f"{every_step.min() * 1000:.4g} to {every_step.max() * 1000:.4g} ms"
        warn("uneven-frames", f"the DICOM frames are {span} apart; their mean was taken as the frame interval")
    return interval


def _clocks(frames: Sequence[Frame]) -> list[list[Any]]:
    """The frames' times by each clock that they all have, best first."""
    trigger: list[Any] = [frame.trigger_time for frame in frames]
    clock: list[Any] = [frame.clock_time for frame in frames]
    if None in trigger:
        return [] if None in clock else [clock]
    if not _distinct(clock):
        return [_run_on(frames)]
    is_cine = frames[0].gated and not frames[0].real_time and not _spans_beats(trigger, clock)
    return [trigger, clock] if is_cine else [clock, trigger]


def _spans_beats(trigger: list[float], clock: list[float]) -> bool:
    """Whether frames that might be one gated beat were taken one after another, over several."""
    if np.ptp(clock) <= (1 + _UNEVEN) * np.ptp(trigger):
        return False
    trigger_steps, clock_steps = np.diff(np.take(trigger, np.argsort(clock))), np.diff(np.sort(clock))
    runs_with_clock = np.mean(np.abs(trigger_steps - clock_steps) < _UNEVEN * clock_steps) >= 0.5
    return bool(runs_with_clock) or not _like_phases(trigger)


def _like_phases(trigger: list[float]) -> bool:
    """The phases of a cine are evenly spaced, and reach from near the trigger far into the beat."""
    steps = np.diff(np.sort(trigger))
    return bool(np.ptp(steps) < steps.mean() / 2 and np.ptp(trigger) > min(trigger))


def _run_on(frames: Sequence[Frame]) -> list[Any]:
    """The trigger times. Those of a real-time series, which rise evenly as stored, are carried over their restarts."""
    trigger: list[Any] = [frame.trigger_time for frame in frames]
    order = sorted(range(len(frames)), key=lambda index: (frames[index].dimensions, _number(frames[index])))
    steps = np.diff(np.take(trigger, order))
    if not (steps > 0).any():
        return trigger
    usual = np.median(steps[steps > 0])
    saw_tooth = np.mean(np.abs(steps - usual) < _UNEVEN * usual) > 0.5 and not _like_phases(trigger)
    if not frames[0].real_time and not (saw_tooth and _distinct(trigger)):
        return trigger
    steps[steps <= 0] = usual
    return list(np.concatenate([[0], steps.cumsum()])[np.argsort(order)])


def _number(frame: Frame) -> tuple[float, int]:
    return frame.instance or 0, frame.index


def _distinct(keys: Sequence[Any]) -> bool:
    return None not in keys and len(set(keys)) == len(keys)


def _sorted_by(keys: Sequence[Any], frames: list[Frame]) -> list[Frame]:
    return [frames[index] for index in sorted(range(len(keys)), key=keys.__getitem__)]

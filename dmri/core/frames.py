"""Named axes of the frames. A series of several axes is flattened in C order, one Casorati column a frame."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError

# The steps of these counters are different measurements, such as flow encodings and echoes, and not a gradual change.
SEPARATE_AXES = ("contrast", "set")


class FrameAxis(NamedTuple):
    """One way in which frames differ.

    Attributes:
        name: "time", "heartbeat", "breath", or a scanner's counter such as "set" or "contrast".
        size: how many steps it has.
        cyclic: whether its last step leads on to its first, as in a gated heartbeat.
        numbers: what a scanner calls its steps, where that is not 0, 1 and so on.
    """

    name: str
    size: int
    cyclic: bool = False
    numbers: Sequence[int] = ()

    @property
    def steps(self) -> list[int]:
        return list(self.numbers or range(self.size))


def outer_steps(axes: Sequence[FrameAxis]) -> list[dict[str, int]]:
    """Each series that plays, as its step along every axis but the last. With one axis or none that is just {}."""
    names = [axis.name for axis in axes[:-1]]
    return [dict(zip(names, step, strict=True)) for step in itertools.product(*(axis.steps for axis in axes[:-1]))]


def separate_series(axes: Sequence[FrameAxis]) -> tuple[slice, ...]:
    """The run of frames of each set or echo. They may differ so much in phase that a mean over all of them cancels."""
    count = math.prod(axis.size for axis in itertools.takewhile(lambda axis: axis.name in SEPARATE_AXES, axes[:-1]))
    length = math.prod(axis.size for axis in axes) // count
    return tuple(slice(step * length, (step + 1) * length) for step in range(count)) if count > 1 else (slice(None),)


def frames_at(axes: Sequence[FrameAxis], step: Mapping[str, int]) -> tuple[Array, tuple[FrameAxis, ...]]:
    """The indices of the frames at a step of some of the axes, and the axes that are left among them."""
    known = {axis.name: axis.steps for axis in axes}
    for name, number in step.items():
        if number not in known.get(name, ()):
            there = "; ".join(f"{name} {steps[0]} to {steps[-1]}" for name, steps in known.items()) or "only time"
            raise InputError(f"there is no {name} {number}; the frames have {there}")
    sizes = [axis.size for axis in axes]
    place = tuple(axis.steps.index(step[axis.name]) if axis.name in step else slice(None) for axis in axes)
    left = tuple(axis for axis in axes if axis.name not in step)
    plain_time = [(axis.name, axis.cyclic) for axis in left] == [("time", False)]
    return np.arange(np.prod(sizes)).reshape(sizes)[place].ravel(), () if plain_time else left

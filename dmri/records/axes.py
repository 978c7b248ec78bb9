"""Naming the axes of an array by their lengths, and putting named axes in order."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from dmri.core.arrays import Array

Axes: TypeAlias = tuple[str, ...]
UNNAMED = ""  # an axis of length 1 needs no name


@dataclass(frozen=True)
class Fit:
    """The axes that an array may have.

    Attributes:
        lengths: those allowed along each axis.
        optional: axes that it may lack, each with whether it usually has it; the later ones are in doubt first.
    """

    lengths: Mapping[str, Sequence[int]]
    optional: Mapping[str, bool]

    def allows(self, shape: Sequence[int], axes: Axes) -> bool:
        sizes = dict.fromkeys(self.lengths, 1) | {name: n for name, n in zip(axes, shape, strict=True) if n > 1}
        return all(n in self.lengths.get(name, ()) or (n == 1 and name in self.optional) for name, n in sizes.items())

    def namings(self, shape: Sequence[int], order: Axes) -> list[Axes]:
        """How `shape` fits `order`: axis for axis, or else with optional axes and those of length 1 left out."""
        if len(order) == len(shape) and self.allows(shape, order):
            return [order]
        found = []
        for kept in itertools.product(*((usual, not usual) for usual in self.optional.values())):
            absent = {name for name, keep in zip(self.optional, kept, strict=True) if not keep}
            names = [name for name in order if name not in absent and self.lengths.get(name, [1]) != [1]]
            if len(names) == sum(size > 1 for size in shape):
                found.append(name_long_axes(shape, names))
        return [axes for axes in dict.fromkeys(found) if self.allows(shape, axes)]


def scan_axes(*, volume: bool, cartesian: bool) -> Axes:
    return ("z" if volume else "slice", "frame", "coil", *(("y", "x") if cartesian else ("spoke", "sample")))


def name_long_axes(shape: Sequence[int], names: Sequence[str]) -> Axes:
    """Give `names` to the axes longer than 1, in order."""
    remaining = iter(names)
    return tuple(next(remaining) if size > 1 else UNNAMED for size in shape)


def arranged(values: Array, axes: Axes, order: Sequence[str]) -> Array:
    """`values` with exactly the axes `order`. Those that it lacks get length 1, and any others must have it."""
    kept = [axes.index(name) for name in order if name in axes]
    dropped = [axis for axis in range(values.ndim) if axis not in kept]
    shape = [values.shape[axes.index(name)] if name in axes else 1 for name in order]
    return values.transpose(kept + dropped).reshape(shape)


def split_axes(text: str) -> Axes:
    return tuple(text.lower().replace(",", " ").split())

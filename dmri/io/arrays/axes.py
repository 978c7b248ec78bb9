"""Naming the axes of a stored array, and reading it in the order that dmri works in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.spelling import option
from dmri.io.arrays import StoredArray
from dmri.records.axes import arranged, name_long_axes, split_axes


@dataclass(frozen=True)
class LabelledArray:
    """A stored array with a name for each axis. An axis that it lacks counts as having length 1."""

    stored: StoredArray
    axes: tuple[str, ...]

    def size(self, name: str) -> int:
        return self.stored.shape[self.axes.index(name)] if name in self.axes else 1

    def read(self, order: Sequence[str], picks: Mapping[str, int] | None = None) -> Array:
        """The array with exactly the axes `order`. Any other axis longer than 1 needs its index in `picks`."""
        values = self.stored.read(
            {self.axes.index(name): at for name, at in (picks or {}).items() if name in self.axes}
        )
        return arranged(values, self.axes, order)

    def __str__(self) -> str:
        """The axes longer than 1, as the option `axes` takes them."""
        return ",".join(name for name, size in zip(self.axes, self.stored.shape, strict=True) if size > 1)


def parse_axes(text: str, known: Sequence[str]) -> tuple[str, ...]:
    """The names in a list such as "x,y,frame,coil": each one of `known`, and none twice."""
    names = split_axes(text)
    for name in names:
        if name not in known:
            raise InputError(f"there is no axis {name!r}; in {option('axes')}, choose from {', '.join(known)}")
        if names.count(name) > 1:
            raise InputError(f"{option('axes')} names {name} twice; name each axis once")
    return names


def label_axes(stored: StoredArray, names: Sequence[str], *, column_major: bool = False) -> LabelledArray:
    """Give `names` to all the axes, or to those longer than 1.

    MATLAB, BART and NIfTI (`column_major`) drop trailing axes of length 1, so there names may be left over.
    """
    shape = stored.shape
    if len(names) == len(shape) or (column_major and len(names) > len(shape)):
        return LabelledArray(stored, tuple(names[: len(shape)]))
    if len(names) == sum(size > 1 for size in shape):
        return label_long_axes(stored, names)
    raise InputError(
        f"the axes {','.join(names)} are {len(names)}, but the array {stored} has {len(shape)}; "
        f"in {option('axes')}, name every axis, or every axis longer than 1"
    )


def label_long_axes(stored: StoredArray, names: Sequence[str]) -> LabelledArray:
    """Give `names` to the axes longer than 1, in order."""
    return LabelledArray(stored, name_long_axes(stored.shape, names))

"""Naming the axes of a stored array, and reading it in the order that dmri works in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_memory
from dmri.core.spelling import option
from dmri.io.arrays import StoredArray
from dmri.records.axes import arranged, name_long_axes, split_axes

COMPLEX, AVERAGE = "complex", "average"  # axes that reading combines
_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class LabelledArray:
    """A stored array with a name for each axis. An axis that it lacks counts as having length 1."""

    stored: StoredArray
    axes: tuple[str, ...]

    @property
    def is_complex(self) -> bool:
        return self.stored.dtype.kind == "c" or COMPLEX in self.axes

    def size(self, name: str) -> int:
        return self.stored.shape[self.axes.index(name)] if name in self.axes else 1

    def read(self, order: Sequence[str], picks: Mapping[str, int] | None = None) -> Array:
        """The array with exactly the axes `order`.

        Real and imaginary parts are joined, and averages averaged. Any other axis longer than 1 needs its index in
        `picks`.
        """
        picks = {name: at for name, at in (picks or {}).items() if name in self.axes}
        if self.size(AVERAGE) > 1 and AVERAGE not in picks:
            return self._averaged(order, picks)
        if COMPLEX in self.axes and COMPLEX not in picks:
            return self._joined(order, picks)
        return arranged(self.stored.read({self.axes.index(name): at for name, at in picks.items()}), self.axes, order)

    def locate(self, is_wrong: Callable[[Array], Array], picks: Mapping[str, int] | None = None) -> str | None:
        """For a message: how many stored values are wrong, and the first one's index in the array as it is stored."""
        fixed = {self.axes.index(name): at for name, at in (picks or {}).items() if self.size(name) > 1}
        wrong = is_wrong(self.stored.read(fixed))
        if not wrong.any():
            return None
        index = [fixed.get(axis, int(at)) for axis, at in enumerate(np.unravel_index(wrong.argmax(), wrong.shape))]
        named = (f"{name} {at}" for name, at in zip(self.axes, index, strict=True) if self.size(name) > 1 and name)
        return f"{np.count_nonzero(wrong)}, the first at index {tuple(index)}: {', '.join(named)}, counted from 0"

    def check_finite(self, path: object, picks: Mapping[str, int] | None = None) -> None:
        """Refuse values that are not finite in single precision."""
        if where := self.locate(lambda values: ~np.isfinite(values), picks):
            raise InputError(f"{path}: {self.stored} holds NaN or infinite values ({where}); set them to 0")
        if where := self.locate(lambda values: np.maximum(abs(values.real), abs(values.imag)) > _LARGEST, picks):
            raise InputError(
                f"{path}: {self.stored} holds values that are infinite in single precision ({where}); scale them down"
            )

    def _joined(self, order: Sequence[str], picks: Mapping[str, int]) -> Array:
        """One part at a time, so that a large file is never in memory twice."""
        real = self.read(order, {**picks, COMPLEX: 0})
        check_memory(f"the array {self.stored}", real.nbytes + 8 * real.size)
        with np.errstate(over="ignore"):  # what overflows is refused later, as not finite
            values = real.astype(np.complex64, order="C")
            del real
            values.imag = self.read(order, {**picks, COMPLEX: 1})
        return values

    def _averaged(self, order: Sequence[str], picks: Mapping[str, int]) -> Array:
        """Each sample over the averages that measured it: scanners often repeat only some lines."""
        coils = tuple(axis for axis, name in enumerate(order) if name == "coil")
        total: Any = np.complex64(0)
        counts: Any = np.float32(0)
        with np.errstate(over="ignore", invalid="ignore"):
            for index in range(self.size(AVERAGE)):
                values = self.read(order, {**picks, AVERAGE: index})
                total, counts = total + values, counts + values.any(axis=coils, keepdims=True)
            return np.asarray(total / np.maximum(counts, 1))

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
        array = LabelledArray(stored, tuple(names[: len(shape)]))
    elif len(names) == sum(size > 1 for size in shape):
        array = label_long_axes(stored, names)
    else:
        raise InputError(
            f"the axes {','.join(names)} are {len(names)}, but the array {stored} has {len(shape)}; "
            f"in {option('axes')}, name every axis, or every axis longer than 1"
        )
    if COMPLEX in names and (array.size(COMPLEX) != 2 or stored.dtype.kind == "c"):
        raise InputError(
            f"the axis {COMPLEX} is for the two parts of a real array, but it has length {array.size(COMPLEX)} "
            f"in {stored}; correct {option('axes')}"
        )
    return array


def label_long_axes(stored: StoredArray, names: Sequence[str]) -> LabelledArray:
    """Give `names` to the axes longer than 1, in order."""
    return LabelledArray(stored, name_long_axes(stored.shape, names))

"""What every container offers: named arrays whose shapes are known before any sample is read."""

import math
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_memory
from dmri.core.spelling import option
from dmri.io import formats
from dmri.io.formats import Format

Index: TypeAlias = tuple[slice, ...]
WHOLE = slice(None)
MAX_AXES = 16
_DEFLATE_RATIO = 1032  # the most that deflate can compress by
_LISTED = 12
_PARSER_ERRORS = (ValueError, EOFError, OSError, OverflowError, struct.error, zlib.error)
_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"))


@dataclass(frozen=True, kw_only=True)
class StoredArray:
    """An array of numbers in a file, with its axes in the order that the file's author saw.

    Attributes:
        dtype: of what `read` gives.
        fetch: one slice for each axis -> that part. It opens the file again.
        axes: the names of the axes, where the file states them.
        is_piece: whether it is also part of another array, and so is read only when it is named.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[Index], Array]
    axes: str | None = None
    is_piece: bool = False

    @staticmethod
    def of(values: Array, name: str) -> "StoredArray":
        """An array that is in memory already. What is read of it is a copy."""
        if (dtype := number_type(values.dtype)) is None:
            raise InputError(f"the {name} is no array of numbers, but of {values.dtype}; give a file or a NumPy array")
        return StoredArray(
            name=name, shape=values.shape, dtype=dtype, fetch=lambda at: as_numbers(values[at].copy("K"))
        )

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read(self, picks: Mapping[int, int] | None = None) -> Array:
        """The array, or with `picks` (axis -> index) a part of it. Picked axes stay, with length 1."""
        picks = {axis: at for axis, at in (picks or {}).items() if self.shape[axis] > 1}
        count = math.prod(size for axis, size in enumerate(self.shape) if axis not in picks)
        check_memory(f"the array {self}", count * self.dtype.itemsize)
        index = (slice(picks[axis], picks[axis] + 1) if axis in picks else WHOLE for axis in range(len(self.shape)))
        with np.errstate(invalid="ignore", over="ignore"):  # what overflows is refused later, as not finite
            return self.fetch(tuple(index)).astype(self.dtype, copy=False)

    def __str__(self) -> str:
        return f"{self.name!r} {self.shape} {self.dtype}"


@dataclass(frozen=True)
class Container:
    """The arrays of numbers in one file, by name.

    Attributes:
        header: what else a format says of them.
        packed: gives the further arrays that lie in cells and the like. Listing those means reading them.
    """

    path: Path
    format: Format
    arrays: Mapping[str, StoredArray]
    header: Mapping[str, Any] = field(default_factory=dict)
    packed: Callable[[], Mapping[str, StoredArray]] = dict

    @staticmethod
    def of(values: Array, name: str, origin: Path = Path("the input"), axes: str | None = None) -> "Container":
        return Container(origin, formats.IN_MEMORY, {name: replace(StoredArray.of(values, name), axes=axes)})

    @property
    def has_names(self) -> bool:
        """False where the format holds one array, which is then named after its file."""
        return self.format not in (formats.CFL, formats.NPY, formats.NIFTI, formats.IN_MEMORY)

    def unpacked(self) -> "Container":
        """With the packed arrays among the others, but for pieces."""
        wholes = {name: array for name, array in self.packed().items() if not array.is_piece}
        return replace(self, arrays={**wholes, **self.arrays})

    def choose(self, variable: str | None = None, keyword: str = "variable") -> StoredArray:
        """The array that the option `keyword` names; without a name, the only one that is more than a single number.

        Two names with a comma between them are the real and the imaginary part of one array.
        """
        if variable is not None:
            if not self.has_names:
                raise InputError(f"{self.path} holds one array, with no name; leave out {option(keyword)}")
            name = variable.lstrip("/")
            if name not in self.arrays and name.count(",") == 1:
                return _joined(*(self.choose(part.strip(), keyword) for part in name.split(",")))
            if (array := self.arrays.get(name) or self.packed().get(name)) is None:
                raise InputError(
                    f"{self.path} has no array of numbers named {variable!r}; it holds {self.unpacked().listing()}; "
                    f"name one of them with {option(keyword)}"
                )
            return array
        found = [array for array in self.arrays.values() if array.size > 1 or len(self.arrays) == 1]
        if len(found) != 1:
            raise InputError(f"{self.path} holds {self.listing()}; say which to read with {option('variable', 'NAME')}")
        return found[0]

    def listing(self) -> str:
        """The largest arrays, for a message."""
        arrays = sorted(self.arrays.values(), key=lambda array: -array.size)
        more = f" and {len(arrays) - _LISTED} more" if len(arrays) > _LISTED else ""
        return ", ".join(map(str, arrays[:_LISTED])) + more


def _joined(real: StoredArray, imaginary: StoredArray) -> StoredArray:
    if real.shape != imaginary.shape or "c" in (real.dtype.kind, imaginary.dtype.kind):
        raise InputError(f"{real} and {imaginary} are not two parts of one array; name two real arrays of one shape")
    return StoredArray(
        name=f"{real.name},{imaginary.name}",
        shape=real.shape,
        dtype=np.result_type(real.dtype, imaginary.dtype, np.complex64),
        fetch=lambda index: real.fetch(index) + 1j * imaginary.fetch(index),
    )


@contextmanager
def reporting_damage(path: Path, kind: Format, *others: type[Exception]) -> Iterator[None]:
    """Turn what a parser raises on a damaged file into an InputError that names the file."""
    expected: tuple[type[Exception], ...] = _PARSER_ERRORS + others
    try:
        yield
    except InputError:
        raise
    except expected as error:
        detail = " ".join(str(error).split())[:160]
        raise InputError(f"{path} is a truncated or damaged {kind.name} file ({detail}); copy it again") from error


def number_type(stored: np.dtype[Any]) -> np.dtype[Any] | None:
    """The native type that holds `stored`, with (real, imag) records as complex; None if it is no number."""
    if stored.kind in "biufc":
        return stored.newbyteorder("=")
    if (names := _complex_fields(stored)) and all(stored[name].kind in "iuf" for name in names):
        fields: Any = stored.fields
        (first, start), (_, next_start) = sorted((fields[name][:2] for name in names), key=itemgetter(1))
        if start + first.itemsize > next_start:  # h5py would write past the end of its buffer
            raise ValueError("the real and imaginary parts overlap")
        return np.result_type(np.complex64, *(stored[name] for name in names))
    return None


def as_numbers(values: Array) -> Array:
    """`values`, with (real, imag) records joined."""
    names, joined_type = _complex_fields(values.dtype), number_type(values.dtype)
    if names is None or joined_type is None:
        return values
    joined = np.empty_like(values, joined_type)
    joined.real, joined.imag = values[names[0]], values[names[1]]
    return joined


def _complex_fields(stored: np.dtype[Any]) -> tuple[str, str] | None:
    spelt = {name.lower(): name for name in stored.names or ()}
    return next(((spelt[real], spelt[imag]) for real, imag in _COMPLEX_FIELDS if set(spelt) == {real, imag}), None)


def declared_bytes(shape: tuple[int, ...], itemsize: int) -> int:
    """The size of an array that a header declares."""
    if len(shape) > MAX_AXES or any(not 0 <= size < 1 << 48 for size in shape):
        raise ValueError(f"it declares the shape {shape}")
    return math.prod(shape) * itemsize


def check_room(needed: int, present: int, *, compressed: bool = False) -> None:
    """Refuse a header that declares more bytes than `present` bytes of the file can hold."""
    if needed > present * (_DEFLATE_RATIO if compressed else 1):
        raise ValueError(
            f"its header asks for {needed:,} bytes, but it has {present:,}{' compressed' if compressed else ''}"
        )


def fetch_whole(load: Callable[[], Array], what: str, byte_count: int) -> Callable[[Index], Array]:
    """For formats that are read from end to end. Once a part is asked for, the whole is kept for the next part."""
    kept = cache(load)

    def fetch(index: Index) -> Array:
        check_memory(what, byte_count)
        return load() if all(part == WHOLE for part in index) else kept()[index].copy(order="K")

    return fetch


def fetch_in_place(
    path: Path, kind: Format, offset: int, shape: tuple[int, ...], stored: np.dtype[Any], *, fortran: bool
) -> Callable[[Index], Array]:
    """For samples that lie uncompressed at `offset`: only the part that is asked for is read."""
    check_room(offset + declared_bytes(shape, stored.itemsize), path.stat().st_size)

    def fetch(index: Index) -> Array:
        with reporting_damage(path, kind):
            whole: Any = np.memmap(path, stored, "r", offset, shape[::-1] if fortran else shape)
            part = whole[(*(index[::-1] if fortran else index), ...)]
            if part.flags.c_contiguous:  # a plain read, since mapped pages would count as memory a second time
                start = offset + part.ctypes.data - whole.ctypes.data
                values = np.fromfile(path, stored, part.size, offset=start).reshape(part.shape)
            else:
                values = np.array(part)
        return as_numbers(values.T if fortran else values)

    return fetch

"""Compiled kernels, which fuse the passes over memory of an iteration and release the GIL.

They are optional. Each stands in for a NumPy form, which is the reference and runs wherever `available()` is false.
They are plain C behind ctypes, so building them needs a compiler but no headers of Python, NumPy or FFTW.
"""

import ctypes
import math
import os
import threading
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from typing import TYPE_CHECKING, Any, NamedTuple

from dmri.kernels.sources import BUILDS, FOLDER, checksum

if TYPE_CHECKING:
    from dmri.core.arrays import Array

VARIABLE = "DMRI_KERNELS"  # "numpy", or the name of the widest build to use
LINE = 8  # complex numbers in a cache line, as in vectors.h
_ARRAY_TYPES = ("complex64", "float32", "float64", "int32", "int16", "bool")
_local = threading.local()


class _Choice(NamedTuple):
    library: ctypes.CDLL | None
    description: str


def available() -> bool:
    return _choice().library is not None


def describe() -> str:
    """Which path is in use, and if it is NumPy, why."""
    return _choice().description


def call(name: str, *arguments: Any) -> float:
    """Run a kernel, and return its result if it has one. The caller answers for the arrays' types and sizes.

    An int is passed as `integer`, a float as double, and a C-ordered array, a `struct` or None as a pointer.
    """
    kernel = getattr(_choice().library, name)
    kernel.restype = ctypes.c_double
    return float(kernel(*map(_to_c, arguments)))


def struct(*values: Any) -> ctypes.Structure:
    """A C struct of these fields, converted as in `call`. It keeps their arrays alive."""
    fields = [_to_c(value) for value in values]
    record = _struct_type(tuple(map(type, fields)))(*fields)
    record.owners = values
    return record


def padded(count: int) -> int:
    """A count of complex numbers, rounded up to whole cache lines."""
    return -(-count // LINE) * LINE


def aligned_zeros(*shape: int, dtype: Any = "complex64") -> "Array":
    """An array that starts on a cache line, as FFTW needs and as vectors load fastest."""
    import numpy as np

    size = np.dtype(dtype).itemsize * math.prod(shape)
    memory = np.zeros(size + 8 * LINE, np.uint8)
    start = -memory.ctypes.data % (8 * LINE)
    return np.asarray(memory[start : start + size].view(dtype).reshape(shape))


def scratch(*counts: int) -> list["Array"]:
    """Aligned complex64 buffers for one call of a kernel. They are this thread's, and hold whatever was left there."""
    total, buffers = sum(map(padded, counts)), []
    if len(getattr(_local, "memory", ())) <= total:
        _local.memory = aligned_zeros(total + 1)
    rest = _local.memory
    for count in counts:
        buffers.append(rest[:count])
        rest = rest[padded(count) :]
    return buffers


def suit(*arrays: "Array") -> bool:
    """Whether the kernels are there, and can work on these arrays in place."""
    return available() and all(array.dtype == "complex64" and array.flags.c_contiguous for array in arrays)


def _to_c(value: Any) -> Any:
    if isinstance(value, int):
        return ctypes.c_ssize_t(value)
    if isinstance(value, float):
        return ctypes.c_double(value)
    if value is None or isinstance(value, ctypes.Structure):
        return ctypes.c_void_p(None if value is None else ctypes.addressof(value))
    if not value.flags.c_contiguous or value.dtype not in _array_types():
        raise TypeError(f"a kernel cannot take an array of {value.dtype} with strides {value.strides}")
    return ctypes.c_void_p(value.ctypes.data)


@cache
def _array_types() -> set[object]:
    import numpy as np

    return set(map(np.dtype, _ARRAY_TYPES))


@cache
def _struct_type(types: tuple[type, ...]) -> type[ctypes.Structure]:
    return type("Struct", (ctypes.Structure,), {"_fields_": [(f"_{n}", kind) for n, kind in enumerate(types)]})


def _choice() -> _Choice:
    return _choose(os.environ.get(VARIABLE, ""))


@cache
def _choose(wanted: str) -> _Choice:
    if wanted and wanted not in BUILDS:
        remark = "" if wanted == "numpy" else f", which is none of numpy, {', '.join(BUILDS)}"
        return _Choice(None, f"NumPy, since {VARIABLE} is {wanted}{remark}")
    portable = _open("portable")
    if portable is None:
        return _Choice(None, "NumPy, since the kernels are not built or are out of date; install again with a compiler")
    portable.processor_lanes.restype = ctypes.c_double
    widest = min(portable.processor_lanes(), BUILDS[wanted][0] if wanted else math.inf)
    for name, (lanes, _) in reversed(BUILDS.items()):
        if lanes <= widest and (library := _open(name)):
            break
    return _Choice(library, f"compiled kernels, {name}")


def _open(name: str) -> ctypes.CDLL | None:
    """A build, if it is there, whole and of the present sources."""
    try:
        library = ctypes.CDLL(str(FOLDER / f"_{name}{EXTENSION_SUFFIXES[0]}"))
        library.source_checksum.restype = ctypes.c_double
        return library if library.source_checksum() == checksum() else None
    except (OSError, AttributeError):
        return None

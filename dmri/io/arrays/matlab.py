"""MATLAB v5 files, which is also what -v6 and -v7 write, through SciPy.

SciPy can crash the interpreter on a damaged file, and inflates without bound. So it is handed one variable at a time,
inflated and checked. A file is a row of elements, each a (type, byte count) tag and its content; a variable is a matrix
element, which holds more elements, and may be wrapped in a zlib stream.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.errors import InputError
from dmri.core.limits import check_memory
from dmri.io.arrays.exported import geometry_variables, matlab_variables
from dmri.io.arrays.matlab_values import SCIPY_ERRORS, all_arrays_in, by_name, plain_arrays_in
from dmri.io.arrays.stored import Container, StoredArray, check_room, declared_bytes, fetch_whole, reporting_damage
from dmri.io.detect import Probe
from dmri.io.formats import MAT5, Format
from dmri.records import Scan, Series

MATLAB_AXES = ("y", "x", "frame", "slice")  # so that imagesc(abs(images(:, :, t))) is the right way up

_LARGEST_ARRAY = 1 << 31  # bytes
_FILE_HEADER_BYTES = 128
_VARIABLE_HEADER_BYTES = 1024  # room for the flags, the shape and the name
_COPIES = 3  # the inflated bytes, SciPy's real and imaginary parts, and their sum
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_NUMBER_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_LEADING_ELEMENTS = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _SPARSE: 6, _FUNCTION: 3}  # before any matrices; others have 4
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200


def is_matlab(probe: Probe) -> bool:
    return probe.head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or probe.head.startswith(b"MATLAB 5")


def open_matlab(path: Path, kind: Format) -> Container:
    """Arrays go by the names that MATLAB gives them: a, s.field, s(2).field or c{2}.

    Plain arrays are read only when they are asked for. Those in cells, objects and arrays of structs are `packed`, and
    so are sparse ones.
    """
    arrays: list[StoredArray] = []
    loaders: list[tuple[str, Callable[[], Any]]] = []
    with reporting_damage(path, kind, *SCIPY_ERRORS), path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_FILE_HEADER_BYTES)[126:])
        if order is None:
            raise ValueError("its header has no byte-order mark")
        while tag := file.read(8):
            element, size = struct.unpack(order + "II", tag)
            start = file.tell() - 8
            if element not in (_MATRIX, _COMPRESSED):
                raise ValueError(f"there is no variable at byte {start:,}")
            check_room(start + 8 + size, path.stat().st_size)
            plain, loader = _variable(path, order, start, size, element == _COMPRESSED)
            arrays, loaders = arrays + plain, loaders + loader
            file.seek(size, io.SEEK_CUR)

    @cache
    def packed() -> dict[str, StoredArray]:
        with reporting_damage(path, kind, *SCIPY_ERRORS):
            return by_name(array for name, load in loaders if name for array in all_arrays_in(load(), name))

    return Container(path, kind, by_name(arrays), packed=packed)


def _variable(
    path: Path, order: str, start: int, size: int, compressed: bool
) -> tuple[list[StoredArray], list[tuple[str, Callable[[], Any]]]]:
    """Its plain arrays; and if it may hold others, its name with the function that loads it."""

    def content(limit: int, whole: bool) -> bytes:
        """Up to `limit` bytes of the matrix element. Deflate makes nothing twice as long."""
        with path.open("rb") as file:
            file.seek(start + 8 if compressed else start)
            stored = file.read(min(size if compressed else size + 8, 2 * limit + 1024))
        inflated = zlib.decompressobj().decompress(stored, limit + 1) if compressed else stored
        if whole and len(inflated) != limit:
            raise ValueError("a variable does not end where it should")
        return inflated

    head = content(_VARIABLE_HEADER_BYTES, whole=False)
    length = 8 + struct.unpack_from(order + "I", head, 4)[0]
    check_room(length, size + 8, compressed=compressed)
    elements = _elements(memoryview(head)[8:], order)
    flags = _integers(next(elements)[1], order)[0] if length > 8 else 0
    if flags & 0xFF not in (_CELL, _STRUCT, _OBJECT, _SPARSE, *_NUMBER_CLASSES):
        return [], []
    shape, name = _integers(next(elements)[1], order), bytes(next(elements)[1]).decode(errors="replace")

    def load() -> Any:
        from scipy.io import loadmat

        check_memory(f"{name!r} in {path}", _COPIES * length)
        with reporting_damage(path, MAT5, *SCIPY_ERRORS), warnings.catch_warnings(action="ignore"):
            matrix = content(length, whole=True)
            _check_matrix(memoryview(matrix)[8:], order)
            file = io.BytesIO(b"MATLAB 5.0".ljust(124) + struct.pack(order + "HH", 0x100, 0x4D49) + matrix)
            del matrix
            return list(loadmat(file).values())[-1]

    if flags & 0xFF == _STRUCT:
        value = load()
        return list(plain_arrays_in(value, name)), [(name, lambda: value)]
    if flags & 0xFF not in _NUMBER_CLASSES:
        return [], [(name, load)]
    check_room(declared_bytes(shape, 1), length)
    dtype = np.dtype(bool if flags & _LOGICAL_FLAG else _NUMBER_CLASSES[flags & 0xFF])
    dtype = np.result_type(dtype, np.complex64) if flags & _COMPLEX_FLAG else dtype
    fetch = fetch_whole(load, f"{name!r} in {path}", declared_bytes(shape, dtype.itemsize))
    return [StoredArray(name=name, shape=shape, dtype=dtype, fetch=fetch)], []


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """(type, content) of each element. Up to 4 bytes of content may sit inside the tag."""
    position = 0
    while True:
        element, size = struct.unpack_from(order + "II", content, position)
        start, end = position + 8, position + 8 + size + -size % 8
        if element >> 16:
            element, size, start, end = element & 0xFFFF, element >> 16, position + 4, position + 8
        check_room(start + size, min(end, len(content)))
        yield element, content[start : start + size]
        if (position := end) >= len(content):
            return


def _integers(content: memoryview, order: str) -> tuple[int, ...]:
    return struct.unpack(f"{order}{max(1, len(content) // 4)}i", content)


def _check_matrix(content: memoryview, order: str) -> None:
    """Refuse a matrix that lacks the very elements which SciPy will take from it."""
    if not content:
        return
    elements = list(_elements(content, order))
    flags, _ = _integers(elements[0][1], order)
    kind = flags & 0xFF
    count = 1 if kind == _OPAQUE else declared_bytes(_integers(elements[1][1], order), 1)
    imaginary = bool(flags & _COMPLEX_FLAG) and kind in (_SPARSE, *_NUMBER_CLASSES)
    leading = _LEADING_ELEMENTS.get(kind, 4) + imaginary
    matrices = {_CELL: count, _FUNCTION: 1, _OPAQUE: 1}.get(kind, 0)
    if kind in (_STRUCT, _OBJECT):
        matrices = count * (len(elements[leading - 1][1]) // _integers(elements[leading - 2][1], order)[0])
    types = [element for element, _ in elements]
    if len(types) != leading + matrices or set(types[:leading]) - _VALUE_TYPES or set(types[leading:]) - {_MATRIX}:
        raise ValueError("a variable does not hold what it declares")
    check_room(1 if kind == _SPARSE else count, len(content))
    for _, matrix in elements[leading:]:
        _check_matrix(matrix, order)


def write_matlab(path: Path, series: Series) -> None:
    """`images` as (y, x, frame[, slice]), with the geometry beside it."""
    variables = {"images": series.images.T.swapaxes(0, 1), "axis_order": ",".join(MATLAB_AXES[: series.images.ndim])}
    _save(path, variables | geometry_variables(series.geometry))


def write_matlab_scan(path: Path, scan: Scan) -> None:
    _save(path, matlab_variables(scan))


def _save(path: Path, variables: dict[str, Any]) -> None:
    from scipy.io import savemat

    for name, value in variables.items():
        if (size := np.asarray(value).nbytes) >= _LARGEST_ARRAY:
            raise InputError(
                f"the {name} array takes {size / 1e9:.3g} GB, more than a MATLAB v5 array can hold; "
                "save it as .h5, which MATLAB reads with h5read"
            )
    with path.open("wb") as file:
        savemat(file, variables)

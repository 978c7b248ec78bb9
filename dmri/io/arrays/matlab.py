"""Arrays of numbers in MATLAB v5 files, which is also what -v6 and -v7 write.

SciPy's reader can crash the interpreter on a damaged file, and inflates without bound; this one checks each size first.
A file is a row of elements, each a (type, byte count) tag and its content; a variable may be one zlib stream.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.io import formats
from dmri.io.arrays.stored import (
    CHUNK_BYTES,
    Container,
    StoredArray,
    check_room,
    declared_bytes,
    fetch_whole,
    read_into,
    reporting_damage,
)
from dmri.io.detect import Probe
from dmri.io.formats import Format
from dmri.records import Series

# Says that `images` has the axes MATLAB_AXES, and that the geometry lies beside it.
MATLAB_MARK = "dmri_layout"
MATLAB_AXES = ("y", "x", "frame", "slice")  # so that imagesc(abs(images(:, :, t))) is the right way up
MATLAB_GEOMETRY = ("pixel_size", "thickness", "frame_interval", "centres", "directions")
_MATLAB_V5_BYTES = 1 << 31
_FILE_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_ELEMENT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_NUMBER_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_STRUCT_CLASS = 2
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_DEEPEST_STRUCT = 8


@dataclass(frozen=True)
class _Variable:
    """Where one top-level element's content lies in the file."""

    path: Path
    byte_order: str
    start: int
    size: int
    compressed: bool


class _Stream:
    """Reads a variable forwards, inflating no more than is asked for."""

    def __init__(self, file: BinaryIO, variable: _Variable) -> None:
        file.seek(variable.start)
        self.variable = variable
        self.position = 0
        self._file = file
        self._unread = variable.size
        self._inflater = zlib.decompressobj()

    def read(self, size: int) -> bytes:
        content = self._inflate(size) if self.variable.compressed else self._take(size)
        if len(content) < size:
            raise EOFError("a variable ends early")
        self.position += size
        return content

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise ValueError("a variable is longer than it declares")
        while self.position < position:
            self.read(min(CHUNK_BYTES, position - self.position))

    def verify(self, end: int) -> None:
        """zlib tests its checksum only at the end of the stream."""
        if self.variable.compressed:
            self.skip_to(end)
            self._inflate(8)
            if not self._inflater.eof:
                raise ValueError("a compressed variable does not end where it should")

    def tag(self) -> tuple[int, int, int]:
        """(type, byte count, position of the next element). Up to 4 bytes of content may sit inside the tag."""
        (word,) = struct.unpack(self.variable.byte_order + "I", self.read(4))
        if word >> 16:
            return word & 0xFFFF, word >> 16, self.position + 4
        (size,) = struct.unpack(self.variable.byte_order + "I", self.read(4))
        return word, size, self.position + size + -size % 8

    def short_element(self) -> bytes:
        _, size, end = self.tag()
        if size > CHUNK_BYTES:
            raise ValueError(f"a name or a shape takes {size:,} bytes")
        content = self.read(size)
        self.skip_to(end)
        return content

    def integers(self) -> tuple[int, ...]:
        content = self.short_element()
        return struct.unpack(f"{self.variable.byte_order}{max(1, len(content) // 4)}i", content)

    def _take(self, size: int) -> bytes:
        content = self._file.read(min(size, self._unread))
        self._unread -= len(content)
        return content

    def _inflate(self, size: int) -> bytes:
        content = b""
        while len(content) < size and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._take(min(CHUNK_BYTES, size + 256))
            more = self._inflater.decompress(packed, size - len(content))
            if not packed and not more:
                break
            content += more
        return content


def is_matlab(probe: Probe) -> bool:
    return probe.head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or probe.head.startswith(b"MATLAB 5")


def open_matlab(path: Path, kind: Format) -> Container:
    """The fields of a struct go by struct.field. Cells, text, sparse matrices and objects are left out."""
    arrays: list[StoredArray] = []
    with reporting_damage(path, formats.MAT5), path.open("rb") as file:
        for variable in _variables(file, path):
            stream = _Stream(file, variable)
            end = stream.tag()[1] + 8 if variable.compressed else variable.size
            check_room(end, variable.size, compressed=variable.compressed)
            arrays += _matrix(stream, end, end, ())
    return Container(path, formats.MAT5, {array.name: array for array in arrays if array.name})


def _variables(file: BinaryIO, path: Path) -> Iterator[_Variable]:
    byte_order = {b"IM": "<", b"MI": ">"}.get(file.read(_FILE_HEADER_BYTES)[126:])
    if byte_order is None:
        raise ValueError("its header has no byte-order mark")
    position, file_size = _FILE_HEADER_BYTES, path.stat().st_size
    while position < file_size:
        file.seek(position)
        kind, size = struct.unpack(byte_order + "II", file.read(8))
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"there is no variable at byte {position:,}")
        check_room(position + 8 + size, file_size)
        yield _Variable(path, byte_order, position + 8, size, kind == _COMPRESSED)
        position += 8 + size


def _matrix(stream: _Stream, end: int, variable_end: int, names: tuple[str, ...]) -> Iterator[StoredArray]:
    """The arrays in the matrix element whose content runs from here to `end`. `names` lead to a struct's field."""
    if stream.position == end:
        return
    flags = stream.integers()[0]
    matrix_class = flags & 0xFF
    if matrix_class != _STRUCT_CLASS and matrix_class not in _NUMBER_CLASSES:
        return
    shape = stream.integers()
    own_name = stream.short_element().decode(errors="replace")
    names = names or (own_name,)
    count = declared_bytes(shape, 1)
    if matrix_class in _NUMBER_CLASSES and count:
        check_room(count, end - stream.position)
        yield _numbers(stream, variable_end, ".".join(names), shape, flags)
    elif count == 1 and len(names) <= _DEEPEST_STRUCT:
        width, fields = max(1, stream.integers()[0]), stream.short_element()
        for start in range(0, len(fields), width):
            name = fields[start : start + width].partition(b"\0")[0].decode(errors="replace")
            field_end = stream.tag()[2]
            check_room(field_end, end)
            yield from _matrix(stream, field_end, variable_end, (*names, name))
            stream.skip_to(field_end)


def _numbers(stream: _Stream, variable_end: int, name: str, shape: tuple[int, ...], flags: int) -> StoredArray:
    variable, start = stream.variable, stream.position
    dtype = np.dtype(bool if flags & _LOGICAL_FLAG else _NUMBER_CLASSES[flags & 0xFF])
    if flags & _COMPLEX_FLAG:
        dtype = np.result_type(dtype, np.complex64)

    def load() -> Array:
        values = np.empty(math.prod(shape), dtype)
        with reporting_damage(variable.path, formats.MAT5), variable.path.open("rb") as file:
            again = _Stream(file, variable)
            again.skip_to(start)
            end = start
            for part in (values.real, values.imag) if dtype.kind == "c" else (values,):
                again.skip_to(end)
                end = _read_part(part, again)
            again.verify(variable_end)
        return values.reshape(shape, order="F")

    fetch = fetch_whole(load, f"{name!r} in {variable.path}", declared_bytes(shape, dtype.itemsize))
    return StoredArray(name=name, shape=shape, dtype=dtype, fetch=fetch)


def _read_part(values: Array, stream: _Stream) -> int:
    """Fill `values` from the next element, which MATLAB may have stored in a narrower type. Returns its end."""
    kind, size, end = stream.tag()
    if kind not in _ELEMENT_TYPES:
        raise ValueError(f"its samples have the unknown type {kind}")
    stored = np.dtype(stream.variable.byte_order + _ELEMENT_TYPES[kind])
    if size != values.size * stored.itemsize:
        raise ValueError(f"{values.size:,} samples of type {stored} take {size:,} bytes")
    read_into(values, stream, stored)
    return end


def write_matlab(path: Path, series: Series) -> None:
    """MATLAB v5, with `images` as (y, x, frame[, slice])."""
    from scipy.io import savemat

    if series.images.nbytes >= _MATLAB_V5_BYTES:
        raise InputError(
            f"the images take {series.images.nbytes / 1e9:.3g} GB, more than a MATLAB v5 array can hold; "
            "save them as .h5, which MATLAB reads with h5read"
        )
    geometry = {name: getattr(series.geometry, name) for name in MATLAB_GEOMETRY}
    variables = {
        "images": series.images.T.swapaxes(0, 1),
        "axis_order": ",".join(MATLAB_AXES[: series.images.ndim]),
        MATLAB_MARK: 1.0,
        **{name: np.asarray(value, float) for name, value in geometry.items() if value is not None},
    }
    with path.open("wb") as file:
        savemat(file, variables)

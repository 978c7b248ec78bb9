"""MATLAB v4 files, which hold only matrices: each has five integers, a name, and its real and imaginary parts."""

import re
import struct
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dmri.core.arrays import Array
from dmri.core.limits import check_memory
from dmri.io.arrays.matlab_values import SCIPY_ERRORS, all_arrays_in, by_name
from dmri.io.arrays.stored import Container, Index, StoredArray, check_room, fetch_in_place, reporting_damage
from dmri.io.detect import Probe
from dmri.io.formats import Format

_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")
_FULL, _TEXT, _SPARSE = range(3)
_FIXED_BYTES, _LONGEST_NAME = 20, 256


class _Matrix(NamedTuple):
    name: str
    kind: int
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    parts: int  # 2 if it is complex
    header_bytes: int

    @property
    def part_bytes(self) -> int:
        return self.shape[0] * self.shape[1] * self.dtype.itemsize


def is_matlab4(probe: Probe) -> bool:
    return _header(probe.head) is not None


def open_matlab4(path: Path, kind: Format) -> Container:
    arrays, sparse, position, size = [], [], 0, path.stat().st_size
    with reporting_damage(path, kind), path.open("rb") as file:
        while position < size:
            file.seek(position)
            if (matrix := _header(file.read(_FIXED_BYTES + _LONGEST_NAME))) is None:
                raise ValueError(f"there is no variable at byte {position:,}")
            start = position + matrix.header_bytes
            position = start + matrix.parts * matrix.part_bytes
            check_room(position, size)
            if matrix.kind == _FULL and matrix.part_bytes:
                arrays.append(_stored(path, kind, matrix, start))
            elif matrix.kind == _SPARSE:
                sparse.append(matrix.name)

    @cache
    def packed() -> dict[str, StoredArray]:
        from scipy.io import loadmat

        check_memory(str(path), 3 * size)
        with reporting_damage(path, kind, *SCIPY_ERRORS), warnings.catch_warnings(action="ignore"):
            values = loadmat(path, variable_names=sparse, appendmat=False)
            return by_name(array for name in sparse for array in all_arrays_in(values[name], name))

    return Container(path, kind, by_name(arrays), packed=packed if sparse else dict)


def _header(start: bytes) -> _Matrix | None:
    """The format has no signature. Its first integer is the digits (byte order, 0, type of number, kind of matrix)."""
    for digit, order in enumerate("<>"):
        code, rows, columns, imaginary, length = struct.unpack(order + "5i", start[:_FIXED_BYTES].ljust(20, b"\xff"))
        number, kind = divmod(code - 1000 * digit, 10)
        name = start[_FIXED_BYTES : _FIXED_BYTES + max(length, 0)]
        plausible = 0 <= number < len(_NUMBERS) and kind <= _SPARSE and min(rows, columns) >= 0 and imaginary in (0, 1)
        if plausible and len(name) == length and re.fullmatch(rb"[A-Za-z_][!-~]*\0+", name):
            dtype, parts = np.dtype(order + _NUMBERS[number]), 1 if kind == _SPARSE else 1 + imaginary
            return _Matrix(name.rstrip(b"\0").decode(), kind, (rows, columns), dtype, parts, _FIXED_BYTES + length)
    return None


def _stored(path: Path, kind: Format, matrix: _Matrix, start: int) -> StoredArray:
    offsets = [start + part * matrix.part_bytes for part in range(matrix.parts)]
    real, *imaginary = (fetch_in_place(path, kind, at, matrix.shape, matrix.dtype, fortran=True) for at in offsets)

    def fetch(index: Index) -> Array:
        return real(index) + 1j * imaginary[0](index) if imaginary else real(index)

    dtype = np.result_type(matrix.dtype, np.complex64) if imaginary else matrix.dtype.newbyteorder("=")
    return StoredArray(name=matrix.name, shape=matrix.shape, dtype=dtype, fetch=fetch)

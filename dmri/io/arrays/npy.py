"""NumPy's .npy and .npz. Only the headers go through NumPy, so nothing is ever unpickled."""

import math
import tokenize
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.io import formats
from dmri.io.arrays.exported import geometry_variables, named_arrays, numpy_variables
from dmri.io.arrays.stored import (
    Container,
    StoredArray,
    as_numbers,
    check_room,
    declared_bytes,
    fetch_in_place,
    fetch_whole,
    number_type,
    reporting_damage,
)
from dmri.io.formats import Format
from dmri.io.names import beside
from dmri.records import Scan, Series

# The header is a Python literal, so a damaged one fails as source code does.
_HEADER_ERRORS = (SyntaxError, TypeError, LookupError, RecursionError, tokenize.TokenError)
_ZIP_ERRORS = (zipfile.BadZipFile, RuntimeError, *_HEADER_ERRORS)
_HEADER_BYTES = 10000


def open_npy(path: Path, kind: Format) -> Container:
    with reporting_damage(path, formats.NPY, *_HEADER_ERRORS), path.open("rb") as file:
        shape, fortran, stored = _read_header(file)
        dtype = number_type(stored)
        if dtype is None:
            content = "Python objects, which dmri never unpickles" if stored.hasobject else f"values of type {stored}"
            raise InputError(f"{path} holds {content}; save one array of numbers, or several with numpy.savez")
        fetch = fetch_in_place(path, formats.NPY, file.tell(), shape, stored, fortran=fortran)
    array = StoredArray(name=path.stem, shape=shape, dtype=dtype, fetch=fetch)
    return Container(path, formats.NPY, {array.name: array} if math.prod(shape) else {})


def open_npz(path: Path, kind: Format) -> Container:
    with reporting_damage(path, formats.NPZ, *_ZIP_ERRORS), zipfile.ZipFile(path) as archive:
        arrays = [_member(path, archive, entry) for entry in archive.infolist() if entry.filename.endswith(".npy")]
    return Container(path, formats.NPZ, {array.name: array for array in arrays if array})


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    major, _ = np.lib.format.read_magic(file)
    if major not in (1, 2, 3):
        raise ValueError(f"it declares format version {major}")
    start = file.tell()
    if int.from_bytes(file.read(2 if major == 1 else 4), "little") > _HEADER_BYTES:  # NumPy would read it all first
        raise ValueError("its header is too long")
    file.seek(start)
    with warnings.catch_warnings(action="ignore"):  # of headers that Python 2 wrote
        return (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(file)


def _member(path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> StoredArray | None:
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others inflate without bound
        raise InputError(f"{path} is compressed in a way that NumPy does not write; save it with numpy.savez")
    with archive.open(entry) as file:
        shape, _, stored = _read_header(file)
        offset = file.tell()
    dtype = number_type(stored)
    if dtype is None or not math.prod(shape):
        return None
    size = offset + declared_bytes(shape, stored.itemsize)
    if size != entry.file_size:
        raise ValueError(f"{entry.filename!r} asks for {size:,} bytes, but has {entry.file_size:,}")
    check_room(size, path.stat().st_size, compressed=entry.compress_type == zipfile.ZIP_DEFLATED)

    def load() -> Array:
        with (
            reporting_damage(path, formats.NPZ, *_ZIP_ERRORS),
            zipfile.ZipFile(path) as again,
            again.open(entry) as file,
        ):
            return as_numbers(np.lib.format.read_array(file, allow_pickle=False))

    name = entry.filename.removesuffix(".npy")
    return StoredArray(name=name, shape=shape, dtype=dtype, fetch=fetch_whole(load, f"{name!r} in {path}", size))


def write_npy(path: Path, series: Series) -> None:
    """([slice,] frame, y, x)."""
    with path.open("wb") as file:  # given a name, NumPy would add .npy to .NPY
        np.save(file, series.images, allow_pickle=False)


def write_npz(path: Path, series: Series) -> None:
    """`images` as ([slice,] frame, y, x), with the geometry beside it."""
    with path.open("wb") as file:
        np.savez(file, images=series.images, **geometry_variables(series.geometry))


def write_npz_scan(path: Path, scan: Scan) -> None:
    with path.open("wb") as file:
        np.savez(file, **numpy_variables(scan))


def write_npy_scan(path: Path, scan: Scan) -> None:
    """K-space in `path`, and each other array in a file beside it."""
    for name, (array, _) in named_arrays(scan).items():
        with beside(path, name).open("wb") as file:
            np.save(file, array, allow_pickle=False)

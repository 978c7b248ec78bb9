"""Arrays in plain HDF5 files, and in MATLAB v7.3, which is HDF5 with every array's axes reversed."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dmri.core.arrays import Array
from dmri.core.limits import AXIS_LIMITS, check_memory
from dmri.io import formats
from dmri.io.arrays.matlab_values import SCIPY_ERRORS, all_arrays_in, by_name, with_stack
from dmri.io.arrays.stored import Container, Index, StoredArray, as_numbers, number_type, reporting_damage
from dmri.io.detect import Probe
from dmri.io.formats import Format
from dmri.io.hdf5 import as_text, open_hdf5

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_HEADER_BYTES = 1 << 24


def is_hdf5(probe: Probe) -> bool:
    return probe.hdf5 is not None


def is_matlab(probe: Probe) -> bool:
    return probe.head.startswith(b"MATLAB" if is_hdf5(probe) else b"MATLAB 7.3")


def open_hdf5_arrays(path: Path, kind: Format) -> Container:
    """Datasets go by their path in the file; the fields of a MATLAB struct by struct.field.

    The header has "ismrmrd_header", the XML of a fastMRI file, where there is one.
    """
    arrays = {}

    def visit(location: str | bytes, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and (array := _stored(path, kind, location, item)):
            arrays[array.name] = array

    with reporting_damage(path, kind, TypeError), open_hdf5(path) as file:
        file.visititems(visit)
        xml = file.get("ismrmrd_header")
        is_text = isinstance(xml, h5py.Dataset) and xml.size == 1 and xml.nbytes < _HEADER_BYTES
        header = {"ismrmrd_header": as_text(xml[()])} if is_text else {}

    @cache
    def packed() -> dict[str, StoredArray]:
        found: list[StoredArray] = []
        with reporting_damage(path, kind, *SCIPY_ERRORS), open_hdf5(path) as file:
            file.visititems(lambda location, item: found.extend(_packed(path, as_text(location), item)))
        return by_name(found)

    return Container(path, kind, arrays, header, packed if kind is formats.MAT73 else dict)


def _packed(path: Path, location: str, item: Any) -> list[StoredArray]:
    """A sparse matrix, or the arrays in a cell or in one field of an array of structs."""
    name = location.replace("/", ".")
    if name.startswith("#"):
        return []
    if "MATLAB_sparse" in item.attrs and isinstance(item, h5py.Group) and "data" in item:
        from scipy.sparse import csc_array

        check_memory(f"the sparse matrix {name!r}", 2 * sum(item[key].nbytes for key in ("data", "ir", "jc")))
        values, rows, starts = as_numbers(item["data"][()]), item["ir"][()], item["jc"][()]
        shape = (int(item.attrs["MATLAB_sparse"]), len(starts) - 1)
        return list(all_arrays_in(csc_array((values, rows, starts), shape), name))
    if not isinstance(item, h5py.Dataset) or h5py.check_ref_dtype(item.dtype) is None:
        return []
    if item.size > AXIS_LIMITS["frame"]:
        return []  # a table of small values, not the frames or coils of a scan
    struct, _, field = name.rpartition(".")
    before, after = (name + "{", "}") if "MATLAB_class" in item.attrs else (struct + "(", ")." + field)
    arrays = []
    for number, reference in enumerate(item[()].ravel(), 1):
        target = item.file[reference]
        if isinstance(target, h5py.Dataset) and (array := _stored(path, formats.MAT73, target.name, target)):
            arrays.append(replace(array, name=f"{before}{number}{after}"))
    return with_stack(name, item.shape[::-1], arrays, arrays)


def _stored(path: Path, kind: Format, location: str | bytes, dataset: Any) -> StoredArray | None:
    name, matlab = as_text(location), kind is formats.MAT73
    dtype = number_type(dataset.dtype)
    if dtype is None or not dataset.size or (matlab and not _is_matlab_array(name, dataset)):
        return None

    def fetch(index: Index) -> Array:
        with reporting_damage(path, kind, TypeError), open_hdf5(path) as file:
            values = as_numbers(np.asarray(file[location][index[::-1] if matlab else index]))
        return values.T if matlab else values

    if matlab:
        return StoredArray(name=name.replace("/", "."), shape=dataset.shape[::-1], dtype=dtype, fetch=fetch)
    axes = as_text(dataset.attrs.get("axes")) or None
    return StoredArray(name=name, shape=dataset.shape, dtype=dtype, fetch=fetch, axes=axes)


def _is_matlab_array(name: str, dataset: Any) -> bool:
    """False for text, objects, empty arrays, and the pieces of cells and sparse matrices."""
    if name.startswith("#") or "MATLAB_empty" in dataset.attrs or "MATLAB_sparse" in dataset.parent.attrs:
        return False
    return as_text(dataset.attrs.get("MATLAB_class", "double")).startswith(_MATLAB_NUMBERS)

"""Datasets with named axes: stored in any order, and read in ours, whole or one slice at a time."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_memory
from dmri.core.parallel import map_tiles, spans
from dmri.io.arrays.stored import as_numbers, number_type
from dmri.io.hdf5 import as_text
from dmri.io.native.header import member
from dmri.records.axes import Axes, arranged, split_axes

# A file may leave these out where they have length 1.
_IMPLIED_AXES = ("frame", "coil")
_RUN = 2**19  # complex numbers that a thread reads at a time


def sampling_layouts(cartesian: bool) -> dict[str, list[Axes]]:
    """The axes that the arrays of one slice may have, by dataset."""
    row, column = ("y", "x") if cartesian else ("spoke", "sample")
    return {
        "kspace": [("frame", "coil", row, column)],
        "mask": [("frame", row), ("frame", row, column)],
        "trajectory": [("frame", "spoke", "sample", "direction")],
        "maps": [("coil", "y", "x"), ("set", "coil", "y", "x")],
        "calibration": [("coil", row, column)],
    }


@dataclass(frozen=True)
class Stored:
    """A dataset whose axes are understood. It holds no file handle.

    Attributes:
        name: its path in the file.
        sizes: the length of each axis, in the order stored.
        layout: the axes of one slice, in the order that `read` gives.
    """

    name: str
    sizes: Mapping[str, int]
    layout: Axes

    @property
    def leading_axis(self) -> str | None:
        """The axis that counts slices or partitions, if there is one."""
        return next((axis for axis in self.sizes if axis not in self.layout), None)

    @property
    def slice_count(self) -> int:
        return self.sizes[self.leading_axis] if self.leading_axis else 1

    @property
    def slice_shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.get(axis, 1) for axis in self.layout)

    def read(self, file: Any, index: int | None = None) -> Array:
        """One slice, or without `index` the whole array with its leading axis. A lone slice stands for every slice."""
        dataset, leading = file[self.name], self.leading_axis
        whole = index is None and leading is not None
        shape = (self.slice_count, *self.slice_shape) if whole else self.slice_shape
        check_memory(self.name, math.prod(map(float, shape)) * max(dataset.dtype.itemsize, 8))
        chosen = slice(None) if index is None else 0 if self.slice_count == 1 else index
        array = as_numbers(_fetch(dataset, tuple(chosen if axis == leading else slice(None) for axis in self.sizes)))
        present = tuple(axis for axis in self.sizes if whole or axis != leading)
        return np.ascontiguousarray(arranged(array, present, (str(leading), *self.layout)).reshape(shape))


def _fetch(dataset: Any, selection: tuple[int | slice, ...]) -> Array:
    """HDF5 reads on one thread. So where a large part lies in the file just as in memory, all threads read it."""
    first, *others = selection
    shape = dataset.shape if isinstance(first, slice) else dataset.shape[1:]
    is_one_run = all(isinstance(taken, slice) for taken in others) and math.prod(shape) > _RUN
    if not is_one_run or (start := _plain_offset(dataset)) is None:
        return np.asarray(dataset[selection])
    array, handle = np.empty(shape, np.complex64), dataset.file.id.get_vfd_handle()
    start += 0 if isinstance(first, slice) else range(len(dataset))[first] * array.nbytes

    def read(run: slice) -> bool:
        part = array.reshape(-1)[run]
        return os.preadv(handle, [part.view(np.uint8).data], start + run.start * array.itemsize) == part.nbytes

    return array if all(map_tiles(read, spans(array.size, _RUN))) else np.asarray(dataset[selection])


def _plain_offset(dataset: Any) -> int | None:
    """Where a dataset starts in its file, if it is one unbroken run of this machine's complex64."""
    is_plain = dataset.id.get_type() == h5py.h5t.py_create(np.complex64) and dataset.file.driver == "sec2"
    is_written = dataset.id.get_storage_size() == dataset.nbytes
    return dataset.id.get_offset() if is_plain and is_written and hasattr(os, "preadv") else None


def find_array(
    file: Any, name: str, layouts: Sequence[Axes], leading: Axes, *, axes: str | None = None
) -> list[Stored] | None:
    """The ways to understand a dataset, or None if there is no such dataset.

    Its `axes` attribute, or else `axes`, allows one way. Without either, each layout of the right length is a way,
    and those that start with the first name in `leading` come first.
    """
    dataset = member(file, name, h5py.Dataset)
    if dataset is None:
        return None
    if dataset.shape is None or number_type(dataset.dtype) is None:
        raise InputError(f"{name} has type {dataset.dtype} and shape {dataset.shape}; store it as an array of numbers")
    if declared := axes or as_text(dataset.attrs.get("axes")).strip():
        names = split_axes(declared)
        ways = [(names, layout) for layout in layouts if _names_fit(names, layout, leading)]
    else:
        ways = [((*first, *layout), layout) for first in (leading[:1], ()) for layout in layouts]
    found = [
        Stored(name, dict(zip(names, dataset.shape, strict=True)), layout)
        for names, layout in ways
        if len(names) == dataset.ndim
    ]
    if not found:
        expected = " or ".join(",".join(layout) for layout in layouts)
        labels = f"the axes {declared!r:.80}" if declared else "no axes attribute"
        raise InputError(
            f"{name} has shape {dataset.shape} and {labels}; "
            f"name each of its axes once, from {expected}, with {' or '.join(leading)} if there is such an axis"
        )
    return found


def _names_fit(names: Axes, layout: Axes, leading: Axes) -> bool:
    extra, missing = set(names) - set(layout), set(layout) - set(names)
    return len(set(names)) == len(names) and len(extra) <= 1 and extra <= set(leading) and missing <= set(_IMPLIED_AXES)


def axes_of(name: str, ndim: int, layouts: Sequence[Axes], leading: Axes) -> Axes:
    """The axes of an array in memory. `leading` is the record's slice axis, or empty."""
    for axes in [(*leading, *layout) for layout in layouts] + list(layouts):
        if len(axes) == ndim:
            return axes
    raise InputError(f"the {name} array has {ndim} axes; give it as ({', '.join((*leading, *layouts[0]))})")


def create_array(file: Any, name: str, shape: Sequence[int], dtype: Any, axes: Axes) -> Any:
    dataset = file.create_dataset(name, shape, dtype)
    dataset.attrs["axes"] = ",".join(axes)
    return dataset


def write_array(file: Any, name: str, array: Array, axes: Axes) -> None:
    dataset = create_array(file, name, array.shape, array.dtype, axes)
    if array.flags.c_contiguous:
        dataset[...] = array
        return
    for index, part in enumerate(array):  # or h5py would first copy the whole of a broadcast or transposed array
        dataset[index] = part

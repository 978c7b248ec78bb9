"""Files of sampling patterns: arrays, and the text table of frame and line that a sequence can play out."""

import itertools
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.io import formats
from dmri.io.arrays import Container, StoredArray, open_container
from dmri.io.arrays.exported import is_exported_scan
from dmri.io.arrays.exported import read_image_shape as read_exported_shape
from dmri.io.detect import recognise
from dmri.io.hdf5 import open_hdf5
from dmri.io.line_tables import COLUMNS, mask_of_table
from dmri.io.native.datasets import axes_of, sampling_layouts, write_array
from dmri.io.native.header import create_file, read_image_shape
from dmri.records.axes import Axes, arranged, split_axes
from dmri.records.masks import as_mask
from dmri.sampling.analysis import Pattern

_SEPARATORS = {".txt": " ", ".csv": ",", ".tsv": "\t"}
PATTERN_EXTENSIONS = (".npy", ".h5", *_SEPARATORS)


def open_masks(path: Path, size: tuple[int, ...] = (), depth: int = 0) -> Container:
    """Any file of arrays, or a text table as a container of one ([slice,] frame, y[, x]) mask.

    `size` is the (frames, lines, columns) that the mask is for, and `depth` the slices or partitions, where known. They
    serve a table that does not state its own.
    """
    if kind := recognise(path):
        return open_container(path, kind)
    mask, axes = mask_of_table(path, size, depth)
    return Container.of(mask, path.stem, path, axes)


def read_pattern(path: Path, name: str, size: tuple[int, ...] = ()) -> Pattern | Array:
    """The "mask" or the "trajectory" in a file: as a Pattern if the file fixes its axes, or else as a bare array."""
    container = open_masks(path, size) if name == "mask" else open_container(path)
    stored = _pattern_in(container, name)
    array = as_mask(stored.read(), str(path)) if name == "mask" else stored.read()
    if not array.any():
        raise InputError(f"the {name} in {path} is empty; give one that samples something")
    if container.format is formats.IN_MEMORY:
        return Pattern(name=path.name, image_shape=(array.shape[1], array.shape[-1]), mask=array)
    if is_exported_scan(container) and stored.axes:
        return _exported_pattern(container, name, array, split_axes(stored.axes))
    if name == "mask" and container.format.column_major:
        array = _from_column_major(path, array.squeeze(), size)
    if name == "trajectory" and (array.ndim != 4 or array.shape[-1] != 2):
        raise InputError(f"{path} holds {stored}, which is no trajectory; save it as (frame, spoke, sample, 2)")
    if stored.axes in [",".join(layout) for layout in sampling_layouts(name == "mask")[name]]:
        with open_hdf5(path) as file:
            shape = read_image_shape(file)
        if shape and name == "mask":
            return Pattern(name=path.name, image_shape=shape, mask=array)
        if shape:
            return Pattern(name=path.name, image_shape=shape, trajectory=array)
    return array


def _pattern_in(container: Container, name: str) -> StoredArray:
    """The array of that name, or the only one with it in its name, or the only one."""
    arrays = [array for array in container.arrays.values() if array.size > 1 or len(container.arrays) == 1]
    named = [array for array in arrays if array.name == name] or [one for one in arrays if name in one.name.lower()]
    if len(named or arrays) != 1:
        raise InputError(f"{container.path} holds {container.listing()}; call one of them {name}, or save it alone")
    return (named or arrays)[0]


def _exported_pattern(container: Container, name: str, array: Array, axes: Axes) -> Pattern:
    """That of a scan that dmri wrote for MATLAB or NumPy."""
    order = {"mask": ("frame", "y", "x"), "trajectory": ("frame", "spoke", "sample", "direction")}[name]
    if any(size > 1 and axis not in order for axis, size in zip(axes, array.shape, strict=True)):
        raise InputError(f"the {name} in {container.path} has the axes {','.join(axes)}; give one of {','.join(order)}")
    array, label, shape = arranged(array, axes, order), container.path.name, read_exported_shape(container)
    if name == "mask":
        return Pattern(name=label, image_shape=shape, mask=array if array.shape[-1] > 1 else array[..., 0])
    return Pattern(
        name=label, image_shape=shape, trajectory=array[..., ::-1] if container.format.column_major else array
    )


def write_pattern(path: Path, pattern: Pattern) -> None:
    """Write the mask or trajectory straight to `path`, in the format of its extension: one of PATTERN_EXTENSIONS."""
    name = "mask" if pattern.trajectory is None else "trajectory"
    array, extension = getattr(pattern, name), path.suffix.lower()
    if extension == ".npy":
        with path.open("wb") as stream:
            np.save(stream, array)
    elif extension == ".h5":
        with create_file(path) as file:
            file.attrs["image_shape"] = pattern.image_shape
            write_array(file, name, array, axes_of(name, array.ndim, sampling_layouts(name == "mask")[name], ()))
    elif name == "mask":
        names, separator = COLUMNS[: array.ndim], _SEPARATORS[extension]
        sizes = " ".join(f"{column}s={size}" for column, size in zip(names, array.shape, strict=True))
        heading = f"# {sizes} (counted from 0; k-space centre at line {array.shape[1] // 2})\n{separator.join(names)}"
        np.savetxt(path, np.argwhere(array), "%d", separator, header=heading, comments="")
    else:
        raise InputError(
            f"{pattern.name} does not lie on the grid, so it has no table of lines; save it as .npy or .h5"
        )


def _from_column_major(path: Path, mask: Array, size: tuple[int, ...]) -> Array:
    """MATLAB, BART and NIfTI users put time last. Only the sizes can tell y from x."""
    if mask.ndim >= 2 and mask.shape[0] == mask.shape[1]:
        raise InputError(
            f"{path} has shape {mask.shape}, so its first two axes could be either way round; "
            "save it as (frame, y, x), or give the lines as (y, frame)"
        )
    for order in itertools.permutations(range(mask.ndim)) if mask.ndim in (2, 3) else ():
        if mask.transpose(order).shape in (size, size[:2], size[1:]):
            return mask.transpose(order)
    return mask

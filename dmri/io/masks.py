"""Files of sampling patterns: arrays, and the text table of frame and line that a sequence can play out."""

import itertools
import re
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_axes, check_memory
from dmri.io import formats
from dmri.io.arrays import Container, open_container
from dmri.io.detect import recognise
from dmri.io.hdf5 import open_hdf5
from dmri.io.native.datasets import axes_of, sampling_layouts, write_array
from dmri.io.native.header import create_file, read_image_shape
from dmri.io.tables import Table, read_table
from dmri.records.masks import as_mask
from dmri.sampling.analysis import Pattern

_SEPARATORS = {".txt": " ", ".csv": ",", ".tsv": "\t"}
PATTERN_EXTENSIONS = (".npy", ".h5", *_SEPARATORS)
_COLUMNS = ("frame", "line", "column")


def open_masks(path: Path, size: tuple[int, ...] = ()) -> Container:
    """Any file of arrays, or a text table as a container of one (frame, y[, x]) mask.

    `size` is the (frames, lines, columns) that the mask is for, where known. It serves a table that does not state its
    own.
    """
    if kind := recognise(path):
        return open_container(path, kind)
    return Container.of(_from_table(path, read_table(path), size), path.stem, path)


def read_pattern(path: Path, name: str, size: tuple[int, ...] = ()) -> Pattern | Array:
    """The "mask" or the "trajectory" in a file: as a Pattern if the file fixes its axes, or else as a bare array."""
    container = open_masks(path, size) if name == "mask" else open_container(path)
    stored = container.choose(name if name in container.arrays and len(container.arrays) > 1 else None)
    array = as_mask(stored.read(), str(path)) if name == "mask" else stored.read()
    if not array.any():
        raise InputError(f"the {name} in {path} is empty; give one that samples something")
    if container.format is formats.IN_MEMORY:
        return Pattern(name=path.name, image_shape=(array.shape[1], array.shape[-1]), mask=array)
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
        names, separator = _COLUMNS[: array.ndim], _SEPARATORS[extension]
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


def _from_table(path: Path, table: Table, size: tuple[int, ...]) -> Array:
    if not table.names and table.values.shape[1] != 2:
        if not np.isin(table.values, (0, 1, 255)).all():
            raise InputError(f"{path} does not name its columns; put a row with frame and line above them")
        return table.values  # the mask itself, one frame a row
    names = [name.removesuffix("s") for name in table.names or _COLUMNS[:2]]
    wanted = _COLUMNS if "column" in names else _COLUMNS[:2]
    if any(names.count(name) != 1 for name in wanted):
        raise InputError(f"{path} has the columns {table.names}; name exactly one of them frame, and one line")
    entries = table.values[:, [names.index(name) for name in wanted]]
    _check_entries(path, table, ~(entries >= 0) | (entries != np.floor(entries)) | (entries > 1e9), "a whole number")
    stated = [re.search(rf"\b{name}s\s*=\s*(\d{{1,9}})", table.preamble, re.IGNORECASE) for name in wanted]
    given = [*size, 0, 0, 0]
    given[0] = given[0] or int(entries[:, 0].max()) + 1
    shape = [int(match[1]) if match else length for match, length in zip(stated, given, strict=False)]
    if not all(shape):
        missing = f"{wanted[shape.index(0)]}s"
        raise InputError(
            f"{path} does not say how many {missing} k-space has; start it with a row like # {missing}=192"
        )
    if entries[:, 0].min() > 0:
        raise InputError(f"{path} has no row for frame 0, so it may count from 1; count frames and lines from 0")
    _check_entries(path, table, entries >= shape, f"within the size {tuple(shape)}")
    if entries[:, 0].max() < shape[0] - 1:
        raise InputError(
            f"{path} ends at frame {entries[:, 0].max():.0f}, but there are {shape[0]} frames; "
            "copy it again if it is cut short, or add the other frames"
        )
    check_axes(str(path), dict(zip(("frame", "y", "x"), shape, strict=False)))
    check_memory(f"the mask in {path}", float(np.prod(shape, dtype=float)))
    mask = np.zeros(shape, bool)
    mask[tuple(entries.astype(int).T)] = True
    return mask


def _check_entries(path: Path, table: Table, wrong: Array, what: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{path}, row {table.row_numbers[row]}: the {_COLUMNS[column]} is not {what}; "
            "count from 0, with the centre of k-space at line N // 2"
        )

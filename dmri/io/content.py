"""Whether a file holds k-space or images: one rule for every command."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dmri.core.notes import collecting
from dmri.io import formats
from dmri.io.arrays import Container, StoredArray, open_container
from dmri.io.arrays.axes import COMPLEX, label_axes
from dmri.io.arrays.layouts import find_layout, is_named_kspace
from dmri.io.detect import detect
from dmri.io.options import ReadOptions
from dmri.recon.preview import looks_like_kspace
from dmri.records.axes import split_axes

_KSPACE_AXES = re.compile("coil|spoke|sample|average", re.IGNORECASE)
_CHOOSING = ("axes", "variable", "mask_variable", "maps_variable", "trajectory_variable")


def holds_kspace(path: Path, options: ReadOptions) -> bool | None:
    """By the format, the axes, the names and the types. None for complex arrays, where none of these tells."""
    kind = detect(path)
    if kind.scan or kind.images:
        return bool(kind.scan)
    container = open_container(path, kind)
    if "content" in container.header:
        return container.header["content"] in ("kspace", "calibration")
    arrays = _candidates(container, options)
    if any(_KSPACE_AXES.search(options.axes or each.axes or "") or is_named_kspace(container, each) for each in arrays):
        return True
    unknown = [array for array in arrays if _is_complex(array, options) and array.name != "images"]
    if not unknown:
        return False
    coil_axis = {formats.CFL: 3, formats.NIFTI: 4}.get(kind)
    return True if coil_axis and max(unknown[0].shape[coil_axis : coil_axis + 1], default=1) > 1 else None


def values_look_like_kspace(path: Path, options: ReadOptions) -> bool | None:
    """By the middle plane along the two longest axes of the largest complex array; None if it is like neither."""
    container = open_container(path)
    arrays = [array for array in _candidates(container, options) if _is_complex(array, options)]
    stored = max(arrays, key=lambda array: array.size)
    if stored.dtype.kind != "c":
        array = label_axes(stored, split_axes(options.axes or ""), column_major=container.format.column_major)
        middle = {name: array.size(name) // 2 for name in array.axes if name not in ("y", "x", COMPLEX)}
        return looks_like_kspace(array.read(("y", "x"), middle))
    others = sorted(range(len(stored.shape)), key=stored.shape.__getitem__)[:-2]
    plane = stored.read({axis: stored.shape[axis] // 2 for axis in others})
    return looks_like_kspace(plane.squeeze())


def may_be_source(path: Path, reading: Mapping[str, Any]) -> bool:
    """Whether a file could be the k-space that was read as `reading` records, and so is no earlier output.

    Raises InputError if there is no such file, or if it cannot be read in that way.
    """
    found = holds_kspace(path, ReadOptions())
    if found or (found is None and values_look_like_kspace(path, ReadOptions()) is not False):
        return True
    if detect(path).images:
        return False
    # Some k-space shows only with its options: that in two real parts, or beside larger images.
    container = open_container(path)
    options = ReadOptions(**{name: reading[name] for name in _CHOOSING if name in reading})
    with collecting():
        stored = find_layout(container, options).kspace.stored
    return stored.dtype.kind != "c" or (container.has_names and stored.name != "images")


def _is_complex(array: StoredArray, options: ReadOptions) -> bool:
    return array.dtype.kind == "c" or (2 in array.shape and COMPLEX in split_axes(options.axes or ""))


def _candidates(container: Container, options: ReadOptions) -> list[StoredArray]:
    """As for reading k-space, cells are looked into only if no plain array is complex."""
    if options.variable:
        return [container.choose(options.variable)]
    if not any(_is_complex(array, options) for array in container.arrays.values()):
        container = container.unpacked()
    return list(container.arrays.values())

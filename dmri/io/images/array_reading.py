"""Image series in files of arrays: NIfTI, MATLAB, BART, NumPy and plain HDF5."""

import gzip
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dmri import limits
from dmri.errors import InputError
from dmri.io.axes import UNNAMED, LabelledArray, label_axes, label_long_axes, parse_axes
from dmri.io.containers import Container, StoredArray, open_container
from dmri.io.containers.nifti import nifti_geometry
from dmri.io.detect import GZIP_MAGIC, Format
from dmri.io.images.array_writing import BART_DIMENSIONS, MATLAB_AXES, MATLAB_GEOMETRY, MATLAB_MARK
from dmri.io.images.formats import UNKNOWN_POSITION, UNKNOWN_TIMING, read_sidecar
from dmri.records import Geometry, Series

_AXES = ("slice", "frame", "y", "x")
_NIFTI_AXES = ("x", "y", "slice", "frame")
_OUR_NAMES = ("images", "reference")


def read_array_images(path: Path, kind: Format, axes: str | None, variable: str | None) -> Series:
    container = open_container(path, kind)
    stored = _choose(container, variable)
    notes: list[str] = []
    if names := axes or stored.axes:
        array = label_axes(stored, parse_axes(names, _AXES), column_major=container.column_major)
    else:
        array = _label_by_convention(container, stored, notes)
    if not {"x", "y"} <= set(array.axes):
        raise InputError(f"{path}: the array {stored} has no x or no y axis; name both in --axes, as frame,y,x")
    limits.check_axes(f"{path}: the array {stored}", {name: array.size(name) for name in _AXES})
    images = array.read(_AXES)
    series = Series(images if len(images) > 1 else images[0], notes=tuple(notes))
    if kind is Format.NIFTI:
        return _with_nifti_header(series, container, array.axes)
    if _is_our_matlab(container, stored) and array.axes == MATLAB_AXES[: len(array.axes)]:
        return replace(series, geometry=_matlab_geometry(container))
    return series


def _choose(container: Container, variable: str | None) -> StoredArray:
    if variable is None:
        ours = [name for name in _OUR_NAMES if name in container.arrays]
        series = [name for name, array in container.arrays.items() if sum(size > 1 for size in array.shape) >= 3]
        if len(ours) == 1 or len(series) == 1:
            stored = container.arrays[(ours if len(ours) == 1 else series)[0]]
            if stored.name.lower().startswith(("kspace", "kdata")):
                raise InputError(f"{container.path}: {stored} seems to be k-space; reconstruct it, or use --variable")
            return stored
    return container.choose(variable)


def _is_our_matlab(container: Container, stored: StoredArray) -> bool:
    return MATLAB_MARK in container.arrays and stored.name == "images"


def _label_by_convention(container: Container, stored: StoredArray, notes: list[str]) -> LabelledArray:
    """The axes where the format, or dmri's own habit, fixes them. Anything else is refused."""
    shape, kind = stored.shape, container.format
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    if kind is Format.NIFTI:
        if len(shape) >= 2 and math.prod(shape[4:]) == 1 and not (len(shape) == 3 and shape[2] > 1):
            return LabelledArray(stored, (*_NIFTI_AXES, *[UNNAMED] * 3)[: len(shape)])
        examples = "x,y,frame or --axes x,y,slice"
    elif kind is Format.CFL:
        names = {dimension: name for name, dimension in BART_DIMENSIONS.items()}
        if set(long_axes) <= set(names):
            return LabelledArray(stored, tuple(names.get(axis, UNNAMED) for axis in range(len(shape))))
        examples = "x,y,frame or --axes x,y,slice,frame"
    elif container.column_major:
        if _is_our_matlab(container, stored) and len(shape) <= len(MATLAB_AXES):
            return LabelledArray(stored, MATLAB_AXES[: len(shape)])
        examples = "y,x,frame or --axes x,y,slice,frame"
    else:
        numpy_order = kind in (Format.NPY, Format.NPZ) or stored.name in _OUR_NAMES
        if numpy_order and 2 <= len(shape) <= len(_AXES) and not _ends_in_time(shape):
            notes.append(f"took the axes of {shape} as {','.join(_AXES[-len(shape) :])}; --axes can say otherwise")
            return LabelledArray(stored, _AXES[-len(shape) :])
        examples = "frame,y,x or --axes y,x,frame"
    if len(long_axes) == 2 and kind is Format.HDF5:
        return label_long_axes(stored, _AXES[-2:])
    raise InputError(
        f"{container.path} does not say what the axes of {stored} are; name them in order, as --axes {examples}"
    )


def _ends_in_time(shape: tuple[int, ...]) -> bool:
    """Whether a shape looks like (y, x, ..., frame): it starts with a square, or two long axes, and ends shorter."""
    if len(shape) < 3 or max(shape[2:]) >= max(shape[:2]):
        return False
    return shape[0] == shape[1] or 2 * shape[-1] <= min(shape[:2])


def _matlab_geometry(container: Container) -> Geometry:
    values: dict[str, Any] = {
        name: container.arrays[name].read() for name in MATLAB_GEOMETRY if name in container.arrays
    }
    try:
        values |= {name: float(values[name].item()) for name in ("thickness", "frame_interval") if name in values}
        if "pixel_size" in values:
            values["pixel_size"] = tuple(values["pixel_size"].ravel().tolist())
        return Geometry(**values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{container.path} has a malformed geometry ({error}); correct it, or remove it") from error


def _with_nifti_header(series: Series, container: Container, axes: tuple[str, ...]) -> Series:
    geometry = nifti_geometry(container, axes)
    description = _header_text(container.path)
    if UNKNOWN_POSITION in description and geometry.directions is not None and _is_stand_in(geometry):
        geometry = replace(geometry, centres=None, directions=None)
    if UNKNOWN_TIMING in description and geometry.frame_interval == 1:
        geometry = replace(geometry, frame_interval=None)
    series = replace(series, geometry=geometry)
    return _with_sidecar(series, read_sidecar(container.path)) if axes[:4] == _NIFTI_AXES else series


def _is_stand_in(geometry: Geometry) -> bool:
    """False once another program has placed the images, though it may have kept our description."""
    centres, directions = geometry.placement(1)
    return np.allclose(directions, np.eye(3), atol=1e-5) and np.allclose(centres[0], 0, atol=1e-2)


def _header_text(path: Path) -> str:
    with path.open("rb") as file:
        zipped = file.read(2) == GZIP_MAGIC
    with gzip.open(path) if zipped else path.open("rb") as stream:
        return stream.read(348).decode("latin-1")


def _with_sidecar(series: Series, sidecar: dict[str, Any]) -> Series:
    """What the header has no room for. The header wins wherever both speak, since other programs edit only that."""
    geometry, images = series.geometry, series.images
    thickness, order, identifiers = (sidecar.get(key) for key in ("SliceThickness", "SliceIndices", "Identifiers"))
    if isinstance(thickness, int | float) and 0 < thickness < 1e6:
        geometry = replace(geometry, thickness=float(thickness))
    indices = [index for index in order if isinstance(index, int)] if isinstance(order, list) else []
    if len(indices) == series.slice_count and indices != sorted(indices):
        original = sorted(range(len(indices)), key=indices.__getitem__)
        geometry, images = geometry.select(original), images[original]
    identifiers = {key: str(text) for key, text in identifiers.items()} if isinstance(identifiers, dict) else {}
    return replace(series, images=images, geometry=geometry, identifiers=identifiers)

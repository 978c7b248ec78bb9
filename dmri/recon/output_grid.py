"""The last step of a reconstruction: cropping a slab, interpolating to finer voxels and turning images upright."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from numbers import Real
from typing import Any

import numpy as np

from dmri.core.arrays import Array, fftc, ifftc, resize_centred
from dmri.core.errors import InputError
from dmri.core.limits import check_memory
from dmri.core.notes import Note
from dmri.records import Geometry, Series

_MOST_INTERPOLATED = 16  # times along one axis; scanners offer 2
_SAMPLING = ("mask", "trajectory", "basis")  # the arrays of a Series that do not lie on the image's grid


def on_output_grid(series: Series) -> Series:
    """`series` as its `output_grid` asks, which is then empty."""
    if not series.output_grid:
        return series
    resampled = _resampled(series)
    return _upright(resampled) if series.output_grid.get("upright") else resampled


def _resampled(series: Series) -> Series:
    """Interpolation is by zeros in k-space."""
    geometry, shape = series.geometry, np.array(series.slices.shape)[[0, 2, 3]]
    voxel = np.array([geometry.thickness, *geometry.pixel_size])
    planes, wanted = _checked(series, voxel)
    finer = np.maximum(np.round(shape * voxel / wanted).astype(int), shape)
    finer[0] = finer[0] if series.volume else shape[0]
    kept = min(max(round(planes * finer[0] / shape[0]), 1), finer[0]) if series.volume else shape[0]
    check_memory("interpolating the images", 32.0 * series.frame_count * math.prod(finer.tolist()))
    first = finer[0] // 2 - kept // 2

    def moved(array: Array, name: str) -> Array:
        result = array if series.images.ndim == 4 else array[None]
        for axis, size in zip((0, -2, -1), finer, strict=True):
            result = (_nearest if name == "maps" else _interpolated)(result, axis, size)  # maps' edges would ring
        return result[first : first + kept] if series.images.ndim == 4 else result[0]

    changes = _each_image(series, moved)
    if finer[0] == shape[0]:
        changes["runs"] = series.runs_of(range(first, first + kept))
    if (finer > shape).any():
        sizes = [" x ".join(map(str, each if series.volume else each[1:])) for each in (shape, finer)]
        text = f"the images are interpolated from {sizes[0]} to {sizes[1]}, which adds no detail"
        changes["notes"] = (*series.notes, Note("interpolated", text, option="interpolate"))
    return replace(series, geometry=_geometry(geometry, voxel * shape / finer, kept), output_grid={}, **changes)


def _upright(series: Series) -> Series:
    """With x and y swapped if x comes later in the order left-right, front-back, foot-head. The shape never changes."""
    old = series.geometry
    is_square = series.images.shape[-1] == series.images.shape[-2] and math.isclose(*old.pixel_size)
    if old.directions is None or not is_square or np.less_equal(*np.abs(old.directions[0, :2]).argmax(axis=1)):
        return series
    remark = Note("upright", "the images are transposed to stand upright, as on the scanner")
    return replace(
        series,
        geometry=replace(old, directions=old.directions[:, [1, 0, 2]]),
        notes=(*series.notes, remark),
        **_each_image(series, lambda array, _: np.ascontiguousarray(array.mT)),
    )


def _each_image(series: Series, change: Callable[[Array, str], Array]) -> dict[str, Any]:
    """The fields of `series` that lie on the image's grid, after `change(array, name)`."""
    changes: dict[str, Any] = {"parts": {name: change(part, name) for name, part in series.parts.items()}}
    for item in fields(series):
        if isinstance(array := getattr(series, item.name), np.ndarray) and item.name not in _SAMPLING:
            changes[item.name] = change(array, item.name)
    return changes


def _checked(series: Series, voxel: Array) -> tuple[float, Array]:
    """The number of planes and the voxel size, which may come from a file."""
    planes, size = series.output_grid.get("planes", series.slice_count), series.output_grid.get("voxel_size", voxel)
    numbers = [planes, *size] if isinstance(size, list | tuple | np.ndarray) else []
    if len(numbers) != 4 or not all(isinstance(value, Real) and 0 < float(value) < math.inf for value in numbers):
        raise InputError("the output grid needs a positive number of planes, and a voxel size as (dz, dy, dx) in mm")
    return planes, np.maximum(size, voxel / _MOST_INTERPOLATED)


def _geometry(old: Geometry, voxel: Array, planes: int) -> Geometry:
    """Index N // 2 stays in its place, along every axis."""
    dz, dy, dx = voxel.tolist()
    new = replace(old, pixel_size=(dy, dx), thickness=dz)
    if old.centres is None or old.directions is None or (len(old.centres) == planes and dz == old.thickness):
        return new
    middle = len(old.centres) // 2
    centres = old.centres[middle] + np.outer((np.arange(planes) - planes // 2) * dz, old.directions[middle, 2])
    return replace(new, centres=centres, directions=old.directions[middle])


def _interpolated(array: Array, axis: int, size: int) -> Array:
    if size == array.shape[axis]:
        return array
    spectrum = resize_centred(fftc(np.moveaxis(array, axis, -1), (-1,)), (size,))
    finer = np.moveaxis(ifftc(spectrum, (-1,)), -1, axis) * math.sqrt(size / array.shape[axis])
    return np.ascontiguousarray(finer if array.dtype.kind == "c" else np.abs(finer), array.dtype)


def _nearest(array: Array, axis: int, size: int) -> Array:
    old = array.shape[axis]
    nearest = np.round((np.arange(size) - size // 2) * old / size).astype(int) + old // 2
    return np.asarray(array.take(nearest, axis, mode="clip"))

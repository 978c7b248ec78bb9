"""Image series in files of arrays: NIfTI, MATLAB, BART, NumPy and plain HDF5."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core import limits
from dmri.core.errors import InputError, first_index
from dmri.core.spelling import option
from dmri.io import formats
from dmri.io.arrays import Container, StoredArray, open_container
from dmri.io.arrays.axes import label_axes, parse_axes
from dmri.io.arrays.image_axes import AXES, OUR_NAMES, infer_axes, is_bart_volume, is_our_matlab
from dmri.io.arrays.layouts import is_named_kspace
from dmri.io.arrays.matlab import MATLAB_AXES, MATLAB_GEOMETRY
from dmri.io.formats import Format
from dmri.io.nifti.images import with_nifti_header
from dmri.io.options import ReadOptions
from dmri.records import Geometry, Series


def read_array_images(path: Path, kind: Format, options: ReadOptions, like: tuple[int, ...] | None) -> Series:
    container = open_container(path, kind)
    stored = _choose(container, options.variable)
    if names := options.axes or stored.axes:
        array = label_axes(stored, parse_axes(names, AXES), column_major=container.format.column_major)
    else:
        array = infer_axes(container, stored, like)
    if not {"x", "y"} <= set(array.axes):
        raise InputError(
            f"{path}: the array {stored} has no x or no y axis; name both, as {option('axes', 'frame,y,x')}"
        )
    limits.check_axes(f"{path}: the array {stored}", {name: array.size(name) for name in AXES})
    images = array.read(AXES)
    if not np.isfinite(images).all():
        where = first_index(~np.isfinite(stored.read()))
        raise InputError(f"{path}: values of {stored} are NaN or infinite ({where}); set them to 0, and save it again")
    volume = is_bart_volume(container, stored) and array.axes[2] == "slice"
    series = Series(images if len(images) > 1 else images[0], volume=volume)
    if kind is formats.NIFTI:
        return with_nifti_header(series, container, array.axes)
    if is_our_matlab(container, stored) and array.axes == MATLAB_AXES[: len(array.axes)]:
        return replace(series, geometry=_matlab_geometry(container))
    return series


def _choose(container: Container, variable: str | None) -> StoredArray:
    if variable is None:
        ours = [name for name in OUR_NAMES if name in container.arrays]
        series = [name for name, array in container.arrays.items() if sum(size > 1 for size in array.shape) >= 3]
        if len(ours) == 1 or len(series) == 1:
            stored = container.arrays[(ours if len(ours) == 1 else series)[0]]
            if is_named_kspace(container, stored):
                raise InputError(
                    f"{container.path}: {stored} seems to be k-space; reconstruct it, or use {option('variable')}"
                )
            return stored
    return container.choose(variable)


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

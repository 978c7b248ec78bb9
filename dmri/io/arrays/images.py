"""Image series in files of arrays: NIfTI, MATLAB, BART, NumPy and plain HDF5."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dmri.core import limits
from dmri.core.errors import InputError
from dmri.core.notes import warn
from dmri.core.spelling import option
from dmri.io import formats
from dmri.io.arrays import Container, StoredArray, open_container
from dmri.io.arrays.axes import COMPLEX, label_axes, parse_axes
from dmri.io.arrays.exported import read_geometry
from dmri.io.arrays.image_axes import AXES, OUR_NAMES, infer_axes, is_bart_volume, is_ours
from dmri.io.arrays.layouts import is_named_kspace
from dmri.io.arrays.matlab import MATLAB_AXES
from dmri.io.formats import Format
from dmri.io.nifti.images import with_nifti_header
from dmri.io.options import ReadOptions
from dmri.records import Series


def read_array_images(
    path: Path, kind: Format, options: ReadOptions, like: tuple[int, ...] | None, *, alone: bool
) -> Series:
    container = open_container(path, kind)
    stored = _choose(container, options.variable)
    if names := options.axes or stored.axes:
        array = label_axes(stored, parse_axes(names, (*AXES, COMPLEX)), column_major=container.format.column_major)
    else:
        array = infer_axes(container, stored, like, alone=alone)
    if not {"x", "y"} <= set(array.axes):
        raise InputError(
            f"{path}: the array {stored} has no x or no y axis; name both, as {option('axes', 'frame,y,x')}"
        )
    limits.check_axes(f"{path}: the array {stored}", {name: array.size(name) for name in AXES})
    images = array.read(AXES)
    if not np.isfinite(images).all():
        if kind is not formats.NIFTI or np.isinf(images).any():
            array.check_finite(path)
        # Programs that resample NIfTI files mark with NaN what lay outside the original.
        warn("nan-zeroed", f"voxels that are NaN are taken as 0 ({array.locate(np.isnan)})")
        images = np.nan_to_num(images)
    volume = is_bart_volume(container, stored) and array.axes[2] == "slice"
    series = Series(images if len(images) > 1 else images[0], volume=volume)
    if kind is formats.NIFTI:
        return with_nifti_header(series, container, array.axes)
    written = MATLAB_AXES[: len(array.axes)] if kind.column_major else AXES[-len(array.axes) :]
    if is_ours(container, stored) and array.axes == written:
        return replace(series, geometry=read_geometry(container))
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

"""Image series in files of arrays: NIfTI, MATLAB, BART, NumPy and plain HDF5."""

import gzip
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core import limits
from dmri.core.errors import InputError
from dmri.io import formats
from dmri.io.arrays import Container, StoredArray, open_container
from dmri.io.arrays.axes import label_axes, parse_axes
from dmri.io.arrays.image_axes import AXES, NIFTI_AXES, OUR_NAMES, infer_axes, is_our_matlab
from dmri.io.arrays.matlab import MATLAB_AXES, MATLAB_GEOMETRY
from dmri.io.formats import Format
from dmri.io.images.display import UNKNOWN_POSITION, UNKNOWN_TIMING
from dmri.io.nifti.reading import GZIP_MAGIC, nifti_geometry
from dmri.io.nifti.sidecar import read_sidecar
from dmri.records import Geometry, Series

KSPACE_NAMES = ("ksp", "kdata", "k_space")  # how the name of an array of k-space starts
_LONGEST_EXCITATION = 0.015  # seconds; a repetition time below this is that of a readout, not of a frame


def read_array_images(
    path: Path, kind: Format, axes: str | None, variable: str | None, like: tuple[int, ...] | None
) -> Series:
    container = open_container(path, kind)
    stored = _choose(container, variable)
    notes: list[str] = []
    if names := axes or stored.axes:
        array = label_axes(stored, parse_axes(names, AXES), column_major=container.format.column_major)
    else:
        array = infer_axes(container, stored, like, notes)
    if not {"x", "y"} <= set(array.axes):
        raise InputError(f"{path}: the array {stored} has no x or no y axis; name both in --axes, as frame,y,x")
    limits.check_axes(f"{path}: the array {stored}", {name: array.size(name) for name in AXES})
    images = array.read(AXES)
    if unknown := images.size - np.count_nonzero(np.isfinite(images)):
        raise InputError(f"{path}: {unknown} values of {stored} are NaN or infinite; set them to 0, and save it again")
    series = Series(images if len(images) > 1 else images[0], notes=tuple(notes))
    if kind is formats.NIFTI:
        return _with_nifti_header(series, container, array.axes)
    if is_our_matlab(container, stored) and array.axes == MATLAB_AXES[: len(array.axes)]:
        return replace(series, geometry=_matlab_geometry(container))
    return series


def _choose(container: Container, variable: str | None) -> StoredArray:
    if variable is None:
        ours = [name for name in OUR_NAMES if name in container.arrays]
        series = [name for name, array in container.arrays.items() if sum(size > 1 for size in array.shape) >= 3]
        if len(ours) == 1 or len(series) == 1:
            stored = container.arrays[(ours if len(ours) == 1 else series)[0]]
            if stored.name.lower().startswith(KSPACE_NAMES):
                raise InputError(f"{container.path}: {stored} seems to be k-space; reconstruct it, or use --variable")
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


def _with_nifti_header(series: Series, container: Container, axes: tuple[str, ...]) -> Series:
    geometry = nifti_geometry(container, axes)
    description = _header_text(container.path)
    if UNKNOWN_POSITION in description and geometry.directions is not None and _is_stand_in(geometry):
        geometry = replace(geometry, centres=None, directions=None)
    if UNKNOWN_TIMING in description and geometry.frame_interval == 1:
        geometry = replace(geometry, frame_interval=None)
    sidecar, notes, interval = read_sidecar(container.path), series.notes, geometry.frame_interval
    if interval and interval < _LONGEST_EXCITATION and ("TE=" in description or "RepetitionTime" in sidecar):
        # dcm2niix writes the sequence's repetition time as the time step, whatever the frames' times were.
        geometry = replace(geometry, frame_interval=None)
        notes += (f"the time step of {1000 * interval:.3g} ms was taken as a TR, so the frame interval is unknown",)
    series = replace(series, geometry=geometry, notes=notes)
    return _with_sidecar(series, sidecar) if axes[:4] == NIFTI_AXES else series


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

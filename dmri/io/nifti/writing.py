"""4-D NIfTI, (x, y, slice, frame), with a JSON sidecar."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from dmri.core.arrays import Array
from dmri.io.images.acquisition import to_sidecar
from dmri.io.images.display import describe_source
from dmri.io.images.parts import UNITS
from dmri.io.images.stacks import find_stacks, first_pixels
from dmri.io.names import sidecar_path
from dmri.io.nifti.packing import GzipWriter
from dmri.io.nifti.sidecar import stack_path
from dmri.records import Series
from dmri.version import __version__

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_NIFTI1_LONGEST_AXIS = 32767


def write_nifti(path: Path, series: Series, *, part: str) -> None:
    """Write `path` and its sidecar, or one such pair a stack where one affine cannot place all the slices."""
    corners, directions = first_pixels(series.geometry, series.slice_count, series.images.shape[-2:])
    stacks = find_stacks(corners, directions)
    for number, stack in enumerate(stacks, 1):
        target = path if len(stacks) == 1 else stack_path(path, number)
        slices = series.slices if stack == list(range(series.slice_count)) else series.slices[stack]
        affine = _affine(series, corners[stack], directions[stack[0]])
        _write_image(_image(series, slices, affine), target)
        sidecar = _sidecar(series, stack, part) | ({"Stack": number, "Stacks": len(stacks)} if len(stacks) > 1 else {})
        sidecar_path(target).write_text(json.dumps(sidecar, indent=2, default=_plain) + "\n", encoding="utf-8")


def _write_image(image: Any, path: Path) -> None:
    if path.suffix.lower() != ".gz":
        image.to_filename(path)
        return
    with path.open("wb") as file:
        stream = GzipWriter(file)
        image.to_stream(stream)
        stream.finish()


def _plain(value: Any) -> object:
    """For JSON: NumPy's numbers, and mappings other than dict."""
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()


def _affine(series: Series, corners: Array, directions: Array) -> Array:
    """Voxel (x, y, slice) -> RAS in mm."""
    dy, dx = series.geometry.pixel_size
    step = series.geometry.thickness
    if len(corners) > 1:
        step = (corners[-1] - corners[0]) @ directions[2] / (len(corners) - 1)
    affine = np.eye(4)
    affine[:3, :3] = directions.T * (dx, dy, step)
    affine[:3, 3] = corners[0]
    return LPS_TO_RAS @ affine


def _image(series: Series, slices: Array, affine: Array) -> Any:
    geometry = series.geometry
    data = slices.astype(np.complex64 if slices.dtype.kind == "c" else np.float32, copy=False).transpose(3, 2, 0, 1)
    kind: Any = nibabel.Nifti1Image if max(data.shape) <= _NIFTI1_LONGEST_AXIS else nibabel.Nifti2Image
    image = kind(data, affine)
    image.set_qform(affine, code="scanner")
    image.set_sform(affine, code="scanner")
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms((*image.header.get_zooms()[:3], geometry.frame_interval or 1.0))
    image.header["descrip"] = describe_source(geometry)
    return image


def _sidecar(series: Series, stack: list[int], part: str) -> dict[str, Any]:
    """Notes and the series' name stay out: they can hold a file's name, and that a patient's."""
    interval = series.geometry.frame_interval
    return {
        "Modality": "MR",
        "ConversionSoftware": "dmri",
        "ConversionSoftwareVersion": __version__,
        **to_sidecar(series.acquisition),
        "Part": part,
        "Units": UNITS.get(part, "arbitrary"),
        "FrameInterval": interval,
        "FrameTimes": None if interval is None else [round(interval * t, 9) for t in range(series.frame_count)],
        "SliceThickness": series.geometry.thickness,
        "SliceIndices": stack,
        "Settings": dict(series.settings),
        "Runs": [
            {
                "Weights": {name: float(weight) for name, weight in run.weights.items()},
                "Iterations": int(run.iterations),
                "StopReason": run.stop_reason,
            }
            for run in series.runs_of(stack)
        ],
        **({"Identifiers": dict(series.identifiers)} if series.identifiers else {}),
    }

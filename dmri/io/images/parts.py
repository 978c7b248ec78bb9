"""What can be saved of a complex series: its magnitude, its phase, its velocity, or one term of the model."""

from dataclasses import replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.spelling import option
from dmri.recon.velocity import is_velocity, velocity
from dmri.records import Series

TERMS = ("low_rank", "sparse")
PARTS = ("magnitude", "phase", "complex", "velocity", "coefficients", *TERMS)
UNITS = {"phase": "rad", "velocity": "cm/s"}


def magnitude(images: Array) -> Array:
    """|images| as float32."""
    values = images if images.dtype.kind in "fc" else images.astype(np.float32)
    result: Array = np.abs(values).astype(np.float32, copy=False)
    return result


def _coefficients(series: Series) -> Series:
    """The coefficient images in the place of frames, without all that belongs to the frames."""
    if series.coefficients is None:
        raise InputError(f"these images have no coefficients; reconstruct with {option('basis')} to get them")
    geometry = replace(series.geometry, frame_interval=None)
    by_frame: dict[str, Any] = dict.fromkeys(("basis", "zero_filled", "mask", "trajectory"))
    return replace(series, images=series.coefficients, geometry=geometry, parts={}, frame_axes=(), **by_frame)


def take_part(series: Series, part: str | None) -> Series:
    """The series whose images are `part` of the given one's. Phase is in radians; None leaves it as it is."""
    if part is None:
        return series
    if part == "velocity":
        return series if is_velocity(series) else velocity(series)
    if part == "coefficients":
        return _coefficients(series)
    if part == "complex":
        return replace(series, images=series.images.astype(np.result_type(series.images, np.complex64), copy=False))
    if part == "magnitude":
        return replace(series, images=magnitude(series.images), parts={})
    if part == "phase":
        if series.images.dtype.kind != "c":
            raise InputError("these images are real, so they have no phase; save it from the complex .h5 result")
        return replace(series, images=np.angle(series.images).astype(np.float32, copy=False), parts={})
    if part not in series.parts:
        raise InputError(
            f"these images have no {part} part; reconstruct with {option('model', 'low-rank-sparse')} to get one"
        )
    return replace(series, images=series.parts[part], parts={})

"""The optional step that evens out the brightness of a finished result."""

from dataclasses import replace
from typing import Any

import numpy as np

from dmri.coils.shading import shading_gain
from dmri.core.notes import Note
from dmri.records import Series


def without_shading(series: Series) -> Series:
    """One slice or a volume, times a smooth gain. It is the same in every frame, so time courses keep their shape."""
    gain = shading_gain(np.abs(series.images).mean(axis=-3))[..., None, :, :]
    arrays: dict[str, Any] = {name: getattr(series, name) for name in ("images", "zero_filled", "coefficients")}
    text = "the coils' shading was evened out, so brightness is no longer on the scale of the input"
    return replace(
        series,
        **{name: array * gain for name, array in arrays.items() if array is not None},
        parts={name: part * gain for name, part in series.parts.items()},
        notes=(*series.notes, Note("shading", text, option="correct_shading")),
    )

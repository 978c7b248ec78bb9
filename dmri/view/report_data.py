"""What the report's script draws, as values that JSON can hold."""

import base64
import io
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import Image

from dmri.core.arrays import Array
from dmri.io.images.display import default_window
from dmri.io.images.parts import magnitude
from dmri.records import Series
from dmri.scoring import measure
from dmri.view import diagnostics
from dmri.view.display import DEFAULT_FRAME_INTERVAL, View, view_of


def report_data(series: Series, volumes: Mapping[str, Array]) -> dict[str, Any]:
    """`volumes` holds "images", and any of "zero_filled" and "reference", as (slice, frame, y, x)."""
    magnitudes = {name: magnitude(volume) for name, volume in volumes.items()}
    peak = max(float(volume.max()) for volume in magnitudes.values()) or 1.0
    return {
        "title": "Reconstructed" if series.settings else "Images",
        "frames": series.frame_count,
        "interval": float(series.geometry.frame_interval or DEFAULT_FRAME_INTERVAL),
        "timed": series.geometry.frame_interval is not None,
        "peak": peak,
        "white": default_window(magnitudes["images"])[1],
        "slices": [
            _slice_data(series, index, {name: volume[index] for name, volume in magnitudes.items()}, peak)
            for index in range(series.slice_count)
        ],
    }


def _slice_data(series: Series, index: int, magnitudes: Mapping[str, Array], peak: float) -> dict[str, Any]:
    view = view_of(series.geometry, index)
    shown = view.apply(magnitudes["images"])
    run = diagnostics.run_of(series, index)
    return {
        "rows": shown.shape[1],
        "columns": shown.shape[2],
        "aspect": view.aspect,
        "sides": view.sides,
        "point": diagnostics.liveliest_pixel(shown),
        # The square root spends the 256 levels where a narrow window needs them, in the dark.
        "volumes": {name: _pack(np.rint(255 * np.sqrt(view.apply(one) / peak))) for name, one in magnitudes.items()},
        "errors": _frame_errors(magnitudes),
        "singular_values": {"images": _curve(diagnostics.relative(diagnostics.singular_values(series.slices[index])))},
        "history": {name: _curve(diagnostics.relative(values)) for name, values in run.history.items()} if run else {},
        "residuals": _residuals(series, index),
        "sampling": _sampling(series, index),
        "maps": _maps(series, index, view),
    }


def _frame_errors(magnitudes: Mapping[str, Array]) -> dict[str, list[float | None]]:
    reference = magnitudes.get("reference")
    if reference is None or not reference.any():
        return {}
    return {
        name: _curve(measure(images[None], reference[None], ssim=False).frame_nrmse)
        for name, images in magnitudes.items()
        if name != "reference"
    }


def _sampling(series: Series, index: int) -> dict[str, Any] | None:
    pictures = diagnostics.sampling_pictures(series, index)
    if pictures is None:
        return None
    frames, overview = pictures
    return {
        "rows": frames.shape[1],
        "columns": frames.shape[2],
        "cartesian": series.trajectory is None,
        "pictures": {"frames": _pack(frames), "overview": _pack(overview)},
    }


def _maps(series: Series, index: int, view: View) -> dict[str, Any] | None:
    maps = diagnostics.slice_array(series, "maps", index)
    if maps is None:
        return None
    picture = diagnostics.maps_picture(maps, series.images.shape[-2:], view)
    return {"source": png_source(picture), "ratio": picture.shape[1] / (picture.shape[0] * view.aspect)}


def _residuals(series: Series, index: int) -> list[float | None]:
    """By frame, with none for an empty frame. The slices of a volume share one curve."""
    fits = series.fits
    if not fits or series.frame_count == 1:
        return []
    sizes = fits[index if len(fits) == series.slice_count else 0].by_frame
    return _curve(np.where(sizes > 0, sizes, np.nan))


def png_source(picture: Array) -> str:
    """A uint8 picture as the `src` of an image."""
    buffer = io.BytesIO()
    Image.fromarray(picture).save(buffer, "PNG")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _pack(values: Array) -> str:
    return base64.b64encode(zlib.compress(values.astype(np.uint8).tobytes(), 3)).decode()


def _curve(values: Array) -> list[float | None]:
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in values]

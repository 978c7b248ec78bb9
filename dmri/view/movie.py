"""A looping GIF, at the true frame rate where that can be watched."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image, ImageOps

from dmri.core.arrays import Array
from dmri.io.images.display import default_window
from dmri.records import Series
from dmri.view.display import playing_interval, tile, to_grey, view_of

_TICK = 0.01  # seconds; GIF counts delays in these
_SHORTEST_DELAY = 2  # ticks; browsers slow anything shorter down to ten
_LONGEST_DELAY = 65535
_SMALLEST_SIDE = 256  # pixels; a smaller picture is enlarged by a whole factor
_LARGEST_SIDE = 2048  # pixels; bounds a slice whose pixels are far from square


def write_gif(path: Path | BinaryIO, series: Series, *, part: str, window: tuple[float, float] | None = None) -> None:
    """Write real images as a movie, with the slices side by side."""
    window = window or default_window(series.images, part)
    views = [view_of(series.geometry, index) for index in range(series.slice_count)]
    columns = math.ceil(math.sqrt(series.slice_count))
    extent = np.multiply(series.images.shape[-2:], series.geometry.pixel_size)
    pitch = max(min(series.geometry.pixel_size), extent.max() / _LARGEST_SIDE)
    pitch /= math.ceil(_SMALLEST_SIDE / (columns * extent.max() / pitch) - 1e-9)
    height, width = np.maximum(np.rint(extent / pitch), 1).astype(int).tolist()
    sizes = [(height, width) if view.transposed else (width, height) for view in views]
    cell = (max(size[0] for size in sizes), max(size[1] for size in sizes))

    def picture(frame: int) -> Image.Image:
        greys = [to_grey(view.apply(image), window) for view, image in zip(views, series.slices[:, frame], strict=True)]
        cells = [_fit(grey, size, cell) for grey, size in zip(greys, sizes, strict=True)]
        return Image.fromarray(tile(np.stack(cells), columns))

    save_movie(path, [picture(frame) for frame in range(series.frame_count)], series.geometry.frame_interval)


def save_movie(path: Path | BinaryIO, pictures: Sequence[Image.Image], frame_interval: float | None) -> None:
    """Write a GIF that plays at `playing_interval`. Beyond 50 a second, frames are skipped."""
    ticks = min(playing_interval(frame_interval) / _TICK, _LONGEST_DELAY / len(pictures))
    count = max(1, min(len(pictures), int(len(pictures) * ticks / _SHORTEST_DELAY + 1e-9)))
    # Rounding the times, not the delays, keeps the errors from adding up.
    times = np.floor(np.linspace(0, len(pictures) * ticks, count + 1) + 0.5)
    delays = [10 * max(int(delay), _SHORTEST_DELAY) for delay in np.diff(times)]
    first, *rest = (pictures[index * len(pictures) // count] for index in range(count))
    first.save(path, "GIF", save_all=True, append_images=rest, duration=delays if rest else delays[0], loop=0)


def _fit(grey: Array, size: tuple[int, int], cell: tuple[int, int]) -> Array:
    """Resample to `size`, and centre on black in `cell`; both are (width, height)."""
    left, top = ((outer - inner) // 2 for outer, inner in zip(cell, size, strict=True))
    border = (left, top, cell[0] - size[0] - left, cell[1] - size[1] - top)
    return np.asarray(ImageOps.expand(Image.fromarray(grey).resize(size, Image.Resampling.BILINEAR), border))

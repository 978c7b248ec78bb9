"""Matplotlib figures of images, sampling, maps and the solver's history."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.options import checked_window
from dmri.io.images.display import default_window
from dmri.io.images.loading import Images, as_series
from dmri.io.images.parts import TERMS, magnitude, take_part
from dmri.records import Scan, Series
from dmri.sampling.analysis import Pattern
from dmri.view import diagnostics
from dmri.view.display import View, view_of
from dmri.view.notebook import plain_figure, showable_figure

_CELL = 1.7  # inches
_COLUMNS = 5
_FRAMES_OF_ONE_SLICE = 20
_MOST_SLICES = 24


def montage(
    series: Images, *, slice: int | None = None, part: str = "magnitude", window: tuple[float, float] | None = None
) -> Figure:
    """Evenly spaced frames in one window, and the x-t profile along the line marked on the first.

    Args:
        series: a Series, an array, a Phantom or a path. A Scan gives its reference.
        slice: the one to show, with up to 20 frames. By default every slice (up to 24) gets a row of 5 frames.
        part: "magnitude", "phase", "velocity", "low_rank" or "sparse".
        window: the values shown as black and as white. By default from 0 to a level that clips no bolus.
    """
    if part not in ("magnitude", "phase", "velocity", *TERMS):
        raise InputError(f"cannot draw the part {part!r}; choose magnitude, phase, velocity, {' or '.join(TERMS)}")
    series = as_series(series)
    shown = take_part(series, part)
    slices = _spread(series.slice_count, _MOST_SLICES) if slice is None else [_checked(series, slice)]
    return _montage(
        take_part(shown, "magnitude") if part in TERMS else shown, slices, part, checked_window(window), showable_figure
    )


def write_montage(path: Path, series: Series, *, part: str, window: tuple[float, float] | None = None) -> None:
    """Write the montage of real images as a PNG."""
    figure = _montage(series, _spread(series.slice_count, _MOST_SLICES), part, window, plain_figure)
    figure.savefig(path, format="png", dpi=150, facecolor="black", transparent=False)


def sampling(data: Scan | Series | Pattern, *, slice: int = 0, frame: int = 0) -> Figure:
    """The k-space samples of one frame, beside those of all frames."""
    if isinstance(data, Pattern):
        blank = np.broadcast_to(0, (len(data.cells), *data.image_shape))
        data = Series(blank, mask=data.mask, trajectory=data.trajectory)
    pictures = diagnostics.sampling_pictures(data, _checked(data, slice))
    if pictures is None:
        raise InputError("these images have no record of their sampling; give the Scan, or a reconstructed Series")
    if not 0 <= frame < data.frame_count:
        raise InputError(f"there is no frame {frame}; give 0 to {data.frame_count - 1}")
    figure = showable_figure(figsize=(8, 4))
    one, overview = figure.subplots(1, 2)
    cartesian = data.trajectory is None
    extent = None if cartesian else (-0.5, 0.5, 0.5, -0.5)
    _show(one, pictures[0][frame], (0, 1), 1, extent).set(title=f"Frame {frame}", xlabel="kx", ylabel="ky")
    _show(overview, pictures[1], (0, 1), "auto" if cartesian else 1, extent)
    overview.set(title="All frames", xlabel="frame" if cartesian else "kx", ylabel="ky")
    overview.xaxis.set_major_locator(MaxNLocator(6, integer=cartesian))
    return figure


def maps(data: Scan | Series, *, slice: int = 0) -> Figure:
    """The coil maps (the first set, up to 32 coils): magnitude as brightness and phase as hue."""
    values = diagnostics.slice_array(data, "maps", _checked(data, slice))
    if values is None:
        raise InputError("there are no coil maps to draw; give a reconstructed Series, which holds the ones it used")
    view = view_of(data.geometry, slice)
    shape = data.image_shape if isinstance(data, Scan) else data.images.shape[-2:]
    picture = diagnostics.maps_picture(values[0] if values.ndim == 4 else values, shape, view)
    height = 8 * view.aspect * picture.shape[0] / picture.shape[1]
    figure = showable_figure(figsize=(8, min(height, 8)))
    _show(figure.subplots(), picture, (0, 255), view.aspect).set_axis_off()
    return figure


def singular_values(series: Images, *, slice: int = 0) -> Figure:
    """The singular values of the Casorati matrix, relative to the largest."""
    series = as_series(series)
    values = diagnostics.singular_values(series.slices[_checked(series, slice)])
    return _curves({"": diagnostics.relative(values)}, "index", "singular value / largest")


def convergence(series: Series, *, slice: int = 0) -> Figure:
    """The solver's history, each quantity relative to its first value."""
    run = diagnostics.run_of(series, _checked(series, slice)) if isinstance(series, Series) else None
    if run is None or not any(len(values) for values in run.history.values()):
        raise InputError("these images have no convergence history; give a Series from an iterative model")
    curves = {name: diagnostics.relative(values) for name, values in run.history.items()}
    return _curves(curves, "iteration", "relative to the first iteration")


def _checked(data: object, index: int) -> int:
    if not isinstance(data, Scan | Series):
        raise InputError(f"cannot draw this from the type {type(data).__name__}; give a Scan or a Series")
    if not 0 <= index < data.slice_count:
        raise InputError(f"there is no slice {index}; give 0 to {data.slice_count - 1}")
    return index


def _spread(count: int, most: int) -> list[int]:
    shown = min(count, most)
    return [index * count // shown for index in range(shown)]


def _show(axes: Any, image: Array, window: tuple[float, float], aspect: float | str, extent: Any = None) -> Any:
    """Everything that a user's matplotlib settings could turn over or recolour is given."""
    axes.imshow(image, cmap="gray", vmin=window[0], vmax=window[1], aspect=aspect, origin="upper", extent=extent)
    axes.grid(False)
    return axes


def _curves(curves: dict[str, Array], xlabel: str, ylabel: str) -> Figure:
    figure = showable_figure(figsize=(6, 4))
    axes = figure.subplots()
    for label, values in curves.items():
        axes.plot(np.arange(1, len(values) + 1), values, marker=".", label=label)
    if any((values > 0).any() for values in curves.values()):
        axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    if len(curves) > 1:
        axes.legend()
    return figure


def _montage(
    series: Series, slices: list[int], part: str, window: tuple[float, float] | None, new_figure: Callable[..., Figure]
) -> Figure:
    frames = _spread(series.frame_count, _FRAMES_OF_ONE_SLICE if len(slices) == 1 else _COLUMNS)
    rows = math.ceil(len(frames) / _COLUMNS)
    columns = math.ceil(len(frames) / rows)
    views = [view_of(series.geometry, index) for index in slices]
    height, width = views[0].apply(series.images).shape[-2:]
    cell_height = _CELL * float(np.clip(views[0].aspect * height / width, 0.4, 2))
    size = (_CELL * (columns + 1.7), cell_height * rows * len(slices) + 0.5)
    figure = new_figure(figsize=size, facecolor="black")
    grid = figure.add_gridspec(rows * len(slices), columns + 1, width_ratios=[1] * columns + [1.4])
    window = window or default_window(series.images, part)
    for place, (index, view) in enumerate(zip(slices, views, strict=True)):
        images = view.apply(series.slices[index])
        row = diagnostics.liveliest_pixel(magnitude(images))[0]
        for count, frame in enumerate(frames):
            axes = figure.add_subplot(grid[place * rows + count // columns, count % columns])
            _show(axes, images[frame], window, view.aspect).set_axis_off()
            prefix = f"slice {index}, " if series.slice_count > 1 and count == 0 else ""
            _label(axes, 0.03, 0.03, prefix + _time_label(frame, series.geometry.frame_interval), "left", "bottom")
            if count == 0:
                _mark(axes, row, view)
        axes = figure.add_subplot(grid[place * rows : (place + 1) * rows, columns])
        _profile(axes, images[:, row], window, series.geometry.frame_interval, titled=place == 0)
    return figure


def _time_label(frame: int, interval: float | None) -> str:
    if interval is None:
        return f"frame {frame}"
    return f"{1000 * frame * interval:.0f} ms" if interval < 0.5 else f"{frame * interval:.1f} s"


def _label(axes: Any, x: float, y: float, text: str, across: str, up: str) -> None:
    backing = {"facecolor": "black", "alpha": 0.5, "edgecolor": "none", "pad": 1}
    axes.text(x, y, text, transform=axes.transAxes, color="white", fontsize=7, ha=across, va=up, bbox=backing)


def _mark(axes: Any, row: int, view: View) -> None:
    axes.axhline(row, color="#ffb454", linewidth=0.6)
    if view.sides:
        _label(axes, 0.98, 0.5, view.sides[1], "right", "center")
        _label(axes, 0.5, 0.98, view.sides[2], "center", "top")


def _profile(axes: Any, profile: Array, window: tuple[float, float], interval: float | None, titled: bool) -> None:
    step = interval or 1
    _show(axes, profile, window, "auto", (0, profile.shape[1], step * (len(profile) - 0.5), -step / 2))
    axes.set_xticks([])
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=interval is None))
    axes.tick_params(colors="white", labelsize=7)
    axes.set_ylabel("frame" if interval is None else "time (s)", color="white", fontsize=8)
    if titled:
        axes.set_title("x-t profile", color="#ffb454", fontsize=8)

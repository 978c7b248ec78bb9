"""The picture of a sampling pattern beside its point-spread function."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dmri.sampling.analysis import Pattern

_FLOOR = 1e-3  # the faintest side lobe that is drawn


def pattern_figure(pattern: Pattern) -> Figure:
    """The samples, how often each part of k-space is taken, and the point-spread function."""
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    samples, coverage, spread = figure.subplots(1, 3)
    draw_samples(samples, pattern)
    _draw_coverage(coverage, pattern)
    figure.colorbar(draw_point_spread(spread, pattern), ax=spread)
    figure.suptitle(
        f"{pattern.name}: acceleration {pattern.acceleration:.3g}, peak side lobe {pattern.peak_side_lobe:.3f}, "
        f"{len(pattern.unsampled_lines)} lines never sampled",
        parse_math=False,
    )
    return figure


def draw_samples(axes: Any, pattern: Pattern) -> None:
    """Lines against frames, or for other patterns the first frame."""
    if pattern.trajectory is not None:
        ky, kx = pattern.trajectory[0].T
        axes.plot(kx, ky, color="white", linewidth=0.5)
        axes.set(xlim=(-0.5, 0.5), ylim=(0.5, -0.5), aspect=1, facecolor="black", xlabel="kx", ylabel="ky")
        axes.set_title("Frame 0")
    elif pattern.cells.shape[-1] == 1:
        _show(axes, pattern.cells[..., 0].T, cmap="gray", vmin=0, vmax=1, aspect="auto")
        axes.set(title="Samples", xlabel="frame", ylabel="line")
    else:
        _show(axes, pattern.cells[0], cmap="gray", vmin=0, vmax=1, aspect=1)
        axes.set(title="Frame 0", xlabel="column", ylabel="line")


def draw_point_spread(axes: Any, pattern: Pattern) -> Any:
    """Over y and temporal frequency for lines; otherwise over y and x, the largest value at any frequency."""
    spread = np.maximum(pattern.point_spread, _FLOOR)
    of_lines = spread.shape[-1] == 1
    plane = spread[..., 0].T if of_lines else spread.max(axis=0)
    top, left = (-(size // 2) - 0.5 for size in plane.shape)
    extent = (left, left + plane.shape[1], top + plane.shape[0], top)
    image = _show(axes, plane, cmap="magma", norm=LogNorm(_FLOOR, 1), extent=extent, aspect="auto" if of_lines else 1)
    axes.set(title="Point-spread function", xlabel="cycles per series" if of_lines else "x", ylabel="y")
    return image


def _draw_coverage(axes: Any, pattern: Pattern) -> None:
    visits = pattern.cells.sum(axis=0)
    if visits.shape[-1] == 1:
        axes.barh(np.arange(len(visits)), visits[:, 0], height=1, color="0.3")
        axes.set(ylim=(len(visits) - 0.5, -0.5), xlabel="frames")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    else:
        image = _show(axes, visits, cmap="gray", vmin=0, vmax=len(pattern.cells), aspect=1)
        axes.figure.colorbar(image, ax=axes, ticks=MaxNLocator(6, integer=True))
        axes.set_xlabel("column")
    axes.set(title="Times sampled", ylabel="line")


def _show(axes: Any, plane: Any, **style: Any) -> Any:
    axes.grid(False)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return axes.imshow(
        plane, origin="upper", interpolation="nearest" if max(plane.shape) <= 192 else "antialiased", **style
    )

"""Draw the phantoms and the sampling patterns for docs/reference/simulation.md."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import dmri
from dmri.sampling.patterns import PATTERNS
from dmri.view.patterns import draw_point_spread, draw_samples
from phantoms import PHANTOMS

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
# For each phantom: the frames to show, out of 40, and the tissues whose curves are drawn.
SHOWN = {
    "cine": ((0, 14, 24), ("left ventricle", "right ventricle", "myocardium")),
    "perfusion": ((7, 14, 22), ("right ventricle", "left ventricle", "myocardium", "defect")),
    "abdomen": ((2, 10, 24), ("artery", "kidney cortex", "lesion", "liver")),
    "shepp-logan": ((0, 10, 30), ("vessels", "enhancing", "oscillating")),
    "low-rank": ((0, 14, 39), ("left ventricle", "myocardium", "liver")),
    "flow": ((0, 7, 20), ("ascending aorta", "descending aorta")),
}


def draw_phantoms() -> Figure:
    figure = Figure(figsize=(13, 12.4), layout="constrained")
    rows = figure.subplots(len(PHANTOMS), 7, width_ratios=[1, 1, 1, 0.55, 1, 1, 1.5])
    for (name, make), (*stills, profile, phase, labels, curves) in zip(PHANTOMS.items(), rows, strict=True):
        phantom, (frames, tissues) = make(192, 40), SHOWN[name]
        magnitude, times = np.abs(phantom.images), np.arange(40) * phantom.frame_interval
        for axes, frame in zip(stills, frames, strict=True):
            axes.imshow(magnitude[frame], cmap="gray", vmin=0, vmax=1)
            axes.set_title(f"{times[frame]:.3g} s", fontsize=9)
        profile.imshow(magnitude[:, :, 56 if name == "abdomen" else 98].T, cmap="gray", vmin=0, vmax=1, aspect="auto")
        middle = frames[1]
        phase.imshow(np.where(magnitude[middle] > 0.03, np.angle(phantom.images[middle]), np.nan), cmap="twilight")
        labels.imshow(np.ma.masked_equal(phantom.labels[middle], 0) % 20, cmap="tab20", interpolation="nearest")
        for axes, title in ((profile, "y-t"), (phase, "phase"), (labels, "labels")):
            axes.set_title(title, fontsize=9)
        for axes in (*stills, profile, phase, labels):
            axes.set(xticks=[], yticks=[], facecolor="black")
        stills[0].set_ylabel(name, fontsize=12)
        for tissue in tissues:
            curves.plot(times, phantom.curves[tissue], label=tissue)
        curves.legend(fontsize=7)
        curves.tick_params(labelsize=8)
    curves.set_xlabel("time (s)")
    return figure


def draw_patterns() -> Figure:
    figure = Figure(figsize=(12, 9.6), layout="constrained")
    grid = figure.subplots(4, 5)
    for name, samples, spread in zip(PATTERNS, grid[0::2].flat, grid[1::2].flat, strict=True):
        pattern = dmri.pattern(name, shape=96, frames=24, accel=6)
        draw_samples(samples, pattern)
        draw_point_spread(spread, pattern)
        samples.set(title=name, xticks=[], yticks=[])
        spread.set(title="", xticks=[], yticks=[])
        spread.set_title(f"peak side lobe {pattern.peak_side_lobe:.2f}", fontsize=9)
    return figure


def save(figure: Figure, name: str) -> None:
    """As a PNG with a palette, which is much smaller. Half of the palette is kept for greys."""
    figure.savefig(IMAGES / name, dpi=100)
    with Image.open(IMAGES / name) as picture:
        colours = picture.convert("RGB")
    pixels = np.asarray(colours)
    reduced = colours.quantize(128, Image.Quantize.MAXCOVERAGE)
    palette = [*(reduced.getpalette() or [])[:384], *np.repeat(np.linspace(0, 255, 128).astype(int), 3).tolist()]
    reduced = Image.fromarray(np.where(np.ptp(pixels, axis=2) == 0, 128 + pixels[..., 0] // 2, np.asarray(reduced)))
    reduced.putpalette(palette)
    reduced.save(IMAGES / name, optimize=True)
    print(IMAGES / name)


if __name__ == "__main__":
    save(draw_phantoms(), "phantoms.png")
    save(draw_patterns(), "patterns.png")

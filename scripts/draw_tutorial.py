"""Draw the pictures of docs/tutorial.md from its own scan. The picture of the report needs Chromium on the PATH."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from draw_simulation import IMAGES, save
from matplotlib.figure import Figure
from PIL import Image

import dmri
from dmri.io.images.display import default_window
from dmri.view.display import view_of


def draw_scan(scan: dmri.Scan, series: dmri.Series) -> Figure:
    assert series.zero_filled is not None
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    lines, image = figure.subplots(1, 2)
    lines.imshow(scan.point_mask[:, :, 0].T, cmap="gray", aspect="auto", interpolation="nearest")
    lines.set(title="the sampled lines", xlabel="frame", ylabel="line of k-space")
    image.imshow(view_of(series.geometry, 0).apply(series.zero_filled[0]), cmap="gray")
    image.set(title="zero-filled", xticks=[], yticks=[])
    return figure


def draw_result(series: dmri.Series) -> Figure:
    figure = Figure(figsize=(8.4, 2.4), layout="constrained")
    images = view_of(series.geometry, 0).apply(np.abs(series.images))
    for frame, axes in zip((0, 3, 6, 10), figure.subplots(1, 4), strict=True):
        axes.imshow(images[frame], cmap="gray", clim=default_window(images))
        axes.set(title=f"frame {frame}", xticks=[], yticks=[])
    return figure


def photograph_report(series: dmri.Series, path: Path) -> None:
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory() as folder:
        (page,) = dmri.save(Path(folder, "report.html"), series)
        quiet = ["--headless", "--disable-gpu", "--disable-background-networking", f"--user-data-dir={folder}"]
        picture = ["--hide-scrollbars", "--window-size=900,900", "--virtual-time-budget=2000", f"--screenshot={path}"]
        subprocess.run(["chromium", *as_root, *quiet, *picture, page.as_uri()], check=True, capture_output=True)
    with Image.open(path) as shot:
        shot.convert("RGB").quantize(256).save(path, optimize=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        simulated = dmri.simulate("cine", shape=96, frames=16, pattern="golden-ratio", accel=6)
        scan = dmri.load(dmri.save(Path(folder, "scan.h5"), simulated)[0])
    series = dmri.reconstruct(scan)
    save(draw_scan(scan, series), "tutorial-scan.png")
    save(draw_result(series), "tutorial-result.png")
    photograph_report(series, IMAGES / "tutorial-report.png")


if __name__ == "__main__":
    main()

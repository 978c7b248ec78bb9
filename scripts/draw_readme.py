"""Draw docs/images/readme.gif: the demo's zero-filled, reconstructed and true images, side by side."""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import dmri
from dmri.demo import ACCELERATION, demo_scan
from dmri.io.images.display import default_window
from dmri.view.display import to_grey, view_of
from dmri.view.movie import save_movie

WIDTH = 208  # pixels, of one panel
CAPTION_HEIGHT = 26
GREY_STEP = 8  # fewer grey levels keep the file small


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path(__file__).parents[1] / "docs/images/readme.gif")
    output = parser.parse_args().output
    scan = demo_scan()
    series = dmri.reconstruct(scan)
    assert scan.reference is not None and series.zero_filled is not None
    titles = (f"Zero-filled, {ACCELERATION}x undersampled", "Reconstructed", "True")
    view, window = view_of(series.geometry, 0), default_window(np.abs(scan.reference))
    panels = [view.apply(np.abs(images)) for images in (series.zero_filled, series.images, scan.reference)]
    height = round(WIDTH * view.aspect * panels[0].shape[1] / panels[0].shape[2])
    pictures = []
    for images in zip(*panels, strict=True):
        picture = Image.new("L", (len(panels) * WIDTH, CAPTION_HEIGHT + height))
        for place, (title, image) in enumerate(zip(titles, images, strict=True)):
            panel = Image.fromarray(to_grey(image, window)).resize((WIDTH, height), Image.Resampling.BICUBIC)
            picture.paste(panel.point(lambda grey: grey - grey % GREY_STEP), (place * WIDTH, CAPTION_HEIGHT))
            middle = ((place + 0.5) * WIDTH, CAPTION_HEIGHT / 2 + 2)
            ImageDraw.Draw(picture).text(middle, title, 255, ImageFont.load_default(14), "mm")
        pictures.append(picture)
    save_movie(output, pictures, series.geometry.frame_interval)
    print(f"{output}: {output.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()

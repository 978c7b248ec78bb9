"""dmri compare: score images against a reference."""

import argparse
import json
import re
import sys
from pathlib import Path

import numpy as np

from dmri.arrays import Array
from dmri.errors import InputError
from dmri.io.images.loading import read_images
from dmri.records import Series
from dmri.scoring import Scores, compare


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("images", type=Path, metavar="IMAGES", help="an image series, in any format that dmri export reads")
    add("reference", type=Path, metavar="REFERENCE", help="the true images, or a k-t file that holds them")
    add(
        "--region",
        metavar="FILE|Y0:Y1,X0:X1",
        help="score only these pixels, and their time curve: an image of 0 and 1, or a box that ends before Y1 and X1",
    )
    add("--label", type=int, metavar="N", help="the region is where its file holds this value")
    add("--per-frame", action="store_true", help="also print the scores of each frame")
    add("--json", action="store_true", help="print every score as JSON")
    add = parser.add_argument_group("files of plain arrays").add_argument
    for prefix, whose in (("", "IMAGES"), ("reference-", "REFERENCE"), ("region-", "the region")):
        add(f"--{prefix}axes", metavar="NAMES", help=f"the axes of {whose} in order, as y,x,frame")
        add(f"--{prefix}variable", metavar="NAME", help=f"the array that holds {whose}")


def run(arguments: argparse.Namespace) -> int:
    images = _read(arguments.images, arguments, "")
    reference = _read(arguments.reference, arguments, "reference-")
    scores = compare(images, reference, _region(arguments, reference))
    if arguments.json:
        print(json.dumps(scores.as_dict()))
    else:
        _print(scores, arguments.per_frame)
    return 0


def _read(path: Path, arguments: argparse.Namespace, prefix: str) -> Series:
    """Read one of the files with its own flags, and name those flags in what is said of it."""

    def own(text: str) -> str:
        return re.sub("--(?=axes|variable)", f"--{prefix}", text)

    axes, variable = (getattr(arguments, f"{prefix}{name}".replace("-", "_")) for name in ("axes", "variable"))
    try:
        series = read_images(path, axes=axes, variable=variable)
    except InputError as error:
        raise InputError(own(str(error))) from error
    for note in () if series.settings else series.notes:  # a result's notes were shown when it was made
        print(f"{path.name}: {own(note)}", file=sys.stderr)
    return series


def _region(arguments: argparse.Namespace, reference: Series) -> Array | None:
    box = re.fullmatch(r"([0-9]+):([0-9]+),([0-9]+):([0-9]+)", (arguments.region or "").replace(" ", ""))
    if arguments.region is not None and not box:
        labels = _read(Path(arguments.region), arguments, "region-").slices
        return labels if arguments.label is None else np.asarray(labels == arguments.label)
    if (arguments.label, arguments.region_axes, arguments.region_variable) != (None, None, None):
        raise InputError("--label, --region-axes and --region-variable describe a file; name it with --region")
    if not box:
        return None
    top, bottom, left, right = map(int, box.groups())
    ny, nx = reference.images.shape[-2:]
    if not (top < bottom <= ny and left < right <= nx):
        raise InputError(f"the box {box[0]} is empty or leaves the image; keep it within 0:{ny},0:{nx}")
    region = np.zeros((ny, nx), bool)
    region[top:bottom, left:right] = True
    return region


def _print(scores: Scores, per_frame: bool) -> None:
    print(f"NRMSE  {scores.nrmse:.4f}\nPSNR   {scores.psnr:.2f} dB\nSSIM   {scores.ssim:.4f}")
    columns = {"NRMSE": scores.frame_nrmse, "PSNR": scores.frame_psnr, "SSIM": scores.frame_ssim}
    if scores.curve is not None and scores.reference_curve is not None:
        peak, upslope = (
            f"{error:+.1%}".replace("+nan%", "not defined") for error in (scores.peak_error, scores.upslope_error)
        )
        print(f"time curve: NRMSE {scores.curve_nrmse:.4f}, peak {peak}, upslope {upslope}")
        columns |= {"curve": scores.curve, "reference": scores.reference_curve}
    if per_frame:
        print("\nframe", *(f"{name:>10}" for name in columns))
        for frame, values in enumerate(zip(*columns.values(), strict=True)):
            print(f"{frame:5}", *(f"{value:10.4g}" for value in values))

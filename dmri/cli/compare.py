"""dmri compare: score images against a reference."""

import argparse
import json
import re
from functools import partial
from pathlib import Path

import numpy as np

from dmri.cli import printable
from dmri.cli.images import add_array_arguments, read_with_flags
from dmri.cli.tables import print_table
from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import collecting, tell
from dmri.io.images.loading import read_pair
from dmri.records import Series
from dmri.scoring import Scores, compare


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "images",
        type=Path,
        nargs="+",
        metavar="IMAGES",
        help="one image series or several, in any format that dmri export reads",
    )
    add("reference", type=Path, metavar="REFERENCE", help="the true images, or a k-t file that holds them")
    add(
        "--region",
        metavar="FILE|Y0:Y1,X0:X1",
        help="score only these pixels, and their time curve: a mask, labels, or a box that ends before Y1 and X1",
    )
    add("--label", type=int, metavar="N", help="the region is where its file holds this value")
    add("--rescale", action="store_true", help="first fit the overall brightness of each series to the reference's")
    add("--per-frame", action="store_true", help="also print the scores of each frame")
    add("--json", action="store_true", help="print every score as JSON; for several series, a list")
    add_array_arguments(parser, {"": "IMAGES", "reference-": "REFERENCE", "region-": "the region"})


def run(arguments: argparse.Namespace) -> int:
    said: set[str] = set()
    scored = [(str(path), _score(path, arguments, said)) for path in arguments.images]
    if arguments.json:
        listed = [{"images": name, **scores.as_dict()} for name, scores in scored]
        print(json.dumps(listed if len(scored) > 1 else scored[0][1].as_dict()))
    elif len(scored) == 1:
        _print(scored[0][1], arguments.per_frame)
    elif arguments.per_frame:
        for name, scores in scored:
            print(f"\n{printable(name)}")
            _print(scores, per_frame=True)
    else:
        print_table([{"images": name, **scores.figures()} for name, scores in scored])
    return 0


def _score(path: Path, arguments: argparse.Namespace, said: set[str]) -> Scores:
    images, reference = read_pair(
        partial(read_with_flags, path, arguments, "", said=said),
        partial(read_with_flags, arguments.reference, arguments, "reference-", said=said),
    )
    with collecting() as notes:
        scores = compare(
            images, reference, _region(arguments, images, said), label=arguments.label, rescale=arguments.rescale
        )
    tell(*(note.about(str(path)) if len(arguments.images) > 1 else note for note in notes))
    return scores


def _region(arguments: argparse.Namespace, images: Series, said: set[str]) -> Series | Array | None:
    box = re.fullmatch(r"([0-9]*):([0-9]*),([0-9]*):([0-9]*)", (arguments.region or "").replace(" ", ""))
    if arguments.region is not None and not box:
        return read_with_flags(Path(arguments.region), arguments, "region-", images, said=said)
    if (arguments.label, arguments.region_axes, arguments.region_variable) != (None, None, None):
        raise InputError("--label, --region-axes and --region-variable describe a file; name it with --region")
    if not box:
        return None
    ny, nx = images.images.shape[-2:]
    top, bottom, left, right = (int(given or edge) for given, edge in zip(box.groups(), (0, ny, 0, nx), strict=True))
    if not (top < bottom <= ny and left < right <= nx):
        raise InputError(f"the box {box[0]} is empty or leaves the image; keep it within 0:{ny},0:{nx}")
    region = np.zeros((ny, nx), bool)
    region[top:bottom, left:right] = True
    return region


def _print(scores: Scores, per_frame: bool) -> None:
    print(f"NRMSE  {scores.nrmse:.4f}\nPSNR   {scores.psnr:.2f} dB\nSSIM   {scores.ssim:.4f}")
    if np.isfinite(scores.motion_kept):
        print(f"motion kept: {scores.motion_kept:.1%}")
    if scores.scale != 1:
        print(f"rescaled by {scores.scale:.4g}")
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

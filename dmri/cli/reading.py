"""The flags that say how to read a k-space file, shared by the commands that read one."""

import argparse
import re
from pathlib import Path

from dmri.errors import InputError
from dmri.io.source import OPTION_NAMES, UNCENTRED, ReadOptions


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    """One flag for each field of ReadOptions."""
    add = parser.add_argument_group("reading the input").add_argument
    add(
        "--axes",
        metavar="NAMES",
        help="the array's axes as its author sees them, such as x,y,frame,coil; "
        "from slice, frame, coil, z, y, x, spoke, sample, set, contrast",
    )
    add("--variable", metavar="NAME", help="the array to read, in a file that holds several")
    add(
        "--select",
        metavar="NAME=N",
        type=parse_selection,
        action="extend",
        default=[],
        help="read only one slice, set, contrast or the like, counted from 0; may be repeated",
    )
    add("--mask", metavar="FILE", type=Path, help="the sampling mask (default: the file's, or the non-zero samples)")
    add("--maps", metavar="FILE|estimate", help="coil maps (default: the file's, or else estimated)")
    add(
        "--uncentred",
        nargs="?",
        const="both",
        default=False,
        choices=UNCENTRED,
        help="where the origin is index 0: both (if no value is given) after fft2(image), "
        "image after fftshift(fft2(image)), kspace after fft2(ifftshift(image))",
    )
    add(
        "--conjugate",
        action=argparse.BooleanOptionalAction,
        help="the data have the opposite FFT sign, so that images come out turned by 180 degrees "
        "(default: as is usual for the format)",
    )
    add("--image-shape", metavar="NY,NX", type=parse_shape, help="size of the images; Cartesian ones are cropped to it")
    add("--frame-interval", metavar="SECONDS", type=float, help="time between frames")

    add = parser.add_argument_group("scanner files").add_argument
    add(
        "--time",
        metavar="COUNTER",
        help="the counter that is time, where several vary: phase, repetition, contrast, set or average",
    )
    add("--centre-line", metavar="N", type=int, help="the line at ky = 0, where the header has it wrong")
    add("--keep-identifiers", action="store_true", help="carry patient and study fields into the output")

    add = parser.add_argument_group("radial and spiral data").add_argument
    add("--trajectory", metavar="FILE", type=Path, help="the k-space position of each sample")
    add("--trajectory-units", metavar="UNITS", help="cycles-per-pixel, 1/fov or radians (default: inferred if safe)")
    add(
        "--angle-step",
        metavar="STEP",
        help="between spokes, where there is no trajectory: golden, tiny-golden, uniform or degrees",
    )
    add("--angle-start", metavar="DEGREES", type=float, default=0.0, help="of the first spoke, from x towards y")
    add("--spokes-per-frame", metavar="N", type=int, help="bin consecutive spokes into frames")


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    """The options that the flags give."""
    values = {name: getattr(arguments, name) for name in OPTION_NAMES}
    values["select"] = dict(arguments.select)
    if len(values["select"]) < len(set(arguments.select)):
        raise InputError("--select gives one name two values; choose one, and run again for the other")
    return ReadOptions(**values)


def parse_selection(text: str) -> list[tuple[str, int]]:
    matches = [re.fullmatch(r"\s*(\w+)\s*=\s*([0-9]+)\s*", part) for part in text.split(",")]
    if not all(matches):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=N, such as slice=0")
    return [(match[1].lower(), int(match[2])) for match in matches if match]


def parse_shape(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*([0-9]+)\s*(?:[,x]\s*([0-9]+)\s*)?", text)
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NY,NX, such as 192,256")
    return int(match[1]), int(match[2] or match[1])

"""dmri export: convert an image series."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from dmri.cli.writing import add_write_arguments
from dmri.errors import InputError
from dmri.io.images.formats import REPORT, format_of
from dmri.io.images.loading import read_images
from dmri.io.saving import check_outputs, save_all


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        type=Path,
        metavar="IN",
        help="a result, NIfTI, a DICOM folder or file, MATLAB, cfl, NumPy, HDF5, or a k-t file that holds a reference",
    )
    add_write_arguments(parser)
    parser.add_argument("--reference", type=Path, metavar="FILE", help="true images, for the errors in a report")
    parser.add_argument("--axes", metavar="NAMES", help="the axes of the stored array in order, as y,x,frame")
    parser.add_argument("--variable", metavar="NAME", help="which array of the file, or which DICOM series, to read")
    parser.add_argument("--frame-interval", type=float, metavar="SECONDS", help="the time between frames")
    parser.add_argument("--keep-identifiers", action="store_true", help="pass patient and study fields to the outputs")


def run(arguments: argparse.Namespace) -> int:
    check_outputs(arguments.outputs, overwrite=arguments.force, part=arguments.part)
    sources = [path.expanduser() for path in (arguments.input, arguments.reference) if path]
    for output in map(Path.expanduser, arguments.outputs):
        if output.exists() and any(source.exists() and output.samefile(source) for source in sources):
            raise InputError(f"{output} is also an input, which would be lost; choose another name")
    if arguments.reference and REPORT not in map(format_of, arguments.outputs):
        raise InputError("only the report uses --reference; add -o report.html, or score with dmri compare")
    series = read_images(
        arguments.input, axes=arguments.axes, variable=arguments.variable, keep_identifiers=arguments.keep_identifiers
    )
    if arguments.frame_interval is not None:
        series = replace(series, geometry=replace(series.geometry, frame_interval=arguments.frame_interval))
    reference = read_images(arguments.reference) if arguments.reference else None
    for note in (*series.notes, *(reference.notes if reference else ())):
        print(note, file=sys.stderr)
    written = save_all(arguments.outputs, series, part=arguments.part, reference=reference, overwrite=arguments.force)
    print(*written, sep="\n")
    return 0

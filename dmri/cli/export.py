"""dmri export: convert an image series."""

import argparse
import sys
from pathlib import Path

from dmri.cli import printable
from dmri.cli.flags import flag_type
from dmri.cli.images import add_array_arguments, read_with_flags
from dmri.cli.writing import add_write_arguments
from dmri.core.errors import InputError
from dmri.io.formats import REPORT, format_of
from dmri.io.options import parse_selection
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
    parser.add_argument(
        "--select",
        type=flag_type(parse_selection),
        metavar="slice=N",
        help="keep one slice, counted from 0, here and in a reference",
    )
    parser.add_argument("--frame-interval", type=float, metavar="SECONDS", help="the time between frames")
    parser.add_argument("--keep-identifiers", action="store_true", help="pass patient and study fields to the outputs")
    add_array_arguments(parser, {"": "IN", "reference-": "the reference"})


def run(arguments: argparse.Namespace) -> int:
    inputs = arguments.input, arguments.reference
    check_outputs(arguments.outputs, overwrite=arguments.force, part=arguments.part, inputs=inputs)
    if arguments.reference and REPORT not in map(format_of, arguments.outputs):
        raise InputError("only the report uses --reference; add -o report.html, or score with dmri compare")
    options = {"frame_interval": arguments.frame_interval, "keep_identifiers": arguments.keep_identifiers}
    select = dict(arguments.select or ())
    series = read_with_flags(arguments.input, arguments, "", None, select=select, **options)
    reference = None
    if arguments.reference:
        reference = read_with_flags(arguments.reference, arguments, "reference-", series, select=select)
    for note in series.notes if series.settings else ():
        if note.is_warning:  # of the reconstruction, and still true of what is exported
            print(printable(note), file=sys.stderr)
    written = save_all(
        arguments.outputs,
        series,
        part=arguments.part,
        reference=reference,
        window=arguments.window,
        overwrite=arguments.force,
    )
    print(*written, sep="\n")
    return 0

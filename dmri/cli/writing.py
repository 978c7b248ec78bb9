"""The flags of the commands that write image series."""

import argparse
from pathlib import Path

from dmri.cli.flags import flag_type
from dmri.core.options import parse_window
from dmri.io.images.parts import PARTS


def add_write_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds `outputs` (a list of paths), `part` (None for each format's own default), `window` and `force`."""
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        dest="outputs",
        action="append",
        type=Path,
        required=True,
        metavar="OUT",
        help="a file to write; may be repeated. The extension picks the format: .h5, .nii, .nii.gz, "
        ".dicom (a folder), .mat, .cfl, .npy, .npz, .gif, .png, or .html for a report",
    )
    group.add_argument(
        "--part",
        choices=PARTS,
        help="what to write (default: magnitude for NIfTI, DICOM and pictures; complex for the others)",
    )
    group.add_argument(
        "--window",
        type=flag_type(parse_window),
        metavar="BLACK,WHITE",
        help="the grey scale of GIF, PNG and DICOM (default: from 0 to a level that clips no bolus)",
    )
    group.add_argument("--force", action="store_true", help="replace outputs that exist")

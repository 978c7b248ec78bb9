"""The flags that say how to read an image series, for commands that read several."""

import argparse
import sys
from pathlib import Path
from typing import Any

from dmri.cli import printable
from dmri.core.spelling import spelling
from dmri.io.images.loading import read_images, reading_notes
from dmri.io.options import ReadOptions
from dmri.records import Series


def add_array_arguments(parser: argparse.ArgumentParser, files: dict[str, str]) -> None:
    """--axes and --variable for each of `files`, which maps the prefix of the flags to a name for the file."""
    add = parser.add_argument_group("files of plain arrays").add_argument
    for prefix, whose in files.items():
        add(f"--{prefix}axes", metavar="NAMES", help=f"the axes of {whose} in order, as y,x,frame")
        add(f"--{prefix}variable", metavar="NAME", help=f"the array, or DICOM series, that holds {whose}")


def read_with_flags(
    path: Path,
    arguments: argparse.Namespace,
    prefix: str,
    like: Series | None,
    *,
    said: set[str] | None = None,
    **options: Any,
) -> Series:
    """Read one of the files with its own flags, and name those flags in what is said of it.

    `said` holds the lines that were printed already, for a file that is read several times.
    """
    axes, variable = (getattr(arguments, f"{prefix}{name}".replace("-", "_")) for name in ("axes", "variable"))
    with spelling(f"--{prefix}"):
        series = read_images(path, ReadOptions(axes=axes, variable=variable, **options), like)
    said = set() if said is None else said
    for remark in reading_notes(series):
        if (key := remark.about(str(path))) not in said:
            said.add(key)
            print(printable(remark.about(path.name)), file=sys.stderr)
    return series

"""The flags that say how to read an image series, for commands that read several."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

from dmri.cli import printable
from dmri.core.errors import InputError
from dmri.core.notes import WARNING_PREFIX
from dmri.io.images.loading import read_images, reading_notes
from dmri.records import Series


def add_array_arguments(parser: argparse.ArgumentParser, files: dict[str, str]) -> None:
    """--axes and --variable for each of `files`, which maps the prefix of the flags to a name for the file."""
    add = parser.add_argument_group("files of plain arrays").add_argument
    for prefix, whose in files.items():
        add(f"--{prefix}axes", metavar="NAMES", help=f"the axes of {whose} in order, as y,x,frame")
        add(f"--{prefix}variable", metavar="NAME", help=f"the array, or DICOM series, that holds {whose}")


def read_with_flags(
    path: Path, arguments: argparse.Namespace, prefix: str, like: Series | None, **options: Any
) -> Series:
    """Read one of the files with its own flags, and name those flags in what is said of it."""

    def own(text: str) -> str:
        return re.sub("--(?=axes|variable)", f"--{prefix}", text)

    axes, variable = (getattr(arguments, f"{prefix}{name}".replace("-", "_")) for name in ("axes", "variable"))
    try:
        series = read_images(path, axes, variable, like=like, **options)
    except InputError as error:
        raise type(error)(own(str(error))) from error
    for note in reading_notes(series):
        mark = WARNING_PREFIX * note.startswith(WARNING_PREFIX)
        print(printable(f"{mark}{path.name}: {own(note.removeprefix(mark))}"), file=sys.stderr)
    return series

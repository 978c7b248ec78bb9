"""BART's pair of files: a text header with the sizes, and bare complex64 samples, first axis fastest."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path, PurePath

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.io.arrays.stored import Container, StoredArray, declared_bytes, fetch_in_place, reporting_damage
from dmri.io.detect import Probe
from dmri.io.formats import Format
from dmri.io.names import cfl_pair
from dmri.records import Series
from dmri.version import __version__

BART_DIMENSIONS = {"x": 0, "y": 1, "z": 2, "coil": 3, "map": 4, "contrast": 5, "frame": 10, "set": 11, "slice": 13}
BART_DIMENSIONS |= {"average": 14, "direction": 0, "sample": 1, "spoke": 2}
_CREATOR = "dmri"
_BART_DIMENSION_COUNT = 16
_SAMPLE = np.dtype("<c8")
_HEADER_BYTES = 1 << 16


def is_cfl(probe: Probe) -> bool:
    return cfl_pair(probe.path) is not None


def companions(path: Path) -> list[Path]:
    return [path.with_suffix(".hdr")]


def open_cfl(path: Path, kind: Format) -> Container:
    """One array, whose shape is BART's without the trailing ones.

    The header has "content", such as "images" or "kspace", if dmri wrote the pair.
    """
    pair = cfl_pair(path)
    if pair is None:
        raise InputError(f"{path} names no BART pair; put its .cfl and .hdr files side by side")
    header, samples = pair
    with reporting_damage(header, kind):
        sections = _read_sections(header)
    shape = _shape(sections, header, samples)
    with reporting_damage(samples, kind):
        needed, present = declared_bytes(shape, _SAMPLE.itemsize), samples.stat().st_size
        if needed != present:
            raise ValueError(f"the sizes {shape} in {header.name} ask for {needed:,} bytes, but it has {present:,}")
        fetch = fetch_in_place(samples, kind, 0, shape, _SAMPLE, fortran=True)
    array = StoredArray(name=samples.stem, shape=shape, dtype=np.dtype(np.complex64), fetch=fetch)
    program, _, content = [*" ".join(sections.get("creator", ())).split(), "", "", ""][:3]
    return Container(path, kind, {array.name: array}, {"content": content} if program == _CREATOR else {})


def _read_sections(header: Path) -> dict[str, list[str]]:
    """The lines under each '# Title', by the title in lower case."""
    with header.open("rb") as file:
        content = file.read(_HEADER_BYTES)
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    sections: dict[str, list[str]] = {}
    lines: list[str] = []
    for line in map(str.strip, content.decode(encoding, errors="replace").splitlines()):
        if line.startswith("#"):
            lines = sections.setdefault(line[1:].strip().lower(), [])
        elif line:
            lines.append(line)
    return sections


def _shape(sections: dict[str, list[str]], header: Path, samples: Path) -> tuple[int, ...]:
    if any(PurePath(name) != PurePath(samples.name) for name in sections.get("data", ())):
        raise InputError(
            f"{header} points to another file under '# Data', and dmri follows no such links; "
            f"keep the samples in {samples.name} and remove that section"
        )
    if "multidimensions" in sections:
        raise InputError(f"{header} describes a bundle of arrays; split it with bart multicfl -s")
    lines = sections.get("dimensions", [])
    if len(lines) != 1 or not re.fullmatch(r"([1-9][0-9]{0,13}(\s+|$))+", lines[0]):
        found = f"has {' / '.join(lines)[:60]!r} for its sizes" if lines else "gives no sizes"
        raise InputError(f"{header} {found}; it needs the line '# Dimensions', then one line of positive whole numbers")
    sizes = [int(word) for word in lines[0].split()]
    while len(sizes) > 1 and sizes[-1] == 1:
        sizes.pop()
    return tuple(sizes)


def write_cfl(path: Path, series: Series) -> None:
    """BART keeps the planes of a volume in dimension 2, and separate slices in 13."""
    write_pair(path, series.slices, ("z" if series.volume else "slice", "frame", "y", "x"), "images")


def write_pair(path: Path, array: Array, axes: Sequence[str], content: str) -> None:
    """`path` and its header, with each of the array's `axes` in the dimension that BART_DIMENSIONS gives it."""
    dimensions = [BART_DIMENSIONS[name] for name in axes]
    sizes = [1] * _BART_DIMENSION_COUNT
    for dimension, size in zip(dimensions, array.shape, strict=True):
        sizes[dimension] = size
    header = f"# Dimensions\n{' '.join(map(str, sizes))}\n# Creator\n{_CREATOR} {__version__} {content}\n"
    path.with_suffix(".hdr").write_text(header, "ascii", newline="\n")
    with path.open("wb") as file:
        for part in array.transpose(np.argsort(dimensions)[::-1]):  # BART's first dimension runs fastest
            file.write(np.ascontiguousarray(part, _SAMPLE).data)

"""Reading the subject of a simulation, which may be images or fully sampled k-space."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from dmri.core.errors import InputError
from dmri.core.notes import Note
from dmri.core.spelling import option
from dmri.io.arrays import open_container
from dmri.io.content import holds_kspace, values_look_like_kspace
from dmri.io.detect import recognise
from dmri.io.images.loading import read_images, reading_notes
from dmri.io.loading import load
from dmri.io.options import IMAGE_OPTIONS, ReadOptions
from dmri.records import Scan, Series
from phantoms import PHANTOMS

KINDS = ("images", "kspace")
READ_OPTIONS = ("kind", *IMAGE_OPTIONS, "maps", "time", "centre_line", "uncentred", "conjugate")


def read_subject(source: str | os.PathLike[str], kind: str | None = None, **options: Any) -> Series | Scan:
    """Read images or k-space, with the options of `dmri.load`. Without `kind`, the file decides.

    A k-t file that is already undersampled gives its reference.
    """
    if kind not in (None, *KINDS):
        raise InputError(f"there is no kind {kind!r}; choose {' or '.join(KINDS)}")
    path = Path(source).expanduser()
    if not path.exists() and not Path(f"{path}.cfl").exists():
        raise InputError(f"{source} is neither a file nor a phantom; check the path, or choose {', '.join(PHANTOMS)}")
    reading = ReadOptions(**options)
    is_kspace = holds_kspace(path, reading) if kind is None else kind == "kspace"
    if is_kspace is None and values_look_like_kspace(path, reading):
        if not path.name.lower().startswith("k"):
            choices = f"{option('kind', 'kspace')} or {option('kind', 'images')}"
            raise InputError(f"{path} looks like k-space, not images; say which it is with {choices}")
        is_kspace = True  # the values agree with a name such as kspace.npy
    if is_kspace:
        scan = load(path, **options)
        if kind or scan.reference is None or (scan.trajectory is None and scan.mask.all()):
            return scan
        notes = (Note("rescanned", "the k-t file is already undersampled, so its reference was scanned anew"),)
        return Series(scan.reference, geometry=scan.geometry, name=scan.name, identifiers=scan.identifiers, notes=notes)
    remedy = f"{path} is read as images, without {option('kind', 'kspace')}"
    reading.refuse((name for name in options if name not in IMAGE_OPTIONS), remedy)
    series = read_images(path, reading)
    return replace(series, notes=reading_notes(series))


def holds_trajectory(path: Path) -> bool:
    """Whether a file of a pattern holds k-space positions, (frame, spoke, sample, 2), and so is no mask."""
    if (form := recognise(path)) is None:
        return False
    arrays = open_container(path, form).arrays
    return any(len(array.shape) == 4 and array.shape[-1] == 2 and array.dtype.kind == "f" for array in arrays.values())

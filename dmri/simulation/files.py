"""Reading the subject of a simulation, which may be images or fully sampled k-space."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.arrays import Array, resize_centred
from dmri.core.errors import InputError
from dmri.io import formats
from dmri.io.arrays import open_container
from dmri.io.arrays.images import KSPACE_NAMES
from dmri.io.detect import detect, recognise
from dmri.io.images.loading import read_images, reading_notes
from dmri.io.loading import load
from dmri.records import Scan, Series
from phantoms import PHANTOMS

KINDS = ("images", "kspace")
_IMAGE_OPTIONS = ("axes", "variable", "select", "frame_interval", "keep_identifiers")
READ_OPTIONS = ("kind", *_IMAGE_OPTIONS, "maps", "time", "centre_line", "uncentred", "conjugate")


def read_subject(source: str | os.PathLike[str], kind: str | None = None, **options: Any) -> Series | Scan:
    """Read images or k-space, with the options of `dmri.load`. Without `kind`, the file decides.

    A k-t file that is already undersampled gives its reference.
    """
    if kind not in (None, *KINDS):
        raise InputError(f"there is no kind {kind!r}; choose {' or '.join(KINDS)}")
    path = Path(source).expanduser()
    if not path.exists() and not Path(f"{path}.cfl").exists():
        raise InputError(f"{source} is neither a file nor a phantom; check the path, or choose {', '.join(PHANTOMS)}")
    if kind == "kspace" or (kind is None and _holds_kspace(path, options)):
        scan = load(path, **options)
        if kind or scan.reference is None or (scan.trajectory is None and scan.mask.all()):
            return scan
        notes = ("the k-t file is already undersampled, so its reference was scanned anew",)
        return Series(scan.reference, geometry=scan.geometry, name=scan.name, identifiers=scan.identifiers, notes=notes)
    if others := [name for name in options if name not in _IMAGE_OPTIONS]:
        flag = others[0].replace("_", "-")
        raise InputError(f"--{flag} is for k-space, but {path} is read as images; leave it out, or add --kind kspace")
    series = read_images(path, **options)
    if kind is None and not series.settings and _looks_like_kspace(series.slices[0, 0]):
        raise InputError(f"{path} looks like k-space, not images; say which it is with --kind kspace or --kind images")
    return replace(series, notes=reading_notes(series))


def holds_trajectory(path: Path) -> bool:
    """Whether a file of a pattern holds k-space positions, (frame, spoke, sample, 2), and so is no mask."""
    if (form := recognise(path)) is None:
        return False
    arrays = open_container(path, form).arrays
    return any(len(array.shape) == 4 and array.shape[-1] == 2 and array.dtype.kind == "f" for array in arrays.values())


def _holds_kspace(path: Path, options: dict[str, Any]) -> bool:
    form = detect(path)
    if form.scan or "coil" in str(options.get("axes")).lower():
        return True
    if form.images:
        return False
    arrays = open_container(path, form).arrays
    if form is formats.CFL:
        return any(max(array.shape[3:4], default=1) > 1 for array in arrays.values())  # BART's coil dimension
    names = [options["variable"]] if "variable" in options else arrays
    return any(name.lower().startswith(KSPACE_NAMES) for name in names)


def _looks_like_kspace(frame: Array) -> bool:
    """Whether complex values have most of their energy in a small patch at the centre, or at the corners."""
    if not np.iscomplexobj(frame) or min(frame.shape) < 16:
        return False
    energy, patch = np.abs(frame).astype(float) ** 2, [size // 6 for size in frame.shape]
    return any(resize_centred(view, patch).sum() > energy.sum() / 2 for view in (energy, np.fft.fftshift(energy)))

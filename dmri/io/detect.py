"""Which format a file has, judged by its content."""

import gzip
import struct
import zlib
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.errors import InputError
from dmri.io.hdf5 import open_hdf5

GZIP_MAGIC = b"\x1f\x8b"
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # the signature may follow a user block
_HEAD_BYTES = 4104
_TWIX_TABLE_BYTES = 10240


class Format(Enum):
    """The formats that dmri reads; each value is a name for people."""

    KT = "dmri k-t file"
    RESULT = "dmri result"
    MRD = "MRD"
    TWIX = "Siemens twix"
    MAT5 = "MATLAB v5"
    MAT73 = "MATLAB v7.3"
    CFL = "BART cfl"
    NPY = "NumPy .npy"
    NPZ = "NumPy .npz"
    HDF5 = "HDF5"
    NIFTI = "NIfTI"
    DICOM = "DICOM"


def detect(path: Path) -> Format:
    """The format of `path`. A folder counts as DICOM; a BART pair may be named by either file or by their stem."""
    if found := recognise(path):
        return found
    raise InputError(
        f"{path} is in no format that dmri knows, or its start is damaged; give MRD, Siemens twix, "
        "MATLAB (saved with -v7 or -v7.3), BART cfl, NumPy, HDF5, NIfTI or DICOM"
    )


def recognise(path: Path) -> Format | None:
    """As `detect`, but None for a readable file of another kind, such as text."""
    if not path.is_file() and cfl_pair(path):
        return Format.CFL
    if path.is_dir():
        return Format.DICOM
    head = _read_head(path)
    # Bare samples can look like anything, so a header beside them decides first.
    if path.suffix.lower() == ".cfl" and cfl_pair(path):
        return Format.CFL
    if any(head.startswith(_HDF5_MAGIC, offset) for offset in _HDF5_OFFSETS):
        with open_hdf5(path) as file:
            return _hdf5_format(file, head)
    if found := _format_by_signature(head, path):
        return found
    if path.suffix.lower() in (".cfl", ".hdr"):
        if cfl_pair(path):
            return Format.CFL
        raise InputError(f"{path} is one half of a BART pair; put {path.stem}.cfl and {path.stem}.hdr side by side")
    return None


def cfl_pair(path: Path) -> tuple[Path, Path] | None:
    """(header, samples) of the BART pair that `path` names, if both exist."""
    stem = str(path.with_suffix("") if path.suffix.lower() in (".cfl", ".hdr") else path)

    def half(suffix: str) -> Path | None:
        spellings = [path.suffix] if path.suffix.lower() == suffix else [suffix, suffix.upper(), suffix.title()]
        return next((file for spelling in spellings if (file := Path(stem + spelling)).is_file()), None)

    header, samples = half(".hdr"), half(".cfl")
    return (header, samples) if header and samples else None


def _read_head(path: Path) -> bytes:
    if not path.exists():
        raise InputError(f"{path} does not exist; check the path")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device; save the data to a file first")
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check its permissions") from error
    if not head:
        raise InputError(f"{path} is empty; copy it again")
    return head


def _hdf5_format(file: Any, head: bytes) -> Format:
    if head.startswith(b"MATLAB"):
        return Format.MAT73
    if np.ravel(file.attrs.get("format", "")).tolist() in (["dmri"], [b"dmri"]):
        return Format.KT if "kspace" in file else Format.RESULT if "images" in file else Format.HDF5
    if any(hasattr(group, "keys") and "xml" in group and "kspace" not in group for group in (file, *file.values())):
        return Format.MRD
    return Format.HDF5


def _format_by_signature(head: bytes, path: Path) -> Format | None:
    if head.startswith(b"\x93NUMPY"):
        return Format.NPY
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return Format.NPZ
    if head.startswith(b"MATLAB 7.3"):
        return Format.MAT73
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or head.startswith(b"MATLAB 5"):
        return Format.MAT5
    if head[128:132] == b"DICM":
        return Format.DICOM
    if _is_nifti(_unzipped_head(path) if head.startswith(GZIP_MAGIC) else head):
        return Format.NIFTI
    return Format.TWIX if _is_twix(head) else None


def _unzipped_head(path: Path) -> bytes:
    try:
        with gzip.open(path) as file:
            return file.read(348)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a truncated or damaged gzip file ({error}); copy it again") from error


def _is_nifti(head: bytes) -> bool:
    return head[344:348] == b"n+1\0" or head[4:8] == b"n+2\0"


def _is_twix(head: bytes) -> bool:
    """Older files begin with the first header buffer; newer ones with a table of 1 to 64 measurements."""
    if head.startswith(b"Config\0", 8):
        return True
    identifier, count, first_offset = struct.unpack("<II8xQ", head[:24].ljust(24, b"\0"))
    return bool(identifier < 10000 and 1 <= count <= 64 and _TWIX_TABLE_BYTES // 2 <= first_offset < 1 << 20)

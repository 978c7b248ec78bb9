"""Which format a file has, judged by its content."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dmri.core.errors import InputError
from dmri.io.formats import FORMATS, Format
from dmri.io.hdf5 import open_hdf5
from dmri.io.names import cfl_pair

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # the signature may follow a user block
_HEAD_BYTES = _HDF5_OFFSETS[-1] + len(_HDF5_MAGIC)


@dataclass(frozen=True)
class Probe:
    """What a format is recognised by: the file's first 4 kB (none for a folder), and the open h5py.File if any."""

    path: Path
    head: bytes
    hdf5: Any = None

    def fits(self, kind: Format) -> bool:
        return bool(kind.run("recognise", self)) if kind.recognise else self.head.startswith(kind.magic)


def detect(path: Path) -> Format:
    """The format of a file or folder. A BART pair may be named by either file or by their stem."""
    if found := recognise(path):
        return found
    raise InputError(
        f"{path} is in no format that dmri knows, or its start is damaged; give MRD, Siemens twix, "
        "MATLAB, BART cfl, NumPy, HDF5, NIfTI or DICOM"
    )


def recognise(path: Path) -> Format | None:
    """As `detect`, but None for a readable file of another kind, such as text."""
    head = b"" if path.is_dir() or cfl_pair(path) else _read_head(path)  # BART's bare samples can look like anything
    is_hdf5 = any(head.startswith(_HDF5_MAGIC, offset) for offset in _HDF5_OFFSETS)
    with open_hdf5(path) if is_hdf5 else nullcontext() as file:
        probe = Probe(path, head, file)
        found = next((kind for kind in FORMATS if probe.fits(kind)), None)
    if not found and path.suffix.lower() in (".cfl", ".hdr"):
        raise InputError(f"{path} is one half of a BART pair; put {path.stem}.cfl and {path.stem}.hdr side by side")
    return found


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

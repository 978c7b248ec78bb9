"""Opening HDF5 files that others wrote: read-only, and never reaching into another file."""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from dmri.core.errors import InputError

_SIGNATURE = re.compile(b"GCOL\x01\0\0\0")
_ENTRY = struct.Struct("<H6xQ")  # index and length; the heap's own header has its length in the same place
_WINDOW_BYTES = 1 << 16


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open `path` for reading. Low-level errors inside the block become an InputError that names the file."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            check_text_heaps(path)
            _refuse_outside_data(file, path)
            yield file
    except (OSError, RuntimeError, KeyError, UnicodeError, SystemError) as error:
        detail = " ".join(str(error).split())
        raise InputError(f"{path} is a truncated or damaged HDF5 file ({detail}); copy it again") from error


def _refuse_outside_data(file: Any, path: Path) -> None:
    def reaches_outside(name: str, link: Any) -> str | None:
        if isinstance(link, h5py.ExternalLink):
            return name
        item = file[name] if isinstance(link, h5py.HardLink) else None
        return name if isinstance(item, h5py.Dataset) and (item.is_virtual or item.external) else None

    names: list[str] = []
    file.visit_links(names.append)  # h5py turns an error inside the callback into a SystemError
    if name := next((name for name in names if reaches_outside(name, file.get(name, getlink=True))), None):
        raise InputError(
            f"{path}: {name!r} points into another file, and dmri follows no such links; store the data in the file"
        )


def check_text_heaps(path: Path) -> None:
    """Walk the heaps near both ends of the file, which is where writers put those of the attributes.

    Variable-length values live in "global heaps", which have no checksum. The library steps through one by the lengths
    of its entries, so the zeros that a bad copy leaves make it loop for ever instead of failing.
    """
    with path.open("rb") as file:
        for start in {0, max(os.fstat(file.fileno()).st_size - _WINDOW_BYTES, 0)}:
            file.seek(start)
            for found in _SIGNATURE.finditer(file.read(_WINDOW_BYTES)):
                check_heap(file, start + found.start())


def check_heap(file: BinaryIO, address: int) -> dict[int, int]:
    """Where each entry of the heap at `address` starts, by its index. Raises OSError unless they lead to its end."""
    starts = {}

    def entry(position: int) -> tuple[int, int]:
        file.seek(position % (1 << 63))
        return _ENTRY.unpack(file.read(_ENTRY.size).ljust(_ENTRY.size, b"\0"))

    position, end = address + _ENTRY.size, address + entry(address)[1]
    while position + _ENTRY.size <= end:
        index, length = entry(position)
        starts[index] = position
        # Entry 0 is free space, and its length includes its header. The others are padded to 8 bytes.
        position += _ENTRY.size + length + -length % 8 if index else length
        if position > end or not (index or length):
            raise OSError("a table of variable-length values is broken")
    return starts


def as_text(value: object) -> str:
    """A name or an attribute as text, with a list joined by commas; empty if it is no text."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "OSU":
        return ",".join(map(as_text, value.ravel()))
    return value.decode(errors="replace") if isinstance(value, bytes) else value if isinstance(value, str) else ""

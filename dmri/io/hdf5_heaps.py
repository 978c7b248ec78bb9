"""A guard for the one kind of damage that makes the HDF5 library loop for ever instead of failing.

Variable-length text and arrays live in "global heaps", which have no checksum. The library steps through a heap by
the lengths of its entries, so the zeros that a bad copy leaves stop it from advancing.
"""

import os
import re
import struct
from pathlib import Path
from typing import BinaryIO

_SIGNATURE = re.compile(b"GCOL\x01\0\0\0")
_ENTRY = struct.Struct("<H6xQ")  # index and length; the heap's own header has its length in the same place
_WINDOW_BYTES = 1 << 16


def check_text_heaps(path: Path) -> None:
    """Walk the heaps near both ends of the file, which is where writers put those of the attributes."""
    with path.open("rb") as file:
        for start in {0, max(os.fstat(file.fileno()).st_size - _WINDOW_BYTES, 0)}:
            file.seek(start)
            for found in _SIGNATURE.finditer(file.read(_WINDOW_BYTES)):
                check_heap(file, start + found.start())


def check_heap(file: BinaryIO, address: int) -> None:
    """Raise OSError unless the entries of the heap at `address` lead to its end."""

    def entry(position: int) -> tuple[int, int]:
        file.seek(position % (1 << 63))
        return _ENTRY.unpack(file.read(_ENTRY.size).ljust(_ENTRY.size, b"\0"))

    position, end = address + _ENTRY.size, address + entry(address)[1]
    while position + _ENTRY.size <= end:
        index, length = entry(position)
        # Entry 0 is free space, and its length includes its header. The others are padded to 8 bytes.
        position += _ENTRY.size + length + -length % 8 if index else length
        if position > end or not (index or length):
            raise OSError("a table of variable-length values is broken")

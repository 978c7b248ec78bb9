"""A guard for the one kind of damage that makes the HDF5 library loop for ever instead of failing.

Variable-length text lives in "global heaps", which have no checksum. The library steps through a heap by the
lengths of its entries, so a length of zero stops it from advancing.
"""

import os
import re
import struct
from pathlib import Path

from dmri.errors import InputError

_SIGNATURE = re.compile(b"GCOL\x01\0\0\0")
_ENTRY = struct.Struct("<H6xI4x")  # index and length; the heap's own header has its length in the same place
_WINDOW_BYTES = 1 << 16


def check_text_heaps(path: Path) -> None:
    """Walk the heaps near both ends of the file, which is where writers put those of the attributes."""
    with path.open("rb") as file:
        for start in {0, max(os.fstat(file.fileno()).st_size - _WINDOW_BYTES, 0)}:
            file.seek(start)
            window = file.read(_WINDOW_BYTES)
            if any(_is_endless(window, found.start()) for found in _SIGNATURE.finditer(window)):
                raise InputError(f"{path} is a damaged HDF5 file (its table of text is broken); copy it again")


def _is_endless(window: bytes, start: int) -> bool:
    if start + _ENTRY.size > len(window):
        return False
    end = min(start + _ENTRY.unpack_from(window, start)[1], len(window))
    position = start + _ENTRY.size
    while position + _ENTRY.size <= end:
        index, length = _ENTRY.unpack_from(window, position)
        if index == 0 and length == 0:
            return True
        # Entry 0 is free space, and its length includes its header. The others are padded to 8 bytes.
        position += _ENTRY.size + -(-length // 8) * 8 if index else length
    return False

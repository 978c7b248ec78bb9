"""Telling scanners' files from others, without importing their readers."""

import struct
from typing import Any

from dmri.io.detect import Probe

_TWIX_TABLE_BYTES = 10240


def is_mrd(probe: Probe) -> bool:
    return probe.hdf5 is not None and bool(mrd_groups(probe.hdf5))


def mrd_groups(file: Any) -> list[str]:
    """The names of the HDF5 groups that have an XML header, and are not fastMRI's."""
    names = ["."]
    file.visit(names.append)
    return [name for name in names if hasattr(item := file[name], "keys") and "xml" in item and "kspace" not in item]


def is_twix(probe: Probe) -> bool:
    """Older files begin with the first header buffer; newer ones with a table of 1 to 64 measurements."""
    if probe.head.startswith(b"Config\0", 8):
        return True
    identifier, count, first_offset = struct.unpack("<II8xQ", probe.head[:24].ljust(24, b"\0"))
    return bool(identifier < 10000 and 1 <= count <= 64 and _TWIX_TABLE_BYTES // 2 <= first_offset < 1 << 20)

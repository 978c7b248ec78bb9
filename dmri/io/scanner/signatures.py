"""Telling scanners' files from others, without importing their readers."""

import struct

from dmri.io.detect import Probe

_TWIX_TABLE_BYTES = 10240


def is_mrd(probe: Probe) -> bool:
    groups = () if probe.hdf5 is None else (probe.hdf5, *probe.hdf5.values())
    return any(hasattr(group, "keys") and "xml" in group and "kspace" not in group for group in groups)


def is_twix(probe: Probe) -> bool:
    """Older files begin with the first header buffer; newer ones with a table of 1 to 64 measurements."""
    if probe.head.startswith(b"Config\0", 8):
        return True
    identifier, count, first_offset = struct.unpack("<II8xQ", probe.head[:24].ljust(24, b"\0"))
    return bool(identifier < 10000 and 1 <= count <= 64 and _TWIX_TABLE_BYTES // 2 <= first_offset < 1 << 20)

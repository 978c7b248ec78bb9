"""Telling scanners' files from others, without importing their readers."""

import struct
from typing import Any

from dmri.io.detect import Probe

_TWIX_TABLE_BYTES = 10240


def is_mrd(probe: Probe) -> bool:
    """Whether the file or any group in it has an XML header, and is not fastMRI's."""

    def has_header(_: str, item: Any) -> bool | None:
        return (hasattr(item, "keys") and "xml" in item and "kspace" not in item) or None  # None goes on searching

    return probe.hdf5 is not None and bool(has_header("", probe.hdf5) or probe.hdf5.visititems(has_header))


def is_twix(probe: Probe) -> bool:
    """Older files begin with the first header buffer; newer ones with a table of 1 to 64 measurements."""
    if probe.head.startswith(b"Config\0", 8):
        return True
    identifier, count, first_offset = struct.unpack("<II8xQ", probe.head[:24].ljust(24, b"\0"))
    return bool(identifier < 10000 and 1 <= count <= 64 and _TWIX_TABLE_BYTES // 2 <= first_offset < 1 << 20)

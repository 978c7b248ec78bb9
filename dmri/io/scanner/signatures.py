"""Telling scanners' files from others, without importing their readers."""

import re
import struct
from typing import Any

from dmri.core.errors import InputError
from dmri.io.detect import Probe
from dmri.io.names import bruker_folder

_TWIX_TABLE_BYTES = 10240
_PHILIPS_PAIRS = {".data": ".list", ".list": ".data", ".raw": ".lab"}
_CONVERT = "convert it to MRD with {0}_to_ismrmrd, from github.com/ismrmrd/{0}_to_ismrmrd"
_CONVERT_MRD_2 = "convert it to version 1 with mrd_to_ismrmrd, from github.com/ismrmrd/mrd"
# The ids of the messages with which an MRD stream may start.
CONFIG_NAME, CONFIG_TEXT, HEADER, TEXT = 1, 2, 3, 5
CONFIG_NAME_BYTES = 1024


def is_mrd(probe: Probe) -> bool:
    return probe.hdf5 is not None and bool(mrd_groups(probe.hdf5))


def mrd_groups(file: Any) -> list[str]:
    """The names of the HDF5 groups that have an XML header, and are not fastMRI's."""
    names = ["."]
    file.visit(names.append)
    return [name for name in names if hasattr(item := file[name], "keys") and "xml" in item and "kspace" not in item]


def is_mrd_stream(probe: Probe) -> bool:
    """A stream starts with its XML header, which the name or the text of a configuration may precede."""
    position = 0
    while position + 6 <= len(probe.head):
        kind, length = struct.unpack_from("<HI", probe.head, position)
        text = probe.head[position + 6 : position + 6 + length]
        if kind == HEADER:
            return text.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")
        if kind == CONFIG_NAME:
            position += 2 + CONFIG_NAME_BYTES
        elif kind in (CONFIG_TEXT, TEXT) and text[:1].isascii() and text.strip(b"\0") and b"\0" not in text[:-1]:
            position += 6 + length
        else:
            return False
    return len(probe.head) < position < probe.path.stat().st_size  # a configuration that is longer than the probe


def refuse_unreadable(probe: Probe) -> bool:
    """Name the raw formats that dmri cannot read, with the way to convert each. False for any other file."""
    path, head = probe.path, probe.head
    ending = path.suffix.lower()
    partner = _PHILIPS_PAIRS.get(ending)
    in_pair = partner and any(path.with_suffix(case).is_file() for case in (partner, partner.upper()))
    if head.startswith((b"yardl", b'{"yardl"')):
        found, remedy = "MRD version 2 (yardl)", _CONVERT_MRD_2
    elif in_pair or ending in (".lab", ".sin", ".cpx") or (ending == ".list" and b"data vector" in head.lower()):
        found, remedy = "Philips raw data", _CONVERT.format("philips")
    elif b"GE_MED_NMR" in head or b"INVALIDNMR" in head or re.fullmatch(r"P[0-9]{5}\.7", path.name):
        found, remedy = "a GE P-file", _CONVERT.format("ge")
    elif probe.hdf5 is not None and _is_scan_archive(probe):
        found, remedy = "a GE ScanArchive", _CONVERT.format("ge")
    elif probe.hdf5 is not None and "Mrd/$yardl_schema" in probe.hdf5:
        found, remedy = "MRD version 2 (yardl)", f"make a stream of it with mrd_hdf5_to_stream, and {_CONVERT_MRD_2}"
    else:
        return False
    raise InputError(f"{path} is {found}, which dmri does not read; {remedy}")


def _is_scan_archive(probe: Probe) -> bool:
    """By its groups, or by its name unless arrays have been saved under that."""
    file = probe.hdf5
    if all(hasattr(file.get(name), "keys") for name in ("Header", "Data", "Data/Acquisition")):
        return True
    return probe.path.name.startswith("ScanArchive") and "kspace" not in file


def is_bruker(probe: Probe) -> bool:
    folder = bruker_folder(probe.path)
    if not folder.is_dir():
        return False
    if (folder / "acqp").is_file():
        return True
    if (folder / "subject").is_file() and (scans := sorted(one.parent.name for one in folder.glob("*/acqp"))):
        raise InputError(f"{folder} is a Bruker study; give the folder of one scan, such as {folder / scans[0]}")
    return False


def is_twix(probe: Probe) -> bool:
    """Older files begin with the first header buffer; newer ones with a table of 1 to 64 measurements."""
    if probe.head.startswith(b"Config\0", 8):
        return True
    identifier, count, first_offset = struct.unpack("<II8xQ", probe.head[:24].ljust(24, b"\0"))
    return bool(identifier < 10000 and 1 <= count <= 64 and _TWIX_TABLE_BYTES // 2 <= first_offset < 1 << 20)

"""The array in a NIfTI file or pair, compressed or not, and its geometry."""

import bz2
import gzip
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import warn
from dmri.io import formats
from dmri.io.arrays.stored import (
    Container,
    Index,
    StoredArray,
    check_room,
    declared_bytes,
    fetch_whole,
    number_type,
    reporting_damage,
)
from dmri.io.detect import Probe
from dmri.io.formats import Format
from dmri.io.names import nifti_pair
from dmri.records import Geometry


@contextmanager
def _open_zstd(path: Path) -> Iterator[IO[bytes]]:
    try:
        zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    except ImportError:
        raise InputError(f"{path} is compressed with zstd; unpack it, or pip install backports.zstd") from None
    with reporting_damage(path, formats.NIFTI, zstd.ZstdError), zstd.open(path) as file:
        yield file


_GZIP = b"\x1f\x8b"
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    _GZIP: gzip.open,
    b"BZh": bz2.open,
    b"(\xb5/\xfd": _open_zstd,
}
_MAGIC = {1: (b"n+1\0", b"ni1\0"), 2: (b"n+2\0", b"ni2\0")}  # of a single file and of a pair, by version
_MILLIMETRES = {1: 1000.0, 3: 0.001}  # by unit code; any other is taken as mm
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}
_RAS_TO_LPS = np.array([[-1.0], [-1.0], [1.0]])


def is_nifti(probe: Probe) -> bool:
    """A single file, or either half of a pair. Analyze, which NIfTI extends, is known only by its header's length."""
    pair = nifti_pair(probe.path)
    if not pair and not probe.head.startswith(tuple(_COMPRESSIONS)):
        return probe.head[344:348] in _MAGIC[1] or probe.head[4:8] in _MAGIC[2]
    with reporting_damage(probe.path, formats.NIFTI), _opened(pair[0] if pair else probe.path) as file:
        head = file.read(348)
    is_analyze = pair is not None and head[:4] in ((348).to_bytes(4, order) for order in ("little", "big"))
    return head[344:348] in _MAGIC[1] or head[4:8] in _MAGIC[2] or is_analyze


def open_nifti(path: Path, kind: Format) -> Container:
    """One array. The header has "affine" (3, 4) to LPS mm, "placed", "description" and "frame_interval" in seconds."""
    from nibabel.nifti1 import Nifti1Header
    from nibabel.nifti2 import Nifti2Header
    from nibabel.spatialimages import HeaderDataError

    header_path, samples = nifti_pair(path) or (path, path)
    with reporting_damage(path, formats.NIFTI, HeaderDataError, KeyError), np.errstate(all="ignore"):
        with _opened(header_path) as stream:
            block = stream.read(Nifti2Header.sizeof_hdr)
        version: Any = Nifti2Header if block[4:8] in _MAGIC[2] else Nifti1Header
        check_room(version.sizeof_hdr, len(block))
        header = version(block[: version.sizeof_hdr], check=False)
        if header["magic"] not in (version.single_magic, version.pair_magic):  # Analyze has other fields there
            header["qform_code"] = header["sform_code"] = header["xyzt_units"] = 0
        if samples == header_path:
            _check_single(path, header)
        if not 1 <= header["dim"][0] <= 7 or header.get_data_offset() < 0:
            raise ValueError("its header gives no valid shape or start of the samples")
        array = _stored(samples, header)
        return Container(path, formats.NIFTI, {array.name: array} if math.prod(array.shape) else {}, _place(header))


def _check_single(path: Path, header: Any) -> None:
    if header["vox_offset"] >= header.sizeof_hdr:
        return
    if header["magic"] == header.pair_magic or ".hdr" in path.name.lower():
        raise InputError(f"{path} is the header of a NIfTI pair; put its .img file beside it")
    header["vox_offset"] = header.single_vox_offset  # as the standard has it


def _compression(path: Path) -> Callable[[Path], IO[bytes]] | None:
    """The samples of a pair can start with any bytes, so there the name must agree."""
    with path.open("rb") as file:
        start = file.read(4)
    found = next((opener for magic, opener in _COMPRESSIONS.items() if start.startswith(magic)), None)
    return None if path.suffix.lower() == ".img" else found


def _opened(path: Path) -> IO[bytes]:
    return opener(path) if (opener := _compression(path)) else path.open("rb")


def nifti_geometry(container: Container, axes: Sequence[str]) -> Geometry:
    """The geometry of the array, given the name of each axis. The affine counts only if x and y are spatial axes."""
    shape = (*container.choose().shape, 1, 1)
    names = [*axes, "", "", ""]
    interval = container.header["frame_interval"] if names[3] == "frame" else None
    if not {"x", "y"} <= set(names[:3]):
        return Geometry(frame_interval=interval)
    x, y = names.index("x"), names.index("y")
    across = 3 - x - y
    affine = container.header["affine"]
    steps = affine[:, [x, y, across]].T
    dx, dy, spacing = (float(size) if size > 0 else 1.0 for size in np.linalg.norm(steps, axis=1))
    directions = np.array([steps[0] / dx, steps[1] / dy, np.cross(steps[0] / dx, steps[1] / dy)])
    stacked = names[across] in ("slice", "z")
    placed = container.header["placed"] and np.allclose(directions @ directions.T, np.eye(3), atol=1e-3)
    if not placed or (not stacked and any(name in ("slice", "z") for name in names)):
        return Geometry(pixel_size=(dy, dx), thickness=spacing, frame_interval=interval)
    if directions[2] @ steps[2] < 0:
        directions[2] *= -1
    first = affine[:, 3] + shape[x] // 2 * steps[0] + shape[y] // 2 * steps[1]
    centres = first + np.outer(np.arange(shape[across] if stacked else 1), steps[2])
    return Geometry(
        pixel_size=(dy, dx), thickness=spacing, frame_interval=interval, centres=centres, directions=directions
    )


def _stored(path: Path, header: Any) -> StoredArray:
    from nibabel.arrayproxy import ArrayProxy

    shape, stored, zipped = header.get_data_shape(), header.get_data_dtype(), _compression(path) is not None
    coloured = (stored.names or ())[:3] == ("R", "G", "B")
    if (dtype := np.dtype(np.float32) if coloured else number_type(stored)) is None:
        raise InputError(f"{path} holds values of type {header.get_value_label('datatype')}; save it as float32")
    size = declared_bytes(shape, stored.itemsize)
    # The size of a file that is packed in another way says nothing of its content's.
    bounded = _compression(path) in (None, _COMPRESSIONS[_GZIP])
    if bounded:
        check_room(header.get_data_offset() + size, path.stat().st_size, compressed=zipped)
    if coloured:
        header.set_slope_inter(None)  # the standard leaves colours unscaled
    if header.get_slope_inter() not in ((None, None), (1, 0)):
        dtype = np.result_type(dtype, np.float32)

    def fetch(index: Index = ()) -> Array:
        with reporting_damage(path, formats.NIFTI), _opened(path) as file:
            if not bounded:  # nibabel would first allocate all that the header declares
                end = header.get_data_offset() + size
                check_room(end, file.seek(end))
            values = ArrayProxy(file, header, mmap=False)[index]  # type: ignore[no-untyped-call]
            file.read(1)  # gzip tests its checksum on reaching the end
        if coloured:
            warn("colours-averaged", f"{path.name} holds colours, whose mean is taken")
            values = np.mean([values[name] for name in "RGB"], axis=0)
        return np.require(values, dtype, "W")

    name = path.name.partition(".")[0]
    return StoredArray(
        name=name, shape=shape, dtype=dtype, fetch=fetch_whole(fetch, str(path), size) if zipped else fetch
    )


def _place(header: Any) -> dict[str, Any]:
    units, spacings = int(header["xyzt_units"]), header["pixdim"].astype(float)
    placed = header["sform_code"] > 0 or header["qform_code"] > 0
    if header["sform_code"] > 0:
        affine = header.get_sform()
    elif placed:
        header["pixdim"][0] = -1 if spacings[0] < 0 else 1  # the standard reads 0 as 1
        affine = header.get_qform()
    else:
        affine = np.diag([*spacings[1:4], 1.0])
    if not np.abs(affine).max() < 1e12:
        raise ValueError("its affine is not finite")
    interval = spacings[4] * _SECONDS.get(units & 0x38, math.nan)
    return {
        "affine": affine[:3] * _RAS_TO_LPS * _MILLIMETRES.get(units & 7, 1.0),
        "description": header.binaryblock.decode("latin-1"),
        "placed": bool(placed),
        "frame_interval": float(interval) if 0 < interval < math.inf else None,
    }

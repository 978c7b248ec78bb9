"""The array in a single-file NIfTI, gzipped or not, and its geometry."""

import gzip
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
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
from dmri.records import Geometry

_GZIP_MAGIC = b"\x1f\x8b"
_MILLIMETRES = {1: 1000.0, 3: 0.001}  # by unit code; any other is taken as mm
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}
_RAS_TO_LPS = np.array([[-1.0], [-1.0], [1.0]])


def is_nifti(probe: Probe) -> bool:
    head = probe.head
    if head.startswith(_GZIP_MAGIC):
        with reporting_damage(probe.path, formats.NIFTI), gzip.open(probe.path) as file:
            head = file.read(348)
    return head[344:348] == b"n+1\0" or head[4:8] == b"n+2\0"


def open_nifti(path: Path, kind: Format) -> Container:
    """One array. The header has "affine" (3, 4) to LPS mm, "placed", "description" and "frame_interval" in seconds."""
    from nibabel.nifti1 import Nifti1Header
    from nibabel.nifti2 import Nifti2Header
    from nibabel.spatialimages import HeaderDataError

    with reporting_damage(path, formats.NIFTI, HeaderDataError, KeyError), np.errstate(all="ignore"):
        with path.open("rb") as file:
            zipped = file.read(2) == _GZIP_MAGIC
        with gzip.open(path) if zipped else path.open("rb") as stream:
            block = stream.read(Nifti2Header.sizeof_hdr)
        version: Any = Nifti2Header if block[4:8] == b"n+2\0" else Nifti1Header
        check_room(version.sizeof_hdr, len(block))
        header = version(block[: version.sizeof_hdr], check=False)
        if not 1 <= header["dim"][0] <= 7 or header.get_data_offset() < version.sizeof_hdr:
            raise ValueError("its header gives no valid shape or start of the samples")
        array = _stored(path, header, zipped)
        return Container(path, formats.NIFTI, {array.name: array} if math.prod(array.shape) else {}, _place(header))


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


def _stored(path: Path, header: Any, zipped: bool) -> StoredArray:
    from nibabel.arrayproxy import ArrayProxy

    shape, stored = header.get_data_shape(), header.get_data_dtype()
    if (dtype := number_type(stored)) is None:
        raise InputError(f"{path} holds colours or other records; save it with real or complex numbers")
    size = declared_bytes(shape, stored.itemsize)
    check_room(header.get_data_offset() + size, path.stat().st_size, compressed=zipped)
    if header.get_slope_inter() not in ((None, None), (1, 0)):
        dtype = np.result_type(dtype, np.float32)

    def fetch(index: Index = ()) -> Array:
        with reporting_damage(path, formats.NIFTI), gzip.open(path) if zipped else path.open("rb") as file:
            values = ArrayProxy(file, header, mmap=False)[index]  # type: ignore[no-untyped-call]
            file.read(1)  # gzip tests its checksum on reaching the end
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

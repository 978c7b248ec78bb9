"""What dmri understands of a file, as plain values that JSON can hold."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import collecting
from dmri.io import formats
from dmri.io.arrays import open_container
from dmri.io.arrays.layouts import base_name, find_layout
from dmri.io.content import holds_kspace, values_look_like_kspace
from dmri.io.detect import detect
from dmri.io.formats import Format
from dmri.io.images.loading import read_images
from dmri.io.loading import open_scan
from dmri.io.options import ReadOptions
from dmri.io.plausible import check_thin_frames, range_of, readouts_in_frames
from dmri.io.source import ScanSource
from dmri.records import Geometry, Scan
from dmri.records.masks import acceleration


def summarise(path: Path, options: ReadOptions) -> dict[str, Any]:
    """Sizes, sampling, geometry and notes of a k-space file, a result or an image series."""
    kind = detect(path)
    is_kspace = holds_kspace(path, options)
    if is_kspace is None and (is_kspace := values_look_like_kspace(path, options)) is None:
        is_kspace = kind is not formats.NIFTI or options.axes is not None  # the usual content of each format
    return {"file": str(path), **(_kspace if is_kspace else _images)(path, kind, options)}


def _kspace(path: Path, kind: Format, options: ReadOptions) -> dict[str, Any]:
    source = open_scan(path, options)
    slices, frames, coils, rows, columns = source.shape
    speed_up, mask = (source.acceleration, None) if source.acceleration else _sampling(path, kind, source, options)
    details = dict(source.details)
    with collecting(source.notes) as notes:
        if mask is not None and frames > 1 and not kind.from_scanner and not options.gated:
            details |= range_of(counts := readouts_in_frames(mask))
            check_thin_frames(counts, may_be_random=True)
    return {
        "format": source.format,
        "content": "k-space",
        "slices": slices,
        "frames": frames,
        "coils": coils,
        "image_shape": list(source.image_shape),
        "kspace_shape": [rows, columns],
        "volume": source.volume,
        "cartesian": source.cartesian,
        "acceleration": speed_up,
        **_geometry(source.geometry),
        "counters": {name: [int(value) for value in values] for name, values in source.counters.items()},
        "details": details,
        "notes": notes,
    }


def _sampling(path: Path, kind: Format, source: ScanSource, options: ReadOptions) -> tuple[float | None, Array | None]:
    """The acceleration and the first slice's point mask, from as few samples as tell them: a mask, or one coil."""
    if source.counters:
        return None, None
    is_padded = options.centre_line is not None or options.centre_partition is not None
    has_mask = options.mask or options.mask_variable
    arrays = open_container(path, kind) if kind.arrays and source.cartesian and not has_mask else None
    if arrays and kind is formats.KT and "mask" in arrays.arrays:
        mask, (slices, frames, _, rows, columns) = arrays.arrays["mask"].read() != 0, source.shape
        is_whole = mask.size in (slices * frames * rows, slices * frames * rows * columns)
        first = slice(None if source.volume else 1)
        return acceleration(mask), mask.reshape(slices, frames, rows, -1)[first] if is_whole else None
    if arrays and kind is not formats.KT and "mask" not in map(base_name, arrays.arrays.values()) and not is_padded:
        with collecting():
            kspace = find_layout(arrays, options).kspace
        picks = {"coil": 0, "slice": 0, **options.select}
        if (samples := kspace.read(("z", "frame", "coil", "y", "x"), picks)).any():
            scan = Scan(samples)
            return scan.acceleration, scan.point_mask
    scan = source.read(0)
    return scan.acceleration, scan.point_mask


def _images(path: Path, kind: Format, options: ReadOptions) -> dict[str, Any]:
    series = read_images(path, options, alone=True)
    slices, frames, *image_shape = series.slices.shape
    settings = {"settings": dict(series.settings)} if kind is formats.RESULT else {}
    facts = {"format": kind.name, "content": "images", "slices": slices, "frames": frames, "image_shape": image_shape}
    details = {"type": str(series.images.dtype), **settings}
    return {**facts, **_geometry(series.geometry), "details": details, "notes": list(series.notes)}


def _geometry(geometry: Geometry) -> dict[str, Any]:
    """In mm and seconds, named as in Geometry."""
    return {"geometry": {item.name: np.asarray(getattr(geometry, item.name)).tolist() for item in fields(Geometry)}}

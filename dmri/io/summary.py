"""What dmri understands of a file, as plain values that JSON can hold."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.notes import collecting
from dmri.io import formats
from dmri.io.arrays import open_container
from dmri.io.arrays.layouts import find_layout
from dmri.io.content import holds_kspace, values_look_like_kspace
from dmri.io.detect import detect
from dmri.io.formats import Format
from dmri.io.images.loading import read_images
from dmri.io.loading import open_scan
from dmri.io.options import ReadOptions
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
        "acceleration": source.acceleration or _acceleration(path, kind, source, options),
        **_geometry(source.geometry),
        "counters": {name: [int(value) for value in values] for name, values in source.counters.items()},
        "details": dict(source.details),
        "notes": list(source.notes),
    }


def _acceleration(path: Path, kind: Format, source: ScanSource, options: ReadOptions) -> float | None:
    """From as few samples as tell it: a stored mask, or one coil of one slice."""
    if source.counters:
        return None
    is_padded = options.centre_line is not None or options.centre_partition is not None
    has_mask = options.mask or options.mask_variable
    arrays = open_container(path, kind) if kind.arrays and source.cartesian and not has_mask else None
    if arrays and kind is formats.KT and "mask" in arrays.arrays:
        return acceleration(arrays.arrays["mask"].read() != 0)
    if arrays and kind is not formats.KT and "mask" not in arrays.arrays and not is_padded:
        with collecting():
            kspace = find_layout(arrays, options).kspace
        picks = {"coil": 0, "slice": 0, **options.select}
        if (samples := kspace.read(("z", "frame", "coil", "y", "x"), picks)).any():
            return Scan(samples).acceleration
    return source.read(0).acceleration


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

"""What dmri understands of a file, as plain values that JSON can hold."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.errors import InputError
from dmri.core.notes import Note, collecting
from dmri.io import formats
from dmri.io.arrays import open_container
from dmri.io.arrays.layouts import find_layout
from dmri.io.content import holds_kspace, values_look_like_kspace
from dmri.io.detect import detect
from dmri.io.formats import Format
from dmri.io.loading import open_scan
from dmri.io.native import header
from dmri.io.native.datasets import find_array
from dmri.io.options import ReadOptions
from dmri.io.source import ScanSource
from dmri.records import Geometry, Scan
from dmri.records.masks import acceleration

_IMAGE_OPTIONS = ("axes", "variable", "keep_identifiers")


def summarise(path: Path, options: ReadOptions) -> dict[str, Any]:
    """Sizes, sampling, geometry and notes of a k-space file, a result or an image series."""
    kind = detect(path)
    is_kspace = holds_kspace(path, options)
    if is_kspace is None and (is_kspace := values_look_like_kspace(path, options)) is None:
        is_kspace = kind is not formats.NIFTI or options.axes is not None  # the usual content of each format
    if is_kspace:
        return {"file": str(path), **_kspace(path, kind, options)}
    allowed = ("keep_identifiers",) if kind is formats.RESULT else _IMAGE_OPTIONS
    others = tuple(option.name for option in fields(ReadOptions) if option.name not in allowed)
    options.refuse(others, f"{path} ({kind.name}) holds images")
    facts = _result(path) if kind is formats.RESULT else _images(path, options)
    return {"file": str(path), "format": kind.name, "content": "images", **facts}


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
    arrays = open_container(path, kind) if kind.arrays and source.cartesian and not options.mask else None
    if arrays and kind is formats.KT and "mask" in arrays.arrays:
        return acceleration(arrays.arrays["mask"].read() != 0)
    if arrays and kind is not formats.KT and "mask" not in arrays.arrays:
        with collecting():
            kspace = find_layout(arrays, options).kspace
        picks = {"coil": 0, "slice": 0, **options.select}
        if (samples := kspace.read(("z", "frame", "coil", "y", "x"), picks)).any():
            return Scan(samples).acceleration
    return source.read(0).acceleration


def _result(path: Path) -> dict[str, Any]:
    with header.open_file(path) as file:
        ways = find_array(file, "images", [("frame", "y", "x")], ("slice",))
        if not ways:
            raise InputError("it has no dataset images; write the file again")
        shape = (ways[0].slice_count, *ways[0].slice_shape)
        details = {"type": str(file["images"].dtype), "settings": header.read_json(file, "settings")}
        notes = header.read_description(file, path.name)["notes"]
        return _series(shape, header.read_geometry(file, shape[0]), details, notes)


def _images(path: Path, options: ReadOptions) -> dict[str, Any]:
    from dmri.io.images.loading import read_images

    series = read_images(path, axes=options.axes, variable=options.variable)
    return _series(series.slices.shape, series.geometry, {"type": str(series.images.dtype)}, series.notes)


def _series(
    shape: tuple[int, ...], geometry: Geometry, details: dict[str, Any], notes: tuple[Note, ...]
) -> dict[str, Any]:
    sizes = {"slices": shape[0], "frames": shape[1], "image_shape": list(shape[2:])}
    return {**sizes, **_geometry(geometry), "details": details, "notes": list(notes)}


def _geometry(geometry: Geometry) -> dict[str, Any]:
    """In mm and seconds, named as in Geometry."""
    return {"geometry": {item.name: np.asarray(getattr(geometry, item.name)).tolist() for item in fields(Geometry)}}

"""What dmri understands of a file, as plain values that JSON can hold."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.errors import InputError
from dmri.io import formats
from dmri.io.arrays import open_container
from dmri.io.arrays.layouts import find_layout
from dmri.io.detect import detect
from dmri.io.formats import Format
from dmri.io.loading import open_scan, refuse_options
from dmri.io.native import header
from dmri.io.native.datasets import find_array
from dmri.io.options import ReadOptions
from dmri.io.source import ScanSource
from dmri.records import Geometry

_IMAGE_OPTIONS = ("axes", "variable", "keep_identifiers")


def summarise(path: Path, options: ReadOptions) -> dict[str, Any]:
    """Sizes, sampling, geometry and notes of a k-space file, a result or an image series."""
    kind = detect(path)
    if not _holds_images(path, kind, options):
        return {"file": str(path), **_kspace(path, kind, options)}
    allowed = ("keep_identifiers",) if kind is formats.RESULT else _IMAGE_OPTIONS
    others = tuple(option.name for option in fields(ReadOptions) if option.name not in allowed)
    refuse_options(options, others, f"{path} ({kind.name}) holds images")
    facts = _result(path) if kind is formats.RESULT else _images(path, options)
    return {"file": str(path), "format": kind.name, "content": "images", **facts}


def _holds_images(path: Path, kind: Format, options: ReadOptions) -> bool:
    """Real arrays are images. So are complex ones that are stored as dmri exports them, unless axes are named."""
    if kind.scan or kind.images:
        return not kind.scan
    container = open_container(path, kind)
    arrays = [container.choose(options.variable)] if options.variable else list(container.arrays.values())
    if all(array.dtype.kind != "c" for array in arrays):
        return True
    if kind is formats.NIFTI:
        return options.axes is None and len(arrays[0].shape) <= 4
    return kind is not formats.CFL and [array.name for array in arrays if array.dtype.kind == "c"] == ["images"]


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
    if options.mask or kind.from_scanner:
        return source.read(0).acceleration
    container = open_container(path, kind)
    picks = {"coil": 0, "slice": 0, **options.select}
    if kind is formats.KT and "mask" in container.arrays:
        taken = container.arrays["mask"].read()
    elif kind is formats.KT or "mask" in container.arrays:
        return source.read(0).acceleration
    else:
        kspace = find_layout(container, options).kspace
        taken = kspace.read([name for name in kspace.axes if name and name not in picks], picks)
    share = np.count_nonzero(taken) / taken.size
    needed = 1 if source.cartesian else np.pi / 2 * max(source.image_shape) / source.shape[3]
    return float(needed / share) if share else None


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
    shape: tuple[int, ...], geometry: Geometry, details: dict[str, Any], notes: tuple[str, ...]
) -> dict[str, Any]:
    sizes = {"slices": shape[0], "frames": shape[1], "image_shape": list(shape[2:])}
    return {**sizes, **_geometry(geometry), "details": details, "notes": list(notes)}


def _geometry(geometry: Geometry) -> dict[str, Any]:
    """In mm and seconds, named as in Geometry."""
    return {"geometry": {item.name: np.asarray(getattr(geometry, item.name)).tolist() for item in fields(Geometry)}}

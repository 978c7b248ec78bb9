"""The k-t file: a Scan on disk."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.errors import InputError
from dmri.core.frames import FrameAxis
from dmri.core.limits import check_axes, check_scan_size
from dmri.core.notes import collecting, warn
from dmri.core.spelling import option
from dmri.io.hdf5 import as_text
from dmri.io.native import header
from dmri.io.native.datasets import Stored, axes_of, find_array, sampling_layouts, write_array
from dmri.io.options import ReadOptions
from dmri.io.source import ScanSource
from dmri.records import Scan
from dmri.records.axes import Axes, split_axes

_LEADING = ("slice", "kz")
# In a volume these are already transformed along kz, so their leading axis counts slices.
_IN_IMAGE_SPACE = ("maps", "reference")


def _layouts(cartesian: bool) -> dict[str, list[Axes]]:
    return {**sampling_layouts(cartesian), "reference": [("frame", "y", "x")], "noise": [("coil", "sample")]}


def write_scan(path: Path, scan: Scan) -> None:
    """Write every field of `scan` straight to `path`."""
    with header.create_file(path) as file:
        file.attrs["image_shape"] = scan.image_shape
        for name, layouts in _layouts(scan.trajectory is None).items():
            if (array := getattr(scan, name)) is not None:
                leading = "kz" if scan.volume and name not in _IN_IMAGE_SPACE else "slice"
                axes = axes_of(name, array.ndim, layouts, (leading,) if scan.has_slice_axis else ())
                write_array(file, name, array, axes)
        by_slice = [array for array in (scan.maps, scan.noise, scan.calibration) if array is not None]
        if scan.has_slice_axis and not scan.volume and not all(part.any() for array in by_slice for part in array):
            header.require(file, header.ZEROS_FOR_MISSING)
        header.write_geometry(file, scan.geometry)
        header.write_description(file, scan)


def open_kt(path: Path, options: ReadOptions) -> ScanSource:
    """Check a k-t file's header and shapes. No samples are read until a slice is asked for."""
    with header.open_file(path) as file, collecting() as said:
        kspace = _find_kspace(file, options)
        cartesian, volume = "spoke" not in kspace.layout, kspace.leading_axis == "kz"
        image_shape = _image_shape(file, kspace, options)
        shape = (kspace.slice_count, *kspace.slice_shape)
        check_scan_size("kspace", shape, image_shape, cartesian=cartesian, volume=volume)
        geometry = header.read_geometry(file, kspace.slice_count)
        description = header.read_description(file, path.name)
        arrays = _find_side_arrays(file, kspace, image_shape, options)
        if file["kspace"].dtype.kind in "biuf":
            warn("real-kspace", "kspace is real, and so has lost any phase; store the complex samples")
    notes = (*description.pop("notes"), *said)
    if not options.keep_identifiers:
        description["identifiers"] = {}

    def read(index: int) -> Scan:
        if not 0 <= index < (1 if volume else kspace.slice_count):
            raise IndexError(f"{path} has no slice {index}")
        with header.open_file(path) as file, _naming_slice(index if kspace.slice_count > 1 and not volume else None):
            values: dict[str, Any] = {
                name: stored.read(file, None if volume and stored.slice_count > 1 else index)
                for name, stored in arrays.items()
            }
            _drop_bad_reference(values)
            return Scan(
                kspace.read(file, None if volume else index),
                image_shape=image_shape,
                geometry=geometry if volume else geometry.select([index]),
                volume=volume,
                notes=notes,
                **values,
                **description,
            )

    frames, coils, rows, columns = kspace.slice_shape
    return ScanSource(
        format="dmri k-t file",
        shape=(kspace.slice_count, frames, coils, rows, columns),
        image_shape=image_shape,
        cartesian=cartesian,
        volume=volume,
        geometry=geometry,
        frame_axes=tuple(FrameAxis(*axis) for axis in description["frame_axes"]),
        details={"holds": ["kspace", *arrays]},
        notes=notes,
        read=read,
    )


@contextmanager
def _naming_slice(index: int | None) -> Iterator[None]:
    """An error's index counts within one slice, so it needs that slice's number too."""
    try:
        yield
    except InputError as error:
        if index is None:
            raise
        raise InputError(f"in slice {index}, {error}") from error


def _find_kspace(file: Any, options: ReadOptions) -> Stored:
    if options.variable not in (None, "kspace"):
        raise InputError(
            f"a k-t file keeps its samples in kspace, not {options.variable!r}; leave out {option('variable')}"
        )
    if "kspace" not in file:
        if "images" in file:
            raise InputError("it is a result and holds no k-space; give the k-t file, or use dmri export on this one")
        raise InputError("it has no dataset kspace; write the file again")
    declared = as_text(file["kspace"].attrs.get("axes")).strip()
    if declared and options.axes and split_axes(declared) != split_axes(options.axes):
        raise InputError(f"it names its own axes, {declared!r:.80}, and {option('axes')} disagrees; leave it out")
    cartesian = "trajectory" not in file
    if cartesian and "spoke" in split_axes(declared or options.axes or ""):
        raise InputError("kspace has spokes but the file has no trajectory; add it as (frame, spoke, sample, 2)")
    ways = find_array(file, "kspace", _layouts(cartesian)["kspace"], _LEADING, axes=options.axes)
    assert ways
    return ways[0]


def _image_shape(file: Any, kspace: Stored, options: ReadOptions) -> tuple[int, int]:
    cartesian = "spoke" not in kspace.layout
    rows, columns = kspace.slice_shape[-2:]
    shape = header.read_image_shape(file)
    if cartesian:
        if shape and (shape[0] > rows or shape[1] > columns):
            raise InputError(f"image_shape {shape} exceeds the k-space grid {(rows, columns)}; correct one of them")
        return shape or (rows, columns)
    if shape := shape or options.image_shape:
        return shape
    if maps := find_array(file, "maps", _layouts(cartesian)["maps"], _LEADING):
        return maps[0].sizes["y"], maps[0].sizes["x"]
    raise InputError("non-Cartesian data do not fix the image size; add the root attribute image_shape=(ny, nx)")


def _find_side_arrays(
    file: Any, kspace: Stored, image_shape: tuple[int, int], options: ReadOptions
) -> dict[str, Stored]:
    """The optional arrays, each checked against k-space."""
    cartesian = "spoke" not in kspace.layout
    image = dict(zip("yx", image_shape, strict=True))
    sizes = {"set": 2, "direction": 2, **image, **dict(zip(kspace.layout, kspace.slice_shape, strict=True))}
    expected = {"reference": sizes | image, "noise": {"coil": sizes["coil"]}}
    if not cartesian and sizes["frame"] == 1 and header.read_description(file, "")["gating"]:
        del expected["reference"]["frame"]  # a continuous scan, whose truth has the frames that gating will give
    arrays: dict[str, Stored] = {}
    for name, layouts in _layouts(cartesian).items():
        if name == "kspace" or {"mask": options.mask, "maps": options.maps or options.skip_maps}.get(name):
            continue
        try:
            if ways := find_array(file, name, layouts, _LEADING):
                arrays[name] = _matching(ways, layouts, expected.get(name, sizes), kspace.slice_count)
        except InputError as error:
            if name != "reference":
                raise
            warn("reference-left-out", f"the reference is left out: {error}")
    if "noise" in arrays:
        check_axes("noise", dict(zip(("coil", "sample"), arrays["noise"].slice_shape, strict=True)))
    return arrays


def _matching(ways: list[Stored], layouts: list[Axes], sizes: Mapping[str, int], slice_count: int) -> Stored:
    """The way to understand a dataset that agrees with k-space."""

    def expected(way: Stored) -> tuple[int, ...]:
        return tuple(sizes.get(axis, size) for axis, size in zip(way.layout, way.slice_shape, strict=True))

    fits = [way for way in ways if way.slice_shape == expected(way) and way.slice_count in (1, slice_count)]
    name, shape = ways[0].name, tuple(ways[0].sizes.values())
    if not fits:
        wanted = " or ".join(
            f"({', '.join(axes)}) = ({', '.join(str(sizes.get(axis, 'any')) for axis in axes)})" for axes in layouts
        )
        raise InputError(
            f"{name} has shape {shape}, which disagrees with k-space; store it as {wanted}"
            + (f", for all slices or for each of the {slice_count}" if slice_count > 1 else "")
        )
    # Two sets of maps are the rare case, and must be declared where they could be two slices.
    if len(fits) > 1 and name != "maps" and max(shape) > 1:
        readings = " or ".join(",".join(way.sizes) for way in fits)
        raise InputError(f"{name} of shape {shape} could be {readings}; say which in its axes attribute")
    return fits[0]


def _drop_bad_reference(values: dict[str, Any]) -> None:
    """A reference serves only for scoring, so a fault in it must not stop a reconstruction."""
    if "reference" in values and not np.isfinite(values["reference"]).all():
        del values["reference"]
        warn("reference-left-out", "the reference is left out: it holds NaN or infinite values")

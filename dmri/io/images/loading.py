"""Reading an image series from any format, chosen by content."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import Note, collecting, emit_warnings
from dmri.io import formats
from dmri.io.arrays.image_axes import UnknownAxesError
from dmri.io.arrays.images import read_array_images
from dmri.io.detect import detect, recognise
from dmri.io.formats import Format
from dmri.io.names import split_name
from dmri.io.native import open_kt
from dmri.io.nifti.sidecar import stack_path
from dmri.io.options import IMAGE_OPTIONS, ReadOptions
from dmri.records import Scan, Series

if TYPE_CHECKING:
    from phantoms import Phantom

Images: TypeAlias = Union[Series, Scan, "Phantom", Array, str, os.PathLike[str]]
Reader: TypeAlias = Callable[[Series | None], Series]

_PICTURES = (".gif", ".png", ".html")
_DATASETS = {formats.KT: "reference", formats.RESULT: "images"}


def load_images(
    path: str | os.PathLike[str],
    *,
    axes: str | None = None,
    variable: str | None = None,
    select: Mapping[str, int] | None = None,
    frame_interval: float | None = None,
    keep_identifiers: bool = False,
) -> Series:
    """Read an image series, with its geometry and timing where the file has them.

    Args:
        path: a dmri result, a k-t file (which gives its reference), NIfTI, a DICOM folder or multi-frame file,
            MATLAB, BART cfl, NumPy or plain HDF5.
        axes: the axes of a stored array in order, from slice, frame, y and x, as "y,x,frame". Needed where the
            format does not fix them.
        variable: the array to read from a file with several, or the series to read from a DICOM folder.
        select: {"slice": n} to keep one slice, counted from 0.
        frame_interval: seconds between frames, in place of the file's.
        keep_identifiers: whether to keep the patient and study fields, which `save` then writes.
    """
    given: tuple[Any, ...] = (axes, variable, select, frame_interval, keep_identifiers)
    series = read_images(Path(path), ReadOptions(**dict(zip(IMAGE_OPTIONS, given, strict=True))), alone=True)
    emit_warnings(reading_notes(series))
    return series


def reading_notes(series: Series) -> tuple[Note, ...]:
    """What was assumed on reading. A result's notes are a record of its reconstruction, and were shown then."""
    return () if series.settings else series.notes


def as_series(images: Images, like: Series | None = None) -> Series:
    """Images in any form that the public functions take. A Scan gives its reference; for `like`, see `read_images`."""
    if isinstance(images, str | os.PathLike):
        series = read_images(Path(images), ReadOptions(), like)
        emit_warnings(reading_notes(series))
        return series
    if isinstance(images, Series):
        return images
    if isinstance(images, Scan):
        if images.reference is None:
            raise InputError("the scan holds k-space but no reference; give images, as from dmri.reconstruct")
        return Series(images.reference, geometry=images.geometry)
    array = np.asarray(getattr(images, "images", images))
    return Series(array[None] if array.ndim == 2 else array)


def read_pair(first: Reader, second: Reader) -> tuple[Series, Series]:
    """Two series of one size, each from a function of the other. Either may settle the other's axes."""
    try:
        series = first(None)
    except UnknownAxesError as error:
        try:
            other = second(None)
        except UnknownAxesError:
            raise error from None
        return first(other), other
    return series, second(series)


def read_images(path: Path, options: ReadOptions, like: Series | None = None, *, alone: bool = False) -> Series:
    """As `load_images`, for callers that show the notes themselves.

    The sizes of `like` settle ambiguous axes. With `alone`, no such series will come, so the usual reading is taken.
    """
    path = path.expanduser()
    kind = _image_format(path)
    options.refuse((name for name in vars(options) if name not in IMAGE_OPTIONS), f"{path} is read as images")
    if kind.scan or kind.images:
        options.refuse(["axes"], f"{path} ({kind.name}) names its own axes")
    if kind in _DATASETS and options.variable != _DATASETS[kind]:
        options.refuse(["variable"], f"{path} ({kind.name}) gives its dataset {_DATASETS[kind]}")
    with collecting() as notes:
        if kind.images:
            series: Series = kind.run("images", path, options)
        elif kind.scan:
            series = _read_reference(path, options.keep_identifiers)
        else:
            series = read_array_images(path, kind, options, None if like is None else like.slices.shape, alone=alone)
    identifiers = series.identifiers if options.keep_identifiers else {}
    series = series.described(name=series.name or path.name, identifiers=identifiers, notes=(*series.notes, *notes))
    if options.select:
        if set(options.select) != {"slice"} or options.select["slice"] >= series.slice_count:
            raise InputError(f"{path} holds images, so select only slice=N, from 0 to {series.slice_count - 1}")
        series = series.slice(options.select["slice"])
    if options.frame_interval is None:
        return series
    return replace(series, geometry=replace(series.geometry, frame_interval=options.frame_interval))


def _image_format(path: Path) -> Format:
    if path.name and not path.exists() and stack_path(path, 1).exists():
        raise InputError(f"{path} was split, as its slices form no one stack; read {stack_path(path, 1)} and the rest")
    if split_name(path)[1].lower() in _PICTURES and recognise(path) is None:
        raise InputError(f"{path} is a picture, which has lost the values; give the .h5, NIfTI or DICOM output")
    kind = detect(path)
    if kind.from_scanner:
        raise InputError(f"{path} holds raw data ({kind.name}), not images; reconstruct it first, with dmri recon")
    return kind


def _read_reference(path: Path, keep_identifiers: bool) -> Series:
    source = open_kt(path, ReadOptions(keep_identifiers=keep_identifiers))
    references = []
    for index in range(source.unit_count):
        scan = source.read(index)
        if scan.reference is None:
            raise InputError(f"{path} holds k-space but no usable reference; reconstruct it first, with dmri recon")
        references.append(scan.reference)
    return Series(
        references[0] if len(references) == 1 else np.stack(references),
        geometry=source.geometry,
        identifiers=scan.identifiers,
        notes=(Note("reference-read", "this is a k-t file, so its reference was read"),),
    )

"""Reading an image series from any format, chosen by content."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmri.errors import InputError, emit_warnings
from dmri.io.detect import Format, detect, recognise
from dmri.io.images.array_reading import read_array_images
from dmri.io.images.dicom_reading import read_dicom
from dmri.io.images.formats import split_name, stack_path
from dmri.io.ktfile import open_kt, read_series
from dmri.io.source import ReadOptions
from dmri.records import Series

_PICTURES = (".gif", ".png", ".html")
_DATASETS = {Format.KT: "reference", Format.RESULT: "images"}


def load_images(
    path: str | os.PathLike[str],
    *,
    axes: str | None = None,
    variable: str | None = None,
    keep_identifiers: bool = False,
) -> Series:
    """Read an image series, with its geometry and timing where the file has them.

    Args:
        path: a dmri result, a k-t file (which gives its reference), NIfTI, a DICOM folder or multi-frame file,
            MATLAB, BART cfl, NumPy or plain HDF5.
        axes: the axes of a stored array in order, from slice, frame, y and x, as "y,x,frame". Needed where the
            format does not fix them.
        variable: the array to read from a file with several, or the series to read from a DICOM folder.
        keep_identifiers: whether to keep the patient and study fields, which `save` then writes.
    """
    series = read_images(Path(path), axes=axes, variable=variable, keep_identifiers=keep_identifiers)
    if not series.settings:  # a result's notes are a record of its reconstruction, and were raised then
        emit_warnings(series.notes)
    return series


def read_images(
    path: Path, *, axes: str | None = None, variable: str | None = None, keep_identifiers: bool = False
) -> Series:
    """As `load_images`, for callers that show the notes themselves."""
    path = path.expanduser()
    kind = _image_format(path)
    if axes is not None and kind in (*_DATASETS, Format.DICOM):
        raise InputError(f"{path} ({kind.value}) names its own axes; leave out --axes")
    if kind in _DATASETS and variable not in (None, _DATASETS[kind]):
        raise InputError(f"{path} ({kind.value}) gives its dataset {_DATASETS[kind]}; leave out --variable")
    if kind is Format.RESULT:
        series = read_series(path)
    elif kind is Format.KT:
        series = _read_reference(path, keep_identifiers)
    elif kind is Format.DICOM:
        series = read_dicom(path, variable, keep_identifiers)
    else:
        series = read_array_images(path, kind, axes, variable)
    return replace(series, name=series.name or path.name, identifiers=series.identifiers if keep_identifiers else {})


def _image_format(path: Path) -> Format:
    if path.name and not path.exists() and stack_path(path, 1).exists():
        raise InputError(f"{path} was split, as its slices form no one stack; read {stack_path(path, 1)} and the rest")
    if split_name(path)[1].lower() in _PICTURES and recognise(path) is None:
        raise InputError(f"{path} is a picture, which has lost the values; give the .h5, NIfTI or DICOM output")
    kind = detect(path)
    if kind in (Format.MRD, Format.TWIX):
        raise InputError(f"{path} holds raw data ({kind.value}), not images; reconstruct it first, with dmri recon")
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
        notes=("this is a k-t file, so its reference was read",),
    )

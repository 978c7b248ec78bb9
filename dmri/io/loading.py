"""From a k-space file of any format to a Scan."""

import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from dmri.core.errors import InputError
from dmri.core.limits import check_memory, check_scan_size
from dmri.core.notes import as_note, collecting, emit_warnings
from dmri.core.options import refuse_unknown, takes
from dmri.io import adjust, formats, spokes
from dmri.io.detect import detect
from dmri.io.formats import Format
from dmri.io.options import SCANNER_ONLY, ReadOptions
from dmri.io.source import ScanSource
from dmri.recon.doubts import doubts
from dmri.records import Scan

_MANY_SPOKES = 100
_ANGLES = ("angle_step", "angle_start")
_TRAJECTORY = ("trajectory", "trajectory_units", *_ANGLES)


@takes(ReadOptions)
def load(path: str | os.PathLike[str], **options: Any) -> Scan:
    """Read k-space from a k-t file, MRD, Siemens twix, MATLAB, BART cfl, NumPy, HDF5 or complex NIfTI.

    The format is judged by content. An option that does not apply to the file is an error.

    Args:
        path: the file; for BART, either file of the pair or their stem.
        {options}

    Returns:
        The Scan, with a slice axis if the file holds several slices or a volume. Its notes say what was assumed.
    """
    reading = ReadOptions(**ReadOptions.take_from(options))
    refuse_unknown("load", options)
    source = open_scan(Path(path).expanduser(), reading)
    if source.unit_count == 1:
        scan = source.read(0)
    else:
        check_memory(f"loading all slices of {path} at once", 2 * 8.0 * math.prod(source.shape))
        scan = Scan.stack([source.read(index) for index in range(source.unit_count)])
    emit_warnings(scan.notes)
    return scan


def open_scan(path: Path, options: ReadOptions) -> ScanSource:
    """Open a k-space file of any format, with every option applied. The samples are read later, a slice at a time."""
    kind = detect(path)
    _refuse_images(path, kind)
    refuse_options(options, _not_for(kind), f"{path} is read as {kind.name}")
    others = {name: index for name, index in options.select.items() if name != "slice"}
    source = _open(path, kind, replace(options, select=others))
    if "slice" in options.select:
        # Several volumes in one file are kept apart by the reader, as sets are.
        chosen = options.select["slice"]
        source = _open(path, kind, options) if "slice" in source.counters else adjust.one_slice(source, chosen)
    source = _with_trajectory_options_checked(path, source, options)
    if options.image_shape not in (None, source.image_shape):
        source = adjust.with_image_shape(source, options.image_shape)
    if options.spokes_per_frame is not None:
        source = adjust.binned(source, options.spokes_per_frame)
    elif not source.cartesian and source.shape[1] == 1 and (count := source.shape[3]) >= _MANY_SPOKES:
        source = adjust.noted(source, f"all {count} spokes make one frame; --spokes-per-frame bins them into several")
    if options.frame_interval is not None:
        source = adjust.with_frame_interval(source, options.frame_interval)
    check_scan_size(str(path), source.shape, source.image_shape, cartesian=source.cartesian, volume=source.volume)
    return adjust.remarked(source, partial(doubts, options=options, placed=kind.from_scanner))


def _not_for(kind: Format) -> tuple[str, ...]:
    """The options that mean nothing for a format."""
    if kind.from_scanner:
        return "axes", "uncentred"
    return (*SCANNER_ONLY, *_TRAJECTORY) if kind.scan else SCANNER_ONLY


def _open(path: Path, kind: Format, options: ReadOptions) -> ScanSource:
    if not kind.scan:
        from dmri.io.arrays import open_container
        from dmri.io.arrays.kspace import open_arrays

        return open_arrays(open_container(path, kind), options)
    if kind is formats.KT and options.select:
        raise InputError(f"{path} has no {min(options.select)} to select; in a k-t file, --select takes only slice")
    own_options = replace(options, trajectory_units=None) if options.trajectory else options
    with collecting() as notes:
        source: ScanSource = kind.run("scan", path, own_options)
    source = adjust.noted(source, *notes)
    if not source.cartesian and options.image_shape not in (None, source.image_shape):
        source = adjust.with_image_shape(source, options.image_shape)
    if options.mask or options.maps or options.trajectory:
        from dmri.io.attach import with_files

        source = with_files(source, options)
    source = adjust.centred(source, options.uncentred_domains)
    return adjust.conjugated(source) if options.conjugate and kind is formats.KT else source


def _refuse_images(path: Path, kind: Format) -> None:
    if kind.images:
        found = "a folder" if path.is_dir() else "a dmri result" if kind is formats.RESULT else "a DICOM image"
        raise InputError(f"{path} is {found}, not a k-space file; for images, use dmri export or dmri simulate")


def refuse_options(options: ReadOptions, names: tuple[str, ...], reason: str) -> None:
    """Refuse the first of the options `names` that is not at its default."""
    for name in names:
        if getattr(options, name) != getattr(ReadOptions(), name):
            raise InputError(f"--{name.replace('_', '-')} does not apply: {reason}; leave it out")


def _with_trajectory_options_checked(path: Path, source: ScanSource, options: ReadOptions) -> ScanSource:
    """The notes tell whether the trajectory is stored or generated; for a scanner file, only those of its slices."""
    if source.cartesian:
        refuse_options(options, _TRAJECTORY, f"{path} is read as Cartesian")
        return source

    def check(notes: tuple[str, ...]) -> None:
        if any(as_note(note).code == spokes.GENERATED for note in notes):
            refuse_options(options, ("trajectory_units",), f"the trajectory of {path} is generated")
        elif any(as_note(note).code == spokes.CONVERTED for note in notes):
            refuse_options(options, _ANGLES, f"the trajectory of {path} is a stored one")

    def read(index: int) -> Scan:
        scan = source.read(index)
        check(scan.notes)
        return scan

    check(source.notes)
    return replace(source, read=read)

"""From k-space in a file of any format, or in memory, to a Scan."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.frames import SEPARATE_AXES
from dmri.core.limits import check_memory, check_scan_size
from dmri.core.notes import Note, collecting, emit_warnings, note
from dmri.core.options import refuse_unknown, takes
from dmri.core.spelling import either, option
from dmri.io import adjust, formats, spokes
from dmri.io.detect import detect
from dmri.io.formats import Format
from dmri.io.options import HEADER_OPTIONS, SCANNER_ONLY, SIDE_INPUTS, ReadOptions
from dmri.io.plausible import check_interval, check_sizes, check_thin_frames, readouts_in_frames
from dmri.io.sets import join_sets
from dmri.io.source import ScanSource
from dmri.recon.doubts import check_reading, uncentred_domains
from dmri.records import Scan

_MANY_SPOKES = 100
_ANGLES = ("angle_step", "angle_start")
_TRAJECTORY = ("trajectory", "trajectory_variable", "trajectory_units", *_ANGLES)


@takes(ReadOptions)
def load(path: str | os.PathLike[str] | Array | Scan, **options: Any) -> Scan:
    """Read k-space from a k-t file, MRD, Siemens twix, Bruker, MATLAB, BART, NumPy, HDF5, complex NIfTI or an array.

    The format is judged by content. An option that does not apply to the data is an error. `mask`, `maps` and
    `trajectory` each take a file or an array.

    Args:
        path: the file; for BART, either file of the pair or their stem. Or an array, whose `axes` must be named, or a
            Scan.
        {options}

    Returns:
        The Scan, with a slice axis if the file holds several slices or a volume. Its notes say what was assumed.
        Several sets or contrasts follow one another in its frames, as its `frame_axes` say.
    """
    reading = ReadOptions(**ReadOptions.take_from(options))
    refuse_unknown("load", options)
    data = Path(path).expanduser() if isinstance(path, str | os.PathLike) else path
    scan = read_scan(data, reading)
    emit_warnings(scan.notes)
    return scan


def read_scan(data: Path | Array | Scan, options: ReadOptions) -> Scan:
    """As `load`, for callers that show the notes themselves."""
    source = open_joined(data, options)
    if source.unit_count == 1:
        return source.read(0)
    check_memory(f"loading all slices of {_name(data)} at once", 2 * 8.0 * math.prod(source.shape))
    return Scan.stack([source.read(index) for index in range(source.unit_count)])


def open_joined(data: Path | Array | Scan, options: ReadOptions) -> ScanSource:
    """As `open_scan`, with the sets and contrasts that `select` leaves open as frame axes of one scan."""
    return join_sets(lambda choice: open_scan(data, replace(options, select={**options.select, **choice})), options)


def open_scan(data: Path | Array | Scan, options: ReadOptions) -> ScanSource:
    """Open k-space of any format, with every option applied. The samples are read later, a slice at a time."""
    kind = detect(data) if isinstance(data, Path) else formats.KT if isinstance(data, Scan) else formats.IN_MEMORY
    name = _name(data)
    if kind.images:
        found = "a folder" if os.path.isdir(name) else f"a {kind.name}{'' if kind.arrays else ' image'}"
        remedy = either("dmri.load_images or dmri.simulate", "dmri export or dmri simulate")
        raise InputError(f"{name} is {found}, not a k-space file; for images, use {remedy}")
    options.refuse(_not_for(kind), f"{name} is read as {kind.name}")
    with collecting() as notes:
        complete = _with_own_file(data, options)
        source = _adjusted(data, kind, complete)
        if not kind.from_scanner and kind is not formats.KT:  # scanners' readers know more of what to expect
            check_sizes(source.geometry, source.image_shape)
            check_interval(None if options.frame_interval else source.geometry.frame_interval)
    source = _gated(replace(source, notes=tuple(dict.fromkeys([*source.notes, *notes]))), data, kind, complete)
    check_scan_size(name, source.shape, source.image_shape, cartesian=source.cartesian, volume=source.volume)
    opening = source.notes
    _check_trajectory_options(name, source.cartesian, opening, options)
    record = {"path": data.name if isinstance(data, Path) else None, **options.record()}

    def read(index: int) -> Scan:
        with collecting() as said:
            scan = source.read(index).described(reading=record)
            check_reading(scan, layout=not kind.from_scanner)
            if not kind.from_scanner and not scan.gating:
                check_thin_frames(readouts_in_frames(scan.point_mask), may_be_random=True)
        remarks = tuple(dict.fromkeys([*opening, *scan.notes, *said]))
        _check_trajectory_options(name, source.cartesian, remarks, options)
        return scan.described(notes=remarks)

    return replace(source, read=read)


def _gated(source: ScanSource, data: Path | Array | Scan, kind: Format, options: ReadOptions) -> ScanSource:
    """A retro-gated cine is gated unasked, unless an option speaks of the frames that it was acquired in."""
    as_acquired = options.gate or options.time or options.spokes_per_frame or options.mask or options.frame_interval
    if options.gated or ("gated phases" in source.details and not as_acquired and "phase" not in options.select):
        from dmri.io.gated import with_gate

        return with_gate(source, options, _first_set(data, kind, options) if options.gate == "self" else None)
    options.refuse(
        ("phases", "breathing_states", "tr"), f"it needs {option('gate', 'ecg')} or {option('gate', 'self')}"
    )
    return source


def _first_set(data: Path | Array | Scan, kind: Format, options: ReadOptions) -> ScanSource | None:
    """The first of the scan's sets and echoes, unless that is the one that `options` select."""
    others = {name: number for name, number in options.select.items() if name not in SEPARATE_AXES}
    if others == options.select:
        return None
    with collecting():  # what there is to say has been said of the chosen set
        counters = _adjusted(data, kind, replace(options, select=others)).counters
        first = {**options.select, **{name: counters[name][0] for name in SEPARATE_AXES if name in counters}}
        return None if first == options.select else _adjusted(data, kind, replace(options, select=first))


def _name(data: Path | Array | Scan) -> str:
    return str(data) if isinstance(data, Path) else "the scan" if isinstance(data, Scan) else "the array"


def _not_for(kind: Format) -> tuple[str, ...]:
    """The options that mean nothing for a format."""
    if kind.from_scanner:
        return "axes", "uncentred"
    if kind.scan:
        return *SCANNER_ONLY, *_TRAJECTORY, "centre_line", "centre_partition"
    return tuple(name for name in SCANNER_ONLY if name not in HEADER_OPTIONS)


def _with_own_file(data: Path | Array | Scan, options: ReadOptions) -> ReadOptions:
    """A mask, maps or a trajectory that is named without a file lies in the k-space file."""
    for side in SIDE_INPUTS:
        file, _, name = str(path := options.files.get(side, "")).rpartition(":")
        if os.path.isfile(file) and not os.path.exists(path):
            remedy = f"{option(side, file)} with {option(f'{side}_variable', name)}"
            raise InputError(f"{path} does not exist; to choose an array by name, give {remedy}")
    own: dict[str, Any] = {side: data for side in options.side_variables if getattr(options, side) is None}
    if own and not isinstance(data, Path):
        raise InputError(f"{option(f'{min(own)}_variable')} names an array in a file; give that as {option(min(own))}")
    if options.skip_maps:
        options.refuse(["maps_variable"], "the maps are to be estimated")
    return replace(options, **own)


def _adjusted(data: Path | Array | Scan, kind: Format, options: ReadOptions) -> ScanSource:
    others = {name: index for name, index in options.select.items() if name != "slice"}
    source = _open(data, kind, replace(options, select=others))
    if "slice" in options.select:
        # Several volumes in one file are kept apart by the reader, as sets are.
        chosen = options.select["slice"]
        source = _open(data, kind, options) if "slice" in source.counters else adjust.one_slice(source, chosen)
    if options.image_shape not in (None, source.image_shape):
        source = adjust.with_image_shape(source, options.image_shape)
    if options.gated:
        return source
    if options.spokes_per_frame is not None:
        source = adjust.binned(source, options.spokes_per_frame)
    elif not source.cartesian and source.shape[1] == 1 and (count := source.shape[3]) >= _MANY_SPOKES:
        binning = f"{option('spokes_per_frame')} bins them into several, and {option('gate')} by the heartbeat"
        note("spokes-unbinned", f"all {count} spokes make one frame; {binning}", "spokes_per_frame")
    return source if options.frame_interval is None else adjust.with_frame_interval(source, options.frame_interval)


def _open(data: Path | Array | Scan, kind: Format, options: ReadOptions) -> ScanSource:
    # The readers of arrays are many, and a file that describes itself starts sooner without them.
    if not kind.scan:
        from dmri.io.arrays import Container, open_container
        from dmri.io.arrays.kspace import open_arrays

        container = open_container(data, kind) if isinstance(data, Path) else Container.of(np.asarray(data), "kspace")
        return open_arrays(container, options)
    if kind is formats.KT and options.select:
        raise InputError(f"{_name(data)} has no {min(options.select)}; here {option('select')} takes only slice")
    if isinstance(data, Scan):
        options.refuse(("axes", "variable"), "a Scan has its axes in order")
        source = ScanSource.of(replace(data, maps=None) if options.skip_maps else data)
    else:
        source = kind.run("scan", data, replace(options, trajectory_units=None) if options.trajectory else options)
    if not source.cartesian and options.image_shape not in (None, source.image_shape):
        source = adjust.with_image_shape(source, options.image_shape)
    if options.trajectory or options.mask or options.maps:
        from dmri.io.attach import with_files

        source = with_files(source, options)
    source = adjust.centred(source, uncentred_domains(options.uncentred))
    return adjust.conjugated(source) if options.conjugate and kind is formats.KT else source


def _check_trajectory_options(name: str, cartesian: bool, notes: tuple[Note, ...], options: ReadOptions) -> None:
    """The notes tell whether the trajectory is stored or generated; for a scanner file, only those of its slices."""
    codes = {remark.code for remark in notes}
    if cartesian:
        options.refuse(_TRAJECTORY, f"{name} is read as Cartesian")
    elif spokes.GENERATED in codes:
        options.refuse(("trajectory_units",), f"the trajectory of {name} is generated")
    elif spokes.CONVERTED in codes:
        options.refuse(_ANGLES, f"the trajectory of {name} is a stored one")

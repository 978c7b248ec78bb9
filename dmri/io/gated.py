"""Gating an opened file as the read options ask, and reading a user's own signal or labels."""

import math
from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import collecting, note
from dmri.core.spelling import option
from dmri.gating.gate import Gate, gated
from dmri.gating.given import Given
from dmri.gating.series import DEFAULT_PHASES, at_centres
from dmri.io.arrays import open_container
from dmri.io.detect import recognise
from dmri.io.options import GivenArray, ReadOptions
from dmri.io.source import ScanSource
from dmri.io.tables import read_table
from dmri.records import Scan
from dmri.records.readouts import Readouts

_ROOM = 1.5  # times a frame's even share of the spokes, where slices or sets must all have one shape
# The codes of notes on the frames as they were acquired, which a gate replaces.
_OF_ACQUIRED_FRAMES = (
    "empty-frame",
    "thin-frame",
    "counter-gaps",
    "frames-missing",
    "uncounted-repeats",
    "time-uneven",
    "time-stamps",
    "tr",
)
_MOST_COLUMNS = 8  # an array with more holds something else, such as images


def with_gate(source: ScanSource, options: ReadOptions) -> ScanSource:
    """`source` with its readouts sorted by heartbeat and breath. They are looked at only when a slice is read."""
    if source.cartesian and source.readouts is None:
        raise InputError(
            f"{option('gate')} needs the order of the readouts, which a grid has lost; give the scanner's file"
        )
    if source.readouts is not None:
        options.refuse(("mask", "frame_interval"), "the gate makes new frames of a scanner's readouts")
    slices, frames, coils, rows, columns = source.shape
    with collecting(remark for remark in source.notes if remark.code not in _OF_ACQUIRED_FRAMES) as notes:
        gate = _gate(source, options)
    count = gate.states * gate.frames
    if not source.cartesian:
        if count > frames * rows:
            raise InputError(f"{frames * rows} spokes cannot fill {count} frames; ask for fewer")
        rows = math.ceil(_ROOM * frames * rows / count)
        if gate.spokes_per_frame:
            rows = math.ceil(gate.spokes_per_frame / gate.states)
        elif gate.labels is not None:
            rows = int(np.bincount(gate.labels[gate.labels >= 0]).max())
        if source.unit_count > 1 or options.select.keys() - {"slice"}:
            gate = replace(gate, most_spokes=rows)

    def read(index: int) -> Scan:
        if source.readouts is None:
            whole = source.read(index)
            scan = _with_reference(gated(_stored_spokes(whole, options), gate), whole, gate)
        else:
            scan = gated(_from_scanner(source, source.readouts(index), index, options), gate)
        return _padded(scan, gate.most_spokes) if gate.most_spokes else scan

    return replace(
        source,
        shape=(slices, count, coils, rows, columns),
        frame_axes=gate.frame_axes,
        geometry=replace(source.geometry, frame_interval=None),
        acceleration=None,
        notes=tuple(notes),
        read=read,
        readouts=None,
    )


def _gate(source: ScanSource, options: ReadOptions) -> Gate:
    by = options.gate if isinstance(options.gate, str) else "ecg" if options.gate is None else _read_given(options.gate)
    wanted = source.details.get("gated phases")
    frames, states = options.phases or (wanted if isinstance(wanted, int) else DEFAULT_PHASES), options.breathing_states
    if options.gate is None and options.phases is None:
        acquired = f"{option('gate', 'none')} gives the {source.shape[1]} frames as they were acquired"
        note(
            "retro-gated",
            f"the ECG sorts this cine into the {frames} phases that its header asks for; {acquired}",
            "gate",
        )
    if isinstance(by, Given) and (labelled := by.count("label")):
        options.refuse(("spokes_per_frame",), f"{by.name} gives each readout its frame")
        note("gate-labels", f"{by.name} is taken as a label for each readout, from {labelled} frames", "gate")
        frames, states = options.phases or labelled, states or by.count("state")
        if frames < labelled or by.count("state") not in (None, states):
            asked = option("phases" if frames < labelled else "breathing_states")
            raise InputError(f"the labels in {by.name} disagree with {asked}; leave it out, or name a signal's column")
    if options.spokes_per_frame:
        options.refuse(("phases",), f"with {option('spokes_per_frame')} the frames are times")
        if source.cartesian:
            raise InputError(f"{option('spokes_per_frame')} is for radial and spiral data; leave it out")
        frames = source.shape[1] * source.shape[3] // options.spokes_per_frame
        if not frames or options.spokes_per_frame < (states or 1):
            raise InputError(f"{option('spokes_per_frame')} must be from {states or 1} to all of the spokes; change it")
    return Gate(by=by, frames=frames, states=states or 1, spokes_per_frame=options.spokes_per_frame)


def _read_given(given: Path | GivenArray) -> Given:
    """From an array, a file of arrays or a table of text."""
    name = given.name if isinstance(given, Path) else "the gate's array"
    if isinstance(given, GivenArray):
        fields = given.values.dtype.names
        arrays = {field: given.values[field] for field in fields} if fields else {"column": given.values}
    elif not given.is_file() and not given.with_name(f"{given.name}.cfl").is_file():
        raise InputError(f"{option('gate')} takes ecg, self, none or a file, and there is no file {given}; check it")
    elif kind := recognise(given):
        stored = open_container(given, kind).arrays
        arrays = {key: array.read() for key, array in stored.items() if _holds_columns(array.shape)}
    else:
        table = read_table(given)
        numeric = np.asarray(~np.isnan(table.values).all(axis=0))  # any other column holds remarks
        names = [name for name, kept in zip(table.names, numeric, strict=False) if kept]
        arrays = dict(
            zip(
                names or [f"column {index + 1}" for index in range(numeric.sum())], table.values.T[numeric], strict=True
            )
        )
        if len(arrays) < numeric.sum():
            raise InputError(f"{given} has two columns of one name; rename or remove one")
        if len(table.values) == 1:
            arrays = {"row": table.values[:, numeric]}
    columns: dict[str, Array] = {}
    for key, values in arrays.items():
        if values.dtype.kind not in "biufc" or not _holds_columns(values.shape) or np.imag(values).any():
            raise InputError(f"{name} holds {values.dtype} of shape {values.shape}; give columns of real numbers")
        plain = np.atleast_2d(np.real(values).squeeze().astype(float))
        parts = plain if len(plain) <= plain.shape[1] else plain.T
        columns |= {key if len(parts) == 1 else f"{key} {index + 1}": part for index, part in enumerate(parts)}
    return Given.of(name, columns)


def _holds_columns(shape: tuple[int, ...]) -> bool:
    return (
        max(shape, default=0) > 1
        and 0 < math.prod(shape) <= _MOST_COLUMNS * max(shape)
        and sum(n > 1 for n in shape) <= 2
    )


def _stored_spokes(scan: Scan, options: ReadOptions) -> Readouts:
    """The spokes of an array or a k-t file, evenly spaced in time, with any triggers that it holds."""
    if "slices" in scan.gating:
        raise InputError(f"these spokes are gated already, and out of their order; leave out {option('gate')}")
    readouts = Readouts.of(scan)
    count, interval = len(readouts.lines), options.frame_interval or scan.geometry.frame_interval
    gap = options.tr / 1000 if options.tr else interval and interval * scan.frame_count / count
    if not gap:
        return readouts
    times = gap * np.arange(count)
    if "triggers" not in scan.gating:
        return replace(readouts, times=times)
    triggers = Given.of("the scan's gating", {"trigger": _numbers(scan.gating["triggers"])}).columns["trigger"]
    latest = triggers[np.maximum(np.searchsorted(triggers, times, "right") - 1, 0)]
    return replace(readouts, times=times, since_trigger=np.maximum(times - latest, 0))


def _numbers(stored: object) -> Array:
    plain = isinstance(stored, list | tuple | np.ndarray) and all(isinstance(value, Real) for value in stored)
    return np.array(stored if plain else [], float)


def _from_scanner(source: ScanSource, readouts: Readouts, index: int, options: ReadOptions) -> Readouts:
    """`readouts` with what the other options have done to the scans of `source`."""
    readouts = replace(readouts, image_shape=source.image_shape)
    if options.tr:
        readouts = replace(readouts, times=options.tr / 1000 * np.arange(len(readouts.lines)))
    if options.maps or options.trajectory:
        scan = source.read(index)
        readouts = replace(readouts, maps=scan.maps)
        if options.trajectory and scan.trajectory is not None:
            points = scan.trajectory.reshape(-1, *readouts.samples.shape[2:], 2)
            readouts = replace(readouts, points=points[readouts.lines], notes=scan.notes)
    return readouts


def _with_reference(scan: Scan, whole: Scan, gate: Gate) -> Scan:
    """The truth of a continuous simulation, at the frames of its gated `scan`."""
    axis = "time" if gate.spokes_per_frame else "heartbeat"
    if whole.reference is None or whole.volume or whole.gating.get("reference_axis") != axis or gate.states > 1:
        return scan
    span = gate.frames * gate.spokes_per_frame / whole.kspace.shape[-2] if gate.spokes_per_frame else 1.0
    return replace(scan, reference=at_centres(whole.reference, gate.frames, cyclic=axis == "heartbeat", span=span))


def _padded(scan: Scan, spokes: int) -> Scan:
    """With empty spokes, up to so many in a frame."""
    assert scan.trajectory is not None

    def pad(array: Array, axis: int) -> Array:
        widths = [(0, 0)] * array.ndim
        widths[axis] = (0, spokes - array.shape[axis])
        return np.pad(array, widths)

    return replace(
        scan, kspace=pad(scan.kspace, -2), mask=pad(scan.point_mask, -2), trajectory=pad(scan.trajectory, -3)
    )

"""Gating an opened file as the read options ask."""

import math
from dataclasses import replace
from numbers import Real

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import collecting, note, warn
from dmri.core.spelling import option
from dmri.gating.beats import usual_gap
from dmri.gating.gate import Gate, gated
from dmri.gating.given import Given
from dmri.gating.series import DEFAULT_PHASES, at_centres
from dmri.io.gate_files import read_given
from dmri.io.options import ReadOptions
from dmri.io.source import ScanSource
from dmri.records import Scan
from dmri.records.readouts import Readouts, Signal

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


def with_gate(source: ScanSource, options: ReadOptions, guide: ScanSource | None = None) -> ScanSource:
    """`source` with its readouts sorted by heartbeat and breath. They are looked at only when a slice is read.

    `guide` is another set of the same scan, in which the motion is looked for.
    """
    if len(source.frame_axes) > 1:
        raise InputError(f"the frames are sorted by {source.frame_axes[0].name} already; gate the scanner's own file")
    if source.readouts is not None:
        options.refuse(("mask", "frame_interval"), "the gate makes new frames of a scanner's readouts")
    elif source.cartesian and source.shape[1] == 1:
        raise InputError(f"{option('gate')} needs lines in order of time, which one grid has lost; give the raw file")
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
        elif (labels := gate.column("label")) is not None:
            rows = int(np.bincount(labels[labels >= 0]).max())
        if source.unit_count > 1 or options.select.keys() - {"slice"}:
            gate = replace(gate, most_spokes=rows)

    def read(index: int) -> Scan:
        readouts, whole = _readouts(source, index, options)
        stamped = whole is None and readouts.times is not None and not options.tr
        if isinstance(gate.by, Given) and source.unit_count > 1 and not (stamped and gate.by.timed):
            text = f"{gate.by.name} serves every slice alike, which is right only if they were acquired together"
            warn(
                "gate-shared", f"{text}; otherwise gate each by itself, with {option('select', {'slice': 'N'})}", "gate"
            )
        scan = gated(readouts, gate, _readouts(guide, index, options)[0] if guide else None)
        return _with_reference(scan, whole, gate) if whole else scan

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
    asked_for = options.gate or "ecg"  # a retro-gated cine is gated unasked
    by = asked_for if isinstance(asked_for, str) else read_given(asked_for)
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


def _readouts(source: ScanSource, index: int, options: ReadOptions) -> tuple[Readouts, Scan | None]:
    """Those of one slice, and the Scan that they were taken from, if the file holds frames rather than readouts."""
    if source.readouts is not None:
        return _from_scanner(source, source.readouts(index), index, options), None
    whole = source.read(index)
    return _from_frames(whole, options), whole


def _from_frames(scan: Scan, options: ReadOptions) -> Readouts:
    """The readouts of an array or a k-t file, evenly spaced in time, with any triggers that it holds."""
    if "slices" in scan.gating:
        raise InputError(f"these readouts are gated already, and out of their order; leave out {option('gate')}")
    readouts = Readouts.of(scan)
    count, gap = len(readouts.lines), _gap(scan, len(readouts.lines), options)
    if not gap and scan.trajectory is None:
        raise InputError(f"the frames have no times; give {option('frame_interval', 'SECONDS')}")
    if not gap:
        return readouts
    times = gap * (np.arange(count) if readouts.times is None else readouts.times * count / scan.frame_count)
    if "triggers" not in scan.gating:
        return replace(readouts, times=times)
    triggers = Given.of("the scan's gating", {"trigger": _numbers(scan.gating["triggers"])}).columns["trigger"]
    latest = triggers[np.maximum(np.searchsorted(triggers, times, "right") - 1, 0)]
    return replace(readouts, times=times, since_trigger=np.maximum(times - latest, 0))


def _gap(scan: Scan, count: int, options: ReadOptions) -> float | None:
    """Seconds from each of the `count` readouts to the next."""
    if options.tr:
        return options.tr / 1000
    if options.frame_interval and options.spokes_per_frame:  # it is that of the new frames, as without a gate
        return options.frame_interval / (options.spokes_per_frame * scan.slice_count)
    interval = options.frame_interval or scan.geometry.frame_interval
    return interval * scan.frame_count / count if interval else None


def _numbers(stored: object) -> Array:
    plain = isinstance(stored, list | tuple | np.ndarray) and all(isinstance(value, Real) for value in stored)
    return np.array(stored if plain else [], float)


def _from_scanner(source: ScanSource, readouts: Readouts, index: int, options: ReadOptions) -> Readouts:
    """`readouts` with what the other options have done to the scans of `source`."""
    readouts = replace(readouts, image_shape=source.image_shape)
    if options.tr:
        readouts = _retimed(readouts, options.tr / 1000)
    if options.maps or options.trajectory:
        scan = source.read(index)
        readouts = replace(readouts, maps=scan.maps)
        if options.trajectory and scan.trajectory is not None:
            points = scan.trajectory.reshape(-1, *readouts.samples.shape[2:], 2)
            readouts = replace(readouts, points=points[readouts.lines], notes=scan.notes)
    return readouts


def _retimed(readouts: Readouts, gap: float) -> Readouts:
    """With `gap` seconds between readouts. Rising stamps are taken to be in another unit, and keep their pauses."""
    times = readouts.times
    if times is None or not np.ptp(times) or (np.diff(times) < 0).any():
        return replace(readouts, times=gap * np.arange(len(readouts.lines)), navigators=None, physiology={})
    scale = gap / usual_gap(times)
    return replace(
        readouts,
        times=scale * times,
        since_trigger=None if readouts.since_trigger is None else scale * readouts.since_trigger,
        navigators=readouts.navigators and Signal(scale * readouts.navigators.times, readouts.navigators.values),
        physiology={name: Signal(scale * when, values) for name, (when, values) in readouts.physiology.items()},
    )


def _with_reference(scan: Scan, whole: Scan, gate: Gate) -> Scan:
    """The truth of a continuous simulation, at the frames of its gated `scan`."""
    axis = "time" if gate.spokes_per_frame else "heartbeat"
    if whole.reference is None or whole.volume or whole.gating.get("reference_axis") != axis or gate.states > 1:
        return scan
    if gate.spokes_per_frame:
        span = gate.frames * gate.spokes_per_frame / whole.kspace.shape[-2]
        return replace(scan, reference=at_centres(whole.reference, gate.frames, cyclic=False, span=span))
    heart, true = scan.gating["slices"][0].get("heart"), _numbers(whole.gating.get("triggers"))
    if not heart or len(true) < 2:
        return scan
    # The gate's triggers may lie anywhere in the beat. The first precedes the scan, and may be a guess.
    places = np.interp(heart["triggers"][1:], true, np.arange(len(true)))
    late = np.angle(np.exp(2j * np.pi * places).sum()) / (2 * np.pi)
    first = 0.5 - late * len(whole.reference)
    return replace(scan, reference=at_centres(whole.reference, gate.frames, cyclic=True, first=first))

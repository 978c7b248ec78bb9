"""From the readouts of a continuous scan to a Scan of heart phases, or of times, at one or several depths of breath."""

from dataclasses import dataclass, replace

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.frames import FrameAxis
from dmri.core.grouping import occurrences
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.gating import bins
from dmri.gating.account import account_for
from dmri.gating.beats import clock_from_stamps
from dmri.gating.breath import Breath
from dmri.gating.given import Given
from dmri.gating.motion import Heart, Motion
from dmri.gating.sources import in_stacks
from dmri.records import Scan
from dmri.records.readouts import Readouts


@dataclass(frozen=True, kw_only=True)
class Gate:
    """How to sort a scan.

    Attributes:
        by: "ecg", "self", or the user's own columns.
        frames: of the series that plays: phases of the heartbeat, or times if there are `spokes_per_frame`.
        states: of the breath. One is expiration alone.
        most_spokes: that a frame may hold.
    """

    by: str | Given
    frames: int
    states: int = 1
    spokes_per_frame: int | None = None
    most_spokes: int | None = None

    @property
    def labels(self) -> Array | None:
        return self.by.columns.get("label") if isinstance(self.by, Given) else None

    @property
    def frame_axes(self) -> tuple[FrameAxis, ...]:
        beats = self.spokes_per_frame is None and (self.labels is None or _wrap_around(self.labels))
        playing = FrameAxis("heartbeat", self.frames, cyclic=True) if beats else FrameAxis("time", self.frames)
        return (FrameAxis("breath", self.states), playing) if self.states > 1 else (playing,) if beats else ()


def gated(readouts: Readouts, gate: Gate) -> Scan:
    """The Scan of `gate.states` times `gate.frames` frames. Its `gating` tells how they were filled."""
    given_states = isinstance(gate.by, Given) and "state" in gate.by.columns
    needs_breath = gate.labels is None or (gate.states > 1 and not given_states)
    times = _times(readouts) if needs_breath else np.zeros(len(readouts.lines))
    motion = Motion(readouts, times, gate.by)
    if in_stacks(readouts):  # a spoke goes to one frame in all of its partitions
        sizes = np.bincount(readouts.lines)[readouts.lines]
        times = np.bincount(readouts.lines, times)[readouts.lines] / sizes

    heart = _heart(motion, gate) if gate.labels is None and gate.spokes_per_frame is None and gate.frames > 1 else None
    turns = None if heart is None else heart.beats.turns(times)
    frames = _frames(readouts, gate, turns)
    usable = (frames >= 0) & readouts.measured.any(axis=1)
    trusted = usable if heart is None else usable & heart.beats.regular(times)
    if readouts.rejected is not None:
        trusted = trusted & ~readouts.rejected
    lines = readouts.partitions * readouts.grid[1] + readouts.lines
    if readouts.points is None:
        trusted = trusted | _rescued(usable & bins.only_source(lines, trusted), lines)
    if not trusted.any():
        raise InputError(f"the gate leaves out every readout; check it, or try another {option('gate')}")

    breath, breath_source = _breath(motion, gate, needed=heart is None) if needs_breath else (None, "")
    states = _states(readouts, gate, np.where(trusted, frames, -1), times, breath)
    if readouts.points is None and breath and gate.states == 1:
        states[trusted & bins.only_source(lines, trusted & (states >= 0))] = 0
    chosen = np.flatnonzero(trusted & (states >= 0))
    places = states[chosen] * gate.frames + frames[chosen]
    if gate.most_spokes and readouts.points is not None:
        fits = occurrences(places, readouts.partitions[chosen]) < gate.most_spokes
        chosen, places = chosen[fits], places[fits]
    counts = np.bincount(places, minlength=gate.states * gate.frames).reshape(gate.states, gate.frames)
    record = account_for(times, heart, breath, breath_source, usable, trusted, chosen, counts)
    if turns is not None and readouts.points is None:
        lent, phases = bins.fill_gaps(lines[chosen], turns[chosen], states[chosen], gate.frames)
        if len(lent):
            note("lines-shared", f"{len(lent)} readouts also serve the next phase, which their line missed", "phases")
        chosen, places = np.r_[chosen, chosen[lent]], np.r_[places, states[chosen[lent]] * gate.frames + phases]

    interval = heart.beats.length / gate.frames if heart else None
    if gate.spokes_per_frame:
        interval = float(np.ptp(times) / max(readouts.lines.max(), 1) * gate.spokes_per_frame)
    timed = replace(readouts, geometry=replace(readouts.geometry, frame_interval=interval), gating={"slices": [record]})
    return timed.binned(places, gate.states * gate.frames, gate.frame_axes, chosen=chosen)


def _times(readouts: Readouts) -> Array:
    times = readouts.times
    if (times is None or not np.ptp(times)) and readouts.since_trigger is not None:
        times = clock_from_stamps(readouts.since_trigger)
    if times is None or not np.ptp(times) or (np.diff(times) < 0).any():
        found = "do not say when" if times is None or not np.ptp(times) else "are not in the order in which"
        raise InputError(
            f"the readouts {found} they were acquired; give the time between two with {option('tr', 'MS')}"
        )
    return times


def _heart(motion: Motion, gate: Gate) -> Heart:
    if motion.heart:
        return motion.heart
    own = f"give your own signal with {option('gate', 'FILE')}"
    if gate.by == "ecg":
        raise InputError(f"the readouts carry no ECG triggers; try {option('gate', 'self')}, or {own}")
    remedy = f"use {option('gate', 'ecg')}" if motion.ecg else own
    if not motion.traces:
        raise InputError(f"the scan has no navigators, and does not return to the centre of k-space; {remedy}")
    alone = f", or sort by the breath alone with {option('phases', 1)}" if motion.breath else ""
    raise InputError(f"there is no clear heartbeat in {' or '.join(motion.traces)}; {remedy}{alone}")


def _breath(motion: Motion, gate: Gate, needed: bool) -> tuple[Breath | None, str]:
    if motion.breath:
        return motion.breath
    cause = "the scan has no navigators and does not return to the centre of k-space, so it shows no breathing"
    if motion.traces:
        cause = f"there is no clear breathing in {' or '.join(motion.traces)}"
    if gate.states > 1 or (needed and gate.by != "ecg"):
        unasked = option("breathing_states" if gate.states > 1 else "gate")
        raise InputError(f"{cause}; leave out {unasked}, or give your own signal with {option('gate', 'FILE')}")
    note("breath-held", f"{cause}; it is taken as held", "gate")
    return None, ""


def _frames(readouts: Readouts, gate: Gate, turns: Array | None) -> Array:
    """Each readout's frame along the axis that plays, or -1."""
    if turns is not None:
        return np.asarray(turns * gate.frames, int)
    if gate.spokes_per_frame:
        frames = readouts.lines // gate.spokes_per_frame
        return np.where(frames < gate.frames, frames, -1)
    return np.zeros(len(readouts.lines), int) if gate.labels is None else _column(readouts, gate, "label")


def _states(readouts: Readouts, gate: Gate, frames: Array, times: Array, breath: Breath | None) -> Array:
    """Each readout's breathing state, or -1 if it is too far from expiration for a single one."""
    if isinstance(gate.by, Given) and "state" in gate.by.columns:
        return _column(readouts, gate, "state")
    if breath is None:
        return np.zeros(len(frames), int)
    spokes = readouts.lines if in_stacks(readouts) else np.arange(len(frames))
    _, first, spoke = np.unique(spokes, return_index=True, return_inverse=True)
    depth = np.interp(times[first], breath.times, breath.depth)
    if gate.states > 1:
        return np.asarray(bins.breathing_states(frames[first], depth, gate.states)[spoke])
    enough = max(readouts.image_shape) * (0.5 if in_stacks(readouts) else readouts.grid[0])
    return np.where(bins.near_expiration(frames[first], depth, enough), 0, -1)[spoke]


def _column(readouts: Readouts, gate: Gate, role: str) -> Array:
    assert isinstance(gate.by, Given)
    return gate.by.each(role, None if readouts.points is None else readouts.lines, len(readouts.lines))


def _rescued(readouts: Array, lines: Array) -> Array:
    """A segment of k-space that is missing from every frame does more harm than one that is out of step."""
    if readouts.any():
        count = len(np.unique(lines[readouts]))
        warn("beats-kept", f"{count} lines were acquired only in irregular beats, and are kept; they may cause ghosts")
    return readouts


def _wrap_around(labels: Array) -> bool:
    """Whether labels step from the last straight to the first, as the phases of a heartbeat do."""
    kept = labels[labels >= 0]
    steps = np.diff(kept) / max(kept.max(), 1)
    return bool(np.sum(steps < -0.6) > 2 * np.sum(steps > 0.6))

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
from dmri.gating.beats import LONGEST_BEAT, Beats
from dmri.gating.breath import Breath
from dmri.gating.clock import clock_of, shots_of
from dmri.gating.given import Given, wraps_around
from dmri.gating.motion import Heart, Motion
from dmri.gating.segmented import interpolated, is_segmented
from dmri.gating.traces import FASTEST_RATE
from dmri.records import Scan
from dmri.records.readouts import Readouts

_SHALLOW = 0.6  # of a usual inspiration; labels that keep no deeper readouts have been chosen by the breath already
_PERSON = 150.0  # mm of field of view, from which on the subject is no rodent
_FASTEST_PERSON = 4.0  # 240 beats a minute


@dataclass(frozen=True, kw_only=True)
class Gate:
    """How to sort a scan.

    Attributes:
        by: "ecg", "self", or the user's own columns.
        frames: of the series that plays: phases of the heartbeat, or times if there are `spokes_per_frame`.
        states: of the breath. One is expiration alone.
        most_spokes: that a frame may hold. Each then has room for so many, and otherwise for those of the fullest.
    """

    by: str | Given
    frames: int
    states: int = 1
    spokes_per_frame: int | None = None
    most_spokes: int | None = None

    def column(self, role: str) -> Array | None:
        return self.by.columns.get(role) if isinstance(self.by, Given) else None

    @property
    def cyclic(self) -> bool:
        """Whether the frames are the phases of a heartbeat."""
        labels = self.column("label")
        return self.spokes_per_frame is None if labels is None else wraps_around(labels)

    @property
    def frame_axes(self) -> tuple[FrameAxis, ...]:
        playing = FrameAxis("heartbeat" if self.cyclic else "time", self.frames, self.cyclic)
        if self.states > 1:
            return FrameAxis("breath", self.states), playing
        return (playing,) if self.cyclic and self.frames > 1 else ()


def gated(readouts: Readouts, gate: Gate, guide: Readouts | None = None) -> Scan:
    """The Scan of `gate.states` times `gate.frames` frames. Its `gating` tells how they were filled.

    Motion is looked for in `guide`, if that was acquired at the same time, so that all sets of a scan are in step.
    """
    if readouts.points is not None and (np.diff(readouts.lines) < 0).any():
        raise InputError(
            "the partitions of a spoke were acquired far apart, and a gate would give each other spokes; "
            f"only stacks that run through kz at each angle are gated, so leave out {option('gate')}"
        )
    labelled = gate.column("label") is not None
    times, timed = clock_of(readouts, gate.by)
    motion = _motion(readouts, times, gate, guide)
    if readouts.points is not None:  # a spoke goes to one frame in all of its partitions
        times = np.bincount(readouts.lines, times)[readouts.lines] / np.bincount(readouts.lines)[readouts.lines]

    heart = _heart(motion, gate) if gate.cyclic and gate.frames > 1 else None
    beats = None if heart is None or labelled else heart.beats
    if beats and timed and isinstance(gate.by, Given):
        _doubt_rate(readouts, beats)
    frames = _frames(readouts, gate, times, beats)
    usable = (frames >= 0) & readouts.measured.any(axis=1)
    trusted = _trusted(readouts, usable, times, beats)
    breath = _breath(motion, gate, times[trusted])
    states = _states(readouts, gate, np.where(trusted, frames, -1), times, breath)

    chosen = np.flatnonzero(trusted & (states >= 0))
    places = states[chosen] * gate.frames + frames[chosen]
    if gate.most_spokes and readouts.points is not None:
        fits = occurrences(places, readouts.partitions[chosen]) < gate.most_spokes
        chosen, places = chosen[fits], places[fits]
    counts = np.bincount(places, minlength=gate.states * gate.frames).reshape(gate.states, gate.frames)
    record = account_for(times, heart, breath, usable, trusted, chosen, counts, timed=timed)
    geometry = replace(readouts.geometry, frame_interval=_interval(readouts, gate, times, heart) if timed else None)
    grid = readouts.grid if readouts.points is None else (readouts.grid[0], gate.most_spokes or 1)
    readouts = replace(readouts, grid=grid, geometry=geometry, gating={"slices": [record]})

    if beats and readouts.points is None and is_segmented(_lines(readouts), beats.holding(times)[0]):
        note("lines-interpolated", "each line is interpolated between its repeats, to the middle of each phase")
        readouts, places = interpolated(readouts, chosen, beats.turns(times[chosen]), states[chosen], gate.frames)
        chosen = np.arange(len(places))
    return readouts.binned(places, gate.states * gate.frames, gate.frame_axes, chosen=chosen)


def _motion(readouts: Readouts, times: Array, gate: Gate, guide: Readouts | None) -> Motion:
    if guide is not None:
        guide_times, _ = clock_of(guide, gate.by)
        if np.abs(guide_times[[0, -1]] - times[[0, -1]]).max() < 0.02 * np.ptp(times):
            return Motion(guide, guide_times, gate.by)
    return Motion(readouts, times, gate.by)


def _heart(motion: Motion, gate: Gate) -> Heart | None:
    """The heartbeat that the gate asks for. Only labels can do without one."""
    if motion.heart or gate.column("label") is not None:
        return motion.heart
    own = f"give your own signal with {option('gate', 'FILE')}"
    if gate.by == "ecg":
        raise InputError(f"the readouts carry no ECG triggers; try {option('gate', 'self')}, or {own}")
    remedy = f"use {option('gate', 'ecg')}" if motion.ecg else own
    if not motion.traces:
        raise InputError(f"the scan has no navigators, and does not return to the centre of k-space; {remedy}")
    alone = f", or sort by the breath alone with {option('phases', 1)}" if motion.breath else ""
    raise InputError(f"there is no clear heartbeat in {' or '.join(motion.traces)}; {remedy}{alone}")


def _doubt_rate(readouts: Readouts, beats: Beats) -> None:
    """A column in another unit, or taken for another kind, still gives beats, but at a rate that no heart has."""
    pixel_size = readouts.geometry.pixel_size
    person = max(pixel_size) > 1 and max(np.multiply(pixel_size, readouts.image_shape)) > _PERSON  # 1 mm is unknown
    fastest = _FASTEST_PERSON if person else FASTEST_RATE
    if not 1 / fastest < beats.length < LONGEST_BEAT:
        remedy = "give triggers in seconds, and a count of beats in a column named heart"
        warn("heart-rate", f"the gate gives {60 / beats.length:.3g} beats a minute; if that is wrong, {remedy}", "gate")


def _breath(motion: Motion, gate: Gate, trusted_times: Array) -> Breath | None:
    """The breath to sort by, or None if it is held or the user's labels have dealt with it."""
    if gate.column("state") is not None:
        return None
    if gate.column("label") is not None and gate.states == 1:
        breath = motion.breath if gate.cyclic or gate.column("breath") is not None else None
        return breath if breath and np.quantile(breath.at(trusted_times), 0.95) > _SHALLOW else None
    if motion.breath:
        return motion.breath
    cause = "the scan has no navigators and does not return to the centre of k-space, so it shows no breathing"
    if motion.traces:
        cause = f"there is no clear breathing in {' or '.join(motion.traces)}"
    own = f"give your own signal with {option('gate', 'FILE')}"
    if gate.states > 1 or not (gate.cyclic and gate.frames > 1):
        raise InputError(f"{cause}; leave out {option('breathing_states' if gate.states > 1 else 'gate')}, or {own}")
    if motion.restless:
        warn("motion-unexplained", f"{cause}, yet something slow changes there and may blur the cine; {own}", "gate")
    else:
        note("breath-held", f"{cause}; it is taken as held", "gate")
    return None


def _frames(readouts: Readouts, gate: Gate, times: Array, beats: Beats | None) -> Array:
    """Each readout's frame along the axis that plays, or -1."""
    if beats:
        _doubt_slow_shots(readouts, times, beats.length / gate.frames)
        return np.asarray(beats.turns(times) * gate.frames, int)
    if gate.spokes_per_frame:
        frames = readouts.lines // gate.spokes_per_frame
        return np.where(frames < gate.frames, frames, -1)
    return np.zeros(len(times), int) if gate.column("label") is None else _each(readouts, gate, "label", times)


def _doubt_slow_shots(readouts: Readouts, times: Array, phase: float) -> None:
    """Readouts that share a time, such as the partitions of a spoke, cannot show what happens between them."""
    steps = np.diff(times)
    if len(steps) and np.median(steps) == 0 and (shot := np.median(steps[steps > 0])) > 2 * phase:
        what = "a frame" if readouts.points is None else "a spoke in all partitions"
        lengths = f"{what} takes {1000 * shot:.0f} ms, and a phase lasts {1000 * phase:.0f}"
        warn("phases-blurred", f"{lengths}, so motion is blurred over several; lower {option('phases')}", "phases")


def _trusted(readouts: Readouts, usable: Array, times: Array, beats: Beats | None) -> Array:
    """The `usable` readouts less those of rejected beats.

    A segment of k-space that is missing from every frame does more harm than one that is out of step, so it stays.
    """
    trusted = usable if beats is None else usable & beats.regular(times)
    if readouts.rejected is not None:
        spokes = _spokes(readouts)
        trusted = trusted & ~np.isin(spokes, spokes[readouts.rejected])
    if readouts.points is None and (rescued := usable & bins.only_source(_lines(readouts), trusted)).any():
        count = len(np.unique(_lines(readouts)[rescued]))
        warn("beats-kept", f"{count} lines were acquired only in irregular beats, and are kept; they may cause ghosts")
        trusted = trusted | rescued
    if not trusted.any():
        raise InputError(f"the gate leaves out every readout; check it, or try another {option('gate')}")
    return trusted


def _states(readouts: Readouts, gate: Gate, frames: Array, times: Array, breath: Breath | None) -> Array:
    """Each readout's breathing state, or -1 if it is too far from expiration for a single one."""
    if gate.column("state") is not None:
        return _each(readouts, gate, "state", times)
    if breath is None:
        return np.zeros(len(frames), int)
    _, first, spoke = np.unique(_spokes(readouts), return_index=True, return_inverse=True)
    depth = breath.at(times[first])
    if gate.states > 1:
        return np.asarray(bins.breathing_states(frames[first], depth, gate.states)[spoke])
    enough = max(readouts.image_shape) * (readouts.grid[0] if readouts.points is None else bins.ENOUGH_SPOKES)
    kept = bins.near_expiration(frames[first], depth, enough)[spoke]
    if readouts.points is None:
        kept |= bins.only_source(_lines(readouts), kept & (frames >= 0))
    return np.where(kept, 0, -1)


def _interval(readouts: Readouts, gate: Gate, times: Array, heart: Heart | None) -> float | None:
    """Seconds between the frames."""
    if gate.spokes_per_frame:
        return float(np.ptp(times) / max(readouts.lines.max(), 1) * gate.spokes_per_frame)
    return heart.beats.length / gate.frames if heart else None


def _spokes(readouts: Readouts) -> Array:
    """A number for the readouts that are kept or dropped together: a spoke in all partitions, or one Cartesian line."""
    return np.arange(len(readouts.lines)) if readouts.points is None else readouts.lines


def _lines(readouts: Readouts) -> Array:
    """A number for each Cartesian line of the grid."""
    return np.asarray(readouts.partitions * readouts.grid[1] + readouts.lines)


def _each(readouts: Readouts, gate: Gate, role: str, times: Array) -> Array:
    assert isinstance(gate.by, Given)
    return gate.by.each(role, shots_of(readouts, times))

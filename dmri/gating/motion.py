"""The heartbeats and the breath of one scan, each from the best source that the gate allows."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.gating.beats import Beats, spike_times
from dmri.gating.breath import Breath, breath_in, is_restless, recorded_breath
from dmri.gating.clock import shots_of
from dmri.gating.given import Given, as_turns, labelled_triggers, wraps_around
from dmri.gating.heart import crossings, self_triggers
from dmri.gating.rhythms import BELOW, SLOWEST_HEART, Rhythm, find_heart
from dmri.gating.sources import motion_traces
from dmri.gating.traces import Traces
from dmri.records.readouts import Readouts, Signal

_SMALL_ANIMAL = 90.0  # mm of field of view; no person's chest fits in it
_SLOWEST_SMALL_HEART = 2.5  # 150 beats a minute


class Heart(NamedTuple):
    """The beats, where they came from in words, and any signal that shows them."""

    beats: Beats
    source: str
    signal: Signal | None = None


class Motion:
    """Finds what is asked of it, when it is asked. `gate` is "ecg", "self" or the user's own columns."""

    def __init__(self, readouts: Readouts, times: Array, gate: str | Given) -> None:
        self._readouts, self._times, self._gate = readouts, times, gate
        self._columns = gate.columns if isinstance(gate, Given) else {}

    @cached_property
    def traces(self) -> dict[str, Traces]:
        return dict(motion_traces(self._readouts, self._times))

    @cached_property
    def _physiology(self) -> dict[str, Signal]:
        """The file's recordings that run through at least half of the scan."""
        start, end = self._times[[0, -1]]
        return {
            name: signal
            for name, signal in self._readouts.physiology.items()
            if min(signal.times[-1], end) - max(signal.times[0], start) >= (end - start) / 2
        }

    @cached_property
    def heart(self) -> Heart | None:
        if isinstance(self._gate, Given):
            return self._given_heart or self.ecg or self._heart_in_data
        return self.ecg if self._gate == "ecg" else self._heart_in_data

    @cached_property
    def breath(self) -> Breath | None:
        named = "breath" in self._columns
        if isinstance(self._gate, Given) and (named or ("signal" in self._columns and not self._given_heart)):
            breath = recorded_breath(*self._signal("breath" if named else "signal"))
            if breath is None or (breath.rate is None and not named):
                raise InputError(f"{self._gate.name} shows no heartbeat and no breath; check that it is the signal")
            return replace(breath, source=self._gate.name)
        for source, traces in self.traces.items():
            if breath := breath_in(traces, self.heart.beats if self.heart else None):
                return replace(breath, source=source)
        belt = self._physiology.get("breathing")
        if belt and not self.traces and (breath := recorded_breath(belt.times, belt.values[:, 0])) and breath.rate:
            return replace(breath, source="the scanner's belt")
        return None

    @property
    def restless(self) -> bool:
        """Whether something slow moves more than the heart does."""
        return bool(self.heart and any(is_restless(traces, self.heart.beats) for traces in self.traces.values()))

    @cached_property
    def ecg(self) -> Heart | None:
        """From the stamps on the readouts, or else from a recording that the file holds."""
        since = self._readouts.since_trigger
        if since is not None and (beats := Beats.stamped(self._times, since)):
            return Heart(beats, "the ECG")
        for name, words in (("ecg", "the recorded ECG"), ("pulse", "the recorded pulse")):
            if recording := self._physiology.get(name):
                for channel in recording.values.T:
                    if heart := self._in_scan(_heart_in_signal(Signal(recording.times, channel), words)):
                        return heart
        return None

    @cached_property
    def _heart_in_data(self) -> Heart | None:
        for source, traces in self.traces.items():
            if rhythm := find_heart(traces, self._slowest_heart):
                return _heart_of(traces, rhythm, source)
        return None

    @cached_property
    def _given_heart(self) -> Heart | None:
        assert isinstance(self._gate, Given)
        name = self._gate.name
        if "label" in self._columns and wraps_around(self._columns["label"]):
            labels = self._gate.each("label", shots_of(self._readouts, self._times))
            triggers = labelled_triggers(labels, self._times)
            return Heart(Beats.around(triggers), name) if len(triggers) > 1 else None
        if "trigger" in self._columns:
            return self._in_scan(Heart(Beats.around(self._gate.triggers(self._times)), name))
        if "heart" in self._columns:
            if heart := self._in_scan(_heart_in_signal(self._signal("heart"), name)):
                return heart
            raise InputError(f"the heart's signal in {name} shows no clear beat; give the times of the triggers")
        heart = self._in_scan(_heart_in_signal(self._signal("signal"), name)) if "signal" in self._columns else None
        if heart is None:
            return None
        # A rodent's breath comes at the rate of a person's heart. Only a faster heart in the scan tells them apart.
        other = self.ecg or self._heart_in_data
        return None if other and other.beats.length < 0.4 * heart.beats.length else heart

    def _in_scan(self, heart: Heart | None) -> Heart | None:
        """Less the beats before and after the readouts, since a long recording may have another rate there."""
        if heart is None:
            return None
        beats = heart.beats.during(self._times)
        return heart._replace(beats=beats) if len(beats.starts) else None

    def _signal(self, role: str) -> Signal:
        assert isinstance(self._gate, Given)
        return self._gate.signal(role, shots_of(self._readouts, self._times), self._times)

    @property
    def _slowest_heart(self) -> float:
        """In a small animal, what repeats at the rate of a person's heart is the breath."""
        pixel_size = self._readouts.geometry.pixel_size
        small = max(pixel_size) < 1 and max(np.multiply(pixel_size, self._readouts.image_shape)) < _SMALL_ANIMAL
        return _SLOWEST_SMALL_HEART if small else SLOWEST_HEART


def _heart_of(traces: Traces, rhythm: Rhythm, source: str) -> Heart:
    shown = traces.band(BELOW * rhythm.rate, 4 * rhythm.rate, rhythm.mix)
    return Heart(Beats.between(self_triggers(traces, rhythm)), source, Signal(traces.times, shown))


def _heart_in_signal(signal: Signal, source: str) -> Heart | None:
    """From a recording of any kind: places in the beat, an ECG's spikes, or a smooth wave."""
    times, values = signal
    if (turns := as_turns(values)) is not None and np.ptp(turns) > 2:
        return Heart(Beats.between(crossings(times, turns)), source)
    if not np.ptp(values) or not np.ptp(times):
        return None
    if (spikes := spike_times(times, values)) is not None and np.median(np.diff(spikes)) < 1 / SLOWEST_HEART:
        beats = Beats.around(spikes)
        if beats.regular(times).mean() > 0.5:
            return Heart(beats, source, signal)
    traces = Traces.resampled(times, values[:, None].astype(float))
    rhythm = find_heart(traces)
    return _heart_of(replace(traces, brightness=traces.values[:, 0]), rhythm, source) if rhythm else None

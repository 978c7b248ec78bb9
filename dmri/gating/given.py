"""What a user's own columns of numbers say: labels, triggers, places in the beat, or recorded signals."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import note, warn
from dmri.records.readouts import Signal

_ROLES = {
    "time": "t|times?|seconds?",
    "label": "labels?|frames?|bins?",
    "state": "states?",
    "trigger": "triggers?|trigger_times?|r_?peaks?|r_?waves?",
    "heart": "phases?|beats?|heart|heartbeat|cardiac|ecg|ekg|pulse|ppg",
    "breath": "breath|breathing|resp[a-z]*|bellows|belt",
}
_MOST_LABELS = 128  # in a column with no name; more whole numbers than this are a recording
_WAVER = 0.1  # of a beat, by which noise may set a measured angle back


@dataclass(frozen=True, eq=False, kw_only=True)
class Given:
    """The (row,) columns of a gate, by their role, which is a key of _ROLES or "signal" where it is yet unknown."""

    name: str
    columns: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, columns: Mapping[str, Array]) -> "Given":
        """From columns by their names. If no name says what its column is, the values do."""
        columns = _without_row_numbers(name, columns)
        named = [(role, key) for key in columns if (role := _role_by_name(key))]
        # A recorder's trigger channel holds pulses, and not their times.
        named = [("heart" if role == "trigger" and _are_pulses(columns[key]) else role, key) for role, key in named]
        others = [key for key in columns if not _role_by_name(key)]
        if any(role != "time" for role, _ in named):
            if others:
                note("gate-columns", f"of {name}, {', '.join(others)} is not used", "gate")
        else:
            if not named and len(others) > 1 and _is_clock(columns[others[0]]):
                named = [("time", others.pop(0))]
            named += [(_role_by_values(columns[key], timed=bool(named)), key) for key in others]
        roles = [role for role, _ in named]
        if len(set(roles)) < len(roles) or set(roles) <= {"time"} or ("state" in roles and "label" not in roles):
            raise InputError(
                f"{name} does not say which of its columns is which; name them from: {', '.join(_ROLES)}, each once"
            )
        return cls(name=name, columns={role: _checked(name, role, columns[key]) for role, key in named})

    @property
    def timed(self) -> bool:
        """Whether all of it is placed by times, and none by a row for each readout."""
        return self.columns.keys() == {"trigger"} or ("time" in self.columns and "label" not in self.columns)

    def count(self, role: str) -> int | None:
        """How many values the labels or the states take."""
        return int(self.columns[role].max()) + 1 if role in self.columns else None

    def each(self, role: str, shots: Array) -> Array:
        """A column's value for each readout. It may have one for each of the `shots` that the readouts belong to."""
        values = self.columns[role]
        if len(values) == len(shots):
            return values
        if len(values) != shots.max() + 1:
            raise InputError(f"{self._miscounted(role, shots)}, in order of acquisition")
        return np.asarray(values[shots])

    def triggers(self, times: Array) -> Array:
        return self._on_clock(self.columns["trigger"], times, "triggers")

    def signal(self, role: str, shots: Array, times: Array) -> Signal:
        """A recorded column with its times."""
        values = self.columns[role]
        if "time" in self.columns:
            if len(values) != len(self.columns["time"]):
                raise InputError(f"{self.name} has {len(values)} values for {len(self.columns['time'])} times; mend it")
            return Signal(self._on_clock(self.columns["time"], times, "times"), values)
        if len(values) == len(times):
            return Signal(times, values)
        if len(values) != shots.max() + 1:
            timed = "or add a column named time, in seconds from the first readout"
            raise InputError(f"{self._miscounted(role, shots)}, {timed}")
        first = np.unique(shots, return_index=True)[1]
        return Signal(np.add.reduceat(times, first) / np.diff(first, append=len(times)), values[shots[first]])

    def _miscounted(self, role: str, shots: Array) -> str:
        groups = f" at {shots.max() + 1} moments" if shots.max() + 1 < len(shots) else ""
        rows = f"{self.name} has {len(self.columns[role])} rows"
        return f"{rows}, but there are {len(shots)} image readouts{groups}; give a {role} value for each"

    def _on_clock(self, given: Array, times: Array, what: str) -> Array:
        """`given` in seconds. Like the `times` of a slice, it counts from the first image readout of the whole file."""
        start, end = times[0], times[-1]
        duration = end - start
        if given[-1] - given[0] > 100 * end:
            note("gate-units", f"the {what} in {self.name} are taken as milliseconds", "gate")
            given = given / 1000
        covered = (min(given[-1], end) - max(given[0], start)) / duration
        found = f"the {what} in {self.name} run from {given[0]:.4g} to {given[-1]:.4g} s"
        found += f", and the readouts from {start:.4g} to {end:.4g} s"
        if covered < 0.3:
            raise InputError(f"{found}; give them in seconds from the first readout of the file")
        if (1 - covered) * duration > 2 * np.diff(given).max() + 0.05 * duration:
            warn("gate-coverage", f"{found}; check that they belong together", "gate")
        return given


def as_turns(values: Array) -> Array | None:
    """Rising cycles, if the values are a count of beats with its fraction, or a fraction or angle that wraps."""
    steps = np.diff(values)
    if (steps >= 0).all():
        return values if values[-1] - values[0] >= 2 and np.median(steps) < 0.25 else None
    whole = (values == np.rint(values)).all()  # as numbered phases are, and radians are not
    for period in (100, 360) if whole else (1, 2 * np.pi, 100, 360):
        if 0.7 * period < np.ptp(values) <= 1.01 * period:
            turns = np.unwrap(values, period=period) / period
            turns *= np.sign(turns[-1] - turns[0])  # the angle of a pair of components may run either way
            rising = np.maximum.accumulate(turns)
            if np.ptp(rising) >= 2 and (rising - turns).max() < _WAVER:
                return rising
    return None


def wraps_around(labels: Array) -> bool:
    """Whether labels step from the last straight to the first, as the phases of a heartbeat do."""
    kept = labels[labels >= 0]
    steps = np.diff(kept) / max(kept.max(), 1)
    return bool(kept.max() > 1 and np.sum(steps < -0.6) > max(1, 2 * np.sum(steps > 0.6)))


def labelled_triggers(labels: Array, times: Array) -> Array:
    """The times at which each readout's labels start again from the first."""
    again = np.flatnonzero((labels[1:] >= 0) & (np.diff(labels) < -0.5 * labels.max())) + 1
    return np.unique(times[again])


def _without_row_numbers(name: str, columns: Mapping[str, Array]) -> Mapping[str, Array]:
    """A column that only counts the rows, as "frame" may, would pass for labels or for the time."""
    counting = [
        key
        for key, values in columns.items()
        if _role_by_name(key) in (None, "label") and len(values) > 2 and (np.diff(values) == 1).all()
    ]
    if len(counting) in (0, len(columns)):
        return columns
    note("gate-columns", f"of {name}, {', '.join(counting)} only numbers the rows, and is not used", "gate")
    return {key: values for key, values in columns.items() if key not in counting}


def _role_by_name(name: str) -> str | None:
    """A unit may follow the name, as in "time (s)" or "time_ms"."""
    plain = re.sub(r"[\s_]*[(\[].*|[\s_]+m?s$", "", name.strip().lower()).replace(" ", "_")
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, plain)), None)


def _role_by_values(values: Array, timed: bool) -> str:
    steps = np.diff(values)
    if timed or not len(steps):
        return "signal"
    if (steps > 0).all():
        return "trigger" if len(values) < 3 or np.median(steps) > 0.06 else "heart"
    return "label" if _are_labels(values) and values.max() < _MOST_LABELS and not _are_pulses(values) else "signal"


def _are_pulses(values: Array) -> bool:
    return bool(np.isin(values, (0, 1)).all() and values.mean() < 0.2)


def _are_labels(values: Array) -> bool:
    return bool((values == np.rint(values)).all() and values.min() >= -1 and 0 <= values.max() < 1 << 16)


def _is_clock(values: Array) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and steps.min() > 0 and np.ptp(np.cumsum(steps - steps.mean())) < 2 * steps.mean())


def _checked(name: str, role: str, values: Array) -> Array:
    if len(values) < 2:
        raise InputError(f"{name} has fewer than two {role} values; give those of the whole scan")
    if not np.isfinite(values).all():
        row = np.argmin(np.isfinite(values)) + 1
        raise InputError(f"{role} value {row} in {name} is not a number; give a number in every row")
    if role in ("time", "trigger") and (np.diff(values) <= 0).any():
        raise InputError(f"the {role}s in {name} do not rise at row {np.argmax(np.diff(values) <= 0) + 2}; sort them")
    if role not in ("label", "state"):
        return values
    if not _are_labels(values):
        raise InputError(f"the {role}s in {name} are not whole numbers from 0; give such, and -1 to leave one out")
    if values[values >= 0].min() == 1:
        note("gate-from-one", f"the {role}s in {name} are taken to count from 1, since none is 0", "gate")
        values = np.where(values > 0, values - 1, -1)
    return values.astype(int)

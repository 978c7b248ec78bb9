"""When each readout was acquired, as far as the file or the user says."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.gating.given import Given
from dmri.records.readouts import Readouts

_USUAL_TR = 0.005  # seconds; nearly every continuous scan is within a factor of two of it
_LONGEST_TR = 0.02  # a header's TR beyond this is rather that of a whole frame


def clock_of(readouts: Readouts, gate: str | Given) -> tuple[Array, bool]:
    """(readout,) rising times, and whether they are known. A user's signal for each readout can do with a guess."""
    times, remedy = readouts.times, f"give the time between two with {option('tr', 'MS')}"
    if times is not None and np.ptp(times):
        if (np.diff(times) < 0).any():
            raise InputError(f"the readouts are not in the order in which they were acquired; {remedy}")
        return times, True
    if readouts.since_trigger is not None and np.ptp(readouts.since_trigger):
        return _from_stamps(readouts.since_trigger), True
    if gate == "ecg":
        raise InputError(f"the readouts carry no ECG triggers; give them in a file, or try {option('gate', 'self')}")
    counted, tr = np.arange(len(readouts.lines)), readouts.acquisition.get("RepetitionTime")
    if readouts.points is not None and isinstance(tr, float | int) and 0 < tr / 1000 <= _LONGEST_TR:
        note("tr-from-header", f"the readouts are taken to follow at the header's TR of {tr:g} ms", "tr")
        return counted * tr / 1000, True
    if not isinstance(gate, Given) or gate.columns.keys() & {"time", "trigger"}:
        raise InputError(f"the readouts do not say when they were acquired; {remedy}")
    if "signal" in gate.columns:
        guess = f"they are taken as {1000 * _USUAL_TR:g} ms apart, to tell heartbeat from breath"
        warn("tr-guessed", f"the readouts do not say when they were acquired, so {guess}; {remedy}", "tr")
    return counted * _USUAL_TR, False


def shots_of(readouts: Readouts, times: Array) -> Array:
    """(readout,) numbers of the groups that count as one moment: a spoke in all partitions, or lines of one time."""
    return np.unique(times, return_inverse=True)[1] if readouts.points is None else readouts.lines


def _from_stamps(since_trigger: Array) -> Array:
    """Times for readouts that have only their times since a trigger, taking the scan to run without a pause."""
    rises = np.diff(since_trigger)
    gap = np.median(rises[rises > 0]) if (rises > 0).any() else 0.0
    return np.cumsum(np.r_[0, np.where(rises >= 0, rises, np.maximum(gap, since_trigger[1:]))])

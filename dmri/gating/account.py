"""Telling how a scan was gated: in notes, and in the record that the report draws."""

import math
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.gating.beats import IRREGULAR, MISSED, REGULAR, TOLERANCE
from dmri.gating.breath import Breath
from dmri.gating.motion import Heart

_POINTS = 2000  # of a stored signal
_MANY_REJECTED = 0.3


def account_for(
    times: Array,
    heart: Heart | None,
    breath: Breath | None,
    usable: Array,
    trusted: Array,
    chosen: Array,
    counts: Array,
    *,
    timed: bool,
) -> dict[str, Any]:
    """The record of one slice, as docs/methods/gating.md describes it. Times count from the first readout.

    `usable` readouts have a frame, `trusted` ones also a regular beat, and the indices `chosen` fill the (state, frame)
    `counts`. Unless the scan is `timed`, its times are a guess and no rates are told.
    """
    record: dict[str, Any] = {
        "duration": round(float(np.ptp(times)), 4),
        "timed": timed,
        "readouts": len(times),
        "unlabelled": int(np.sum(~usable)),
        "in_rejected_beats": int(np.sum(usable & ~trusted)),
        "away_from_expiration": int(trusted.sum()) - len(chosen),
        "counts": counts.tolist(),
    }
    if heart:
        record["heart"] = _of_heart(heart, times, timed, dropping=bool((usable & ~trusted).any()))
    if breath:
        record["breath"] = _of_breath(breath, times, chosen if len(counts) == 1 else None, timed)
    states = f" in {len(counts)} breathing states" if len(counts) > 1 else " at expiration" if breath else ""
    each = f"{counts.min()} to {counts.max()}" if np.ptp(counts) else str(counts.max())
    note("gated", f"{len(chosen)} of {len(times)} readouts fill {counts.shape[1]} frames{states}, {each} in each")
    return record


def _of_heart(heart: Heart, times: Array, timed: bool, dropping: bool) -> dict[str, Any]:
    beats = heart.beats.during(times)
    verdicts, rate = beats.verdicts, round(60 / beats.length, 1) if timed else None
    note("heart-found", f"{len(verdicts)} heartbeats{_at(rate)} from {heart.source}", "gate")
    if dropping and (verdicts != REGULAR).any():
        kinds = {IRREGULAR: f"more than {TOLERANCE:.0%} from the usual length", MISSED: "with a missed trigger"}
        found = " and ".join(f"{n} {words}" for kind, words in kinds.items() if (n := np.sum(verdicts == kind)))
        if np.mean(verdicts != REGULAR) > _MANY_REJECTED:
            warn("beats-rejected", f"irregular beats are dropped: {found}; with so many, check the triggers", "gate")
        else:
            note("beats-rejected", f"irregular beats are dropped: {found}", "gate")
    record = {
        "source": heart.source,
        "rate": rate,
        "triggers": _rounded(beats.starts - times[0]),
        "lengths": _rounded(beats.lengths),
        "verdicts": verdicts.tolist(),
    }
    return record if heart.signal is None else record | _curve(*heart.signal, times)


def _of_breath(breath: Breath, times: Array, kept: Array | None, timed: bool) -> dict[str, Any]:
    rate = round(60 * breath.rate, 1) if timed and breath.rate else None
    note("breath-found", f"breathing{_at(rate)} from {breath.source}", "gate")
    if not breath.certain:
        warn(
            "expiration-unclear",
            "the breath rests at neither end, so expiration and inspiration may be swapped; "
            f"see both with {option('breathing_states', 2)}",
            "breathing_states",
        )
    record = {"source": breath.source, "rate": rate} | _curve(breath.times, breath.depth, times)
    if kept is not None:
        record["kept_below"] = round(float(np.quantile(breath.at(times[kept]), 0.98)), 4)
    return record


def _at(rate: float | None) -> str:
    return f" at {rate:.0f} a minute," if rate else ""


def _curve(when: Array, values: Array, times: Array) -> dict[str, Any]:
    """At most _POINTS of a signal during the scan. Of each run the value furthest from the mean stays, so peaks do."""
    during = (when >= times[0]) & (when <= times[-1])
    when, values = when[during], values[during].astype(float)
    run = math.ceil(len(when) / _POINTS)
    sizes = np.abs(values - values.mean())[: len(when) // run * run].reshape(-1, run)
    picked = np.arange(len(sizes)) * run + sizes.argmax(axis=1)
    return {"times": _rounded(when[picked] - times[0]), "signal": [float(f"{value:.3g}") for value in values[picked]]}


def _rounded(seconds: Array) -> list[float]:
    return [round(value, 4) for value in seconds.tolist()]

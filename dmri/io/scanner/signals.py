"""What tells when in the heartbeat and the breath each readout was taken: stamps, navigators and physiology."""

from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import groups
from dmri.io.scanner.measurement import Kind, Measurement, Recording, is_image, kept_samples
from dmri.records.readouts import Signal

_DAY = 86400.0  # seconds, after which a scanner's clock starts again


def timing(measurement: Measurement, rows: Array) -> dict[str, Any]:
    """The fields of the Readouts of `rows` that gating works from."""
    tick, timed = measurement.protocol.conventions.tick, bool(np.ptp(rows["clock"]))
    return {
        "times": _seconds(rows["clock"], measurement) if timed else None,
        "since_trigger": rows["since_trigger"] * tick if rows["since_trigger"].any() else None,
        "rejected": rows["rejected"] if rows["rejected"].any() else None,
        "navigators": _navigators(measurement, rows) if timed else None,
        "physiology": _physiology(measurement) if timed else {},
    }


def _seconds(stamps: Array, measurement: Measurement) -> Array:
    """Time stamps as seconds since the measurement's first image readout, also across midnight."""
    start = measurement.rows["clock"][is_image(measurement.rows).argmax()]
    elapsed = (stamps - float(start)) * measurement.protocol.conventions.tick
    return np.asarray((elapsed + _DAY / 2) % _DAY - _DAY / 2)


def _navigators(measurement: Measurement, image: Array) -> Signal | None:
    """Those of the image's slice, or else of any. Of several kinds, the most frequent."""
    rows = measurement.rows
    rows = rows[(rows["kind"] == Kind.NAVIGATOR) & (rows["first"] < rows["stop"]) & (rows["coils"] > 0)]
    own = rows["slice"] == image["slice"][0]
    rows = rows[own] if own.any() else rows
    if not len(rows):
        return None
    rows = rows[max(groups(*(rows[name] for name in ("slice", "coils", "samples", "first", "stop"))), key=len)]
    echoes = np.zeros((len(rows), rows["coils"][0], rows["stop"][0] - rows["first"][0]), np.complex64)
    for block, samples, _ in measurement.blocks(rows):
        echoes[block] = kept_samples(samples, rows[block[0]])[0]
    return Signal(_seconds(rows["clock"], measurement), echoes)


def _physiology(measurement: Measurement) -> dict[str, Signal]:
    pieces: dict[str, list[Recording]] = {}
    for piece in measurement.recordings():
        if piece.values.size and 0 < piece.step < 1:
            pieces.setdefault(piece.name, []).append(piece)
    signals = {}
    for name, found in pieces.items():
        parts = [part for part in found if part.values.shape[1] == found[0].values.shape[1]]
        starts = _seconds(np.array([part.stamp for part in parts]), measurement)
        times = np.concatenate(
            [at + part.step * np.arange(len(part.values)) for at, part in zip(starts, parts, strict=True)]
        )
        values, order = np.concatenate([part.values for part in parts]).astype(np.float32), np.argsort(times)
        if np.ptp(values, axis=0).any():  # a scanner records its sockets whether or not anything is plugged in
            signals[name] = Signal(times[order], values[order])
    return signals

"""The noise readouts that go with a scan: its own, an adjustment's in the same file, or another file's."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import collecting, note
from dmri.io.detect import detect
from dmri.io.scanner.measurement import Kind, Measurement, is_image, kept_samples

_NOISE_SAMPLES = 1 << 16  # ample for the covariance of any coil array, and read again for every slice


def with_noise_of(measurement: Measurement, others: Iterable[Measurement]) -> Measurement:
    """With the first of `others` that has noise from the scan's coils, unless it has its own."""
    coils = measurement.rows["coils"][is_image(measurement.rows)][-1:]
    with collecting():  # what is amiss with an adjustment does not concern the scan
        found = (one for one in chain([measurement], others) if np.isin(_noise_rows(one)["coils"], coils).any())
        return replace(measurement, noise_scan=next(found, None))


def with_noise_file(measurement: Measurement, path: Path) -> Measurement:
    kind = detect(path)
    if not kind.noise:
        raise InputError(f"{path} is read as {kind.name}; give the noise scan as an MRD or twix file")
    image_only = replace(measurement, rows=measurement.rows[is_image(measurement.rows)])
    found = with_noise_of(image_only, kind.run("noise", path)).noise_scan
    if found is None:
        raise InputError(f"{path} has no noise readouts from the scan's coils; give the adjustment of this scan")
    note("noise-file", f"the noise scan is that of {path.name}", "noise_scan")
    return replace(measurement, noise_scan=found)


def read_noise(measurement: Measurement, image: Array) -> Array | None:
    """(coil, sample) noise at the level of the `image` readouts. Its variance goes as 1 / dwell time."""
    source = replace(measurement.noise_scan or measurement, conjugate=measurement.conjugate)
    rows = _noise_rows(source)
    if not len(rows):
        return None
    rows = rows[rows["coils"] == image["coils"][0]]
    parts = [np.zeros((image["coils"][0], 0), np.complex64)]
    for block, samples, _ in source.blocks(rows[np.cumsum(rows["samples"]) <= _NOISE_SAMPLES]):
        ratios = rows["dwell"][block].astype(float) / max(float(image["dwell"][0]), 1e-30)
        ratios[~((ratios > 1e-3) & (ratios < 1e3))] = 1  # a dwell time was not set
        scales = np.sqrt(ratios / source.protocol.noise_bandwidth).astype(np.float32)
        parts.append(np.hstack(list(kept_samples(samples, rows[block[0]])[0] * scales[:, None, None])))
    noise = np.hstack(parts)
    if noise.any():
        return noise
    note("noise-left-out", "the noise readouts are left out: they are zero, or come from other coils than the image")
    return None


def _noise_rows(measurement: Measurement) -> Array:
    rows = measurement.rows
    return np.asarray(rows[(rows["kind"] == Kind.NOISE) & (rows["samples"] > 0)])

"""Opening MRD, as HDF5 or as a stream, and choosing among the measurements that a file holds."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmri.core.errors import InputError, listed
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.io.scanner.measurement import Kind, Measurement, is_image
from dmri.io.scanner.mrd.rows import hdf5_measurement, measurement_names
from dmri.io.scanner.mrd.stream import stream_measurements
from dmri.io.scanner.noise import with_noise_of
from dmri.io.scanner.opening import choose_measurement, open_measurement
from dmri.io.scanner.sorting.kinds import find_surface_coil_scans
from dmri.io.source import ScanSource

_CONVERTER_GROUP = re.compile(r"(.*)_([0-9]{1,2})")  # the Siemens converter numbers a file's measurements in order


def open_mrd(path: Path, options: ReadOptions) -> ScanSource:
    """Open an HDF5 file. `options.variable` names the group, where several hold image readouts."""
    names = measurement_names(path)
    if options.variable is None:
        found = {name: hdf5_measurement(path, name, options.keep_identifiers) for name in names}
        name = _imaging_group(found, path)
    elif (name := options.variable.strip("/")) in names:
        found = {name: hdf5_measurement(path, name, options.keep_identifiers)}
    else:
        raise InputError(f"{path} has no measurement {name!r}; give {option('variable')} one of: {listed(names)}")
    index = names.index(name)
    nearest_first = [*reversed(names[:index]), *names[index + 1 :]]
    others = (found.get(other) or hdf5_measurement(path, other, False) for other in nearest_first)
    return _open(found[name], others, options)


def open_stream(path: Path, options: ReadOptions) -> ScanSource:
    """Open the last measurement of a stream, or the one that `options.select["measurement"]` names."""
    options.refuse(("variable",), f"{path} is a stream, which has no groups")
    found = stream_measurements(path, options.keep_identifiers)
    index, options = choose_measurement(path, len(found), options)
    return _open(found[index], reversed(found[:index]), options)


def noise_in_mrd(path: Path) -> Iterator[Measurement]:
    return (hdf5_measurement(path, name, False) for name in reversed(measurement_names(path)))


def noise_in_stream(path: Path) -> Iterator[Measurement]:
    return reversed(stream_measurements(path, False))


def _imaging_group(found: dict[str, Measurement], path: Path) -> str:
    imaging = [name for name, one in found.items() if is_image(one.rows).any()] or list(found)[:1]
    unflagged = [name for name in imaging if (is_image(found[name].rows) & ~found[name].rows["gain"]).any()]
    scans = [name for name in unflagged if not found[name].protocol.is_adjustment] or imaging
    if len(scans) == 1:
        return scans[0]
    numbered = [match for name in scans if (match := _CONVERTER_GROUP.fullmatch(name))]
    earlier_has_noise = all((found[name].rows["kind"] == Kind.NOISE).any() for name in scans[:-1])
    if len(numbered) < len(scans) or len({match[1] for match in numbered}) > 1 or not earlier_has_noise:
        remedy = f"choose one with {option('variable', 'NAME')}"
        raise InputError(f"{path} holds several measurements ({listed(scans)}); {remedy}")
    remedy = f"{option('variable', 'NAME')} chooses another"
    note("measurement", f"reading {scans[-1]}, the last of {listed(scans)}; {remedy}", "variable")
    return scans[-1]


def _open(measurement: Measurement, others: Iterator[Measurement], options: ReadOptions) -> ScanSource:
    rows = measurement.rows.copy()
    find_surface_coil_scans(rows)
    if is_image(rows).any() and rows["gain"][is_image(rows)].all():
        warn("gain", "the only readouts that can form an image are flagged as surface-coil correction; using them")
    if measurement.protocol.pilot_tone:
        signal = rows["kind"] != Kind.NOISE
        rows["first"][signal] = np.maximum(rows["first"], 3)[signal]
        rows["stop"][signal] = np.minimum(rows["stop"], rows["samples"] - 1)[signal]
        note("pilot-tone", "pilot tone: the first three samples and the last of each readout are left out")
    return open_measurement(with_noise_of(replace(measurement, rows=rows), others), options)

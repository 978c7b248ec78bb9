"""ISMRMRD / MRD files, read in bulk with h5py."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.io.hdf5 import open_hdf5
from dmri.io.options import ReadOptions
from dmri.io.scanner.measurement import READOUT, Kind, Measurement, is_image, kinds_from_flags, listed
from dmri.io.scanner.mrd.header import Header
from dmri.io.scanner.mrd.rows import fetch_rows, read_heads, read_xml
from dmri.io.scanner.opening import open_measurement
from dmri.io.scanner.signatures import mrd_groups
from dmri.io.source import ScanSource

# MRD counts its flags from 1.
_FLAGS = {
    Kind.NOISE: [19],
    Kind.CALIBRATION: [20],
    Kind.IMAGE_AND_CALIBRATION: [21],
    Kind.NAVIGATOR: [23],
    Kind.PHASE_CORRECTION: [24],
    Kind.FEEDBACK: [26, 28],
    Kind.DUMMY: [27],
    Kind.SURFACE_COIL_CORRECTION: [29],
    Kind.PHASE_STABILISATION: [30, 31],
}
_REVERSED_FLAG = 22
_PARTS = ("xml", "data")
_FIELDS = {
    "coils": "active_channels",
    "samples": "number_of_samples",
    "trajectory_axes": "trajectory_dimensions",
    "first": "discard_pre",
    "centre_sample": "center_sample",
    "encoding": "encoding_space_ref",
    "clock": "acquisition_time_stamp",
    "dwell": "sample_time_us",
    "position": "position",
}
_COUNTERS = {"line": "kspace_encode_step_1", "partition": "kspace_encode_step_2"} | {
    name: name for name in ("slice", "phase", "repetition", "contrast", "set", "average")
}


def open_mrd(path: Path, options: ReadOptions) -> ScanSource:
    """Open an MRD file. `options.variable` names the group, where several hold image readouts."""
    with open_hdf5(path) as file:
        names = [
            name for name in mrd_groups(file) if all(isinstance(file[name].get(part), h5py.Dataset) for part in _PARTS)
        ]
        if not names:
            raise InputError(f"{path} has no MRD group with both 'xml' and 'data'; give a file of raw readouts")
        wanted = None if options.variable is None else options.variable.strip("/")
        if wanted is not None and wanted not in names:
            raise InputError(f"{path} has no measurement {wanted!r}; give {option('variable')} one of: {listed(names)}")
        found = {name: _measurement(file[name], path, options) for name in ([wanted] if wanted else names)}
    imaging = [name for name in found if is_image(found[name].rows).any()] or list(found)[:1]
    if len(imaging) > 1:
        raise InputError(
            f"{path} holds several measurements ({listed(imaging)}); choose one with {option('variable', 'NAME')}"
        )
    chosen = found.pop(imaging[0])
    _use_gain_corrected_rows(chosen.rows)
    return open_measurement(chosen.with_noise_of(found.values()), options)


def _measurement(group: Any, path: Path, options: ReadOptions) -> Measurement:
    header = Header(read_xml(group["xml"], path), path)
    readouts, heaps = _readouts(group["data"], path)
    if header.has_pilot_tone:
        signal = readouts["kind"] != Kind.NOISE
        readouts["first"][signal] = np.maximum(readouts["first"], 3)[signal]
        readouts["stop"][signal] = np.minimum(readouts["stop"], readouts["samples"] - 1)[signal]
        note("pilot-tone", "pilot tone: the first three samples and the last of each readout are left out")
    return Measurement(
        format="ISMRMRD",
        path=path,
        protocol=header.protocol(options.keep_identifiers),
        rows=readouts,
        fetch=partial(fetch_rows, path, group["data"].name, heaps, set()),
    )


def _use_gain_corrected_rows(rows: Array) -> None:
    """The Siemens converter also flags as surface-coil correction the image readouts that ask for a gain factor."""
    flagged = rows["kind"] == Kind.SURFACE_COIL_CORRECTION
    if flagged.any() and not is_image(rows).any():
        rows["kind"][flagged] = Kind.IMAGE
        warn("gain", "the only readouts that can form an image are flagged as surface-coil correction; using them")


def _readouts(table: Any, path: Path) -> tuple[Array, Array]:
    """The table of readouts, and the heaps that `fetch_rows` needs."""
    fields = table.dtype.fields or {}
    values = [h5py.check_vlen_dtype(fields[name][0]) if name in fields else None for name in ("data", "traj")]
    if table.ndim != 1 or "head" not in fields or any(getattr(value, "kind", "") != "f" for value in values):
        raise InputError(f"{path}: {table.name} is not a table of MRD readouts; give a file of raw readouts")
    try:
        _translated(np.zeros(1, fields["head"][0]))
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"{path}: the readout headers are not those of MRD ({error}); convert it again") from error
    parts, heaps = [np.zeros(0, READOUT)], [np.zeros((0, 2), np.uint64)]
    for heads, references in read_heads(table, path):
        data_lengths, point_lengths = references["length"].T
        rows = _translated(heads)
        rows["trajectory_axes"][point_lengths == 0] = 0
        samples = rows["samples"].astype(np.int64)
        wrong = (data_lengths != 2 * samples * rows["coils"]) | (point_lengths != samples * rows["trajectory_axes"])
        if wrong.any():
            row = sum(map(len, parts)) + wrong.argmax()
            raise InputError(f"{path}: readout {row} does not hold the samples that it declares; copy the file again")
        parts.append(rows)
        heaps.append(references["heap"])
    readouts = np.concatenate(parts)
    readouts["address"] = np.arange(len(readouts))
    return readouts, np.concatenate(heaps)


def _translated(heads: Array) -> Array:
    rows = np.zeros(len(heads), READOUT)
    for ours, theirs in _FIELDS.items():
        rows[ours] = heads[theirs]
    for ours, theirs in _COUNTERS.items():
        rows[ours] = heads["idx"][theirs]
    flags = heads["flags"].astype(np.uint64)
    rows["kind"] = kinds_from_flags(flags, {kind: [flag - 1 for flag in _FLAGS[kind]] for kind in _FLAGS})
    rows["reversed"] = flags >> (_REVERSED_FLAG - 1) & 1
    rows["stop"] = rows["samples"] - heads["discard_post"]
    rows["since_trigger"] = heads["physiology_time_stamp"][:, 0]
    rows["centre_line"], rows["centre_partition"] = heads["idx"]["user"][:, 5:7].T  # as the Siemens converter has it
    rows["directions"] = np.stack([heads[name] for name in ("read_dir", "phase_dir", "slice_dir")], axis=1)
    return rows

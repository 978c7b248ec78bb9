"""MRD's headers of readouts and waveforms, which its HDF5 files and its streams share."""

from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.io.scanner.measurement import FREE_COUNTERS, READOUT, Kind, Recording, kinds_from_flags

# MRD counts its flags from 1.
_FLAGS = {
    Kind.NOISE: [19],
    Kind.CALIBRATION: [20],
    Kind.IMAGE_AND_CALIBRATION: [21],
    Kind.NAVIGATOR: [23],
    Kind.PHASE_CORRECTION: [24],
    Kind.FEEDBACK: [26, 28],
    Kind.DUMMY: [27],
    Kind.PHASE_STABILISATION: [30, 31],
}
_SWITCHES = {"reversed": 22, "gain": 29}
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
    name: name for name in ("average", "slice", "contrast", "phase", "repetition", "set")
}
_WAVEFORMS = {0: "ecg", 1: "pulse", 2: "breathing", 3: "external"}

# As a stream holds them. An HDF5 file describes its own.
ACQUISITION_HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        *((name, "<u4") for name in ("measurement_uid", "scan_counter", "acquisition_time_stamp")),
        ("physiology_time_stamp", "<u4", 3),
        *((name, "<u2") for name in ("number_of_samples", "available_channels", "active_channels")),
        ("channel_mask", "<u8", 16),
        *((name, "<u2") for name in ("discard_pre", "discard_post", "center_sample", "encoding_space_ref")),
        ("trajectory_dimensions", "<u2"),
        ("sample_time_us", "<f4"),
        *((name, "<f4", 3) for name in ("position", "read_dir", "phase_dir", "slice_dir", "patient_table_position")),
        ("idx", [*((name, "<u2") for name in (*_COUNTERS.values(), "segment")), ("user", "<u2", 8)]),
        ("user_int", "<i4", 8),
        ("user_float", "<f4", 8),
    ]
)
WAVEFORM_HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        *((name, "<u4") for name in ("measurement_uid", "scan_counter", "time_stamp")),
        *((name, "<u2") for name in ("number_of_samples", "channels")),
        ("sample_time_us", "<f4"),
        ("waveform_id", "<u2"),
    ],
    align=True,
)


def translated(heads: Array) -> Array:
    """The table of readouts, but for their addresses."""
    rows = np.zeros(len(heads), READOUT)
    for ours, theirs in _FIELDS.items():
        rows[ours] = heads[theirs]
    for ours, theirs in _COUNTERS.items():
        rows[ours] = heads["idx"][theirs]
    for number, name in enumerate(FREE_COUNTERS):
        rows[name] = heads["idx"]["user"][:, number]
    flags = heads["flags"].astype(np.uint64)
    rows["kind"] = kinds_from_flags(flags, {kind: [flag - 1 for flag in _FLAGS[kind]] for kind in _FLAGS})
    for name, flag in _SWITCHES.items():
        rows[name] = flags >> (flag - 1) & 1
    rows["coil_choice"] = np.bitwise_xor.reduce(heads["channel_mask"], axis=1)
    rows["stop"] = rows["samples"] - heads["discard_post"]
    rows["since_trigger"] = heads["physiology_time_stamp"][:, 0]
    rows["centre_line"], rows["centre_partition"] = rows["user5"], rows["user6"]  # as the Siemens converter has it
    rows["directions"] = np.stack([heads[name] for name in ("read_dir", "phase_dir", "slice_dir")], axis=1)
    return rows


def recording(head: Any, values: Array) -> Recording | None:
    """None for a waveform of another kind, or one that does not hold what it declares."""
    shape = int(head["channels"]), int(head["number_of_samples"])
    name = _WAVEFORMS.get(int(head["waveform_id"]))
    if name is None or len(values) != shape[0] * shape[1]:
        return None
    return Recording(name, float(head["time_stamp"]), float(head["sample_time_us"]) * 1e-6, values.reshape(shape).T)

"""Mock ISMRMRD / MRD files, written with h5py alone so that large ones are quick."""

import struct
from pathlib import Path
from xml.sax.saxutils import escape

import h5py
import numpy as np

COUNTERS = ["kspace_encode_step_1", "kspace_encode_step_2", "average", "slice", "contrast", "phase", "repetition"]
INDEX = np.dtype([*((name, "<u2") for name in [*COUNTERS, "set", "segment"]), ("user", "<u2", 8)])
HEAD = np.dtype(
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
        ("idx", INDEX),
        ("user_int", "<i4", 8),
        ("user_float", "<f4", 8),
    ]
)
ROW = np.dtype([("head", HEAD), ("traj", h5py.vlen_dtype(np.float32)), ("data", h5py.vlen_dtype(np.float32))])


def write_mrd(path, kspace, mask=None, *, trajectory=None, time="phase", noise=None, **header):
    """Write kspace ([slice,] frame, coil, y, x), where mask ([slice,] frame, y) is true, as touching axial slices.

    kspace may be a broadcast view: it is written one frame at a time. With trajectory (frame, spoke, sample, 2) as
    (ky, kx), y and x are spokes and samples. noise is (coil, sample). Frames are 40 ms apart. Other arguments go to
    `header_xml`.
    """
    Path(path).unlink(missing_ok=True)
    kspace = kspace if kspace.ndim == 5 else kspace[None]
    slices, frames, _, lines, _ = kspace.shape
    mask = np.broadcast_to(True if mask is None else mask, (slices, frames, lines))

    def parts():
        if noise is not None:
            yield readouts(noise[None], flags=[19])
        for index, frame in np.ndindex(slices, frames):
            fields = {time: frame, "slice": index, "position": (0, 0, 8.0 * index)}
            fields["acquisition_time_stamp"] = 1000 + 40 * (index * frames + frame)
            points = None if trajectory is None else trajectory[frame][mask[index, frame]]
            yield frame_readouts(kspace[index, frame], mask[index, frame], trajectory=points, **fields)

    defaults = {"encoded": kspace.shape[-2:]}
    if trajectory is not None:
        defaults = {"encoded": (kspace.shape[-1],) * 2, "kind": "radial"}
    return write_readouts(path, header_xml(**defaults | header), parts())


def frame_readouts(kspace, mask=None, **fields):
    """The rows of one frame (coil, y, x), where mask (y) is true."""
    lines = np.arange(kspace.shape[1]) if mask is None else np.flatnonzero(mask)
    return readouts(kspace[:, lines].swapaxes(0, 1), **{"kspace_encode_step_1": lines} | fields)


def readouts(samples, *, flags=(), trajectory=None, **fields):
    """Rows for samples (row, coil, sample). Fields are those of the acquisition header or of its counters."""
    count, coils, length = samples.shape
    rows = np.zeros(count, ROW)
    defaults = {"version": 1, "flags": sum(1 << (flag - 1) for flag in flags), "sample_time_us": 5.0}
    defaults |= {"number_of_samples": length, "center_sample": length // 2}
    defaults |= {"active_channels": coils, "available_channels": coils}
    defaults |= {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}
    defaults["trajectory_dimensions"] = 0 if trajectory is None else trajectory.shape[-1]
    for name, value in (defaults | fields).items():
        (rows["head"]["idx"] if name in INDEX.names else rows["head"])[name] = value
    flat = np.ascontiguousarray(samples, np.complex64).view(np.float32).reshape(count, 2 * coils * length)
    points = np.zeros((count, length, 0)) if trajectory is None else trajectory
    points = np.concatenate([points[..., 1::-1], points[..., 2:]], axis=-1).astype(np.float32)
    for row in range(count):
        rows["data"][row], rows["traj"][row] = flat[row], points[row].ravel()
    return rows


def header_xml(
    encoded,
    recon=None,
    *,
    pixel_size=(1.5, 1.5),
    recon_matrix=None,
    thickness=8.0,
    partitions=1,
    recon_partitions=None,
    centre_line=None,
    kind="cartesian",
    vendor="Mock",
    encoding="",
    extra="",
):
    """The header for an `encoded` (ny, nx) grid, of which `recon` pixels are wanted. The last two are more XML."""
    recon = recon or encoded

    def space(name, pixels, matrix, depth):
        fov = np.multiply(pixels, pixel_size)
        return (
            f"<{name}><matrixSize><x>{matrix[1]}</x><y>{matrix[0]}</y><z>{depth}</z></matrixSize><fieldOfView_mm>"
            f"<x>{fov[1]}</x><y>{fov[0]}</y><z>{depth * thickness}</z></fieldOfView_mm></{name}>"
        )

    def limit(step, size, centre):
        name = f"kspace_encoding_step_{step}"
        return f"<{name}><minimum>0</minimum><maximum>{size - 1}</maximum><center>{centre}</center></{name}>"

    return (
        '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        f"<acquisitionSystemInformation><systemVendor>{escape(vendor)}</systemVendor></acquisitionSystemInformation>"
        "<experimentalConditions><H1resonanceFrequency_Hz>63500000</H1resonanceFrequency_Hz></experimentalConditions>"
        f"<encoding>{space('encodedSpace', encoded, encoded, partitions)}"
        f"{space('reconSpace', recon, recon_matrix or recon, recon_partitions or partitions)}<encodingLimits>"
        f"{limit(1, encoded[0], encoded[0] // 2 if centre_line is None else centre_line)}"
        f"{limit(2, partitions, partitions // 2)}</encodingLimits><trajectory>{kind}</trajectory>"
        f"{encoding}</encoding>{extra}</ismrmrdHeader>"
    )


def write_readouts(path, xml, parts, group="dataset"):
    """Add a measurement to the file: its header, then each array of rows in `parts`."""
    with h5py.File(path, "a") as file:
        file.pop(group, None)
        measurement = file.create_group(group)
        measurement.create_dataset("xml", (1,), h5py.string_dtype("ascii"))[0] = xml.encode()
        data = measurement.create_dataset("data", (0,), ROW, maxshape=(None,), chunks=(1,))
        for rows in parts:
            if len(rows):
                data.resize((len(data) + len(rows),))
                data[-len(rows) :] = rows
    return path


def stream_bytes(xml, parts):
    """One measurement in the streaming format: its header, each array of rows in `parts`, and the end mark."""
    messages = [
        struct.pack("<H", 1008) + row["head"].tobytes() + row["traj"].tobytes() + row["data"].tobytes()
        for rows in parts
        for row in rows
    ]
    return struct.pack("<HI", 3, len(xml.encode())) + xml.encode() + b"".join(messages) + struct.pack("<H", 4)


def user_parameters(**values):
    items = (
        f"<userParameterDouble><name>{k}</name><value>{v}</value></userParameterDouble>" for k, v in values.items()
    )
    return f"<userParameters>{''.join(items)}</userParameters>"

"""Mock Siemens twix files, with the readout headers that twixtools defines."""

import struct

import numpy as np
from twixtools import hdr_def, mdh_def


def protocol_text(shape, *, fov=(120.0, 160.0), thickness=6.0, **lines):
    """The protocol of (ny, nx) images with twofold readout oversampling. In `lines`, "__" stands for a dot."""
    values = {
        "sKSpace.lBaseResolution": shape[1],
        "sKSpace.lPhaseEncodingLines": shape[0],
        "sKSpace.ucTrajectory": "0x1",
        "sSliceArray.asSlice[0].dPhaseFOV": fov[0],
        "sSliceArray.asSlice[0].dReadoutFOV": fov[1],
        "sSliceArray.asSlice[0].dThickness": thickness,
        "sRXSPEC.alDwellTime[0]": 2500,
    } | {name.replace("__", "."): value for name, value in lines.items()}
    body = "".join(f"{name}\t = \t{value}\n" for name, value in values.items())
    return f"### ASCCONV BEGIN ###\n{body}### ASCCONV END ###\n"


def block(samples, *, vd=True, flags=(), position=(0, 0, 0), quaternion=(0.5**0.5, 0, 0, 0.5**0.5), **fields):
    """The bytes of one (coil, sample) readout. Fields are those of its header or of its counters."""
    head = mdh_def.Scan_header() if vd else mdh_def.VB17_header()
    head.UsedChannels, head.SamplesInScan = samples.shape
    head.CenterCol = samples.shape[1] // 2
    head.SliceData.SlicePos = mdh_def.SlicePos(*position)
    head.SliceData.Quaternion[:] = quaternion
    for name, value in fields.items():
        setattr(head.Counter if hasattr(head.Counter, name) else head, name, value)
    for flag in flags:
        mdh_def.add_flag(head, flag)
    channels = [channel.astype("<c8").tobytes() for channel in samples]
    content = b"".join((bytes(mdh_def.Channel_header()) if vd else bytes(head)) + channel for channel in channels)
    if not vd:
        return content
    head.FlagsAndDMALength = len(bytes(head)) + len(content)
    return bytes(head) + content


def frame_blocks(kspace, **fields):
    """The readouts of one frame (coil, y, x)."""
    lines = kspace.shape[1]
    return [block(kspace[:, line], **{"Lin": line, "CenterLin": lines // 2} | fields) for line in range(lines)]


def measurement(protocol, blocks, *, vd=True, derived=""):
    buffers = {"Config": "", "Meas": '<ParamString."tPatientName"> { "Test^Phantom" }' + derived, "MeasYaps": protocol}
    header = b"".join(
        name.encode() + b"\0" + struct.pack("<I", len(text)) + text.encode() for name, text in buffers.items()
    ).ljust(10000)
    end = block(np.zeros((1, 16)), vd=vd, flags=["ACQEND"])
    return struct.pack("<II", len(header) + 8, len(buffers)) + header + b"".join(blocks) + end


def write_twix(path, *measurements, vd=True):
    table = np.zeros((), hdr_def.MultiRaidFileHeader)
    table["hdr"]["count_"] = len(measurements)
    lengths = [len(content) for content in measurements]
    table["entry"]["len_"][: len(lengths)] = lengths
    table["entry"]["off_"][: len(lengths)] = 10240 + np.cumsum([0, *lengths[:-1]])
    path.write_bytes((table.tobytes().ljust(10240, b"\0") if vd else b"") + b"".join(measurements))
    return path

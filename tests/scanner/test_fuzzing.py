"""Damaged streams, Bruker folders and physiology give a scan or our own error, within a cap on memory.

The seeds are fixed. Set DMRI_FUZZ to the number of cases for a longer run.
"""

import json
import os
import re
import struct
import subprocess
import sys

import numpy as np
import pytest
from support import twix
from support.bruker import write_bruker
from support.mrd import frame_readouts, header_xml, readouts, stream_bytes
from support.raw import spot
from support.scanner import count_read, opened

from dmri.sampling.trajectories import radial_trajectory

CASES = int(os.environ.get("DMRI_FUZZ", "80"))
KSPACE = spot(shape=(8, 12))
WORDS = ["", "0", "-1", "1", "2", "3", "0.5", "1e-30", "65536", "1e9", "1e400", "nan", "@999999999*(1)", "(", "<", "No"]


def read_all(path, **options):
    source = opened(path, keep_identifiers=True, interpolate=True, **options)
    assert source.read(0).kspace.shape[-4:] == source.shape[1:]
    source.readouts(0)


def overwritten(content, starts, reach, rng):
    """With a few runs of bytes changed, each within `reach` of one of the `starts`; and sometimes cut."""
    content = np.frombuffer(content, np.uint8).copy()
    for position in rng.choice(starts, rng.integers(1, 5)) + rng.integers(rng.choice([8, 48, reach])):
        content[position : position + rng.choice([1, 1, 2, 4])] = rng.choice([0, 1, 255, rng.integers(256)])
    return content[: rng.integers(len(content)) if rng.random() < 0.1 else None].tobytes()


def waveform(channels, samples):
    return struct.pack("<HH6xQ3I2HfH2x", 1026, 1, 0, 0, 0, 100, samples, channels, 2500, 0)


def read_damaged_stream(folder, seed):
    rng = np.random.default_rng(seed)
    points = radial_trajectory(np.arange(8.0)[None], 12)[0] if seed % 3 == 0 else None
    stamps = {"acquisition_time_stamp": 100 + np.arange(8)}
    parts = [readouts(KSPACE[None, :, 0], flags=[flag]) for flag in (19, 20, 23)]
    parts += [frame_readouts(KSPACE, phase=n, trajectory=points, **stamps) for n in range(2)]
    others = waveform(1, 4) + bytes(range(16)) + struct.pack("<4HQ", 1030, 5, 0, 1, 2) + bytes(8)
    content = stream_bytes(header_xml((8, 12), vendor=["Mock", "SIEMENS"][seed % 2]), parts)[:-2]
    starts = [0, len(content), len(content) + 58, *(found.start() for found in re.finditer(b"\xf0\x03\x01\0", content))]
    (folder / "raw").write_bytes(overwritten(content + others + b"\4\0", starts, 342, rng))
    read_all(folder / "raw")


def read_damaged_bruker(folder, seed):
    rng = np.random.default_rng(seed)
    kspace = np.broadcast_to(1000 * KSPACE[:, None], (2, 4, 2, 1 + seed % 2, 8, 12))
    acqp = {"NSLICES": 2, "ACQ_slice_offset": [0, 1], "ACQ_phase1_offset": [1, 1], "ACQ_echo_time": [2], "BF1": 400}
    method = {"PVM_NMovieFrames": 2, "PVM_AntiAlias": 1, "PVM_EncZf": 1, "PVM_ScanTime": 99, "PVM_NAverages": 1}
    groups = [(2, "SLICE"), (2, "MOVIE")] if seed % 3 else []
    write_bruker(folder / str(seed), kspace, groups=groups, job=seed % 4 > 1, acqp=acqp, method=method)
    for _ in range(rng.integers(1, 4)):
        path = folder / str(seed) / rng.choice(["acqp", "method"])
        text = path.read_text("latin-1")
        words = list(re.finditer(r"(?<=[= \n])[-\w.]+", text))
        word = words[rng.integers(len(words))]
        path.write_text(text[: word.start()] + rng.choice(WORDS) + text[word.end() :], "latin-1")
    if rng.random() < 0.2:
        path.write_bytes(overwritten(path.read_bytes(), [0], path.stat().st_size, rng))
    read_all(folder / str(seed), select={"repetition": 1} | ({"slab": 1} if seed % 2 else {}))


def read_damaged_physiology(folder, seed):
    body = struct.pack("<6I", 0, 1000, 0, 200, [0x01050000, 4, 5][seed % 3], 50) + bytes(range(16)) + b"\xff" * 4
    packet = overwritten(struct.pack("<I52s4x", len(body), b"PMUData") + body, [0, 60], 44, np.random.default_rng(seed))
    head = bytearray(twix.block(np.zeros((0, 0)), flags=["SYNCDATA"]))
    head[:4] = struct.pack("<I", len(head) + len(packet))
    blocks = [bytes(head) + packet, *(twix.block(KSPACE[:, y], Lin=y, TimeStamp=1000 + y) for y in range(8))]
    version = f'<ParamString."SoftwareVersions"> {{ "syngo MR {["E11", "XA30", "XA61"][seed % 3]}" }}'
    read_all(
        twix.write_twix(folder / "scan.dat", twix.measurement(twix.protocol_text((8, 6)), blocks, derived=version))
    )


@pytest.mark.parametrize("read_damaged", [read_damaged_stream, read_damaged_bruker])
def test_damage_gives_a_scan_or_our_own_error(tmp_path, read_damaged):
    assert 0.1 * CASES < count_read(read_damaged, tmp_path, CASES) < 0.9 * CASES


def test_damaged_physiology_never_costs_the_scan(tmp_path):
    assert count_read(read_damaged_physiology, tmp_path, CASES // 2) == CASES // 2


CAPPED = """
import json, resource, sys
from pathlib import Path
import brukerapi.jcampdx, dmri.io.loading

used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 300_000_000,) * 2)
for path in sys.argv[1:]:
    try:
        dmri.load(path)
    except dmri.InputError as error:
        print(json.dumps(str(error)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_oversized_and_cut_files_are_refused_within_300_mb(tmp_path):
    xml, rows = header_xml((8, 12)), frame_readouts(KSPACE)
    good = stream_bytes(xml, [rows])
    streams = [
        good[:2] + struct.pack("<I", 4_000_000_000) + good[6:],
        good[:-2] + struct.pack("<4H2Q", 1030, 8, 0, 2, 1 << 40, 1 << 40),
        good[:-2] + waveform(65535, 65535),
        stream_bytes(xml, [frame_readouts(KSPACE, number_of_samples=65535, active_channels=65535)]),
        stream_bytes(header_xml((8000, 16000)), [rows]),
        good[: len(good) // 2],
    ]
    paths = [tmp_path / f"{number}.mrd" for number in range(len(streams))]
    for path, content in zip(paths, streams, strict=True):
        path.write_bytes(content)
    for number, changes in enumerate(
        [
            {"acqp": {"NR": 1_000_000_000}},
            {"acqp": {"NI": 1_000_000_000, "ACQ_obj_order": None}},
            {"acqp": {"NSLICES": 1_000_000_000}},
            {"acqp": {"ACQ_size": [1_000_000_000, 8]}},
            {"method": {"PVM_EncSteps1": "( 900000000 )\n@900000000*(1)"}},
            {"method": {"PVM_EncSteps1": "( 8000000 )\n@8000000*(1)"}},
            {"method": {"PVM_Matrix": [16000, 8000]}},
            {"method": {"PVM_EncSteps1": [-4, -3, -2, -1, 0, 1, 2, 900_000_000]}},
        ]
    ):
        paths.append(write_bruker(tmp_path / str(number), KSPACE[None, None, :, None], **changes))
    paths.append(write_bruker(tmp_path / "long", KSPACE[None, None, :, None], acqp={"NR": 200_000}))
    os.truncate(paths[-1] / "fid", 200_000 * 8 * 1024)  # as long as it declares, but it takes no room on the disk
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, timeout=300)
    refusals = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(refusals) == len(paths), done.stderr
    assert all(str(path) in refusal for path, refusal in zip(paths, refusals, strict=True))

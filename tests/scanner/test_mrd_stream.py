"""MRD's streaming format, as the ismrmrd package writes it."""

import struct

import ismrmrd
import numpy as np
import pytest
from ismrmrd.serialization import ConfigFile, ConfigText, ProtocolSerializer
from numpy.testing import assert_allclose, assert_array_equal
from support.mrd import frame_readouts, header_xml, readouts, stream_bytes
from support.scanner import codes, opened, random_complex

from dmri.core.errors import InputError
from dmri.sampling.trajectories import radial_trajectory

KSPACE = random_complex(2, 2, 8, 12)
XML = header_xml((8, 12))
STREAM = stream_bytes(XML, [frame_readouts(frame, phase=n) for n, frame in enumerate(KSPACE)])


def acquisition(samples, line, frame, points=None):
    made = ismrmrd.Acquisition.from_array(
        samples, points, center_sample=6, acquisition_time_stamp=1000 + 40 * frame + line
    )
    made.idx.kspace_encode_step_1, made.idx.phase = line, frame
    return made


def serialised(path, messages):
    with ProtocolSerializer(str(path)) as stream:
        for message in messages:
            stream.serialize(message)
    return path


@pytest.mark.parametrize(
    "lead", [[], [ConfigFile("default.xml")], [ConfigText("<c/>" * 2000)], ["converted"]], ids=range(4)
)
def test_readouts_and_waveforms_are_found_among_the_other_messages(tmp_path, lead):
    ecg = ismrmrd.Waveform.from_array(np.arange(6, dtype=np.uint32).reshape(2, 3), time_stamp=1010, sample_time_us=2500)
    others = ["a remark", ismrmrd.Image.from_array(np.ones((4, 5), np.float32)), np.ones((3, 2), np.complex64), ecg]
    first, second = ([acquisition(KSPACE[n, :, y], y, n) for y in range(8)] for n in range(2))
    source = opened(
        serialised(tmp_path / "raw", [*lead, ismrmrd.xsd.CreateFromDocument(XML), *first, *others, *second])
    )
    assert_array_equal(source.read(0).kspace, KSPACE)
    times, values = source.readouts(0).physiology["ecg"]
    assert_allclose(times, [0.01, 0.0125, 0.015])
    assert_array_equal(values, [[0, 3], [1, 4], [2, 5]])


def test_a_stored_trajectory_is_read(tmp_path):
    points = radial_trajectory(np.arange(8.0)[None], 12)[0].astype(np.float32)
    header = ismrmrd.xsd.CreateFromDocument(header_xml((12, 12), kind="radial"))
    spokes = [acquisition(KSPACE[0, :, n], n, 0, points[n, :, ::-1].copy()) for n in range(8)]
    scan = opened(serialised(tmp_path / "raw", [header, *spokes])).read(0)
    assert_array_equal(scan.trajectory[0], points)
    assert_array_equal(scan.kspace[0], KSPACE[0])


def test_the_last_of_several_measurements_takes_the_noise_of_an_earlier_one(tmp_path):
    noise = random_complex(1, 2, 50)
    (tmp_path / "raw").write_bytes(stream_bytes(XML, [readouts(noise, flags=[19])]) + STREAM)
    scan = opened(tmp_path / "raw").read(0)
    assert_array_equal(scan.kspace, KSPACE)
    assert_array_equal(scan.noise, noise[0])


def test_a_stream_that_ends_between_messages_gets_a_warning(tmp_path):
    (tmp_path / "raw").write_bytes(STREAM[:-2])
    assert codes(opened(tmp_path / "raw"), "warning") == {"stopped-early"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (STREAM[: len(STREAM) // 2], "runs past its end"),
        (STREAM[:300], "runs past its end"),
        (STREAM + struct.pack("<H", 77), f"at byte {len(STREAM)} has the unknown id 77"),
    ],
    ids=range(3),
)
def test_a_damaged_stream_is_refused(tmp_path, content, message):
    (tmp_path / "raw").write_bytes(content)
    with pytest.raises(InputError, match=message):
        opened(tmp_path / "raw")

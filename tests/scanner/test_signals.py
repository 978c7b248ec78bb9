"""The times, navigators and physiology that gating takes from a scanner's file."""

import struct

import h5py
import ismrmrd
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from support import twix
from support.mrd import frame_readouts, readouts
from support.raw import lines, spot
from support.scanner import codes, opened, random_complex, written

KSPACE = spot(shape=(8, 24))
MIDNIGHT = 86400 * 400  # in Siemens' ticks


def test_times_run_on_across_midnight(raw):
    stamped = [
        one | {"clock": (MIDNIGHT - 5 + 2 * n) % MIDNIGHT, "trigger": 4 + 2 * n} for n, one in enumerate(lines(KSPACE))
    ]
    found = raw(stamped, shape=(8, 24)).readouts(0)
    assert_allclose(found.times, 0.005 * np.arange(8), atol=1e-9)
    assert_allclose(found.since_trigger, 0.01 + 0.005 * np.arange(8))


def test_navigators_and_waveforms_of_an_hdf5_file(tmp_path):
    echoes = random_complex(3, 2, 10)
    navigators = readouts(echoes, flags=[23], acquisition_time_stamp=[103, 113, 123])
    path = written(
        tmp_path, (8, 24), [frame_readouts(KSPACE, acquisition_time_stamp=100 + 5 * np.arange(8)), navigators]
    )
    with ismrmrd.Dataset(path) as dataset:
        for stamp, values in ((120, [7, 9]), (80, [1, 4])):
            belt = np.array([values], np.uint32)
            dataset.append_waveform(
                ismrmrd.Waveform.from_array(belt, time_stamp=stamp, sample_time_us=2e4, waveform_id=2)
            )
    found = opened(path).readouts(0)
    assert_allclose(found.navigators.times, [0.003, 0.013, 0.023], atol=1e-9)
    assert_array_equal(found.navigators.values, echoes)
    assert_allclose(found.physiology["breathing"].times, [-0.02, 0, 0.02, 0.04], atol=1e-9)
    assert_array_equal(found.physiology["breathing"].values[:, 0], [1, 4, 7, 9])
    with h5py.File(path, "a") as file:
        del file["dataset/waveforms"]
        file["dataset/waveforms"] = 1
    assert not opened(path).readouts(0).physiology


def pulse_packet(values, period=50):
    """As VD and VE store the pulse: from tick 1000 on, with `period` tenths of a millisecond between samples."""
    body = struct.pack("<6I", 0, 1000, 0, 50 * len(values), 0x01050000, period)
    body += np.array(values, "<u4").tobytes() + struct.pack("<I", 0x01FF0000)
    content = struct.pack("<I52s4x", len(body), b"PMUData") + body
    head = bytearray(twix.block(np.zeros((0, 0)), flags=["SYNCDATA"]))
    head[:4] = struct.pack("<I", len(head) + len(content))
    return bytes(head) + content


def test_the_pulse_of_a_twix_file_less_its_damaged_packets(tmp_path):
    blocks = [twix.block(KSPACE[:, y], Lin=y, TimeStamp=1000 + y) for y in range(8)]
    packets = [pulse_packet([1024, 2048, 3072]), pulse_packet([5, 6], period=0)]
    path = twix.write_twix(tmp_path / "scan.dat", twix.measurement(twix.protocol_text((8, 12)), packets + blocks))
    found = opened(path).readouts(0)
    assert_allclose(found.physiology["pulse"].times, [0, 0.005, 0.01], atol=1e-9)
    assert_array_equal(found.physiology["pulse"].values[:, 0], [0.25, 0.5, 0.75])
    assert "physiology-damaged" in codes(found)


def test_a_heartbeat_that_the_scanner_measured_again_is_left_out(tmp_path):
    def beat(kspace, flags=()):
        return [twix.block(kspace[:, y], Lin=y, PMUTimeStamp=1 + y, flags=flags if y == 0 else ()) for y in range(8)]

    blocks = beat(5 * KSPACE) + beat(KSPACE, ["RETRO_REPEATPREVHEARTBEAT"])
    path = twix.write_twix(tmp_path / "scan.dat", twix.measurement(twix.protocol_text((8, 12)), blocks))
    source = opened(path, conjugate=False, keep_oversampling=True)
    assert_array_equal(source.read(0).kspace[0], KSPACE)
    assert source.readouts(0).rejected.tolist() == [True] * 8 + [False] * 8

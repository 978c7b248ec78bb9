"""Counters become frames and slices, and headers become geometry and timing."""

import numpy as np
import pytest
from support.mrd import frame_readouts, header_xml, write_mrd, write_readouts
from support.scanner import cautions, opened, random_complex, written

from dmri.core.errors import InputError

KSPACE = random_complex(3, 2, 2, 8, 10)


def two_counters(folder, first, second, **header):
    parts = [frame_readouts(KSPACE[a, b], **{first: a, second: b}) for a, b in np.ndindex(3, 2)]
    return written(folder, (8, 10), parts, **header)


@pytest.mark.parametrize("counter", ["set", "contrast"])
def test_sets_and_contrasts_are_kept_apart(tmp_path, counter):
    path = two_counters(tmp_path, "phase", counter)
    source = opened(path)
    assert (source.counters, source.shape) == ({counter: (0, 1)}, (1, 3, 2, 8, 10))
    with pytest.raises(InputError, match=f'"{counter}": 0'):
        source.read(0)
    np.testing.assert_array_equal(opened(path, select={counter: 1}).read(0).kspace, KSPACE[:, 1])
    np.testing.assert_array_equal(opened(path, select={"phase": 2}, time=counter).read(0).kspace, KSPACE[2])


def test_time_must_be_named_when_phase_and_repetition_both_vary(tmp_path):
    path = two_counters(tmp_path, "phase", "repetition")
    assert (opened(path).counters, opened(path, time="phase").counters) == ({}, {"repetition": (0, 1)})
    with pytest.raises(InputError, match=r'time="phase" select={"repetition": 0}'):
        opened(path).read(0)
    with pytest.raises(InputError, match=r'select={"phase": 0}'):
        opened(path, time="repetition").read(0)
    np.testing.assert_array_equal(opened(path, select={"repetition": 1}).read(0).kspace, KSPACE[:, 1])
    np.testing.assert_array_equal(opened(path, select={"phase": 1}).read(0).kspace, KSPACE[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"select": {"set": 5}}, "0, 1"), ({"select": {"echo": 0}}, "slice, phase, set"), ({"time": "x"}, "repetition")],
)
def test_a_wrong_choice_lists_the_right_ones(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        opened(two_counters(tmp_path, "phase", "set"), **options)


def test_slabs_of_a_volume_are_kept_apart(tmp_path):
    path = two_counters(tmp_path, "kspace_encode_step_2", "slice", partitions=3)
    assert opened(path).counters == {"slab": (0, 1)}
    np.testing.assert_array_equal(opened(path, select={"slab": 1}).read(0).kspace[:, 0], KSPACE[:, 1])


def test_a_missing_frame_keeps_its_place_and_is_reported(tmp_path):
    parts = [frame_readouts(KSPACE[0, 0], phase=phase) for phase in (1, 2, 4)]
    parts.append(frame_readouts(KSPACE[0, 0], np.arange(8) < 2, phase=5))
    scan = opened(written(tmp_path, (8, 10), parts)).read(0)
    assert scan.mask.sum(axis=1).tolist() == [8, 8, 0, 8, 2]
    assert "frame 2 is empty" in cautions(scan)
    assert "frame 4 has as few as 2 readouts, against the usual 8" in cautions(scan)


def test_interleaved_slices_are_sorted_by_position(tmp_path):
    parts = [frame_readouts(KSPACE[n, 0], slice=n, position=(0, 0, z)) for n, z in enumerate((0, 20, 10))]
    source = opened(written(tmp_path, (8, 10), parts))
    assert source.geometry.centres[:, 2].tolist() == [0, 10, 20]
    np.testing.assert_array_equal(source.read(1).kspace[0], KSPACE[2, 0])


@pytest.mark.parametrize("fields", [{"read_dir": (0, 1, 0)}, {"position": (np.nan, 0, 0)}, {}])
def test_unusable_places_are_unknown(tmp_path, fields):
    source = opened(written(tmp_path, (8, 10), [frame_readouts(KSPACE[n, 0], slice=n, **fields) for n in range(2)]))
    assert source.geometry.centres is None
    assert "unknown" in cautions(source)


def test_a_slice_that_turns_about_its_centre_gets_a_warning(tmp_path):
    turned = {"phase_dir": (0, 0, 1), "slice_dir": (0, -1, 0)}
    parts = [frame_readouts(KSPACE[0, 0]), frame_readouts(KSPACE[1, 0], repetition=1, **turned)]
    assert "planes of different directions" in cautions(opened(written(tmp_path, (8, 10), parts)))


TICKS = np.round(np.arange(30) * 49.32 / 2.5)


@pytest.mark.parametrize(
    ("vendor", "clock", "trigger", "expected"),
    [
        ("SIEMENS", 2e7 + TICKS, TICKS % 330, 49.32),  # real time, across heartbeats
        ("SIEMENS", (34559800 + TICKS) % 34560000, 0 * TICKS, 49.32),  # across midnight
        ("SIEMENS", 1000 * (TICKS % 7), TICKS, 49.32),  # gated afterwards
        ("SIEMENS", 0 * TICKS, 0 * TICKS, 45.0),  # no stamps: TR
        ("Mock", TICKS, 0 * TICKS, 19.73),
        ("Mock", 0 * TICKS, 0 * TICKS, None),
    ],
)
def test_the_frame_interval(tmp_path, vendor, clock, trigger, expected):
    parts = [
        frame_readouts(KSPACE[0, 0], phase=n, acquisition_time_stamp=clock[n], physiology_time_stamp=trigger[n])
        for n in range(30)
    ]
    extra = "<sequenceParameters><TR>45</TR></sequenceParameters>"
    interval = opened(written(tmp_path, (8, 10), parts, vendor=vendor, extra=extra)).geometry.frame_interval
    assert interval == (expected and pytest.approx(expected / 1000, rel=2e-3))


def test_identifiers_are_read_only_on_request(tmp_path):
    extra = (
        "<subjectInformation><patientName>Phantom^Sphère</patientName><patientBirthdate>1970-01-02</patientBirthdate>"
        "</subjectInformation><studyInformation><studyTime>08:09:10</studyTime></studyInformation>"
    )
    path = write_mrd(tmp_path / "scan.h5", KSPACE[0], extra=extra)
    source = opened(path)
    assert not source.read(0).identifiers
    assert "Phantom" not in repr(source) + repr(source.read(0))
    expected = {"PatientName": "Phantom^Sphère", "PatientBirthDate": "19700102", "StudyTime": "080910"}
    assert opened(path, keep_identifiers=True).read(0).identifiers == expected


def test_one_of_several_measurements_is_chosen_by_name(tmp_path):
    path, xml = tmp_path / "scan.h5", header_xml((8, 10))
    write_readouts(path, xml, [frame_readouts(KSPACE[2, 0], flags=[19])], group="adjust")
    write_readouts(path, xml, [frame_readouts(KSPACE[0, 0])], group="first")
    assert opened(path).read(0).noise.shape == (2, 80)
    write_readouts(path, xml, [frame_readouts(KSPACE[1, 0])], group="second")
    with pytest.raises(InputError, match=r"first, second.*variable="):
        opened(path)
    np.testing.assert_array_equal(opened(path, variable="second").read(0).kspace[0], KSPACE[1, 0])

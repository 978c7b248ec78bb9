"""Series that no usual counter tells apart, and sequences that dmri cannot reconstruct."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.mrd import frame_readouts, user_parameters
from support.raw import counted, lines, spot
from support.scanner import cautions, codes, dft, opened, written

from dmri.core.errors import InputError
from dmri.io.options import ReadOptions
from dmri.io.summary import summarise

SERIES = np.stack([spot(), spot((-5, 4)), spot((0, 6))])
ECHO_TRAINS = [one for train in zip(*map(lines, SERIES), strict=True) for one in train]
FRAMES = [one for frame in SERIES for one in lines(frame)]


def test_a_free_counter_that_marks_series_keeps_them_apart(raw):
    readouts = lines(SERIES[0]) + lines(SERIES[1], ida=1)
    assert raw(readouts).counters == {"ida": (0, 1)}
    assert_array_equal(raw(readouts, select={"ida": 1}).read(0).kspace[0], SERIES[1])


@pytest.mark.parametrize("lines_each", [1, 16])
def test_a_free_counter_that_numbers_lines_or_segments_does_not(raw, lines_each):
    scan = raw([one | {"ida": one["line"] // lines_each} for one in lines(SERIES[0])]).read(0)
    assert_array_equal(scan.kspace[0], SERIES[0])


@pytest.mark.parametrize("pulseq", [False, True])
def test_uncounted_echoes_get_a_warning_whose_remedy_separates_them(raw, pulseq):
    readouts = [one | {"clock": 100 + n + 5 * (n // 3)} for n, one in enumerate(ECHO_TRAINS)]
    readouts = counted(readouts) if pulseq else readouts
    assert "echoes=3" in cautions(raw(readouts, pulseq=pulseq))
    scan = raw(readouts, pulseq=pulseq, echoes=3, time="contrast").read(0)
    assert_array_equal(scan.kspace, SERIES)
    assert codes(scan, "warning") <= {"pulseq"}


def test_uncounted_echoes_of_spokes_are_noticed_when_these_are_binned_anew(raw):
    assert "echoes=3" in cautions(raw(ECHO_TRAINS, angle_step="golden", spokes_per_frame=8))


@pytest.mark.parametrize("pulseq", [False, True])
def test_uncounted_frames_get_a_warning_whose_remedy_separates_them(raw, pulseq):
    readouts = counted(FRAMES) if pulseq else FRAMES
    assert "lines_per_frame=32" in cautions(raw(readouts, pulseq=pulseq))
    scan = raw(readouts, pulseq=pulseq, lines_per_frame=32).read(0)
    assert_array_equal(scan.kspace, SERIES)
    assert codes(scan, "warning") <= {"pulseq"}


def test_lines_without_any_counter_are_numbered_on_request(raw):
    readouts = [one | {"line": 0} for one in FRAMES]
    with pytest.raises(InputError, match="lines_per_frame="):
        raw(readouts)
    assert_array_equal(raw(readouts, lines_per_frame=32).read(0).kspace, SERIES)


def test_counted_averages_get_no_warning(raw):
    assert not cautions(raw([one | {"average": n % 3} for n, one in enumerate(ECHO_TRAINS)]).read(0))


@pytest.mark.parametrize(
    ("readouts", "options", "message"),
    [
        (FRAMES, {"echoes": 5}, "no multiple of 5"),
        (FRAMES, {"lines_per_frame": 5}, "no multiple of 5"),
        (lines(SERIES[0]) + lines(SERIES[1], contrast=1), {"echoes": 2}, "already number their echoes"),
        (lines(SERIES[0]) + lines(SERIES[1], phase=1), {"lines_per_frame": 2}, "already number their frames"),
    ],
    ids=range(4),
)
def test_counts_that_do_not_fit_are_refused(raw, readouts, options, message):
    with pytest.raises(InputError, match=message):
        raw(readouts, **options)


def test_a_thin_frame_gets_a_warning_and_info_gives_the_range(raw, tmp_path):
    source = raw(lines(SERIES[0]) + lines(SERIES[1], range(12, 19), phase=1) + lines(SERIES[2], phase=2))
    assert "frame 1 has as few as 7 readouts, against the usual 32" in cautions(source)
    assert summarise(tmp_path / "scan", ReadOptions())["details"]["readouts a frame"] == "7 to 32"


def backward(one):
    return one | {"samples": one["samples"][:, ::-1]}


def test_epi_is_known_by_its_reversed_readouts(raw):
    readouts = [backward(one) | {"flags": [22]} if one["line"] % 2 else one for one in lines(SERIES[0])]
    assert "epi" in codes(raw(readouts), "warning")


def test_epi_without_flags_is_known_by_its_mirrored_projections(raw):
    readouts = [backward(one) if one["line"] % 2 else one for one in lines(SERIES[2])]
    assert "epi" in codes(raw(readouts, pulseq=True), "warning")


@pytest.mark.parametrize(("milliseconds", "is_epi"), [(0.6, True), (2.4, False)])
def test_epi_without_flags_is_known_by_its_speed(raw, milliseconds, is_epi):
    readouts = [one | {"clock": 100 + int(one["line"] * milliseconds / 2.5)} for one in lines(SERIES[0])]
    assert ("epi" in codes(raw(readouts))) == is_epi


def test_simultaneous_slices_get_a_warning(raw):
    assert codes(raw(lines(SERIES[0]), multiband=2), "warning") == {"simultaneous-slices"}


@pytest.mark.parametrize(
    ("header", "code"),
    [
        ({"kind": "epi"}, "epi"),
        (
            {"encoding": "<trajectoryDescription><identifier>ConventionalEPI</identifier></trajectoryDescription>"},
            "epi",
        ),
        ({"extra": user_parameters(MultiBandFactor=3)}, "simultaneous-slices"),
    ],
)
def test_what_only_the_mrd_header_tells(tmp_path, header, code):
    assert codes(opened(written(tmp_path, (32, 24), [frame_readouts(SERIES[0])], **header)), "warning") == {code}


def test_a_pulseq_scan_keeps_its_width_whatever_the_protocols_matrix(raw):
    scan = raw(lines(SERIES[2]), shape=(16, 12), pulseq=True).read(0)
    assert_array_equal(scan.kspace[0], SERIES[2])
    assert scan.geometry.pixel_size == (1, 1)


def test_signal_in_what_is_presumed_to_be_oversampling_gets_a_warning_with_a_remedy(tmp_path):
    kspace = spot((0, 9), (12, 24))
    path = written(tmp_path, (12, 12), [frame_readouts(kspace)])
    assert "keep_oversampling=True" in cautions(opened(path).read(0))
    scan = opened(path, keep_oversampling=True).read(0)
    assert np.abs(dft(scan.kspace[0, 0], sign=1))[6].argmax() == 21 and not cautions(scan)


@pytest.mark.parametrize(
    ("name", "options", "shape", "warnings"),
    [
        ("16-coils", {}, (128, 128), set()),
        ("gre", {}, (256, 256), set()),
        ("three-echoes", {}, (768, 256), {"uncounted-echoes"}),
        ("three-echoes", {"echoes": 3, "time": "contrast"}, (256, 256), set()),
        ("epi", {}, (128, 152), {"epi"}),
    ],
)
def test_real_pulseq_scans(shared, name, options, shape, warnings):
    scan = opened(shared / "data" / "raw" / f"pulseq-{name}.dat", **options).read(0)
    assert (scan.image_shape, codes(scan, "warning")) == (shape, {"pulseq", *warnings})

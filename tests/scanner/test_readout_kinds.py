"""Readouts that are image data although a flag says otherwise, and those that are none although no flag says so."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.mrd import frame_readouts
from support.raw import counted, lines, spot
from support.scanner import cautions, codes, opened, written

from dmri.core.errors import InputError

KSPACE, OTHER = spot(), spot((-5, 4))
LINE = np.arange(32)
REGULAR, BLOCK = LINE % 3 == 1, (LINE >= 12) & (LINE < 21)
ECHO = {"samples": KSPACE[:, 16]}  # what a readout without phase encoding holds


def grappa(kspace, **fields):
    flags = np.where(BLOCK, np.where(REGULAR, 21, 20), 0)
    return [lines(kspace, [y], flags=[flags[y]] if flags[y] else [], **fields)[0] for y in LINE[REGULAR | BLOCK]]


@pytest.mark.parametrize("mode", ["embedded", ""])
def test_embedded_calibration_lines_are_image_data_in_their_own_frames(raw, mode):
    scan = raw(grappa(KSPACE) + grappa(OTHER, phase=1), mode=mode).read(0)
    assert_array_equal(scan.kspace, np.stack([KSPACE, OTHER]) * (REGULAR | BLOCK)[:, None])


@pytest.mark.parametrize("mode", ["separate", ""])
def test_a_separate_reference_scan_stays_out_of_the_image(raw, mode):
    scan = raw(lines(OTHER, LINE[BLOCK], flags=[20]) + lines(KSPACE, LINE[REGULAR]), mode=mode).read(0)
    assert_array_equal(scan.kspace[0], KSPACE * REGULAR[:, None])
    assert_array_equal(scan.calibration, OTHER * BLOCK[:, None])


@pytest.mark.parametrize("flagged", [range(12, 20), [*range(10), *range(22, 32)]])
def test_lines_that_ask_for_a_gain_are_kept(raw, flagged):
    scan = raw([one | {"flags": [29] if one["line"] in flagged else []} for one in lines(KSPACE)]).read(0)
    assert_array_equal(scan.kspace[0], KSPACE)
    assert codes(scan, "warning") == {"gain"}


@pytest.mark.parametrize("prescan", [OTHER, OTHER[:1, :8, :12]], ids=["alike", "smaller"])
def test_a_surface_coil_scan_with_the_same_flag_stays_out(tmp_path, prescan):
    scan = opened(written(tmp_path, (32, 24), [frame_readouts(prescan, flags=[29]), frame_readouts(KSPACE)])).read(0)
    assert_array_equal(scan.kspace[0], KSPACE)
    assert not cautions(scan)


TWO_COIL_PRESCAN = [
    one
    for z in range(2)
    for coil_set, coils in enumerate((2, 1))
    for one in lines(OTHER[:coils, :4, :12], partition=z, set=coil_set)
]
PREPARATIONS = {
    "dummies at the first line": [ECHO | {"line": 1}] * 5,
    "more dummies than lines": [ECHO | {"line": 1}] * 70,
    "dummies at the centre": [ECHO | {"line": 16}] * 5,
    "dummies at a line that the scan skips": [ECHO | {"line": 0}] * 5,
    "one dummy at such a line": [ECHO | {"line": 0}],
    "a start of the scan that is repeated": lines(OTHER, [1, 2, 3]),
    "another coil": lines(spot(coils=3)),
    "a few lines from another coil, as a slice and set of their own": lines(OTHER[:1], range(4), slice=3, set=1),
    "another length": [{"samples": np.ones((2, 40)), "line": 0}] * 3,
    "a volume from two coils in turn": TWO_COIL_PRESCAN,
}


@pytest.mark.parametrize("name", PREPARATIONS)
def test_unflagged_preparation_is_left_out_and_counted(raw, name):
    source = raw(PREPARATIONS[name] + lines(KSPACE, LINE[1:]) + lines(OTHER, LINE[1:], repetition=1))
    scan = source.read(0)
    assert_array_equal(scan.kspace, np.stack([KSPACE, OTHER]) * (LINE > 0)[:, None])
    assert source.details["readouts"]["preparation"] == len(PREPARATIONS[name])
    assert "preparation" in codes(scan) and not cautions(scan)


@pytest.mark.parametrize("line", [0, 1, 16])
def test_each_repetition_may_have_its_own_dummies(raw, line):
    readouts = [
        one | {"repetition": n} for n in range(3) for one in [ECHO | {"line": line}] * 4 + lines(KSPACE, LINE[1:])
    ]
    assert_array_equal(raw(readouts).read(0).kspace, [KSPACE * (LINE > 0)[:, None]] * 3)


def test_a_slice_with_other_coils_is_no_preparation(raw):
    readouts = lines(KSPACE[:1]) + [one for n in range(1, 6) for one in lines(KSPACE, slice=n)]
    assert_array_equal(raw(readouts).read(0).kspace[0], KSPACE[:1])


def test_each_slice_may_have_its_own_preparation(raw):
    other_coil = spot(coils=1)[:, :4]
    source = raw([one for n in range(2) for one in lines(other_coil, slice=n) + lines(KSPACE, slice=n)])
    assert_array_equal(source.read(1).kspace[0], KSPACE)


@pytest.mark.parametrize("lead", [[ECHO] * 3, [{"samples": np.ones((2, 40))}] * 2], ids=["dummies", "noise"])
def test_a_pulseq_scan_loses_the_preparation_that_its_line_counter_includes(raw, lead):
    assert_array_equal(raw(counted(lead + lines(KSPACE)), pulseq=True).read(0).kspace[0], KSPACE)


@pytest.mark.parametrize("order", [LINE[np.argsort(np.abs(LINE - 16), kind="stable")], LINE[16:], LINE[::-1]])
def test_scans_that_start_elsewhere_lose_nothing(raw, order):
    assert_array_equal(np.flatnonzero(raw(lines(KSPACE, order)).read(0).kspace[0, 0, :, 0]), np.sort(order))


def test_the_user_decides_how_many_readouts_to_skip(raw):
    readouts = lines(OTHER, [3, 4]) + lines(KSPACE)
    kept = raw(readouts, skip_readouts=0).read(0).kspace[0]
    np.testing.assert_allclose(kept[:, 3], (KSPACE + OTHER)[:, 3] / 2, rtol=1e-5)
    assert_array_equal(raw(readouts, skip_readouts=4).read(0).kspace[0], KSPACE * (LINE > 1)[:, None])
    with pytest.raises(InputError, match="there are 34 image readouts"):
        raw(readouts, skip_readouts=34)

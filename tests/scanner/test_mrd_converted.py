"""MRD files from home-made converters, which fill gaps with zeros and leave fields unset."""

import numpy as np
import pytest
from support.mrd import frame_readouts, write_mrd
from support.scanner import blob, cautions, dft, opened, random_complex, written

KSPACE = dft(blob((16, 32), width=4.0)[None] + 0.01 * random_complex(2, 16, 32)).astype(np.complex64)


@pytest.mark.parametrize("width", [32, 16])
def test_zeros_are_read_as_the_gaps_that_they_fill(tmp_path, width):
    lines = np.arange(16) % 2 == 0
    filled = KSPACE * lines[:, None] * (np.arange(32) >= 10)
    found = opened(write_mrd(tmp_path / "filled.h5", filled[None], recon=(16, width))).read(0)
    sparse = written(tmp_path, (16, 32), [frame_readouts(KSPACE[..., 10:], lines, center_sample=6)], recon=(16, width))
    expected = opened(sparse).read(0)
    np.testing.assert_array_equal(found.mask, expected.mask)
    np.testing.assert_array_equal(found.kspace, expected.kspace)


@pytest.mark.parametrize("columns", [slice(10, 32), slice(5, 27)])
def test_a_short_echo_without_a_centre_sample_is_placed_by_its_peak(tmp_path, columns):
    scan = opened(written(tmp_path, (16, 32), [frame_readouts(KSPACE[..., columns], center_sample=0)])).read(0)
    np.testing.assert_array_equal(scan.kspace[0, ..., columns], KSPACE[..., columns])
    assert not cautions(scan)


def test_a_wrong_centre_sample_gets_a_warning(tmp_path):
    scan = opened(written(tmp_path, (16, 32), [frame_readouts(KSPACE[..., 10:])])).read(0)
    assert "peak -5 columns" in cautions(scan)


@pytest.mark.parametrize(("averages", "warns"), [((0, 0, 0), True), ((0, 1, 2), False)])
def test_frames_without_a_counter_get_a_warning(tmp_path, averages, warns):
    path = written(tmp_path, (16, 32), [frame_readouts(KSPACE, average=average) for average in averages])
    assert ("no counter" in cautions(opened(path).read(0))) == warns

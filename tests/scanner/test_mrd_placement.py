"""Cartesian readouts land on the right rows and columns."""

import numpy as np
import pytest
from support.mrd import frame_readouts, header_xml, readouts, write_mrd, write_readouts
from support.scanner import blob, cautions, dft, opened, random_complex, written

from dmri.core.errors import InputError

KSPACE = random_complex(2, 16, 24)


@pytest.mark.parametrize("shape", [(8, 12), (9, 11)])
@pytest.mark.parametrize("time", ["phase", "repetition"])
def test_slices_and_frames_come_back_as_written(tmp_path, shape, time):
    kspace = random_complex(3, 4, 2, *shape)
    mask = np.random.default_rng(1).random((3, 4, shape[0])) < 0.6
    source = opened(write_mrd(tmp_path / "scan.h5", kspace, mask, time=time))
    assert source.shape == kspace.shape
    assert source.acceleration == pytest.approx(1 / mask.mean())
    for index in range(3):
        scan = source.read(index)
        np.testing.assert_array_equal(scan.mask, mask[index])
        np.testing.assert_array_equal(scan.kspace, kspace[index] * mask[index, :, None, :, None])
        assert scan.geometry.centres.tolist() == [[0, 0, 8 * index]]
        assert not cautions(scan)


def test_readouts_that_are_not_image_data_stay_out(tmp_path):
    huge = np.full((1, 2, 24), 1e9)
    others = [readouts(huge, flags=flags) for flags in ([19, 29], [23], [24], [26], [27], [28], [29], [30], [31])]
    scan = opened(written(tmp_path, (16, 24), [*others, frame_readouts(KSPACE, flags=[1, 8, 25]), *others])).read(0)
    np.testing.assert_array_equal(scan.kspace[0], KSPACE)
    assert any("2 navigator" in note and "4 feedback" in note for note in scan.notes)


def test_image_readouts_that_all_carry_the_surface_coil_flag_are_used(tmp_path):
    scan = opened(written(tmp_path, (16, 24), [frame_readouts(KSPACE, flags=[29])])).read(0)
    np.testing.assert_array_equal(scan.kspace[0], KSPACE)
    assert "surface-coil" in cautions(scan)


def test_the_summary_counts_each_kind(tmp_path):
    parts = [readouts(random_complex(4, 2, 50), flags=[19]), frame_readouts(random_complex(2, 32, 8))]
    assert opened(written(tmp_path, (32, 8), parts)).details["readouts"] == {"image": 32, "noise": 4, "total": 36}


@pytest.mark.parametrize(("encoded", "kept"), [(32, 16), (34, 17), (33, 22)])
def test_readout_oversampling_is_cropped_in_image_space(tmp_path, encoded, kept):
    image = random_complex(1, 2, 12, encoded)
    scan = opened(write_mrd(tmp_path / "scan.h5", dft(image), recon=(8, kept), pixel_size=(2.0, 1.25))).read(0)
    start = encoded // 2 - kept // 2
    np.testing.assert_allclose(dft(scan.kspace, sign=1), image[..., start : start + kept], atol=1e-5)
    assert (scan.image_shape, scan.geometry.pixel_size, scan.mask.shape) == ((8, kept), (2.0, 1.25), (1, 12))


def test_a_larger_recon_matrix_changes_neither_crop_nor_pixel_size(tmp_path):
    path = write_mrd(tmp_path / "scan.h5", KSPACE[None], recon=(12, 12), recon_matrix=(48, 24), pixel_size=(3.0, 2.0))
    source = opened(path)
    assert (source.image_shape, source.geometry.pixel_size) == ((12, 12), (3.0, 2.0))


def test_readouts_twice_as_long_as_the_header_says_are_oversampled(tmp_path):
    source = opened(written(tmp_path, (16, 12), [frame_readouts(KSPACE)]))
    assert (source.image_shape, source.geometry.pixel_size) == ((16, 12), (1.5, 1.5))


def test_an_asymmetric_echo_leaves_the_unmeasured_columns_out(tmp_path):
    spot = blob((16, 64), (2, 5), width=1.0)[None]
    parts = [frame_readouts(dft(spot)[..., 16:], center_sample=16)]
    scan = opened(written(tmp_path, (16, 64), parts, recon=(16, 32))).read(0)
    assert scan.mask[0, 0].tolist() == [False] * 8 + [True] * 24
    assert not scan.kspace[..., :8].any()
    truth = dft(spot[..., 16:48])
    assert np.linalg.norm(scan.kspace[0, ..., 8:] - truth[..., 8:]) < 0.05 * np.linalg.norm(truth)


def test_a_header_that_counts_only_the_measured_columns_keeps_its_field_of_view(tmp_path):
    scan = opened(written(tmp_path, (16, 18), [frame_readouts(KSPACE[..., 6:], center_sample=6)])).read(0)
    np.testing.assert_array_equal(scan.kspace[0, ..., 6:], KSPACE[..., 6:])
    assert scan.geometry.pixel_size[1] * 24 == pytest.approx(18 * 1.5)


def test_an_unset_centre_sample_means_the_middle(tmp_path):
    scan = opened(written(tmp_path, (16, 24), [frame_readouts(KSPACE, center_sample=0)])).read(0)
    np.testing.assert_array_equal(scan.kspace[0], KSPACE)


PILOT_TONE = (
    "<userParameters><userParameterLong><name>PilotTone</name><value>1</value></userParameterLong></userParameters>"
)


@pytest.mark.parametrize(("fields", "extra"), [({"discard_pre": 3, "discard_post": 1}, ""), ({}, PILOT_TONE)])
def test_discarded_samples_are_missing_data(tmp_path, fields, extra):
    kept = (np.arange(24) >= 3) & (np.arange(24) < 23)
    parts = [frame_readouts(np.where(kept, KSPACE, 1e9), **fields)]
    scan = opened(written(tmp_path, (16, 24), parts, extra=extra)).read(0)
    np.testing.assert_array_equal(scan.kspace[0], KSPACE * kept)
    np.testing.assert_array_equal(scan.mask[0, 0], kept)


@pytest.mark.parametrize("vendor", ["Mock", "SIEMENS"])
@pytest.mark.parametrize(("cut", "centre"), [(0, 16), (0, 15), (8, 15), (8, 16), (8, 8)])
def test_reversed_readouts_equal_forward_ones(tmp_path, vendor, cut, centre):
    """Writers give a reversed readout's centre literally, as one more than that, or as it is after the flip."""
    kspace = dft(blob((16, 32), (3, -5)))[None]
    odd = np.arange(16) % 2 == 1
    parts = [
        frame_readouts(kspace[..., cut:], ~odd, center_sample=16 - cut),
        frame_readouts(kspace[..., cut:][..., ::-1], odd, center_sample=centre, flags=[22]),
    ]
    scan = opened(written(tmp_path, (16, 32), parts, vendor=vendor), conjugate=False).read(0)
    np.testing.assert_allclose(scan.kspace[0], kspace * (np.arange(32) >= cut), atol=1e-6)


def test_a_reversed_readout_that_also_starts_near_its_echo_covers_the_other_side(tmp_path):
    kspace = dft(blob((16, 32), (3, -5)))[None]
    parts = [frame_readouts(kspace[..., 24:0:-1], center_sample=8, flags=[22], discard_pre=2)]
    scan = opened(written(tmp_path, (16, 32), parts)).read(0)
    np.testing.assert_allclose(scan.kspace[0], kspace * np.isin(np.arange(32), range(1, 23)), atol=1e-6)


def test_partial_fourier_lines_are_centred_as_in_the_specification(tmp_path):
    parts = [frame_readouts(random_complex(1, 98, 4))]
    scan = opened(written(tmp_path, (140, 4), parts, centre_line=28)).read(0)
    assert scan.mask[0].tolist() == [False] * 42 + [True] * 98


@pytest.fixture
def six_eighths():
    """K-space of 32 lines, whose first 8 are not acquired: k = 0 is line 8 of the file."""
    return (dft(blob((32, 16), (3, 1), width=4)) * (np.arange(32) >= 8)[:, None])[None]


@pytest.mark.parametrize("vendor", ["Mock", "SIEMENS"])
def test_the_scanners_centre_line_beats_a_wrong_header(tmp_path, six_eighths, vendor):
    parts = [frame_readouts(six_eighths[:, 8:], user=(0, 0, 0, 0, 0, 8, 0, 0))]
    path = written(tmp_path, (32, 16), parts, centre_line=16, vendor=vendor)
    scan = opened(path, conjugate=False).read(0)
    np.testing.assert_allclose(scan.kspace[0], six_eighths, atol=1e-6)
    assert "line 16, but the readouts at 8" in cautions(scan)
    assert opened(path, centre_line=16).read(0).mask[0].tolist() == [True] * 24 + [False] * 8


def test_another_vendors_user_counter_is_not_taken_for_the_centre(tmp_path, six_eighths):
    parts = [frame_readouts(six_eighths[:, 8:], user=(0, 0, 0, 0, 0, 20, 0, 0))]
    scan = opened(written(tmp_path, (32, 16), parts, centre_line=8)).read(0)
    np.testing.assert_allclose(scan.kspace[0], six_eighths, atol=1e-6)


def test_a_peak_away_from_the_centre_names_the_override(tmp_path, six_eighths):
    path = written(tmp_path, (32, 16), [frame_readouts(six_eighths[:, 8:])], centre_line=16)
    assert "centre_line=8" in cautions(opened(path).read(0))
    scan = opened(path, centre_line=8).read(0)
    np.testing.assert_allclose(scan.kspace[0], six_eighths, atol=1e-6)
    assert not cautions(scan)
    with pytest.raises(InputError, match="0 to 23"):
        opened(path, centre_line=24)


@pytest.mark.parametrize("centre", [0, 7, 9, 500])
def test_a_full_grid_stays_whole_whatever_centre_the_header_gives(tmp_path, centre):
    scan = opened(written(tmp_path, (16, 24), [frame_readouts(KSPACE)], centre_line=centre)).read(0)
    np.testing.assert_array_equal(scan.kspace[0], KSPACE)


def test_repeats_are_averaged_by_their_count_and_segments_merged(tmp_path):
    again, early = random_complex(2, 16, 24, seed=1), np.arange(16) < 5
    parts = [
        frame_readouts(KSPACE, early),
        frame_readouts(KSPACE, ~early, segment=1),
        frame_readouts(again, early, average=1),
    ]
    path = written(tmp_path, (16, 24), parts)
    expected = np.where(early[:, None], (KSPACE + again) / 2, KSPACE)
    np.testing.assert_allclose(opened(path).read(0).kspace[0], expected, rtol=1e-6)
    np.testing.assert_array_equal(opened(path, select={"average": 0}).read(0).kspace[0], KSPACE)


@pytest.mark.parametrize("lines", [32, 33])
@pytest.mark.parametrize("width", [6, 7, 24])
@pytest.mark.parametrize("numbering", ["as the image", "from zero", "own encoding", "scanner's centre"])
def test_separate_calibration_is_centred(tmp_path, lines, width, numbering):
    kspace, reference = random_complex(2, lines, 16), random_complex(2, width, 8, seed=1)
    top = lines // 2 - width // 2
    xml = header_xml((lines, 16), vendor="SIEMENS" if numbering == "scanner's centre" else "Mock")
    fields = {"kspace_encode_step_1": np.arange(width) + (top if numbering == "as the image" else 0)}
    if numbering == "own encoding":
        second = header_xml((width, 8), pixel_size=(1.5 * lines / width, 3.0))
        xml = xml.replace("</encoding>", "</encoding>" + second[second.index("<encoding>") : -len("</ismrmrdHeader>")])
        fields["encoding_space_ref"] = 1
    if numbering == "scanner's centre":
        fields = {"kspace_encode_step_1": np.arange(width) + 11, "user": (0, 0, 0, 0, 0, 11 + width // 2, 0, 0)}
    mask = np.arange(lines) % 2 == 0
    parts = [frame_readouts(reference, flags=[20], **fields), frame_readouts(kspace, mask)]
    scan = opened(write_readouts(tmp_path / "scan.h5", xml, parts), conjugate=False).read(0)
    expected = np.zeros_like(kspace)
    expected[:, top : top + width, 4:12] = reference
    np.testing.assert_array_equal(scan.calibration, expected)
    np.testing.assert_array_equal(scan.kspace[0], kspace * mask[:, None])


@pytest.mark.parametrize("both_flags", [[21], [20, 21], []])
def test_embedded_lines_serve_both_the_image_and_the_calibration(tmp_path, both_flags):
    line = np.arange(16)
    block, even = (line >= 5) & (line < 12), line % 2 == 0
    parts = [
        frame_readouts(KSPACE, even & ~block),
        frame_readouts(KSPACE, even & block, flags=both_flags),
        frame_readouts(KSPACE, ~even & block, flags=[20]),
    ]
    scan = opened(written(tmp_path, (16, 24), parts)).read(0)
    np.testing.assert_array_equal(scan.kspace[0], KSPACE * (even | block)[:, None])
    np.testing.assert_array_equal(scan.calibration, KSPACE * block[:, None])


def test_noise_is_scaled_to_the_level_of_the_placed_samples(tmp_path):
    """White noise has a variance inverse to the dwell time; cropping keeps it, and four averages quarter it."""
    image = random_complex(4, 2, 64, 128)
    parts = [readouts(random_complex(20, 2, 300, seed=1) / 2, flags=[19], sample_time_us=10.0)]
    parts += [frame_readouts(image[n], average=n, sample_time_us=2.5) for n in range(4)]
    scan = opened(written(tmp_path, (64, 128), parts, recon=(64, 64))).read(0)
    assert scan.noise.shape == (2, 6000)
    assert scan.noise.std() == pytest.approx(scan.kspace.std(), rel=0.03)


@pytest.mark.parametrize("noise", [np.zeros((2, 30)), np.ones((3, 30))])
def test_useless_noise_is_left_out_with_a_note(tmp_path, noise):
    scan = opened(write_mrd(tmp_path / "scan.h5", KSPACE[None], noise=noise)).read(0)
    assert scan.noise is None
    assert any("noise readouts are left out" in note for note in scan.notes)


@pytest.mark.parametrize(
    ("vendor", "conjugate", "flipped"),
    [("Siemens Healthineers", None, True), ("SIEMENS", False, False), ("Mock", None, False), ("Mock", True, True)],
)
def test_the_fft_sign_follows_the_vendor_unless_given(tmp_path, vendor, conjugate, flipped):
    noise = random_complex(2, 40)
    parts = [readouts(noise[None], flags=[19]), frame_readouts(KSPACE, flags=[20]), frame_readouts(KSPACE)]
    scan = opened(written(tmp_path, (16, 24), parts, vendor=vendor), conjugate=conjugate).read(0)
    for found, stored in ((scan.kspace[0], KSPACE), (scan.calibration, KSPACE), (scan.noise, noise)):
        np.testing.assert_array_equal(found, stored.conj() if flipped else stored)
    assert any("conjugated" in note for note in scan.notes) == flipped


def test_partitions_make_a_volume(tmp_path):
    kspace = random_complex(6, 3, 2, 8, 10)
    parts = [
        frame_readouts(kspace[z, frame], kspace_encode_step_2=z, repetition=frame, position=(1, 2, 30))
        for frame in range(3)
        for z in range(1, 6)
    ]
    source = opened(written(tmp_path, (8, 10), parts, partitions=6, thickness=2.0))
    scan = source.read(0)
    assert (source.unit_count, source.shape, scan.volume, scan.geometry.thickness) == (1, kspace.shape, True, 2.0)
    np.testing.assert_array_equal(scan.kspace[1:], kspace[1:])
    assert not scan.mask[0].any()
    assert scan.geometry.centres.tolist() == [[1, 2, z] for z in range(24, 36, 2)]


def test_readouts_without_line_numbers_are_refused(tmp_path):
    with pytest.raises(InputError, match="angle_step="):
        opened(written(tmp_path, (16, 24), [frame_readouts(KSPACE, kspace_encode_step_1=0)]))

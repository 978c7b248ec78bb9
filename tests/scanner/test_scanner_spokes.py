"""Radial and spiral readouts of scanner files, with stored, given and generated trajectories."""

import numpy as np
import pytest
from support.mrd import frame_readouts, header_xml, readouts, write_mrd, write_readouts
from support.scanner import cautions, random_complex, written
from support.twix import block, measurement, protocol_text, write_twix

from dmri.core.errors import InputError
from dmri.io.loading import open_scan
from dmri.io.options import ReadOptions

GOLDEN = 180 * (5**0.5 - 1) / 2
KSPACE = random_complex(3, 2, 5, 32)


def spokes(degrees, samples=32):
    angles, radii = np.radians(degrees)[..., None], (np.arange(samples) - samples // 2) / samples
    return np.stack([radii * np.sin(angles), radii * np.cos(angles)], axis=-1)


POINTS = spokes(GOLDEN * np.arange(15).reshape(3, 5))


def read(path, **options):
    return open_scan(path, ReadOptions(**options)).read(0)


@pytest.mark.parametrize("scale", [1, 16, 2 * np.pi])
@pytest.mark.parametrize("kind", ["radial", "spiral", "other"])
def test_a_stored_trajectory_in_any_units(tmp_path, scale, kind):
    path = write_mrd(tmp_path / "scan.h5", KSPACE, trajectory=POINTS * scale, recon=(16, 16), kind=kind)
    scan = read(path)
    np.testing.assert_array_equal(scan.kspace, KSPACE)
    np.testing.assert_allclose(scan.trajectory, POINTS, atol=1e-6)
    assert (scan.image_shape, scan.geometry.pixel_size) == ((16, 16), (1.5, 1.5))


def test_wrong_units_are_refused(tmp_path):
    path = write_mrd(tmp_path / "scan.h5", KSPACE, trajectory=POINTS * 16, recon=(16, 16))
    with pytest.raises(InputError, match="1/fov"):
        read(path, trajectory_units="radians")


def test_a_third_column_may_hold_weights_but_not_a_third_axis(tmp_path):
    weights = np.linalg.norm(POINTS, axis=-1, keepdims=True)
    path = write_mrd(tmp_path / "scan.h5", KSPACE, trajectory=np.concatenate([POINTS, weights], -1))
    np.testing.assert_allclose(read(path).trajectory, POINTS, atol=1e-6)
    with pytest.raises(InputError, match="3-D"):
        read(write_mrd(path, KSPACE, trajectory=POINTS[..., [0, 1, 1]]))


def test_a_header_that_counts_spokes_along_y_still_gives_square_pixels(tmp_path):
    header = {"encoded": (5, 32), "recon": (5, 16), "pixel_size": (4.8, 1.5)}
    scan = read(write_mrd(tmp_path / "scan.h5", KSPACE, trajectory=POINTS, **header))
    assert (scan.image_shape, scan.geometry.pixel_size) == ((16, 16), (1.5, 1.5))


def test_bins_of_unequal_size_are_padded_and_an_empty_one_is_reported(tmp_path):
    samples, points = random_complex(42, 2, 32), spokes(GOLDEN * np.arange(42))
    bins = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [13, 8, 21]))
    limit = "<phase><minimum>0</minimum><maximum>3</maximum><center>0</center></phase></encodingLimits>"
    xml = header_xml((32, 32), kind="goldenangle").replace("</encodingLimits>", limit)
    for stored in (points, None):
        rows = readouts(samples, trajectory=stored, phase=bins, kspace_encode_step_1=np.arange(42))
        scan = read(write_readouts(tmp_path / "scan.h5", xml, [rows]))
        assert scan.mask.sum(axis=1).tolist() == [13, 8, 21, 0]
        assert "frame 3 is empty" in cautions(scan)
        np.testing.assert_array_equal(scan.kspace[1, :, :8], samples[bins == 1].swapaxes(0, 1))
        np.testing.assert_allclose(scan.trajectory[1, :8], points[bins == 1], atol=1e-6)


@pytest.mark.parametrize("counter", [np.arange(5), 0])
@pytest.mark.parametrize(
    ("kind", "options", "degrees"),
    [
        ("goldenangle", {}, GOLDEN * np.arange(15)),
        ("radial", {}, np.tile(36 * np.arange(5), 3)),
        ("radial", {"angle_step": "golden", "angle_start": 90}, 90 + GOLDEN * np.arange(15)),
        ("radial", {"angle_step": 72}, np.tile(72 * np.arange(5), 3)),
        ("cartesian", {"angle_step": "-23.6"}, -23.6 * np.arange(15)),
    ],
)
def test_generated_angles(tmp_path, counter, kind, options, degrees):
    parts = [frame_readouts(KSPACE[n], phase=n, kspace_encode_step_1=counter) for n in range(3)]
    scan = read(written(tmp_path, (16, 16), parts, kind=kind), **options)
    np.testing.assert_array_equal(scan.kspace, KSPACE)
    np.testing.assert_allclose(scan.trajectory, spokes(degrees.reshape(3, 5)), atol=1e-6)
    assert any("degrees apart" in note for note in scan.notes)
    assert bool(cautions(scan)) == (not options)


def test_binning_leaves_the_angles_of_a_counter_that_starts_again(tmp_path):
    rows = readouts(random_complex(20, 2, 32), kspace_encode_step_1=np.arange(20) % 5)
    scan = read(written(tmp_path, (16, 16), [rows], kind="radial"), angle_step="uniform", spokes_per_frame=10)
    np.testing.assert_allclose(scan.trajectory, spokes(np.tile(36 * np.arange(5), (2, 2))), atol=1e-6)


def test_an_asymmetric_spoke_is_centred(tmp_path):
    scan = read(written(tmp_path, (16, 16), [frame_readouts(KSPACE[0, ..., 6:], center_sample=10)], kind="radial"))
    np.testing.assert_array_equal(scan.kspace[0], KSPACE[0] * (np.arange(32) >= 6))
    np.testing.assert_array_equal(scan.mask[0, 0], np.arange(32) >= 6)


def test_a_spiral_needs_a_trajectory_which_a_file_can_give(tmp_path):
    path = write_mrd(tmp_path / "scan.h5", KSPACE, encoded=(16, 16), kind="spiral")
    with pytest.raises(InputError, match="trajectory=FILE"):
        read(path)
    np.save(tmp_path / "points.npy", POINTS)
    scan = read(path, trajectory=tmp_path / "points.npy")
    np.testing.assert_allclose(scan.trajectory, POINTS, atol=1e-6)
    assert not any("generated" in note for note in scan.notes)


def test_binning_follows_the_acquisition_and_not_the_files_frames(tmp_path):
    samples, number = random_complex(14, 2, 32), np.arange(14)
    rows = readouts(samples, phase=number % 3, kspace_encode_step_1=number, acquisition_time_stamp=3 * number)
    scan = read(written(tmp_path, (16, 16), [rows], kind="goldenangle"), spokes_per_frame=4)
    np.testing.assert_array_equal(scan.kspace, samples[:12].reshape(3, 4, 2, 32).swapaxes(1, 2))
    np.testing.assert_allclose(scan.trajectory, spokes(GOLDEN * number[:12].reshape(3, 4)), atol=1e-6)
    assert scan.geometry.frame_interval == pytest.approx(0.012)


@pytest.mark.parametrize("stored", [True, False])
def test_a_stack_of_stars_is_a_volume(tmp_path, stored):
    samples = random_complex(6, 4, 2, 32)
    points = spokes(GOLDEN * np.arange(6))
    parts = [
        readouts(
            samples[n],
            trajectory=np.tile(points[n], (4, 1, 1)) if stored else None,
            kspace_encode_step_1=n,
            kspace_encode_step_2=np.arange(4),
            acquisition_time_stamp=20 * n,
        )
        for n in range(6)
    ]
    scan = read(written(tmp_path, (32, 32), parts, kind="goldenangle", partitions=4), spokes_per_frame=3)
    assert scan.volume
    assert scan.geometry.frame_interval == pytest.approx(0.06)
    np.testing.assert_array_equal(scan.kspace, samples.reshape(2, 3, 4, 2, 32).transpose(2, 0, 3, 1, 4))
    np.testing.assert_allclose(scan.trajectory[3], points.reshape(2, 3, 32, 2), atol=1e-6)


def test_a_stack_whose_partitions_are_turned_is_refused(tmp_path):
    parts = [frame_readouts(KSPACE[z], trajectory=POINTS[z], kspace_encode_step_2=z) for z in range(3)]
    with pytest.raises(InputError, match="partitions differ"):
        read(written(tmp_path, (32, 32), parts, kind="radial", partitions=3))


def test_twix_spokes_keep_their_oversampling(tmp_path):
    blocks = [block(KSPACE[frame, :, spoke], Rep=frame, Lin=spoke) for frame, spoke in np.ndindex(3, 5)]
    protocol = protocol_text((16, 16), fov=(160, 160), sKSpace__ucTrajectory="0x2")
    scan = read(write_twix(tmp_path / "scan.dat", measurement(protocol, blocks)), angle_step="golden")
    np.testing.assert_array_equal(scan.kspace, KSPACE.conj())
    np.testing.assert_allclose(scan.trajectory, POINTS, atol=1e-6)
    assert (scan.image_shape, scan.geometry.pixel_size) == ((16, 16), (10, 10))


@pytest.mark.parametrize("scale", [16, 32])
@pytest.mark.parametrize("image_shape", [None, (64, 64)])
def test_per_fov_means_a_field_of_view_of_the_header(tmp_path, scale, image_shape):
    path = write_mrd(tmp_path / "scan.h5", KSPACE, trajectory=POINTS * scale, recon=(16, 16))
    for units in (None, "1/fov"):
        np.testing.assert_allclose(
            read(path, image_shape=image_shape, trajectory_units=units).trajectory, POINTS, atol=1e-6
        )


def test_a_long_run_of_spokes_points_to_binning(tmp_path):
    path = write_mrd(tmp_path / "scan.h5", random_complex(1, 1, 100, 32), kind="goldenangle")
    assert any("spokes_per_frame=" in note for note in read(path).notes)

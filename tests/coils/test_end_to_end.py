"""Coil preparation and the non-Cartesian operator, through the real solver."""

import shutil
import subprocess

import numpy as np
import pytest
from support.dense import relative_error
from support.spokes import body, golden_spokes, noise_like, ring_maps, slow_dft

import dmri
from dmri.core.arrays import fftc

pytest.importorskip("finufft")
SHAPE = (32, 32)
IMAGES, MAPS = body(SHAPE, 4), ring_maps(4, SHAPE)


def radial_scan(spokes, mask=None, delay=0.0):
    nominal = golden_spokes(4, spokes, 64)
    true = nominal + delay * (nominal[:, :, 1:2] - nominal[:, :, :1])
    kspace = np.stack([slow_dft(MAPS * image, points) for image, points in zip(IMAGES, true, strict=True)])
    return dmri.Scan(kspace + 0.01 * noise_like(kspace.shape), mask, trajectory=nominal, image_shape=SHAPE)


def error(series, truth=IMAGES):
    return relative_error(np.abs(series.images), np.abs(truth))


def brightness(series):
    return np.abs(series.images * IMAGES).sum(axis=(1, 2)) / (np.abs(IMAGES) ** 2).sum(axis=(1, 2))


@pytest.mark.parametrize("spokes", [5, 55])
def test_brightness_does_not_depend_on_the_spoke_count(spokes):
    assert brightness(dmri.reconstruct(radial_scan(spokes))) == pytest.approx(1, abs=0.02)


def test_uneven_bins_are_equally_bright_and_the_empty_one_is_reported():
    with pytest.warns(UserWarning, match="frame 3 is empty"):
        series = dmri.reconstruct(radial_scan(21, np.arange(21) < np.array([[13], [8], [21], [0]])))
    assert brightness(series)[:3] == pytest.approx(1, abs=0.02)
    assert brightness(series)[3] == pytest.approx(1, abs=0.1)


def test_correcting_delays_restores_the_image():
    scan = radial_scan(13, delay=1.2)
    assert error(dmri.reconstruct(scan)) < 0.04
    with pytest.warns(UserWarning, match="gradient delays"):
        assert error(dmri.reconstruct(scan, correct_delays=False)) > 0.15


def test_an_undersampled_volume_with_no_maps():
    profile = np.hanning(12)[:, None, None, None]
    images, maps = body((24, 8), 4) * profile, ring_maps(4, (12, 24)).transpose(1, 0, 2)[..., None]
    lines = np.random.default_rng(0).random((12, 4, 24)) < 0.4
    lines[4:8, :, 9:15] = True
    kspace = fftc(images[:, :, None] * maps[:, None], (0, -2, -1))
    series = dmri.reconstruct(dmri.Scan(kspace + 0.003 * noise_like(kspace.shape), lines, volume=True))
    assert error(series, images) < 0.06
    assert len(series.runs) == 8 and series.settings["whiten"] and series.settings["virtual_coils"] is None


@pytest.mark.skipif(not shutil.which("bart"), reason="needs BART")
def test_radial_kspace_from_bart_comes_out_the_same_way_up(tmp_path):
    for command in "traj -r -x64 -y55 wide", "scale 0.5 wide t", "phantom -k -t t k", "nufft -i -d32:32:1 t k image":
        subprocess.run(["bart", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    theirs = np.abs(np.fromfile(tmp_path / "image.cfl", np.complex64).reshape(32, 32))
    scan = dmri.load(tmp_path / "k.cfl", trajectory=tmp_path / "t.cfl")
    ours = np.abs(dmri.reconstruct(scan, model="sense").images[0])  # least squares, as BART's is
    mirrored = [np.roll(np.flip(ours, axis), 1, axis) for axis in (0, 1, (0, 1))]
    same, *others = (1 - np.corrcoef(image.ravel(), theirs.ravel())[0, 1] for image in (ours, ours.T, *mirrored))
    assert same < 0.01 and same < min(others) / 3


def test_a_real_radial_scan_has_bright_blood_inside_darker_muscle(shared):
    series = dmri.reconstruct(dmri.load(shared / "data/raw/radial-cardiac.mat"), iterations=16)
    image = np.abs(series.images[0])
    radii = np.hypot(*(np.indices(image.shape) - np.reshape((132, 124), (2, 1, 1))))
    blood, muscle, air = np.median(image[radii < 6]), np.median(image[(radii > 11) & (radii < 15)]), image[220:].mean()
    assert blood > 1.3 * muscle and muscle > 10 * air

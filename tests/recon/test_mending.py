"""Faults of real scans that are put right with no option, each against the true images."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support.dense import relative_error
from support.preparing import prepare
from support.spokes import body, golden_spokes, noise_like, ring_maps, slow_dft, spiral_arms

import dmri
from dmri.core.arrays import fftc, ifftc, resize_centred
from dmri.recon.problem import pose
from dmri.recon.settings import Settings

SHAPE = (32, 32)
IMAGES = body(SHAPE, 4)
MAPS = ring_maps(4, SHAPE)
SPOKES = golden_spokes(4, 21, 64)


def with_noise(samples, level=0.01):
    return samples + level * noise_like(samples.shape)


def along(trajectory, images=IMAGES):
    maps = ring_maps(4, images.shape[1:])
    return np.array([slow_dft(image * maps, points) for image, points in zip(images, trajectory, strict=True)])


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize("shaded", [False, True])
def test_faded_maps_draw_no_false_structure_and_keep_the_scale(shaded):
    maps = MAPS * (np.linspace(2, 6, 32) if shaded else 1)
    fade = np.clip(gaussian_filter(np.abs(IMAGES).mean(axis=0), 1.5) / 0.25, 0, 1) ** 6
    series = dmri.reconstruct(dmri.Scan(with_noise(fftc(IMAGES[:, None] * maps), 0.03), maps=maps * fade), threads=1)
    assert "soft-maps" in codes(series)
    assert np.abs(series.images).max() < 1.2 * np.abs(IMAGES).max()
    assert relative_error(series.images[:, fade == 1], IMAGES[:, fade == 1]) < 0.05


@pytest.mark.parametrize("trajectory", [SPOKES, spiral_arms(4, 8, 400, 5)], ids=["radial", "spiral"])
def test_a_body_wider_than_the_image_is_solved_whole_and_cropped(trajectory):
    wide = body((48, 48), 4, size=0.85)
    scan = dmri.Scan(with_noise(1.5 * along(trajectory, wide)), trajectory=trajectory, image_shape=SHAPE)
    series = dmri.reconstruct(scan, threads=1)
    assert "grid-enlarged" in codes(series)
    assert relative_error(np.abs(series.images), np.abs(resize_centred(wide, SHAPE))) < 0.04


def test_a_sound_radial_scan_is_left_alone():
    prepared = prepare(dmri.Scan(with_noise(along(SPOKES)), trajectory=SPOKES, image_shape=SHAPE), Settings())
    assert codes(prepared) == ["maps-estimated"]
    assert np.array_equal(prepared.trajectory, SPOKES) and prepared.maps.shape[-2:] == SHAPE


def test_an_echo_between_two_samples_is_corrected_unless_that_is_turned_off():
    true = SPOKES + 0.5 * (SPOKES[:, :, 1:2] - SPOKES[:, :, :1])
    scan = dmri.Scan(with_noise(along(true)), trajectory=SPOKES, image_shape=SHAPE)
    prepared = prepare(scan, Settings())
    assert "delays" in codes(prepared)
    assert np.abs(prepared.trajectory - true).max() < 0.05 / 64
    assert np.array_equal(prepare(scan, Settings(correct_delays=False)).trajectory, SPOKES)


@pytest.mark.parametrize("radial", [False, True])
def test_a_spike_is_left_out_with_a_warning(radial):
    kspace = with_noise(along(SPOKES) if radial else fftc(IMAGES[:, None] * MAPS))
    kspace[2, :, 7, 9] += 0.3 * np.abs(kspace).max()
    scan = dmri.Scan(kspace, maps=MAPS, trajectory=SPOKES if radial else None)
    prepared = prepare(scan, Settings())
    assert np.argwhere(~prepared.mask).tolist() == [[2, 7, 9]]
    assert [note.code for note in prepared.notes if note.is_warning] == ["spikes"]
    assert prepare(scan, Settings(remove_spikes=False)).mask.all()


def test_the_peaks_of_a_grid_phantom_are_no_spikes():
    tagged = IMAGES[:1] * (1 + np.cos(np.pi / 2 * np.arange(32)))
    assert prepare(dmri.Scan(with_noise(fftc(tagged[:, None] * MAPS)), maps=MAPS), Settings()).mask.all()


def test_the_lone_points_of_a_sparse_pattern_are_no_spikes():
    scan = dmri.simulate("cine", shape=128, frames=1, coils=2, pattern="poisson-disc", accel=24)
    assert "spikes" not in codes(prepare(scan, Settings()))


def test_noise_under_a_receivers_filter_is_measured_in_the_body():
    trajectory = golden_spokes(4, 42, 64)
    clean = along(trajectory)
    response = np.clip((0.5 - np.abs(np.arange(64) / 64 - 0.5)) / 0.2, 0.38, 1)
    noise, levels = 0.03 * noise_like(clean.shape), []
    for shaped in (noise, fftc(ifftc(noise, (-1,)) * response, (-1,))):
        problem = pose(prepare(dmri.Scan(clean + shaped, maps=MAPS, trajectory=trajectory), Settings()))
        levels.append(problem.noise * problem.scale)
    assert levels[1] == pytest.approx(levels[0], rel=0.2)


def test_correlated_noise_is_whitened_with_no_noise_scan():
    shape = (64, 64)
    colour = np.eye(4) + 0.5 * np.roll(np.eye(4), 1, axis=0)
    noise = 0.05 * np.einsum("ab,fbyx->fayx", colour, noise_like((4, 4, *shape)))
    scan = dmri.Scan(fftc(body(shape, 4)[:, None] * ring_maps(4, shape)) + noise)
    mixed = prepare(scan, Settings()).mix.matrix @ colour
    powers = np.linalg.eigvalsh(mixed @ mixed.conj().T)
    assert powers[-1] / powers[0] < 1.5  # from 9
    white = replace(scan, kspace=scan.kspace - noise + 0.05 * noise_like(noise.shape))
    assert prepare(white, Settings()).mix is None


def test_a_fold_is_found_under_interleaved_sampling_with_no_calibration_lines():
    seen = body((64, 48), 9, size=0.95)[:, None] * ring_maps(8, (64, 48))
    folded = seen[:, :, 8:-8].copy()
    folded[:, :, :8] += seen[:, :, -8:]
    folded[:, :, -8:] += seen[:, :, :8]
    lattice = (np.arange(48) - np.arange(9)[:, None]) % 3 == 0
    series = dmri.reconstruct(dmri.Scan(with_noise(fftc(folded)), lattice), threads=1)
    assert relative_error(np.abs(series.images), np.linalg.norm(folded, axis=1)) < 0.06

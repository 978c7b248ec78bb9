import numpy as np
import pytest
from support.preparing import prepare
from support.spokes import body, golden_spokes, noise_like, ring_maps, slow_dft, spiral_arms

from dmri.coils.delays import estimate_delays
from dmri.recon.settings import Settings
from dmri.records import Scan

SHAPE = (32, 32)
DELAYS = np.array([[0.8, -0.25], [-0.25, -1.3]])


def delayed_scan(nominal, delays, coils=4):
    true = nominal + (nominal[:, :, 1:2] - nominal[:, :, :1]) @ delays
    maps = ring_maps(coils, SHAPE)
    kspace = np.stack([slow_dft(maps * image, k) for image, k in zip(body(SHAPE, len(true)), true, strict=True)])
    return Scan(kspace + 0.01 * noise_like(kspace.shape), maps=maps, trajectory=nominal), true


def half_turn(spokes, samples):
    angles, radii = np.pi * np.arange(spokes)[None, :, None] / spokes, np.arange(samples) / samples - 0.5
    return np.stack([radii * np.sin(angles), radii * np.cos(angles)], axis=-1)


@pytest.mark.parametrize(
    ("nominal", "delays", "coils"),
    [
        (golden_spokes(6, 8, 64), DELAYS, 4),
        (golden_spokes(6, 8, 64), DELAYS, 1),
        (golden_spokes(6, 8, 64), 0 * DELAYS, 4),
        (golden_spokes(6, 8, 64), 3.1 * np.eye(2), 8),
        (golden_spokes(30, 1, 63), DELAYS, 4),
        (golden_spokes(2, 13, 64)[:, :, 20:], DELAYS, 4),
        (half_turn(25, 64), DELAYS, 4),
    ],
    ids=["golden", "one coil", "none", "large", "one odd spoke a frame", "asymmetric echo", "half a turn"],
)
def test_simulated_delays_are_recovered(nominal, delays, coils):
    scan, _ = delayed_scan(nominal, delays, coils)
    assert np.abs(estimate_delays(scan.kspace, scan.mask, scan.trajectory)[0] - delays).max() < 0.05


@pytest.mark.parametrize("nominal", [golden_spokes(6, 8, 64), half_turn(25, 64)], ids=["golden", "half a turn"])
def test_the_phase_of_eddy_currents_is_undone(nominal):
    scan, _ = delayed_scan(nominal, 0 * DELAYS)
    angles = np.arctan2(nominal[:, None, :, -1:, 0], nominal[:, None, :, -1:, 1])
    turned = Scan(scan.kspace * np.exp(0.35j * np.cos(angles - 1)), maps=scan.maps, trajectory=nominal)
    prepared = prepare(turned, Settings())
    assert "0.35 rad" in prepared.notes[0]
    assert np.abs(np.angle(prepared.kspace.sum(axis=-1) / scan.kspace.sum(axis=-1))).mean() < 0.02


def test_prepare_moves_the_trajectory_and_says_so():
    scan, true = delayed_scan(golden_spokes(6, 8, 64), DELAYS)
    prepared = prepare(scan, Settings(correct_delays=True))
    kept = np.abs(true).max(axis=(0, 1, 3)) <= 0.5
    assert np.abs(prepared.trajectory - true[:, :, kept]).max() < 0.05 / 64
    assert np.array_equal(prepared.kspace, scan.kspace[..., kept])
    assert "gradient delays corrected: -1.3" in prepared.notes[0]
    assert np.array_equal(prepare(scan, Settings()).trajectory, prepared.trajectory)
    assert prepare(scan, Settings(correct_delays=False)).trajectory is scan.trajectory


@pytest.mark.parametrize(
    "trajectory",
    [None, spiral_arms(2, 4, 64, 2), spiral_arms(2, 16, 64, 0), golden_spokes(1, 1, 64), half_turn(2, 64)],
    ids=["Cartesian", "spiral", "centre-out", "one spoke", "two spokes"],
)
def test_other_scans_are_left_alone_with_a_caution(trajectory):
    shape = (1, 1, *SHAPE) if trajectory is None else (len(trajectory), 1, *trajectory.shape[1:3])
    scan = Scan(noise_like(shape), trajectory=trajectory, image_shape=SHAPE)
    prepared = prepare(scan, Settings(correct_delays=True))
    assert prepared.trajectory is scan.trajectory and "delays-left" in [note.code for note in prepared.notes]

"""What the default model promises where things move, barely change, or are sampled alike in every frame."""

from dataclasses import replace

import numpy as np
import pytest
from support.dense import encode, nrmse, random_complex, relative_error

import dmri
import phantoms
from dmri.coils.refining import refined_maps
from dmri.core.frames import FrameAxis
from dmri.penalties import registration
from dmri.recon import head_start


def lattice(frames, lines, step, centre):
    line = np.arange(lines)
    return np.tile((line % step == 0) | (np.abs(line - lines // 2 + 0.5) < centre / 2), (frames, 1))


def test_a_change_at_the_noise_level_keeps_its_size_when_fully_sampled():
    active, square = np.arange(40) // 10 % 2 == 1, np.s_[14:18, 9:13]
    still = np.ones((40, 32, 32), np.complex64)
    changed = still.copy()
    changed[active, *square] *= 1.02
    noise = random_complex(np.random.default_rng(0), *still.shape)
    noise *= 0.02 / noise.real.std()
    scans = (dmri.Scan(encode((each + noise)[:, None], np.ones((1, 1, 32, 32)))) for each in (changed, still))
    with_change, without = (np.abs(dmri.reconstruct(scan).images) for scan in scans)
    curve = (with_change - without)[:, *square].mean(axis=(1, 2))
    assert curve[active].mean() - curve[~active].mean() == pytest.approx(0.02, rel=0.1)
    assert without.std(axis=0).mean() < 0.5 * 0.02


def test_registration_helps_a_free_breathing_cine(monkeypatch):
    scan = dmri.simulate("cine", shape=64, frames=24, coils=4, accel=6, breathing=25, seed=1)
    registered = nrmse(dmri.reconstruct(scan).images, scan.reference)
    monkeypatch.setattr(registration, "_fitted", lambda edges, nodes, cell: nodes)
    assert registered < 0.97 * nrmse(dmri.reconstruct(scan).images, scan.reference)


@pytest.mark.parametrize("echoes", [1, 2])
def test_partial_fourier_gains_from_solving_the_average_first(monkeypatch, echoes):
    line = np.arange(64)
    mask = ((line + np.arange(8)[:, None]) % 3 == 0) & (line >= 22)
    scan = dmri.simulate("cine", shape=64, frames=8, coils=4, pattern=mask, noise=0.005)
    if echoes == 2:
        doubled = {
            name: np.concatenate([array := getattr(scan, name), 0.6j * array]) for name in ("kspace", "reference")
        }
        axes = FrameAxis("contrast", 2), FrameAxis("time", 8)
        scan = replace(scan, mask=np.tile(mask, (2, 1)), frame_axes=axes, **doubled)
    ahead = nrmse(dmri.reconstruct(scan).images, scan.reference)
    monkeypatch.setattr(head_start, "_LEAST_UNSAMPLED", 1)
    assert ahead < 0.95 * nrmse(dmri.reconstruct(scan).images, scan.reference)


@pytest.mark.filterwarnings("ignore:every frame has the same sampling")
def test_a_fixed_mask_gains_from_solving_the_average_first(monkeypatch):
    scan = dmri.simulate("cine", shape=64, frames=8, coils=8, pattern=lattice(8, 64, 6, 14), noise=0.005)
    scan = replace(scan, maps=None)
    ahead = nrmse(dmri.reconstruct(scan).images, scan.reference)
    monkeypatch.setattr(head_start, "_LEAST_UNSAMPLED", 1)
    assert ahead < 0.97 * nrmse(dmri.reconstruct(scan).images, scan.reference)


def test_refining_brings_wrong_maps_nearer_to_the_true_ones():
    image, maps = phantoms.cine(48, 1).images[0], phantoms.coil_maps((48, 48), 4)
    maps = maps / np.linalg.norm(maps, axis=0)
    y, x = np.mgrid[:48, :48] / 48
    wrong = maps * np.exp(0.3j * np.sin(4 * y + 3 * x + np.arange(4)[:, None, None]))
    sampled = np.broadcast_to(lattice(1, 48, 3, 10).T, (48, 48))
    found = refined_maps(wrong, image, encode(image[None, None], maps[None])[0], sampled)
    assert relative_error(found * image, maps * image) < 0.1 * relative_error(wrong * image, maps * image)


def test_a_single_frame_on_a_lattice_runs_until_it_is_unfolded():
    scan = dmri.simulate("cine", shape=64, frames=1, coils=8, pattern=lattice(1, 64, 4, 0), noise=0.002)
    usual, long = (nrmse(dmri.reconstruct(scan, iterations=count).images, scan.reference) for count in (None, 400))
    assert usual < 1.1 * long

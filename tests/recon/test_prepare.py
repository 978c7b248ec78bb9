import numpy as np
import pytest
from support.dense import relative_error
from support.preparing import prepare
from support.spokes import body, golden_spokes, noise_like, ring_maps

from dmri.core.arrays import fftc, ifftc
from dmri.recon.settings import Settings
from dmri.records import Scan

SHAPE = (32, 36)
IMAGES = body(SHAPE, 3)


def combined(prepared):
    """What a solver finds for fully sampled data, on the scale of the input."""
    images = (prepared.maps[0].conj() * ifftc(prepared.kspace)).sum(axis=1)
    return images if prepared.gain is None else images * prepared.gain


def correlated_noise(coils, samples, seed=5):
    colour = (np.eye(coils) + 0.3 * noise_like((coils, coils), 9)) * np.linspace(1, 4, coils)[:, None]
    return 1e-4 * colour @ noise_like((coils, samples), seed)


def test_kspace_that_needs_nothing_is_not_copied():
    maps = ring_maps(8, SHAPE)
    scan = Scan(fftc(IMAGES[:, None] * maps), maps=maps)
    prepared = prepare(scan, Settings())
    assert prepared.kspace is scan.kspace and prepared.gain is None and prepared.noise is None and not prepared.notes
    assert np.allclose(prepared.maps[0], maps, atol=1e-6)
    assert prepare(scan, Settings(estimate_maps=True)).kspace is scan.kspace


def test_one_coil_needs_no_maps():
    prepared = prepare(Scan(fftc(IMAGES[:, None]), noise=0.5 * noise_like((1, 4000))), Settings())
    assert relative_error(combined(prepared), IMAGES) < 1e-5
    assert prepared.noise == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize("scale", [1e-22, 1, 1e20])
@pytest.mark.parametrize(("coils", "whiten"), [(1, False), (4, False), (4, True), (24, True)])
def test_given_maps_of_any_scale_give_the_image_that_they_define(scale, coils, whiten):
    maps = ring_maps(coils, SHAPE) * np.linspace(0.2, 3, SHAPE[1]) * scale
    maps[..., :2] = 0
    scan = Scan(fftc(IMAGES[:, None] * maps), maps=maps, noise=correlated_noise(coils, 500))
    prepared = prepare(scan, Settings(whiten=whiten))
    assert relative_error(combined(prepared), IMAGES) < 1e-4
    assert np.allclose(np.linalg.norm(prepared.maps, axis=1), np.arange(SHAPE[1]) >= 2, atol=1e-5)
    assert np.array_equal(scan.maps, maps.astype(np.complex64))


def test_two_given_sets_become_orthonormal_with_the_same_span():
    maps = noise_like((2, 4, *SHAPE))
    scan = Scan(noise_like((1, 4, *SHAPE)), maps=maps)
    found = prepare(scan, Settings()).maps
    assert np.allclose(np.einsum("scyx,tcyx->yxst", found.conj(), found), np.eye(2), atol=1e-4)
    assert np.allclose(np.einsum("scyx,sdyx,tdyx->tcyx", found, found.conj(), maps), maps, atol=1e-4)
    assert len(prepare(scan, Settings(map_sets=1)).maps) == 1


def test_whitening_makes_the_noise_white_at_the_level_reported():
    kspace = correlated_noise(5, 20 * 32 * 36, seed=1).reshape(5, 20, *SHAPE).swapaxes(0, 1)
    prepared = prepare(Scan(kspace, maps=ring_maps(5, SHAPE), noise=correlated_noise(5, 20000)), Settings())
    covariance = np.cov(prepared.kspace.swapaxes(0, 1).reshape(5, -1))
    assert np.allclose(covariance / prepared.noise**2, np.eye(5), atol=0.04)
    assert prepared.noise == pytest.approx(kspace.std(), rel=0.02)


@pytest.mark.parametrize(("coils", "samples"), [(6, 2000), (6, 5), (20, 2000)])
def test_estimated_maps_keep_the_scale_through_whitening_and_compression(coils, samples):
    scan = Scan(fftc(IMAGES[:, None] * ring_maps(coils, SHAPE)), noise=correlated_noise(coils, samples))
    assert relative_error(np.abs(combined(prepare(scan, Settings()))), np.abs(IMAGES)) < 0.01


def test_dead_and_duplicate_channels_are_left_out():
    wiring = np.eye(4)[[0, 1, 2, 3, 3, 0]] * [[1], [1], [1], [1], [2j], [0]]
    maps = np.tensordot(wiring, ring_maps(4, SHAPE), 1)
    prepared = prepare(Scan(fftc(IMAGES[:, None] * maps), noise=wiring @ correlated_noise(4, 500)), Settings())
    assert prepared.kspace.shape[1] == 4 and "2 dead or duplicate" in prepared.notes[0]
    truth = np.abs(IMAGES) * np.linalg.norm(maps, axis=0)
    assert relative_error(np.abs(combined(prepared)), truth) < 0.01


def test_an_empty_noise_scan_is_ignored():
    scan = Scan(noise_like((1, 2, *SHAPE)), maps=ring_maps(2, SHAPE), noise=np.zeros((2, 50)))
    prepared = prepare(scan, Settings())
    assert prepared.kspace is scan.kspace and prepared.noise is None and "empty" in prepared.notes[0]


@pytest.mark.parametrize(("asked", "expected"), [(None, 8), (0, 128), (3, 3), (500, 128)])
def test_compression_of_many_coils(asked, expected):
    maps = ring_maps(128, SHAPE)
    kspace = fftc(IMAGES[:, None] * maps)
    prepared = prepare(Scan(kspace, maps=maps), Settings(virtual_coils=asked))
    assert prepared.kspace.shape[1] == prepared.maps.shape[1] == expected
    assert bool(prepared.notes) == (expected < 128)
    assert relative_error(combined(prepared), IMAGES) < 1e-4
    assert asked or np.linalg.norm(prepared.kspace) > 0.998 * np.linalg.norm(kspace)


def test_automatic_compression_keeps_coils_that_all_carry_signal():
    maps = np.arange(12)[:, None, None] == np.arange(36) // 3 + np.zeros((32, 1))
    kspace = fftc(body(SHAPE, 1, 2.0)[:, None] * np.concatenate([maps, maps]))
    assert prepare(Scan(kspace), Settings()).kspace.shape[1] == 12


def test_values_outside_the_mask_are_never_read():
    mask = np.random.default_rng(0).random((3, 32)) < 0.7
    kspace = fftc(IMAGES[:, None] * ring_maps(12, SHAPE))
    clean, junk = (
        prepare(Scan(np.where(mask[:, None, :, None], kspace, fill), mask, noise=correlated_noise(12, 99)), Settings())
        for fill in (0, 1e30)
    )
    assert np.array_equal(clean.kspace, junk.kspace) and np.array_equal(clean.maps, junk.maps)


@pytest.mark.parametrize(
    ("lines", "model", "cautioned"),
    [
        (np.tile(np.arange(32) % 3 == 0, (3, 1)), "default", True),
        (np.tile(np.arange(32) % 3 == 0, (3, 1)), "sense", False),
        (np.arange(96).reshape(3, 32) % 3 == 0, "default", False),
        (np.tile(np.arange(32) > 10, (3, 1)), "default", False),
        ((np.arange(32) % 3 == 0)[None], "default", False),
    ],
)
def test_a_mask_that_never_changes_gets_a_caution(lines, model, cautioned):
    notes = prepare(Scan(noise_like((len(lines), 1, *SHAPE)), lines), Settings(model=model)).notes
    assert any(note.startswith("warning: every frame has the same") for note in notes) == cautioned


def test_spokes_that_never_change_get_the_caution_too():
    moving = golden_spokes(3, 5, 64)
    for trajectory, count in (moving, 0), (moving[[0, 0, 0]], 1):
        scan = Scan(noise_like((3, 1, 5, 64)), trajectory=trajectory, image_shape=(32, 32))
        assert len(prepare(scan, Settings()).notes) == count

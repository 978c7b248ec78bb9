from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from support.dense import relative_error
from support.ktfiles import moving_disc, write_volume
from support.spokes import body, golden_spokes, noise_like, ring_maps, slow_dft

import dmri
from dmri.core.arrays import fftc, ifftc, resize_centred
from dmri.core.errors import InputError
from dmri.recon.prepare import prepare
from dmri.recon.settings import Settings
from dmri.recon.volumes import Volume
from dmri.records import Geometry, Scan, Series
from dmri.view.diagnostics import sampling_pictures

NZ, NY, NX = 17, 24, 14
SPACE = (0, -2, -1)


def scene(coils=4, nz=NZ, shape=(NY, NX)):
    """Images (z, frame, y, x) and maps (z, coil, y, x) that both change along every axis."""
    z = (np.arange(nz) - nz // 2)[:, None, None, None] / nz
    images = body(shape, 2) * np.exp(-12 * (z - 0.1) ** 2)
    maps = ring_maps(coils, shape) * np.exp((1 + 2j) * z * np.cos(np.arange(coils))[:, None, None])
    return images, maps / np.linalg.norm(maps, axis=1, keepdims=True)


def encode(images, maps):
    return fftc(images[:, :, None] * maps[:, None], SPACE)


def reconstruct_volume(scan, settings, solve):
    volume = Volume(scan, settings)
    return volume.join({task.index: partial(solve, task.scan, task.settings) for task in volume.planes()})


def combine(scan, settings):
    """A plane solver for fully sampled data."""
    prepared = prepare(scan, settings)
    images = (prepared.maps[0].conj() * ifftc(prepared.kspace)).sum(axis=1)
    images = resize_centred(images if prepared.gain is None else images * prepared.gain, scan.image_shape)
    maps = resize_centred(prepared.maps[0], scan.image_shape)
    note = f"level {np.abs(images).max():.3g}"
    return Series(images, parts={"half": images / 2}, zero_filled=np.abs(images), maps=maps, notes=(note,))


def test_given_maps_give_the_volume_cropped_and_placed():
    images, maps = scene(12)
    geometry = Geometry(centres=np.outer(np.arange(NZ), (0, 0, 2)), directions=np.eye(3))
    noise = noise_like((12, 200)) * np.arange(1, 13)[:, None]
    scan = Scan(
        encode(images, 3 * maps), maps=3 * maps, volume=True, image_shape=(20, 9), geometry=geometry, noise=noise
    )
    series = reconstruct_volume(scan, Settings(), combine)
    assert relative_error(series.images, resize_centred(images, (20, 9))) < 1e-4
    assert np.allclose(series.parts["half"], series.images / 2) and np.allclose(series.zero_filled, abs(series.images))
    assert series.maps.shape == (NZ, 8, 20, 9) and series.geometry is geometry
    assert [note.split()[0] for note in series.notes] == ["noise", "12", "level"]


@pytest.mark.parametrize("coils", [4, 12])
def test_estimated_maps_leave_no_steps_between_planes(coils):
    images, maps = scene(coils)
    kspace = encode(images, maps)
    noise = 1e-3 * noise_like((coils, 500)) * np.linspace(1, 2, coils)[:, None]
    series = reconstruct_volume(
        Scan(kspace + 1e-3 * noise_like(kspace.shape), volume=True, noise=noise), Settings(), combine
    )
    assert relative_error(abs(series.images), abs(images)) < 0.02
    turn = series.images * images.conj()
    steps = np.angle(turn[..., 1:] * turn[..., :-1].conj())
    assert np.abs(steps[(abs(images[..., 1:]) > 0.1) & (abs(images[..., :-1]) > 0.1)]).max() < 0.2


def test_planes_come_from_the_strongest_outwards_with_their_mask_and_calibration():
    images, maps = scene()
    images = images * (1 + 9 * (np.arange(NX) == 9))
    kspace = encode(images, maps)
    lines = np.random.default_rng(0).random((NZ, 2, NY)) < 0.5
    planes = []

    def record(plane, settings):
        planes.append(plane)
        return Series(np.full((2, NZ, NY), len(planes)))

    junk = np.where(lines[:, :, None, :, None], kspace, 1e9)
    series = reconstruct_volume(Scan(junk, lines, volume=True, calibration=kspace[:, 0]), Settings(), record)
    assert series.images[0, 0, 0, 6:13].tolist() == [6, 4, 2, 1, 3, 5, 7]
    assert np.array_equal(planes[0].mask, lines.swapaxes(0, 1))
    assert (
        relative_error(planes[0].kspace, (ifftc(kspace, (-1,))[..., 9] * lines[:, :, None]).transpose(1, 2, 0, 3))
        < 1e-5
    )
    overlap = np.abs((planes[0].maps.conj() * maps[..., 9].swapaxes(0, 1)).sum(axis=0))
    assert overlap[abs(images[:, 0, :, 9]) > 1].min() > 0.99
    assert "calibration lines" in series.notes[0]


def test_an_asymmetric_echo_is_filled_with_zeros_and_gaps_are_refused():
    images, maps = scene(1)
    kspace = encode(images, maps)
    echo = np.broadcast_to(np.arange(NX) >= 3, (NZ, 2, NY, NX))
    series = reconstruct_volume(Scan(kspace, echo, volume=True), Settings(), combine)
    assert relative_error(series.images, ifftc(kspace * echo[:, :, None], SPACE)[:, :, 0]) < 1e-5
    assert "79% of kx" in series.notes[0]
    with pytest.raises(InputError, match="readouts of this 3-D scan have gaps"):
        reconstruct_volume(Scan(kspace, echo & (np.arange(NX) % 2 == 1), volume=True), Settings(), combine)


def test_planes_without_sensitivity_stay_zero():
    images, maps = scene()
    maps[..., :3] = 0
    series = reconstruct_volume(Scan(encode(images, maps), maps=maps, volume=True), Settings(), combine)
    assert relative_error(series.images, images * (np.arange(NX) >= 3)) < 1e-4


def test_progress_counts_the_planes():
    fractions = []
    dmri.reconstruct(Scan(encode(*scene(1)), volume=True), model="zero-filled", progress=fractions.append)
    assert sorted({0, *fractions}) == pytest.approx(np.arange(NX + 1) / NX)  # 0 comes if the first is slow to end


def test_a_volume_with_as_many_slices_as_planes_gives_no_slice_a_planes_run_or_a_partitions_mask(tmp_path):
    scan = dmri.load(write_volume(tmp_path / "in.h5"))
    dmri.save(tmp_path / "out.h5", dmri.reconstruct(scan, iterations=1))
    one = dmri.load_images(tmp_path / "out.h5", select={"slice": 2})
    assert len(one.runs) == 8 and one.mask is None
    pictures = sampling_pictures(dmri.load_images(tmp_path / "out.h5"), 2)[0]
    assert np.array_equal(pictures, scan.mask.transpose(1, 2, 0))


def stack_of_stars(delay=0.0):
    images, maps = scene(3, 5, (24, 24))
    nominal = golden_spokes(2, 21, 48)
    true = nominal + delay * (nominal[:, :, 1:2] - nominal[:, :, :1])
    slices = np.stack([slow_dft(images[:, frame, None] * maps, true[frame]) for frame in range(2)], axis=1)
    return Scan(fftc(slices, (0,)), maps=maps, trajectory=nominal, volume=True), slices, true


def test_a_stack_of_stars_is_solved_in_slices_with_one_delay_correction():
    scan, slices, true = stack_of_stars(delay=0.7)
    kept = np.abs(true).max(axis=(0, 1, 3)) <= 0.5

    def show(plane, settings):
        assert np.abs(plane.trajectory - true[:, :, kept]).max() < 0.05 / 48 and settings.is_plane
        return Series(plane.kspace[:, 1], maps=plane.maps)

    series = reconstruct_volume(scan, Settings(correct_delays=True), show)
    assert relative_error(series.images, resize_centred(slices[:, :, 1][..., kept], scan.image_shape)) < 1e-5
    assert np.array_equal(series.maps, scan.maps)


def test_a_stack_that_cannot_be_split_is_refused():
    scan = stack_of_stars()[0]
    turned = scan.trajectory * np.array([1, -1, 1, -1, 1])[:, None, None, None, None]
    gaps = scan.mask & (np.arange(5) != 1)[:, None, None]
    for broken in replace(scan, trajectory=turned), replace(scan, mask=gaps):
        with pytest.raises(InputError, match="cannot be split into slices"):
            reconstruct_volume(broken, Settings(), combine)


def noisy_layers(count):
    """A Cartesian volume whose `count` planes along x hold one moving disc, each under noise of its own."""
    # Four frames are too few for the step that restores small changes, whose noise would hide part of the gain.
    arrays, rng = moving_disc(frames=4), np.random.default_rng(0)
    truth = np.repeat(arrays["reference"][0].swapaxes(0, 1)[..., None], count, axis=-1)
    kspace = fftc(truth[:, :, None], SPACE)
    kspace += 0.1 * np.abs(truth).max() * (rng.normal(size=kspace.shape) + 1j * rng.normal(size=kspace.shape))
    return Scan(kspace, volume=True), truth


def test_neighbouring_planes_help_each_other():
    scan, truth = noisy_layers(8)
    alone, together = (dmri.reconstruct(scan, join_planes=join, threads=1) for join in (False, True))
    assert relative_error(together.images, truth) < 0.9 * relative_error(alone.images, truth)
    assert len(together.runs) == 8 and np.allclose(together.zero_filled, alone.zero_filled, atol=1e-4)


def test_a_slab_that_was_kept_in_part_is_solved_again():
    def left(finished):
        return sorted(list(task.indices) for task in Volume(noisy_layers(8)[0], Settings()).tasks(finished))

    assert left({0, 1, 2, 3, 4}) == [[4, 5, 6, 7]]
    assert left(set()) == [[0, 1, 2, 3], [4, 5, 6, 7]]


def test_the_checks_of_a_slab_leave_its_images_alone():
    scan = noisy_layers(4)[0]
    plain, checked = (dmri.reconstruct(scan, check=check, iterations=4, threads=1) for check in (False, True))
    assert np.array_equal(plain.images, checked.images) and checked.runs[0].fit.change_kept is not None

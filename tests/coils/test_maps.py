import numpy as np
import pytest
from support.dense import relative_error
from support.preparing import prepare
from support.spokes import body, golden_spokes, noise_like, ring_maps, slow_dft, spiral_arms

from dmri.core.arrays import fftc
from dmri.recon.settings import Settings
from dmri.records import Scan

SHAPE = (64, 56)
KY = np.arange(64) - 32


def missed(maps, coil_images):
    """The part of (frame, coil, y, x) images that the maps cannot represent."""
    explained = (maps * (maps.conj() * coil_images[:, None]).sum(axis=2, keepdims=True)).sum(axis=1)
    return relative_error(explained, coil_images)


def estimate(coil_images, mask=None, noise=0.003, calibration=None, **settings):
    kspace = fftc(coil_images) + noise * noise_like(coil_images.shape)
    if mask is not None:
        kspace = np.where(mask.reshape(len(mask), 1, mask.shape[1], -1), kspace, 1e6)
    return prepare(Scan(kspace, mask, calibration=calibration), Settings(**settings))


def scene(shape=SHAPE, frames=8, coils=6, size=0.8):
    return body(shape, frames, size)[:, None] * ring_maps(coils, shape)


def random_lines(frames, share=0.25):
    return (np.random.default_rng(0).random((frames, 64)) < share) | (np.abs(KY + 0.5) < 2)


def folded(frames=6):
    """A striped body of 88 rows seen through a field of view of 64."""
    tall = scene((88, 56), frames, size=1.3) * (1 + 0.6 * np.sin(np.arange(88) / 2))[:, None]
    images = tall[:, :, 12:76].copy()
    images[:, :, :12] += tall[:, :, 76:]
    images[:, :, -12:] += tall[:, :, :12]
    return images


MASKS = {
    "random lines": random_lines(16),
    "lattice": (KY + np.arange(8)[:, None]) % 4 == 0,
    "points": np.random.default_rng(1).random((16, *SHAPE)) < 0.3,
    "holes in the centre": random_lines(16) & ~np.isin(KY, (-4, 3, 4, 7)),
    "partial Fourier and asymmetric echo": (random_lines(16) & (KY > -9))[..., None] & (np.arange(56) > 17),
    "one frame": ((KY % 3 == 0) | (np.abs(KY) <= 8))[None],
}


@pytest.mark.parametrize("name", MASKS)
def test_one_smooth_set_explains_the_coil_images(name):
    images = scene(frames=len(MASKS[name]))
    maps = estimate(images, MASKS[name]).maps
    assert maps.shape == (1, 6, *SHAPE) and maps.dtype == np.complex64
    assert missed(maps, images) < 0.015
    assert np.allclose(np.linalg.norm(maps, axis=1), 1, atol=1e-5)
    inside = body(SHAPE)[0] != 0
    for axis in (-2, -1):
        assert np.linalg.norm(maps - np.roll(maps, 1, axis), axis=1)[0][inside].max() < 0.1


@pytest.mark.parametrize(
    ("shape", "coils", "limit"),
    [((33, 47), 4, 0.01), ((40, 40), 2, 0.01), ((32, 32), 128, 0.01), ((8, 8), 4, 0.05), ((3, 2), 3, 0.05)],
)
def test_any_size_and_coil_count(shape, coils, limit):
    images = scene(shape, 2, coils)
    prepared = estimate(images, noise=1e-4, virtual_coils=0)
    assert len(prepared.maps) == 1 and missed(prepared.maps, images) < limit
    assert not any("warning" in note for note in prepared.notes)


def test_a_body_that_touches_the_edges_needs_no_second_set():
    images = scene(size=1.6, frames=16)
    maps = estimate(images, random_lines(16)).maps
    assert len(maps) == 1 and missed(maps, images) < 0.02


def test_changing_contrast_needs_no_second_set():
    time = np.arange(16)[:, None, None, None]
    bolus = 6 * np.exp(-(((time - 6) / 2) ** 2)) * (np.abs(body(SHAPE)) > 0.8)
    images = (scene(frames=16) * (0.3 + time / 16 + bolus)).astype(np.complex64)
    maps = estimate(images, random_lines(16)).maps
    assert len(maps) == 1 and missed(maps, images) < 0.03  # plain means over the frames give 0.044


def test_a_fold_gets_a_second_set_there_and_only_there():
    images = folded(16)
    prepared = estimate(images, random_lines(16))
    first, second = prepared.maps
    assert missed(prepared.maps, images) < 0.02 and "two sets" in prepared.notes[0]
    assert np.abs((first.conj() * second).sum(axis=0)).max() < 1e-4
    assert not second[:, 28:36].any() and second[:, 2, 28].any()
    single = estimate(images, random_lines(16), map_sets=1).maps
    assert len(single) == 1 and missed(single, images) > 4 * missed(prepared.maps, images)


@pytest.mark.parametrize("width", [6, 7, 24])
@pytest.mark.parametrize("rows", [32, 33])
def test_calibration_lines_serve_where_the_frames_cannot(rows, width):
    images, ky = scene((rows, 32), 2), np.arange(rows) - rows // 2
    calibration = fftc(images[0]) * ((ky >= -(width // 2)) & (ky < (width + 1) // 2))[:, None]
    prepared = estimate(images, np.tile(ky % 2 == 0, (2, 1)), calibration=calibration)
    assert "calibration lines" in prepared.notes[-1]
    assert len(prepared.maps) == 1 and missed(prepared.maps, images) < 0.05


@pytest.mark.parametrize("lines", [KY % 2 == 0, (KY % 3 == 0) | (KY == 1), np.abs(KY) > 14, KY == 0])
def test_no_calibration_region_gives_usable_maps_and_a_caution(lines):
    prepared = estimate(scene(frames=1), lines[None])
    assert np.allclose(np.linalg.norm(prepared.maps, axis=1), 1, atol=1e-5)
    assert prepared.notes[-1].startswith("warning:") and "maps=" in prepared.notes[-1]


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_maps_do_not_depend_on_the_scale(scale):
    images = scene(frames=16)
    plain, scaled = (estimate(images * s, random_lines(16), noise=0.003 * s).maps for s in (1, scale))
    assert relative_error(scaled, plain) < 2e-3


@pytest.mark.parametrize(
    ("trajectory", "limit"),
    [(golden_spokes(8, 7, 96), 0.015), (golden_spokes(1, 21, 96), 0.04), (spiral_arms(6, 2, 500, 4), 0.02)],
    ids=["radial", "one radial frame", "spiral"],
)
def test_maps_come_from_all_readouts_together(trajectory, limit):
    pytest.importorskip("finufft")
    images = scene((48, 48), len(trajectory))
    kspace = np.stack([slow_dft(*pair) for pair in zip(images, trajectory, strict=True)])
    maps = prepare(Scan(kspace, trajectory=trajectory, image_shape=(48, 48)), Settings()).maps
    assert len(maps) == 1 and missed(maps, images) < limit


def test_a_sharp_spot_in_the_sensitivities_needs_no_second_set():
    y, x = np.mgrid[:64, :56]
    spot = np.exp(-((y - 40) ** 2 + (x - 1) ** 2) / 10)
    images = scene(size=1.6, frames=2) + 2 * spot * np.exp(2j * np.arange(6) ** 2)[:, None, None]
    maps = estimate(images).maps
    assert len(maps) == 1 and missed(maps, images) < 0.25 * missed(estimate(images, map_sets=1).maps, images)

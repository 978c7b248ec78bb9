"""`dmri.estimate_maps`, and the correction of shading."""

from dataclasses import replace

import numpy as np
import pytest
from support.dense import relative_error
from support.spokes import body, coordinates, golden_spokes, noise_like, ring_maps, slow_dft

import dmri
from dmri.core.arrays import fftc

SHAPE = (24, 28)
IMAGES = body(SHAPE, 2)


def agreement(found, true, inside):
    """The least |cosine| between (coil, ...) sensitivities, inside the body."""
    return np.abs((found.conj() * true).sum(axis=0))[inside].min()


def test_maps_are_in_the_scans_own_coils_through_whitening_and_compression():
    maps = ring_maps(12, SHAPE)
    colour = (np.eye(12) + 0.2 * noise_like((12, 12))) * np.linspace(1, 2, 12)[:, None]
    scan = dmri.Scan(fftc(IMAGES[:, None] * maps), noise=0.001 * colour @ noise_like((12, 600), 1))
    found = dmri.estimate_maps(scan)
    assert agreement(found, maps, np.abs(IMAGES[0]) > 0.3) > 0.99
    images = dmri.reconstruct(replace(scan, maps=found), model="sense", threads=1).images
    assert relative_error(np.abs(images), np.abs(IMAGES)) < 0.02


def test_maps_of_spokes():
    maps, spokes = ring_maps(4, SHAPE), golden_spokes(1, 45, 56)
    scan = dmri.Scan(slow_dft(IMAGES[0] * maps, spokes[0])[None], trajectory=spokes, image_shape=SHAPE)
    assert agreement(dmri.estimate_maps(scan), maps, np.abs(IMAGES[0]) > 0.3) > 0.99


@pytest.mark.parametrize("volume", [False, True])
def test_each_slice_gets_its_own_maps(volume):
    count, inside = 16 if volume else 2, np.abs(IMAGES[0]) > 0.3
    maps = ring_maps(4, SHAPE) * np.exp(1j * np.linspace(0, 0.5, count)[:, None] * np.arange(4))[..., None, None]
    kspace = fftc((IMAGES[0] * maps)[:, None], (0, -2, -1) if volume else (-2, -1))
    found = dmri.estimate_maps(dmri.Scan(kspace, volume=volume), map_sets=1)
    assert found.shape == maps.shape
    assert min(agreement(*pair, inside) for pair in zip(found, maps, strict=True)) > 0.97


def test_shading_is_evened_out_and_contrast_is_kept():
    images, (y, x) = body((64, 64), 2), coordinates((64, 64))
    scan = dmri.Scan(fftc(images * np.exp(0.9 * y + 0.5 * x**2))[:, None])
    shaded, even = (
        np.abs(dmri.reconstruct(scan, model="zero-filled", correct_shading=asked).images) for asked in (False, True)
    )
    errors = [relative_error(one * np.abs(images).sum() / one.sum(), np.abs(images)) for one in (shaded, even)]
    assert errors[0] > 0.3 and errors[1] < 0.06

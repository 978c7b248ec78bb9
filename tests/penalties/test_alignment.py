"""The patch penalty's turn in phase and its warp, and its compiled passes."""

import numpy as np
import pytest
from scipy import ndimage
from support.dense import random_complex, relative_error
from support.kernels import each_build, on_path

from dmri.core.arrays import to_casorati
from dmri.penalties.base import Penalty
from dmri.penalties.patches import PatchSparsity
from dmri.penalties.registration import Registration
from dmri.penalties.warp import align, shifts_of, unaligned

SHIFTS = np.array([(0, 0), (3, 1), (5, -1), (1, 2), (-3, 0), (-5, -2), (-1, 0), (0, 0)], float)


def texture(shape=(56, 52), blur=2.0):
    values = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), blur, mode="wrap")
    return np.exp(0.5 * values / values.std()) / 3


def shifted(image, shifts=SHIFTS):
    return np.stack([ndimage.shift(image, shift, mode="grid-wrap") for shift in shifts])[:, None].astype(np.complex64)


def denoised(noisy, error, noise):
    penalty = PatchSparsity((1.5 * noise) ** 2, noisy.shape[1:], error=error)
    for iteration in range(13):
        penalty.learn(to_casorati(noisy), iteration)
    return penalty.shrink(noisy, 1.0)[0]


def with_noise(images, noise):
    return (images + noise / np.sqrt(2) * random_complex(np.random.default_rng(1), *images.shape)).astype(np.complex64)


def test_a_warp_matches_spline_interpolation_and_can_be_undone():
    image = texture().astype(np.complex64)[None]
    y, _ = np.mgrid[1.5:56:4, 1.5:52:4]
    nodes = np.stack([3 * np.sin(y / 15), np.full(y.shape, -1.3)])[None].astype(np.float32)
    shifts, turns, warped = shifts_of(nodes, 52), np.ones_like(image), np.empty_like(image[None])
    align(image[None], None, turns, shifts, warped)
    rows, columns = np.mgrid[:56, :52]
    expected = ndimage.map_coordinates(image[0], [rows + 3 * np.sin(rows / 15), columns - 1.3], order=5)
    inner = np.s_[..., 8:-8, 8:-8]
    assert relative_error(warped[inner], expected[inner]) < 0.01
    assert relative_error(unaligned(warped, turns, shifts, 0)[inner], image[inner]) < 0.01


def test_registration_finds_shifts_of_many_pixels():
    registration, images = Registration(0.02), shifted(texture())
    for _ in range(3):
        nodes = registration.update(images)
    np.testing.assert_allclose(np.median(nodes[..., 3:-3, 3:-3], axis=(2, 3)), SHIFTS, atol=0.25)


def test_registration_does_not_take_arriving_contrast_for_motion():
    tissue = np.digitize(texture(blur=3), [0.25, 0.4])
    time = np.linspace(0, 1, 16)[:, None]
    curves = 0.15 + np.exp(-(((time - [0.3, 0.55, 0.9]) / 0.2) ** 2))
    images = ndimage.gaussian_filter(curves[:, tissue], (0, 0.6, 0.6))[:, None].astype(np.complex64)
    assert np.abs(Registration(0.02).update(images)).max() < 0.05


def test_aligning_frames_that_move_far_helps_to_denoise_them():
    truth = shifted(texture(blur=1.5), np.concatenate([SHIFTS, 0.7 * SHIFTS[:, ::-1]]))
    noisy, inner = with_noise(truth, 0.04), np.s_[..., 8:-8, 8:-8]
    plain, aligned = (relative_error(denoised(noisy, error, 0.04)[inner], truth[inner]) for error in (None, 0.04))
    assert aligned < 0.75 * plain


def test_a_phase_that_changes_over_time_is_kept():
    rows, columns = np.mgrid[:32, :32]
    vessel = np.hypot(rows - 16, columns - 16) < 6
    phase = 0.6 * np.sin(np.linspace(0, 6, 16))[:, None, None] * vessel
    truth = (np.exp(1j * (phase + rows / 10)) * 0.6)[:, None]
    found = np.angle(denoised(with_noise(truth, 0.02), 0.02, 0.02)[:, 0] * np.exp(-1j * rows / 10))
    np.testing.assert_allclose(found[:, vessel].mean(axis=1), phase[:, 16, 16], atol=0.01)


def updates(images, iterations, update=PatchSparsity.update):
    penalty = PatchSparsity(0.05**2, images.shape[1:], error=0.04)
    matrix, bregman = to_casorati(images), np.zeros_like(images)
    target = np.zeros_like(matrix)
    for iteration in range(iterations):
        penalty.learn(matrix, iteration)
        bregman *= 0.5
        figures = update(penalty, matrix, bregman, target, 0.6, 1.2)
    return bregman, target, np.array(figures)


def moving_sets(shape):
    images = shifted(texture(shape), SHIFTS[:7] / 2)
    return with_noise(np.concatenate([images, 0.5j * images[..., ::-1]], axis=1), 0.04)


def test_the_three_passes_are_the_general_update():
    images = moving_sets((24, 21))
    for found, expected in zip(updates(images, 5), updates(images, 5, Penalty.update), strict=True):
        assert relative_error(found, expected) < 1e-4


@each_build
@pytest.mark.parametrize("shape", [(30, 37), (9, 5)])
def test_the_kernels_match_numpy(build, shape):
    images = moving_sets(shape)
    found, expected = (on_path(path, lambda: updates(images, 8)) for path in (build, "numpy"))
    for ours, theirs in zip(found, expected, strict=True):
        assert relative_error(ours, theirs) < 2e-3

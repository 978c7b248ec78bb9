import numpy as np
import pytest
from scipy import fft, ndimage
from support.dense import random_complex, relative_error, shrink_by_svd

from dmri.core.arrays import to_casorati, to_frames
from dmri.penalties.local_low_rank import LocalLowRank
from dmri.penalties.low_rank import LowRank
from dmri.penalties.motion import MotionVariation, optical_flow
from dmri.penalties.parts import SumOfParts
from dmri.penalties.patches import PatchSparsity
from dmri.penalties.sparsity import FourierSparsity
from dmri.penalties.variation import SpatialVariation, TemporalVariation


def shrink_by_tiles(penalty, images, iteration=0, step=1.0):
    """T^H shrink(T Z) and the value, gathered as the solver does."""
    matrix = to_casorati(images)
    result, total = np.zeros_like(matrix), 0.0
    penalty.learn(matrix, iteration)
    for wave in penalty.tiles(len(images)):
        for tile in wave:
            shrunk, value = tile.shrink(tile.transform(matrix).copy(), step)
            tile.add_adjoint(result, shrunk)
            total += value
    return to_frames(result, images.shape[1:]), total


def drifting_texture(velocity, frames=4, shape=(40, 36)):
    texture = ndimage.gaussian_filter(random_complex(np.random.default_rng(0), *shape), 2, mode="wrap") * 6
    return np.stack([ndimage.shift(texture, np.multiply(velocity, t), mode="grid-wrap") for t in range(frames)])


@pytest.mark.parametrize("p", [1.0, 0.5, 0.0])
def test_local_low_rank_is_an_svd_of_each_block(p):
    rng = np.random.default_rng(0)
    images = random_complex(rng, 6, 8, 12) + 1000 * random_complex(rng, 1, 8, 12)  # ill-conditioned, as MRI is
    found, _ = shrink_by_tiles(LocalLowRank(4.0 ** (2 - p), (8, 12), p, size=4, moving=False), images)
    for y, x in np.ndindex(2, 3):
        block = np.s_[:, 4 * y : 4 * y + 4, 4 * x : 4 * x + 4]
        assert np.abs(found[block].reshape(6, -1) - shrink_by_svd(images[block].reshape(6, -1), 4.0, p)).max() < 5e-3


@pytest.mark.parametrize("kind", [LocalLowRank, PatchSparsity, FourierSparsity])
@pytest.mark.parametrize("shape", [(5, 1, 30, 34), (3, 2, 9, 7), (1, 1, 2, 1), (103, 1, 50, 45)])
def test_tiles_cover_every_pixel_once_at_every_shift(kind, shape):
    images = random_complex(np.random.default_rng(0), *shape)
    penalty = kind(1e-20, shape[1:], 0.0)
    for iteration in range(16 if shape[0] < 10 else 3):
        assert relative_error(shrink_by_tiles(penalty, images, iteration)[0], images) < 1e-5


def test_patch_shrinkage_starts_as_a_three_dimensional_dct():
    images = random_complex(np.random.default_rng(0), 5, 4, 4) * 0.01
    spectrum = np.zeros((5, 4, 4), complex)
    spectrum[2, 0, 0] = 3 + 4j
    images += fft.idctn(spectrum, norm="ortho").astype(np.complex64)
    found, _ = shrink_by_tiles(PatchSparsity(1.0, (4, 4)), images)
    large = fft.dctn(images, norm="ortho")[2, 0, 0]
    spectrum[2, 0, 0] = large * (1 - 1 / abs(large) ** 2)
    assert relative_error(found, fft.idctn(spectrum, norm="ortho")) < 1e-5


def test_patch_shrinkage_learns_a_time_course_that_no_fixed_basis_holds():
    rng = np.random.default_rng(0)
    truth = (rng.standard_normal((24, 1, 1)) * random_complex(rng, 16, 16) * 0.2).astype(np.complex64)
    noisy = truth + 0.05 * random_complex(rng, *truth.shape)
    penalty = PatchSparsity(0.15**2, (16, 16))
    errors = [relative_error(shrink_by_tiles(penalty, noisy, iteration)[0], truth) for iteration in range(3)]
    assert errors[2] < 0.4 * min(errors[0], relative_error(noisy, truth))


def moving(shape):
    penalty = MotionVariation(1.0, shape, 1.0, updates=[0], rough_change=1.0)
    penalty.learn(to_casorati(drifting_texture((1.5, -1.0), shape=shape)), 0)
    return penalty


@pytest.mark.parametrize("build", [lambda s: TemporalVariation(1.0, s), lambda s: SpatialVariation(1.0, s), moving])
def test_transforms_pass_the_dot_test_and_keep_to_their_norm(build):
    rng = np.random.default_rng(0)
    penalty, matrix = build((21, 18)), to_casorati(random_complex(rng, 4, 21, 18))
    other = random_complex(rng, *penalty.transform(matrix).shape)
    back = np.zeros_like(matrix)
    penalty.add_adjoint(back, other)
    assert np.vdot(other, penalty.transform(matrix)) == pytest.approx(np.vdot(back, matrix), rel=1e-4)
    for _ in range(40):
        back[...] = 0
        penalty.add_adjoint(back, penalty.transform(matrix / np.linalg.norm(matrix)))
        matrix = back.copy("F")
    assert 0.7 * penalty.norm_squared < np.linalg.norm(matrix) < 1.1 * penalty.norm_squared


@pytest.mark.parametrize("kind", [TemporalVariation, SpatialVariation])
def test_variation_by_tiles_has_the_documented_value(kind):
    images = random_complex(np.random.default_rng(0), 7, 150, 130)
    along_y, along_x = (np.diff(images, axis=axis, append=images.take([-1], axis)) for axis in (1, 2))
    sizes = np.abs(np.diff(images, axis=0)) if kind is TemporalVariation else np.hypot(abs(along_y), abs(along_x))
    _, value = shrink_by_tiles(kind(0.5, (150, 130)), images, step=2.0)
    assert value == pytest.approx(0.5 * np.maximum(sizes - 1, 0).sum(), rel=1e-4)


def test_optical_flow_finds_a_shift_and_ignores_a_change_of_brightness():
    earlier, later = drifting_texture((0.6, -0.3), frames=2)
    np.testing.assert_allclose(np.median(optical_flow(earlier, later)[0], axis=(1, 2)), (0.6, -0.3), atol=0.08)
    assert np.abs(optical_flow(earlier, 1.5 * earlier)[0]).max() < 0.01


def test_differences_along_the_motion_vanish_for_moving_texture():
    matrix = to_casorati(drifting_texture((1.0, 0.5)))
    penalty = MotionVariation(1.0, (40, 36), 1.0, updates=[1], rough_change=1.0)
    sizes = []
    for iteration in range(2):
        penalty.learn(matrix, iteration)
        sizes.append(np.linalg.norm(penalty.transform(matrix)[..., 1:-1, 1:-1]))
    assert sizes[1] < 0.2 * sizes[0]


def test_differences_are_spared_where_edges_jump_about():
    rng = np.random.default_rng(0)
    images = 0.01 * random_complex(rng, 12, 32, 32)
    images[:, :, 16:] *= 30
    penalty = MotionVariation(1.0, (32, 32), 0.0, updates=[0], rough_change=0.1)
    penalty.learn(to_casorati(images), 0)
    shrunk, _ = penalty.shrink(np.full((11, 1, 32, 32), 0.5, np.complex64), 1.0)
    assert not shrunk[..., 2:8].any()
    np.testing.assert_allclose(shrunk[..., 22:], 0.5, rtol=0.02)


def test_low_rank_plus_sparse_separates_a_flicker_from_a_background():
    rng = np.random.default_rng(0)
    background = random_complex(rng, 16, 1, 1) * np.exp(2j * np.pi * rng.random((12, 12))).astype(np.complex64)
    flicker = np.zeros_like(background)
    flicker[:, 3, 4] = 3 * np.exp(2j * np.pi * 5 * np.arange(16) / 16)
    penalty = SumOfParts({"low_rank": LowRank(1.0), "sparse": FourierSparsity(0.3, (12, 12))})
    for _ in range(60):
        penalty.shrink(to_casorati(background + flicker), 1.0)
    assert relative_error(penalty.parts(to_casorati(background + flicker))["sparse"], to_casorati(flicker)) < 0.1

import numpy as np
import pytest
from support.spokes import body, golden_spokes, slow_dft, spiral_arms

from dmri.operators.noncartesian import NonCartesian
from dmri.sampling.density import capped_weights, density_weights

SHAPE = (32, 32)


def brightness(trajectory, mask=None):
    """Of each frame's compensated adjoint, relative to the object."""
    pytest.importorskip("finufft")
    image = body(SHAPE)[0]
    weights = density_weights(trajectory, mask, SHAPE)
    samples = np.sqrt(weights) * slow_dft(image, trajectory)
    frames = NonCartesian(trajectory, SHAPE, weights=weights).adjoint(samples[:, None])
    return np.abs(image.ravel().conj() @ frames) / np.linalg.norm(image) ** 2


def test_a_cartesian_grid_has_one_cell_a_sample():
    grid = np.stack(np.meshgrid(np.arange(-6, 6) / 12, np.arange(-10, 10) / 20, indexing="ij"), axis=-1)[None]
    for weights in density_weights(grid, None, (12, 20)), capped_weights(grid, None, (12, 20)):
        assert np.allclose(weights[0, 1:-1, 1:-1], 1, atol=1e-4)
        assert np.allclose(weights, 1, atol=0.2)


def test_brightness_does_not_depend_on_the_spoke_count():
    counts = np.array([13, 8, 21, 0, 100])
    found = brightness(golden_spokes(5, 100, 64), np.arange(100) < counts[:, None])
    assert found == pytest.approx(np.sign(counts), abs=0.03)


@pytest.mark.parametrize(
    "trajectory",
    [spiral_arms(1, 8, 300, 4), golden_spokes(1, 60, 64)[:, :, 20:], spiral_arms(1, 100, 64, 0)],
    ids=["spiral", "asymmetric echo", "centre-out"],
)
def test_other_trajectories_have_the_right_brightness(trajectory):
    assert brightness(trajectory) == pytest.approx(1, abs=0.06)


def test_spokes_fill_the_disc_and_repeats_share_their_area():
    spokes = golden_spokes(1, 13, 64)
    once = density_weights(spokes, None, (32, 24))
    assert once.sum() == pytest.approx(np.pi * 16 * 12, rel=0.06)
    assert np.allclose(density_weights(np.tile(spokes, (1, 3, 1, 1)), None, (32, 24)), np.tile(once, (1, 3, 1)) / 3)
    arms = spiral_arms(1, 3, 100, 3)
    twice = density_weights(np.tile(arms, (1, 2, 1, 1)), None, SHAPE)
    assert np.allclose(twice[:, :3], density_weights(arms, None, SHAPE) / 2, rtol=1e-3)


def test_the_cap_is_a_strip_one_cell_wide():
    spokes = golden_spokes(1, 8, 64)
    capped, full = capped_weights(spokes, None, SHAPE), density_weights(spokes, None, SHAPE)
    assert np.allclose(capped[..., :10], 0.5, atol=1e-4)
    assert np.allclose(capped[..., 30:35], full[..., 30:35])


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (3, 1), (1, 5)])
def test_degenerate_trajectories_get_positive_weights(shape):
    line = np.linspace(0.1, 0.4, np.prod(shape)).reshape(1, *shape, 1) * np.ones(2)
    for trajectory in line, 0 * line:
        for weigh in density_weights, capped_weights:
            weights = weigh(trajectory, None, SHAPE)
            assert np.isfinite(weights).all() and (weights > 0).all()

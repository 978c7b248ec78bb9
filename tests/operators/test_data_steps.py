"""The data steps' short cuts: compiled kernels, virtual coils and gridding, each against the plain computation."""

import numpy as np
import pytest
from support.dense import random_complex, relative_error
from support.kernels import each_build, on_path
from support.spokes import golden_spokes, ring_maps, slow_dft

import dmri
from dmri.core.arrays import to_casorati
from dmri.operators.gridded import quickest_operator
from dmri.operators.gridding import ERROR, Gridding, Places
from dmri.operators.virtual_coils import principal_mixes
from dmri.sampling.density import capped_weights


@pytest.fixture(autouse=True)
def quick_planning(monkeypatch):
    monkeypatch.setattr("dmri.operators.fftw._PLANNING_SECONDS", 0.002)


def cartesian(shape, sets, points, tolerance=0.0):
    rng = np.random.default_rng(0)
    mask = rng.random((3, *shape[: 1 + points])) < 0.6
    mask[1] = False
    maps = np.stack([np.roll(ring_maps(7, shape), 3 * index, -2) for index in range(sets)])
    maps[..., :1] = 0
    operator = dmri.Cartesian(mask, shape, maps)
    operator.tolerance = tolerance
    return operator


def run_step(operator, calls=4):
    """The result and the misfits of a data step that starts away from a noisy truth."""
    rng = np.random.default_rng(1)
    truth, error = (to_casorati(random_complex(rng, *operator.matrix_shape[::-1])) for _ in range(2))
    measured = operator.forward(truth) + 0.1 * random_complex(rng, *operator.measurement_shape)
    target = np.asfortranarray(truth + 0.2 * error, np.complex64)
    step, out = operator.data_step(measured), np.empty_like(target)
    misfits = [step(target, 0.5, out) for _ in range(calls)]
    return out - target, misfits


@each_build
@pytest.mark.parametrize("tolerance", [0, 0.05])
@pytest.mark.parametrize("points", [False, True])
@pytest.mark.parametrize(("shape", "sets"), [((48, 24), 1), ((21, 13), 2), ((34, 9), 2), ((3, 2), 1)])
def test_the_cartesian_kernels_equal_numpy(build, shape, sets, points, tolerance):
    def everything():
        operator = cartesian(shape, sets, points, tolerance)
        matrix = random_complex(np.random.default_rng(2), *operator.matrix_shape)
        return operator.forward(matrix), operator.normal(matrix), *run_step(operator)

    for fast, plain in zip(on_path(build, everything), on_path("numpy", everything), strict=True):
        assert relative_error(np.array(fast), np.array(plain)) < 2e-5


@pytest.mark.parametrize("points", [False, True])
def test_virtual_coils_change_the_step_little_and_the_operator_not_at_all(points):
    exact, rough = (cartesian((32, 24), 1, points, tolerance) for tolerance in (0, 0.003))
    (step, misfits), (rough_step, rough_misfits) = run_step(exact, 30), run_step(rough, 30)
    assert 1e-4 < relative_error(rough_step, step) < 0.05
    assert rough_misfits[-1] == pytest.approx(misfits[-1], rel=0.15)
    np.testing.assert_array_equal(rough.forward(step), exact.forward(step))


def test_each_region_keeps_as_many_coils_as_its_maps_span():
    rng = np.random.default_rng(0)
    maps = np.stack([random_complex(rng, 6, rank) @ random_complex(rng, rank, 40) for rank in (1, 3, 0, 2)])
    mixes = principal_mixes(maps, 1e-5)
    assert mixes.any(axis=2).sum(axis=1).tolist() == [1, 3, 0, 2]
    assert relative_error(mixes.conj().mT @ mixes @ maps, maps) < 1e-5
    assert principal_mixes(random_complex(rng, 2, 3, 40), 1e-5) is None


@each_build
@pytest.mark.parametrize(("shape", "sets"), [((32, 32), 1), ((19, 45), 2), ((6, 1), 1)])
def test_gridding_agrees_with_the_explicit_dft_and_has_an_exact_adjoint(build, shape, sets):
    rng = np.random.default_rng(0)
    points = np.concatenate([rng.uniform(-0.5, 0.5, (200, 2)), [[0.5, 0.5], [-0.5, 0.5], [0, 0], [0.5001, -0.5001]]])
    maps, image = random_complex(rng, sets, 3, *shape), random_complex(rng, sets, *shape)
    factors, other = rng.uniform(0.5, 2, len(points)), random_complex(rng, 3, len(points)).astype(np.complex64)

    def both_ways():
        gridding = Gridding(maps)
        places = Places.of(points, factors / np.sqrt(np.prod(shape)), shape)
        return gridding.to_samples(places, image), gridding.to_image(places, other)

    samples, back = on_path(build, both_ways)
    assert relative_error(samples, factors * slow_dft((maps * image[:, None]).sum(0), points[None])[:, 0]) < ERROR
    assert np.vdot(other, samples) == pytest.approx(np.vdot(back, image), rel=2e-4)


@each_build
def test_the_step_by_gridding_agrees_with_toeplitz_embedding(build):
    pytest.importorskip("finufft")
    trajectory, mask = golden_spokes(3, 7, 48), np.ones((3, 7), bool)
    mask[0, 4:] = mask[2] = False

    def step():
        maps, weights = ring_maps(4, (24, 20)), capped_weights(trajectory, mask, (24, 20))
        return run_step(quickest_operator(trajectory, (24, 20), maps, weights))

    (fast, fast_misfits), (plain, misfits) = on_path(build, step), on_path("numpy", step)
    assert 1e-5 < relative_error(fast, plain) < 1e-2
    assert fast_misfits == pytest.approx(misfits, rel=1e-2)


def test_the_remembered_norms_follow_the_weights_and_the_maps():
    pytest.importorskip("finufft")
    trajectory, maps, weights = golden_spokes(2, 5, 32), ring_maps(2, (16, 16)), np.ones((2, 5, 32), np.float32)
    first = quickest_operator(trajectory, (16, 16), maps, weights).squared_norms
    assert quickest_operator(trajectory, (16, 16), 2 * maps, weights).squared_norms == pytest.approx(4 * first)
    weights[1] *= 3
    assert quickest_operator(trajectory, (16, 16), maps, weights).squared_norms == pytest.approx([1, 3] * first, 1e-4)

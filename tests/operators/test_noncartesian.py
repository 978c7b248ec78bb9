import pickle
import sys

import numpy as np
import pytest
from support.dense import relative_error
from support.spokes import golden_spokes, noise_like, ring_maps, slow_dft

from dmri.core.arrays import to_casorati
from dmri.core.errors import InputError
from dmri.core.parallel import use_threads
from dmri.operators.noncartesian import NonCartesian
from dmri.sampling.density import capped_weights

pytest.importorskip("finufft")


@pytest.fixture(autouse=True)
def quick_planning(monkeypatch):
    monkeypatch.setattr("dmri.operators.fftw._PLANNING_SECONDS", 0.002)


def small_operator(sets=1, frames=3):
    trajectory = golden_spokes(frames, 5, 24)
    mask = np.ones((frames, 5), bool)
    mask[0, 3:] = mask[-1] = False
    maps = noise_like((sets, 3, 10, 12), 1)
    return NonCartesian(trajectory, (10, 12), maps, capped_weights(trajectory, mask, (10, 12)))


@pytest.mark.parametrize("shape", [(31, 31), (32, 45), (1, 9), (100, 63), (192, 192), (257, 256), (512, 512)])
def test_agrees_with_the_explicit_dft_and_toeplitz_with_gridding(shape):
    rng = np.random.default_rng(0)
    trajectory = rng.uniform(-0.5, 0.5, (2, 3, 50, 2)).astype(np.float32)
    weights = rng.uniform(0, 2, (2, 3, 50))
    maps, images = noise_like((2, *shape), 1), noise_like((2, *shape), 2)
    operator = NonCartesian(trajectory, shape, maps, weights)
    truth = np.stack([np.sqrt(w) * slow_dft(maps * x, k) for x, k, w in zip(images, trajectory, weights, strict=True)])
    samples = operator.forward(to_casorati(images))
    assert samples.dtype == np.complex64
    assert relative_error(samples, truth) < 2e-4
    assert relative_error(operator.normal(to_casorati(images)), operator.adjoint(samples)) < 3e-4


def test_sets_add_up_and_the_adjoint_is_exact():
    operator = small_operator(sets=2)
    frames, samples = noise_like((3, 2, 10, 12)), noise_like(operator.measurement_shape, 3)
    matrix = to_casorati(frames)
    truth = np.sqrt(operator.weights[1]) * slow_dft((operator.maps * frames[1][:, None]).sum(0), operator.trajectory[1])
    assert relative_error(operator.forward(matrix)[1], truth) < 1e-4
    assert np.vdot(operator.forward(matrix), samples) == pytest.approx(np.vdot(matrix, operator.adjoint(samples)), 1e-4)
    assert relative_error(operator.normal(matrix), operator.adjoint(operator.forward(matrix))) < 1e-4


@pytest.mark.parametrize("sets", [1, 2])
def test_data_step_reaches_the_exact_minimiser_and_ignores_absent_samples(sets):
    operator, eta = small_operator(sets), 2.0
    rows, frames = operator.matrix_shape
    basis = np.eye(rows, dtype=np.complex64)
    blocks = np.stack([operator.forward(np.tile(pixel[:, None], frames)).reshape(frames, -1) for pixel in basis], -1)
    assert (np.linalg.norm(blocks, 2, axis=(1, 2)) ** 2 <= operator.squared_norms).all()

    clean = noise_like(operator.measurement_shape, 4) * (operator.weights > 0)[:, None]
    target, out = to_casorati(noise_like((frames, rows), 5)), np.empty((rows, frames), np.complex64, "F")
    step = operator.data_step(np.where(clean == 0, 1e9, clean))
    misfits = [step(target, eta, out) for _ in range(200)]
    right = blocks.conj().mT @ clean.reshape(frames, -1, 1) + eta * target.T[..., None]
    exact = np.linalg.solve(blocks.conj().mT @ blocks + eta * basis, right)[..., 0].T
    assert relative_error(out, exact) < 1e-3
    assert misfits[0] == pytest.approx(np.linalg.norm(operator.forward(target) - clean), 1e-3)
    assert misfits[-1] == pytest.approx(np.linalg.norm(operator.forward(exact) - clean), 1e-3)


@pytest.mark.parametrize("spokes", [1, 8, 21, 200])
def test_capped_weights_keep_the_norm_near_one(spokes):
    trajectory = golden_spokes(1, spokes, 64)
    operator = NonCartesian(trajectory, (32, 32), ring_maps(4, (32, 32)), capped_weights(trajectory, None, (32, 32)))
    assert 0.9 < operator.squared_norms[0] < 1.8


def test_overwrites_nothing_pickles_and_does_not_depend_on_threads():
    operator = small_operator(frames=12)
    first, second = (to_casorati(noise_like((12, 10, 12), seed)) for seed in (0, 1))
    with use_threads(1):
        result = operator.normal(first)
    kept = first.copy(), result.copy()
    operator.normal(second)
    assert np.array_equal(first, kept[0]) and np.array_equal(result, kept[1])
    with use_threads(2):
        assert np.array_equal(small_operator(frames=12).normal(first), result)
    assert np.array_equal(pickle.loads(pickle.dumps(operator)).normal(first), result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trajectory": golden_spokes(1, 2, 8) * 2 * np.pi}, "cycles per pixel"),
        ({"trajectory": golden_spokes(1, 2, 8) * np.nan}, "finite"),
        ({"trajectory": golden_spokes(1, 2, 8)[0]}, "frame, spoke, sample, 2"),
        ({"weights": -np.ones((1, 2, 8))}, "negative"),
        ({"weights": np.ones((2, 8))}, "shape"),
        ({"maps": np.ones((2, 5, 4))}, "maps have shape"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        NonCartesian(**{"trajectory": golden_spokes(1, 2, 8), "image_shape": (4, 4), **change})


def test_missing_finufft_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "finufft", None)
    with pytest.raises(InputError, match=r"dmri\[radial\]"):
        small_operator().forward(np.zeros((120, 3)))


@pytest.mark.parametrize(("code", "expected"), [(11, MemoryError), (9, RuntimeError)])
def test_finufft_running_out_of_memory_is_a_memory_error(monkeypatch, code, expected):
    from finufft import _interfaces

    monkeypatch.setattr(_interfaces.Plan, "execute", lambda *_: _interfaces.err_handler(code))
    with pytest.raises(expected):
        NonCartesian(np.zeros((1, 1, 4, 2)), (8, 8)).forward(np.ones((64, 1)))

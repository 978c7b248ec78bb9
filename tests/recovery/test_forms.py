"""The three forms, on every kind of operator, against the true matrix and against a conic solver."""

from functools import cache

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support.dense import relative_error
from support.low_rank import completion, gaussian, low_rank

from dmri.operators.cartesian import Cartesian
from dmri.recovery import complete, recover
from dmri.recovery.entries import Entries

SHAPE = (12, 9)
WRAPPERS = {"dense": np.asarray, "sparse": csr_array, "scipy": aslinearoperator}


def sensing(map_dtype=float, dtype=float, count=75):
    rng = np.random.default_rng(0)
    truth, array = low_rank(rng, SHAPE, 1, dtype), gaussian(rng, (count, 108), map_dtype)
    return truth, array, array @ truth.ravel("F")


def nuclear(matrix):
    return np.linalg.norm(matrix, "nuc")


@pytest.mark.parametrize("kind", WRAPPERS)
@pytest.mark.parametrize("dtypes", [("f8", "f8"), ("f8", "c16"), ("c16", "c16"), ("f4", "f4"), ("f4", "c8")])
@pytest.mark.parametrize("p", [1, 0])
def test_exact_form_recovers_in_the_precision_of_the_input(kind, dtypes, p):
    truth, array, y = sensing(*dtypes)
    result = recover(WRAPPERS[kind](array), y, SHAPE, p=p)
    assert result.converged and result.duality_gap is None and result.matrix.dtype == truth.dtype
    assert relative_error(result.matrix, truth) < (1e-8 if np.finfo(truth.dtype).bits == 64 else 3e-5)


@cache
def unrecoverable(kind):
    """Noisy and too few measurements, so that the optimum is not the true matrix."""
    truth, array, _ = sensing(count=40)
    if kind == "entries":
        operator = Entries(np.random.default_rng(3).random(SHAPE) < 0.55)
        array = operator.as_scipy() @ np.eye(108)
    else:
        operator = WRAPPERS[kind](array)
    return operator, array, array @ truth.ravel("F") + 0.1 * gaussian(np.random.default_rng(1), len(array))


def conic_optimum(array, y, shape, sigma=0.0, weight=None):
    cvxpy = pytest.importorskip("cvxpy")
    matrix = cvxpy.Variable(shape)
    residual, penalty = array @ cvxpy.vec(matrix, order="F") - y, cvxpy.normNuc(matrix)
    if weight:
        problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(residual) / 2 + weight * penalty))
    else:
        constraint = cvxpy.norm(residual) <= sigma * np.sqrt(len(y)) if sigma else residual == 0
        problem = cvxpy.Problem(cvxpy.Minimize(penalty), [constraint])
    return problem.solve(solver="CLARABEL")


@pytest.mark.parametrize("kind", ["entries", "dense", "scipy"])
@pytest.mark.parametrize("sigma", [0.0, 0.1])
def test_constrained_forms_reach_the_conic_optimum(kind, sigma):
    operator, array, y = unrecoverable(kind)
    result = recover(operator, y, SHAPE, sigma=sigma, tolerance=1e-7)
    assert nuclear(result.matrix) == pytest.approx(conic_optimum(array, y, SHAPE, sigma), rel=1e-5)
    assert result.misfit == pytest.approx(np.linalg.norm(array @ result.matrix.ravel("F") - y), abs=1e-12)
    assert result.misfit == pytest.approx(sigma * np.sqrt(len(y)), abs=1e-4)


@pytest.mark.parametrize("kind", ["entries", "dense", "scipy"])
@pytest.mark.parametrize("method", ["split-bregman", "fpc"])
def test_the_gap_bounds_the_distance_from_the_optimum_and_closes(kind, method):
    operator, array, y = unrecoverable(kind)
    weight = 0.05 * np.linalg.norm((array.T @ y).reshape(SHAPE, order="F"), 2)
    optimum = conic_optimum(array, y, SHAPE, weight=weight)
    with pytest.warns(UserWarning, match="limit of 4 iterations"):
        early = recover(operator, y, SHAPE, weight=weight, method=method, max_iterations=4)
    assert 1e-4 * optimum < early.objective - optimum <= early.duality_gap
    final = recover(operator, y, SHAPE, weight=weight, method=method)
    assert final.objective == pytest.approx(final.misfit**2 / 2 + weight * nuclear(final.matrix))
    assert final.objective == pytest.approx(optimum, rel=1e-5)
    assert final.duality_gap < (1e-4 if method == "split-bregman" else 1e-2) * optimum


def test_the_cartesian_operator_in_all_three_forms():
    rng = np.random.default_rng(0)
    maps = gaussian(rng, (2, 6, 4), complex)
    operator = Cartesian(rng.random((8, 6)) < 0.5, (6, 4), maps / np.linalg.norm(maps, axis=0))
    truth = low_rank(rng, (24, 8), 1, "c8")
    y = operator.forward(truth)
    array = operator.as_scipy() @ np.eye(truth.size, dtype="c8")
    noisy = y + 0.05 * gaussian(rng, y.shape, complex)
    for measured, options in [(y, {}), (noisy, {"sigma": 0.05}), (noisy, {"weight": 0.5})]:
        result = recover(operator, measured, tolerance=1e-5, **options)
        explicit = recover(array, measured.ravel(), truth.shape, **options)
        assert result.matrix.dtype == np.complex64 and relative_error(result.matrix, explicit.matrix) < 2e-3
        assert relative_error(result.matrix, truth) < (0.2 if options else 1e-3)
    assert result.duality_gap < 1e-3 * result.objective


@pytest.mark.parametrize("p", [0, 0.5])
def test_non_convex_shrinkage_recovers_where_the_nuclear_norm_fails(p):
    truth, mask = completion((40, 40), rank=6, ratio=0.47)
    assert relative_error(complete(truth, mask, tolerance=1e-4).matrix, truth) > 1e-2
    assert relative_error(complete(truth, mask, p=p).matrix, truth) < 1e-8


@pytest.mark.parametrize("options", [{"sigma": 0.1}, {"weight": 2.0}])
def test_non_convex_shrinkage_has_less_bias_in_noise(options):
    truth, mask = completion()
    noisy = truth + 0.1 * gaussian(np.random.default_rng(1), truth.shape)
    convex, non_convex = (relative_error(complete(noisy, mask, p=p, **options).matrix, truth) for p in (1, 0))
    assert non_convex < 0.8 * convex


@pytest.mark.parametrize("p", [1, 0.5, 0])
def test_penalised_form_of_a_full_matrix_is_one_shrinkage(p):
    truth, _ = completion(rank=30)
    left, values, right = np.linalg.svd(truth, full_matrices=False)
    expected = (left * values * np.maximum(1 - 20 / values ** (2 - p), 0)) @ right
    assert relative_error(complete(truth, p=p, weight=20).matrix, expected) < 1e-4


@pytest.mark.parametrize("scale", [1e-30, 1e30])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_scale_of_the_data_does_not_matter(scale, dtype):
    truth, mask = completion(dtype=dtype)
    assert relative_error(complete(truth * scale, mask).matrix / scale, truth) < 3e-5


@pytest.mark.parametrize(("kind", "decades"), [("dense", 5), ("scipy", 2)])
def test_an_ill_conditioned_operator(kind, decades):
    truth, array, _ = sensing()
    array = 1e4 * array * np.logspace(0, -decades, len(array))[:, None]
    assert relative_error(recover(WRAPPERS[kind](array), array @ truth.ravel("F"), SHAPE).matrix, truth) < 1e-8


@pytest.mark.parametrize("kind", ["dense", "scipy"])
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_repeated_measurements_are_fine_unless_they_disagree(kind, sigma):
    truth, array, y = sensing()
    twice = WRAPPERS[kind](np.vstack([array, array]))
    assert relative_error(recover(twice, np.r_[y, y], SHAPE, sigma=sigma).matrix, truth) < 1e-8 + sigma
    with pytest.warns(UserWarning, match="no matrix that fits"):
        result = recover(twice, np.r_[y + 1, y - 1], SHAPE, sigma=sigma)
    assert result.stop_reason == "infeasible" and relative_error(result.matrix, truth) < 1e-4


def test_an_operator_that_reuses_its_buffers():
    truth, array, y = sensing()
    measured, returned = np.empty(75), np.empty(108)
    operator = LinearOperator(
        array.shape, lambda z: np.dot(array, z, out=measured), lambda u: np.dot(u, array, out=returned), dtype=float
    )
    assert relative_error(recover(operator, y, SHAPE).matrix, truth) < 1e-8


@pytest.mark.parametrize(("scale", "options"), [(0, {}), (1, {"sigma": 10}), (1, {"weight": 1e3})])
def test_zero_is_returned_when_it_is_optimal(scale, options):
    truth, mask = completion()
    result = complete(scale * truth, mask, **options)
    assert result.converged and not result.matrix.any() and (result.duality_gap or 0) < 1e-10

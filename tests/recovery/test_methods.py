"""The paper's setting and its baselines, against plain transcriptions of their formulas."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from support.dense import relative_error
from support.low_rank import completion, gaussian, low_rank

from dmri.recovery import complete, recover


def soft(matrix, threshold):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return (left * np.maximum(values - threshold, 0)) @ right


def test_the_paper_setting_is_the_printed_algorithm():
    truth, mask = completion()
    bregman, low, objectives = np.ones_like(truth), np.zeros_like(truth), [np.inf]
    while len(objectives) < 3 or abs(objectives[-1] - objectives[-2]) >= 1e-7:
        matrix = (0.001 * (low - bregman) + mask * truth) / (mask + 0.001)
        low = soft(matrix + bregman, 4)
        bregman -= low - matrix
        objectives.append(np.sum((mask * (matrix - truth)) ** 2) / 2 + 0.001 * np.linalg.norm(low, "nuc"))
    result = complete(truth, mask, method="paper")
    assert result.iterations == len(objectives) - 1
    np.testing.assert_allclose(result.matrix, matrix, atol=1e-9)


def test_svt_is_equation_4_with_the_usual_step():
    truth, mask = completion((60, 60))
    result = complete(truth, mask, method="svt", weight=300)
    multiplier, matrices = np.zeros_like(truth), []
    while len(matrices) < result.iterations:
        matrix = soft(multiplier, 300)
        multiplier += 1.2 / mask.mean() * mask * (truth - matrix)
        if matrix.any():
            matrices.append(matrix)
    np.testing.assert_allclose(result.matrix, matrices[-1], atol=1e-9)
    assert relative_error(result.matrix, truth) < 1e-3


@pytest.mark.parametrize("method", ["svt", "fpc", "paper"])
def test_each_method_solves_a_general_complex_problem(method):
    rng = np.random.default_rng(0)
    truth, array = low_rank(rng, (12, 9), 1, complex), gaussian(rng, (80, 108), complex) / 3
    result = recover(aslinearoperator(array), array @ truth.ravel("F"), truth.shape, method=method)
    assert relative_error(result.matrix, truth) < 1e-3


@pytest.mark.parametrize("method", ["svt", "fpc"])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_baselines_defaults_follow_the_scale_of_the_data(method, scale):
    truth, mask = completion((60, 60))
    assert relative_error(complete(scale * truth, mask, method=method).matrix, scale * truth) < 1e-3


def test_svt_stops_at_the_noise_level():
    truth, mask = completion()
    noisy = truth + 0.1 * gaussian(np.random.default_rng(1), truth.shape)
    assert 0.09 < complete(noisy, mask, method="svt", sigma=0.1).misfit / np.sqrt(mask.sum()) <= 0.1


def test_a_run_that_diverges_says_so():
    mask = np.eye(30, dtype=bool)  # SVT's step of 1.2 / ratio assumes that the matrix is spread over all entries
    with pytest.warns(UserWarning, match="svt diverged"):
        result = complete(np.diag(np.arange(1.0, 31)), mask, method="svt")
    assert result.stop_reason == "diverged" and not result.converged


@pytest.mark.parametrize("method", ["split-bregman", "paper", "svt", "fpc"])
def test_the_limit_warns_at_the_caller_and_a_callback_stops_quietly(method):
    truth, mask = completion()
    with pytest.warns(UserWarning, match="limit of 3 iterations") as caught:
        limited = complete(truth, mask, method=method, max_iterations=3)
    assert (limited.stop_reason, limited.iterations, caught[0].filename) == ("iteration limit", 3, __file__)
    seen = []
    stopped = complete(truth, mask, method=method, callback=lambda matrix: seen.append(matrix) or len(seen) == 3)
    assert stopped.stop_reason == "callback" and not np.array_equal(seen[0], seen[2])
    np.testing.assert_array_equal(seen[2], limited.matrix)

"""Partial decompositions and Anderson acceleration change the cost, and not the answer."""

import numpy as np
import pytest

import dmri
from dmri.recovery import continuation
from dmri.recovery.anderson import MEMORY, Anderson
from dmri.recovery.partial import TrackedShrinkage


def by_svd(matrix, threshold):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return left * np.maximum(values - threshold, 0) @ right


@pytest.mark.parametrize("shape", [(150, 110), (110, 150)])
@pytest.mark.parametrize("unit", [0, 1j])
def test_the_tracked_shrinkage_settles_on_the_svds_as_the_rank_grows_and_falls(shape, unit):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(n, 110)) + unit * rng.normal(size=(n, 110)))[0] for n in shape)
    matrix, shrink = left * 0.8 ** np.arange(110) @ right.conj().T, TrackedShrinkage()
    for rank, partial in [(3, True), (20, True), (60, False), (5, True)]:
        threshold = 0.8 ** (rank - 0.5)
        for _ in range(12):
            shrunk, values = shrink(matrix, threshold)
        assert np.count_nonzero(values) == rank and shrink.was_partial == partial
        np.testing.assert_allclose(shrunk, by_svd(matrix, threshold), atol=1e-10)


def test_anderson_solves_a_slow_linear_iteration_in_a_few_steps():
    rates, point, anderson = np.array([[0.99, 0.9], [0.5, 0.99]], order="F"), np.zeros((2, 2), order="F"), Anderson()
    for _ in range(2 * MEMORY):
        point = anderson(rates * point + 1)
    np.testing.assert_allclose(point, 1 / (1 - rates), rtol=1e-3)


def test_completion_is_as_exact_in_fewer_iterations(monkeypatch):
    rng = np.random.default_rng(3)
    truth = rng.normal(size=(120, 4)) @ rng.normal(size=(4, 110))
    observed = np.where(rng.random(truth.shape) < 0.35, truth, np.nan)
    quick = dmri.complete(observed)
    monkeypatch.setattr(continuation, "_MOST_ACCELERATED", 0)
    plain = dmri.complete(observed)
    assert quick.converged and quick.iterations < 0.85 * plain.iterations
    np.testing.assert_allclose(quick.matrix, truth, atol=1e-7)


@pytest.mark.filterwarnings("ignore:svt")
@pytest.mark.parametrize(("rank", "swings"), [(3, False), (20, True)])
def test_svt_takes_the_full_svd_only_where_it_swings(monkeypatch, rank, swings):
    rng, asked, shrink = np.random.default_rng(0), [], TrackedShrinkage.__call__
    truth = rng.random((110, rank)) @ rng.random((rank, 110))

    def spy(self, matrix, threshold, exact):
        asked.append(exact)
        return shrink(self, matrix, threshold, exact=exact)

    monkeypatch.setattr(TrackedShrinkage, "__call__", spy)
    dmri.complete(truth, rng.random(truth.shape) < 0.4, method="svt", weight=550, max_iterations=260)
    assert any(asked) == swings

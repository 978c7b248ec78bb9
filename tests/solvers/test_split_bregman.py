import cvxpy as cp
import numpy as np
import pytest
from support.dense import encode, random_complex, relative_error

import dmri
from dmri.operators.base import Operator
from dmri.penalties.local_low_rank import LocalLowRank
from dmri.penalties.low_rank import LowRank
from dmri.penalties.variation import SpatialVariation, TemporalVariation
from dmri.solvers.split_bregman import split_bregman

SHAPE, FRAMES = (4, 4), 3


@pytest.fixture(scope="module")
def problem():
    """The operator, its dense matrix from explicit DFTs, and measurements."""
    rng = np.random.default_rng(0)
    mask = np.array([[1, 0, 1, 0], [0, 1, 1, 0], [0, 0, 1, 1]], bool)
    maps = random_complex(rng, 1, 2, *SHAPE) / 2
    units = np.eye(16 * FRAMES).reshape(-1, FRAMES, 1, *SHAPE)
    dense = np.stack([encode(unit, maps).swapaxes(0, 1)[:, mask].ravel() for unit in units], axis=1)
    truth = random_complex(rng, 1, 16) + 0.3 * random_complex(rng, FRAMES, 16)
    return dmri.Cartesian(mask, SHAPE, maps), dense, (dense @ truth.ravel()).reshape(2, -1).astype(np.complex64)


def spatial_variation(matrix):
    difference = np.eye(4, k=1) - np.diag([1, 1, 1, 0])
    parts = [np.kron(difference, np.eye(4)) @ matrix, np.kron(np.eye(4), difference) @ matrix]
    return cp.sum(cp.norm(cp.vstack([cp.vec(f(part), "F") for part in parts for f in (cp.real, cp.imag)]), axis=0))


def block_nuclear_norm(matrix):
    blocks = np.arange(16).reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    return sum(cp.normNuc(matrix[block]) for block in blocks)


@pytest.mark.parametrize("local", [False, True])
def test_reaches_the_optimum_of_an_independent_solver(problem, local):
    operator, dense, measured = problem
    unknown = cp.Variable((16, FRAMES), complex=True)
    objective = (
        cp.sum_squares(dense @ cp.vec(unknown, "F") - measured.ravel()) / 2
        + 0.2 * (block_nuclear_norm if local else cp.normNuc)(unknown)
        + 0.05 * cp.sum(cp.abs(unknown[:, 1:] - unknown[:, :-1]))
        + 0.03 * spatial_variation(unknown)
    )
    optimum = cp.Problem(cp.Minimize(objective)).solve(cp.SCS, eps=1e-7)
    low_rank = LocalLowRank(0.2, SHAPE, size=2, moving=False) if local else LowRank(0.2)
    penalties = [low_rank, TemporalVariation(0.05, SHAPE), SpatialVariation(0.03, SHAPE)]
    state = split_bregman(operator, measured, penalties, eta=0.7, max_iterations=3000, tolerance=2e-6)
    assert state.stop_reason == "converged"
    assert relative_error(state.matrix, unknown.value) < 1e-3
    assert state.history["objective"][-1] == pytest.approx(optimum, rel=1e-4)


def test_changing_eta_on_the_way_keeps_the_optimum(problem):
    operator, _, measured = problem

    def solve(callback):
        penalties = [LowRank(0.2), TemporalVariation(0.05, SHAPE)]
        return split_bregman(operator, measured, penalties, eta=0.5, max_iterations=600, callback=callback).matrix

    def double_eta(state):
        state.eta *= 2 if state.iterations in (20, 40) else 1

    assert relative_error(solve(double_eta), solve(None)) < 1e-3


def test_reports_why_it_stopped_and_leaves_the_start_alone(problem):
    operator, _, measured = problem
    solved = split_bregman(operator, measured, [LowRank(0.2)], eta=0.5)
    start = solved.matrix.copy()
    cold, warm = (
        split_bregman(operator, measured, [LowRank(0.2)], eta=0.5, max_iterations=3, start=s) for s in (None, start)
    )
    np.testing.assert_array_equal(start, solved.matrix)
    assert relative_error(warm.matrix, start) < relative_error(cold.matrix, start) / 3
    assert (cold.stop_reason, cold.iterations) == ("iteration limit", 3)
    assert {name: len(values) for name, values in cold.history.items()} == dict.fromkeys(
        ["objective", "misfit", "residual", "change"], 3
    )

    stopped = split_bregman(
        operator, measured, [LowRank(0.2)], eta=0.5, callback=lambda s: "enough" if s.iterations == 2 else None
    )
    assert (stopped.stop_reason, stopped.iterations) == ("enough", 2)
    assert split_bregman(operator, measured * np.nan, [LowRank(0.2)], eta=0.5).stop_reason == "diverged"


def test_an_operator_needs_only_a_forward_and_an_adjoint(problem):
    operator, dense, measured = problem

    class Dense(Operator):
        matrix_shape, measurement_shape, dtype = operator.matrix_shape, (len(dense),), dense.dtype

        def forward(self, matrix):
            return dense @ matrix.ravel("F")

        def adjoint(self, measurements):
            return (dense.conj().T @ measurements).reshape(self.matrix_shape, order="F")

    own = split_bregman(Dense(), measured.ravel(), [LowRank(0.2)], eta=0.5)
    assert relative_error(own.matrix, split_bregman(operator, measured, [LowRank(0.2)], eta=0.5).matrix) < 1e-3

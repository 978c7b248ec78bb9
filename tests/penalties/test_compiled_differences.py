"""The compiled updates of differences in time, and the solver around them, against their NumPy forms."""

import numpy as np
import pytest
from support.dense import random_complex, relative_error
from support.kernels import each_build, on_path

import dmri
from dmri.core.arrays import to_casorati
from dmri.penalties.motion import MotionVariation, optical_flow
from dmri.solvers.split_bregman import split_bregman

SHAPES = [(1, 48, 40), (2, 23, 29), (1, 5, 1100), (1, 9, 5), (1, 1, 1)]


def smooth_series(frames, shape):
    values = random_complex(np.random.default_rng(0), frames, *shape)
    return (1 + 0.1 * values.cumsum(axis=0) + np.sin(np.arange(shape[-1]) / 2)).astype(np.complex64)


@each_build
@pytest.mark.parametrize("shape", SHAPES[:3])
def test_the_compiled_flow_equals_numpy(build, shape):
    fast, plain = (on_path(path, lambda: optical_flow(*smooth_series(2, shape))) for path in (build, "numpy"))
    assert relative_error(fast[0], plain[0]) < 1e-4 and relative_error(fast[1], plain[1]) < 1e-5


@each_build
@pytest.mark.parametrize(("p", "cyclic"), [(0, False), (1, True)])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_solver_takes_the_same_steps_with_and_without_the_kernels(build, shape, p, cyclic):
    series = smooth_series(5, shape)
    pairs = np.stack([np.arange(5), np.roll(np.arange(5), -1)]) if cyclic else None

    def with_momentum(state):
        state.momentum = 0.4

    def solve():
        maps = np.eye(shape[0])[:, :, None, None] * np.ones(shape[1:])
        operator = dmri.Cartesian(np.ones((5, shape[1]), bool), shape[1:], maps)
        penalty = MotionVariation(0.05, shape, p, updates=[1], rough_change=0.2, pairs=pairs)
        measured, start = operator.forward(to_casorati(series)), to_casorati(series)
        return split_bregman(
            operator, measured, [penalty], eta=2, max_iterations=4, start=start, callback=with_momentum
        )

    fast, plain = on_path(build, solve), on_path("numpy", solve)
    assert relative_error(fast.matrix - to_casorati(series), plain.matrix - to_casorati(series)) < 1e-3
    assert relative_error(fast.bregman[0], plain.bregman[0]) < 1e-3
    for name, values in plain.history.items():
        assert fast.history[name] == pytest.approx(values, rel=5e-3, abs=1e-4)

import numpy as np
import pytest

from dmri.penalties.low_rank import LowRank
from dmri.penalties.shrinkage import shrink_singular_values


def factors(shape, rank, dtype):
    rng = np.random.default_rng(0)
    imaginary = 1j if np.dtype(dtype).kind == "c" else 0
    draws = (rng.normal(size=(size, rank)) + imaginary * rng.normal(size=(size, rank)) for size in shape)
    left, right = (np.linalg.qr(draw)[0] for draw in draws)
    return left, right.conj().T


@pytest.mark.parametrize("dtype", ["float32", "complex64", "float64", "complex128"])
@pytest.mark.parametrize("shape", [(3000, 12), (12, 50), (12, 12)])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("p", [1.0, 0.5, 0.0])
def test_shrinkage_is_accurate_at_every_threshold_of_a_wide_spectrum(dtype, shape, order, p):
    left, right = factors(shape, 12, dtype)
    values = 10.0 ** -np.arange(12)
    matrix = np.array((left * values) @ right, dtype, order=order)
    for threshold in (2.0, 0.0, *(0.9 * values)):
        expected = values * np.maximum(1 - (threshold / values) ** (2 - p), 0)
        shrunk, shrunk_values = shrink_singular_values(matrix, threshold, p)
        tolerance = 1e-6 if np.finfo(dtype).bits == 32 else 1e-11
        assert np.linalg.norm(shrunk - (left * expected) @ right) < tolerance
        np.testing.assert_allclose(shrunk_values, expected, atol=tolerance, rtol=0)
        assert shrunk.dtype == dtype and shrunk.flags[order]


def test_complex_singular_values_drop_by_the_threshold_and_phase_is_kept():
    left, right = factors((9, 5), 2, complex)
    shrunk, value = LowRank(0.5).shrink((left * [5, 3]) @ right, 2.0)
    np.testing.assert_allclose(shrunk, (left * [4, 2]) @ right, atol=1e-13)
    assert value == pytest.approx(3)


def test_the_threshold_of_p_zero_is_the_root_of_step_times_weight():
    shrunk, value = LowRank(2.0, p=0.0).shrink(np.diag([4.0, 1.9]), 2.0)
    np.testing.assert_allclose(shrunk, np.diag([3.0, 0.0]))
    assert value == 2


@pytest.mark.parametrize("dtype", ["complex64", "float64"])
@pytest.mark.parametrize(("p", "expected"), [(1.0, 26), (0.5, 10), (0.0, 4)])
def test_value_ignores_rounding(dtype, p, expected):
    left, right = factors((400, 20), 2, dtype)
    assert LowRank(2.0, p).value(((left * [9, 4]) @ right).astype(dtype)) == pytest.approx(expected)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_squares_beyond_the_range_of_doubles(scale):
    shrunk, _ = shrink_singular_values(scale * np.diag([3.0, 1.0]), 2 * scale)
    np.testing.assert_allclose(shrunk / scale, np.diag([1.0, 0.0]))


def test_zero_stays_zero_and_infinity_gives_nan():
    shrunk, value = LowRank(0.0, p=0.0).shrink(np.zeros((4, 3)), 1.0)
    assert not shrunk.any() and value == 0
    shrunk, value = LowRank(1.0, p=0.0).shrink(np.full((4, 3), np.inf), 1.0)
    assert np.isnan(shrunk).all() and np.isnan(value)

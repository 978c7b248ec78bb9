import numpy as np
import pytest
from scipy.sparse import coo_array, csr_matrix
from scipy.sparse.linalg import LinearOperator
from support.dense import relative_error
from support.low_rank import completion

from dmri.recovery import complete, recover
from dmri.recovery.entries import Entries

TRUTH, MASK = completion((20, 16), rank=1, ratio=0.7)
ARRAY, Y = np.random.default_rng(0).normal(size=(5, 6)), np.ones(5)


@pytest.mark.parametrize(
    "arguments",
    [
        (np.where(MASK, TRUTH, np.nan),),
        (np.where(MASK, TRUTH, np.nan).tolist(),),
        (np.where(MASK, TRUTH, np.nan), np.ones(MASK.shape)),
        (np.where(MASK, TRUTH, np.inf), MASK.astype(int)),
        (np.ma.array(np.where(MASK, TRUTH, 99), mask=~MASK),),
        (csr_matrix(TRUTH * MASK),),
        (np.asfortranarray(TRUTH * MASK).astype(">f8"), csr_matrix(MASK)),
    ],
)
def test_ways_to_mark_missing_entries(arguments):
    assert relative_error(complete(*arguments).matrix, TRUTH) < 1e-8


def test_integers_and_stored_zeros_are_observations():
    truth = np.outer(np.arange(20) % 3, np.arange(1, 17)).astype(np.uint8)
    for arguments in [(truth, MASK), (coo_array((truth[MASK], np.nonzero(MASK))),)]:
        np.testing.assert_allclose(complete(*arguments).matrix, truth, atol=1e-7)


def test_the_input_is_left_alone():
    observed = np.where(MASK, TRUTH, np.nan)
    observed.flags.writeable = False
    np.testing.assert_array_equal(complete(observed).matrix[MASK], TRUTH[MASK])


def test_a_single_row_and_a_column_of_measurements():
    np.testing.assert_allclose(recover(ARRAY, Y[:, None], (1, 6)).matrix[0], np.linalg.pinv(ARRAY) @ Y)


def test_rows_and_columns_without_observations_warn():
    mask = MASK.copy()
    mask[[3, 7]] = mask[:, 5] = False
    for call in (lambda: complete(TRUTH, mask), lambda: recover(Entries(mask).as_scipy(), TRUTH[mask], TRUTH.shape)):
        with pytest.warns(UserWarning) as caught:
            matrix = call().matrix
        rows, columns = (str(warning.message) for warning in caught)
        assert "2 of the rows (3, 7)" in rows and "1 of the columns (5)" in columns
        assert np.abs(matrix[3]).max() < 1e-8


def test_zero_filling_without_a_mask_warns():
    with pytest.warns(UserWarning, match="zeros count as observed"):
        complete(TRUTH * MASK)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones(4),), "two axes"),
        ((TRUTH, MASK.T), r"mask has shape \(16, 20\)"),
        ((TRUTH, MASK / 2), "other than 0 and 1"),
        ((TRUTH, np.zeros_like(MASK)), "no observations"),
        ((np.full((3, 3), np.nan),), "no observations"),
        ((np.zeros((0, 3)),), "no observations"),
        (([[1, 2], [-np.inf, 3]],), r"infinite value at \(1, 0\)"),
        (([[1, 2], [3]],), "unequal length"),
        (([[1, None], [3, 4]],), "real or complex numbers"),
        ((coo_array(([1.0, 2.0], ([0, 0], [1, 1]))),), "more than once"),
        ((coo_array(([1.0], ([0], [1])), shape=(10**7, 10**7)),), "GB"),
    ],
)
def test_bad_entries_name_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        complete(*arguments)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((ARRAY, Y), "shape is None"),
        ((ARRAY, Y, (-2, -3)), "positive whole numbers"),
        ((ARRAY, Y, (2, 4)), r"needs \(measurements, 8\)"),
        ((ARRAY, Y[:4], (2, 3)), r"y has shape \(4,\)"),
        ((ARRAY[:0], Y[:0], (2, 3)), "no observations"),
        ((0 * ARRAY, Y, (2, 3)), "no observations"),
        ((ARRAY, Y * np.nan, (2, 3)), "y has NaN or infinite"),
        ((ARRAY, np.ma.masked_equal(Y, 1), (2, 3)), "masked"),
        ((ARRAY * np.inf, Y, (2, 3)), "A has or gives NaN or infinite"),
        ((csr_matrix(ARRAY * np.nan), Y, (2, 3)), "A has or gives NaN or infinite"),
        ((LinearOperator((5, 6), ARRAY.dot), Y, (2, 3)), "no adjoint"),
        ((LinearOperator((5, 6), ARRAY.dot, (2 * ARRAY).T.dot), Y, (2, 3)), "not the adjoint"),
        ((LinearOperator((6, 6), np.fft.fft, np.fft.ifft, dtype=float), np.ones(6), (2, 3)), "complex dtype"),
        ((Entries(MASK), TRUTH[MASK], (16, 20)), "leave shape out"),
    ],
)
def test_bad_measurements_name_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        recover(*arguments)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"p": 2}, "p is 2"),
        ({"p": np.nan}, "p is nan"),
        ({"sigma": -1}, "sigma is -1"),
        ({"weight": 0}, "weight is 0"),
        ({"weight": "1"}, "weight is '1'"),
        ({"tolerance": np.inf}, "tolerance is inf"),
        ({"max_iterations": 0}, "max_iterations is 0"),
        ({"callback": 3}, "callback is 3"),
        ({"sigma": 1, "weight": 1}, "only one"),
        ({"method": "admm"}, "give one of split-bregman"),
        ({"method": "svt", "p": 0}, "no option p"),
        ({"method": "paper", "weight": 1}, "no option weight"),
    ],
)
def test_bad_options_name_the_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        complete(TRUTH, MASK, **options)

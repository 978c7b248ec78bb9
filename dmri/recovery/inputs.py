"""Checks of a user's arrays and operators, which turn them into an Operator and its measurements."""

import math
from operator import index
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_memory
from dmri.core.notes import warn
from dmri.operators.base import Operator
from dmri.operators.iterative import random_matrix
from dmri.recovery.entries import Entries
from dmri.recovery.general import General

_WORKING_MATRICES = 10
_INDICES_SHOWN = 5


def from_entries(observed: Any, mask: Any) -> tuple[Operator, Array]:
    """The operator and measurements of matrix completion."""
    values, present = _entries_of(observed)
    if mask is not None:
        present = present & _checked_mask(mask, values.shape)
    present = present & ~np.isnan(values)
    if not present.any():
        raise InputError("there are no observations: every entry is masked out or NaN; the mask is true where observed")
    if (infinite := np.argwhere(present & np.isinf(values))).size:
        where = tuple(infinite[0].tolist())
        raise InputError(f"observed has an infinite value at {where}; correct it, or mark it as missing with NaN")
    dtype = _working_dtype(values.dtype)
    _check_size(values.shape, dtype)
    return Entries(present, dtype), values[present].astype(dtype)


def from_measurements(linear_map: Any, y: Any, shape: Any) -> tuple[Operator, Array]:
    """The operator and measurements of general recovery."""
    if np.ma.is_masked(y):
        raise InputError("y has masked values; remove those measurements from A and y")
    y = _numbers("y", y)
    if y.size == 0:
        raise InputError("there are no observations: y is empty; give at least one measurement")
    if not np.isfinite(y).all():
        raise InputError("y has NaN or infinite values; remove those measurements from A and y")
    if isinstance(linear_map, Operator):
        operator = linear_map
        if shape is not None and _checked_shape(shape) != operator.matrix_shape:
            raise InputError(f"shape is {shape}, but the operator works on {operator.matrix_shape}; leave shape out")
    else:
        operator = _general(linear_map, _checked_shape(shape), y.dtype)
    count = math.prod(operator.measurement_shape)
    if y.shape not in (operator.measurement_shape, (count,), (count, 1)):
        raise InputError(f"y has shape {y.shape}, but A gives {operator.measurement_shape}; give y in that shape")
    dtype = np.result_type(operator.dtype, 1j) if y.dtype.kind == "c" else operator.dtype
    _check_size(operator.matrix_shape, dtype)
    return operator, y.astype(dtype, copy=False).reshape(operator.measurement_shape)


def probe(operator: Operator) -> None:
    """Check the operator on a random matrix, and warn of rows and columns that it does not see."""
    matrix = random_matrix(operator)
    with np.errstate(invalid="ignore", over="ignore"):
        measured = operator.forward(matrix)
        try:
            returned = operator.adjoint(measured)
        except NotImplementedError as error:
            raise InputError("A has no adjoint; give the LinearOperator an rmatvec") from error
    if not np.isfinite(returned).all():
        raise InputError("A has or gives NaN or infinite values; correct the operator")
    if not measured.any():
        raise InputError("there are no observations: A is zero; check the operator")
    expected = np.vdot(measured.astype(complex), measured)
    if abs(np.vdot(matrix.astype(complex), returned) - expected) > 1e-2 * abs(expected):
        raise InputError(
            "A's rmatvec is not the adjoint of its matvec; make it the conjugate transpose, scale included"
        )
    for name, axis in (("rows", 1), ("columns", 0)):
        if (unseen := np.flatnonzero(~returned.any(axis))).size:
            shown = ", ".join(map(str, unseen[:_INDICES_SHOWN])) + (", ..." if len(unseen) > _INDICES_SHOWN else "")
            warn("unobserved", f"no observation in {len(unseen)} of the {name} ({shown}); low rank cannot fill them in")


def _entries_of(observed: Any) -> tuple[Array, Array]:
    """The dense values, and which of them the container itself counts as present."""
    sparse = hasattr(observed, "tocoo")
    values = observed if sparse else _numbers("observed", observed)
    if values.ndim != 2:
        raise InputError(f"observed has shape {values.shape}, but a matrix has two axes; reshape it")
    if not sparse:
        return values, ~np.broadcast_to(np.ma.getmask(observed), values.shape)
    _check_size(observed.shape, np.dtype(float))
    stored = observed.tocoo()
    present = np.zeros(stored.shape, bool)
    present[stored.row, stored.col] = True
    if np.count_nonzero(present) < stored.nnz:
        raise InputError("observed stores an entry more than once; average the repeats, or call its sum_duplicates()")
    return stored.toarray(), present


def _checked_mask(mask: Any, shape: tuple[int, ...]) -> Array:
    mask = _numbers("mask", mask.toarray() if hasattr(mask, "toarray") else np.ma.filled(mask, False))
    if mask.shape != shape:
        raise InputError(f"mask has shape {mask.shape}, but observed has {shape}; give both in the same shape")
    if not ((mask == 0) | (mask == 1)).all():
        raise InputError("mask has values other than 0 and 1; give true where an entry is observed, false elsewhere")
    return np.asarray(mask != 0)


def _general(linear_map: Any, shape: tuple[int, int], measurement_dtype: np.dtype[Any]) -> General:
    if hasattr(linear_map, "matvec"):
        from scipy.sparse.linalg import aslinearoperator

        linear_map = aslinearoperator(linear_map)
    elif hasattr(linear_map, "tocsr"):
        linear_map = linear_map.tocsr()
    else:
        linear_map = _numbers("A", linear_map)
    if len(linear_map.shape) != 2 or linear_map.shape[1] != math.prod(shape):
        raise InputError(
            f"A has shape {linear_map.shape}, but a matrix of shape {shape} needs (measurements, {math.prod(shape)}); "
            "correct A or shape"
        )
    declared = np.dtype(linear_map.dtype)
    dtype = _working_dtype(declared, measurement_dtype)
    if hasattr(linear_map, "matvec"):
        if declared.kind != "c" and np.iscomplexobj(linear_map.matvec(np.ones(math.prod(shape)))):
            raise InputError(f"A is declared as {declared} but gives complex values; give it a complex dtype")
    else:
        linear_map = linear_map.astype(dtype if declared.kind == "c" else np.finfo(dtype).dtype, copy=False)
    return General(linear_map, shape, dtype)


def _checked_shape(shape: Any) -> tuple[int, int]:
    try:
        rows, columns = map(index, shape)
    except (TypeError, ValueError):
        rows = columns = 0
    if min(rows, columns) < 1:
        raise InputError(f"shape is {shape!r}; give shape=(rows, columns) of the matrix, as positive whole numbers")
    return rows, columns


def _numbers(name: str, values: Any) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} has rows of unequal length; give a rectangular array") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} holds values of type {array.dtype}; give an array of real or complex numbers")
    return array


def _working_dtype(*dtypes: np.dtype[Any]) -> np.dtype[Any]:
    """Single precision if all the floating-point input is single or less, else double; complex if any of it is."""
    floating = [dtype for dtype in dtypes if dtype.kind in "fc"]
    single = bool(floating) and all(np.finfo(dtype).bits <= 32 for dtype in floating)
    real = np.dtype(np.float32 if single else np.float64)
    return np.result_type(real, 1j) if any(dtype.kind == "c" for dtype in dtypes) else real


def _check_size(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    check_memory(f"recovering a dense matrix of shape {shape}", _WORKING_MATRICES * math.prod(shape) * dtype.itemsize)

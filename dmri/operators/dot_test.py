"""The dot test, which tells whether one linear function is the adjoint of another."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.operators.custom import Function, functions_of

_LARGEST_MISMATCH = 5e-3  # single precision gives about 1e-6, and a rough NUFFT 1e-3
_TRIALS = 3  # one alone could come out small by chance


def dot_test(operator: Any, shape: Sequence[int] | None = None) -> float:
    """How far an operator's adjoint is from the true one: below 1e-4 if it is right, and up to 1 or more.

    It is the difference of `Re <A x, y>` and `Re <x, A^H y>` for random complex x and y, over their typical size.

    Args:
        operator: a pair of functions (forward, adjoint), or an object with methods of those names.
        shape: of what `forward` takes. An operator of dmri's or SigPy's knows it.
    """
    forward, adjoint = functions_of(operator)
    shape = getattr(operator, "matrix_shape", getattr(operator, "ishape", None)) if shape is None else shape
    if shape is None:
        raise InputError("the dot test needs the shape that the operator's forward takes; give it as shape=")
    return _mismatch(*_products(forward, adjoint, shape))


def require_adjoint(subject: str, forward: Function, adjoint: Function, shape: Sequence[int]) -> None:
    """Refuse a pair that fails the dot test, and name the commonest cause where it is the one."""
    left, right = _products(forward, adjoint, shape)
    if (mismatch := _mismatch(left, right)) <= _LARGEST_MISMATCH:
        return
    remedy = "make the forward linear, and check the adjoint's signs, conjugates and edges"
    factor = float(left @ right / (right @ right)) if right.any() else 0.0
    if factor and _mismatch(left, factor * right) <= _LARGEST_MISMATCH * math.hypot(*left):
        remedy = f"multiply the adjoint by {factor:.5g}"
    raise InputError(f"the adjoint of {subject} fails the dot test by {mismatch:.2g}; {remedy}")


def _products(forward: Function, adjoint: Function, shape: Sequence[int]) -> Array:
    """(2, trial): Re <A x, y> and Re <x, A^H y>, over their typical size."""
    products = []
    for trial in range(_TRIALS):
        x = white_noise(shape, 2 * trial)
        measured = np.array(forward(x.copy()), complex)
        y = white_noise(measured.shape, 2 * trial + 1)
        back = np.array(adjoint(y.copy()), complex)
        if back.shape != x.shape:
            raise InputError(f"the adjoint returned shape {back.shape}; return {x.shape}, which forward takes")
        size = max(np.linalg.norm(measured), np.linalg.norm(back)) or 1.0
        products.append([np.vdot(measured, y).real / size, np.vdot(x, back).real / size])
    return np.transpose(products)


def _mismatch(left: Array, right: Array) -> float:
    mismatch = math.hypot(*(left - right)) / math.sqrt(_TRIALS)
    return mismatch if math.isfinite(mismatch) else math.inf


def white_noise(shape: Sequence[int], seed: int = 0) -> Array:
    """complex64 noise of unit variance, the same at every call."""
    parts = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]

"""The dot test, which tells whether one linear function is the adjoint of another."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError

LARGEST_MISMATCH = 1e-3  # single precision gives about 1e-6, and a NUFFT 1e-5
_TRIALS = 3  # one alone could come out small by chance


def dot_test(operator: Any, shape: Sequence[int] | None = None) -> float:
    """How far `operator.adjoint` is from the adjoint of `operator.forward`: below 1e-4 if right, and up to 1 or more.

    It is the difference of Re <A x, y> and Re <x, A^H y> for random complex x and y, over their typical size.

    Args:
        shape: of what `forward` takes; by default the operator's `matrix_shape`.
    """
    if not all(callable(getattr(operator, name, None)) for name in ("forward", "adjoint")):
        raise InputError(f"the operator is a {type(operator).__name__}; give one with methods forward and adjoint")
    if shape is None and not hasattr(operator, "matrix_shape"):
        raise InputError("the operator has no matrix_shape; give the shape that its forward takes")
    return adjoint_mismatch(operator.forward, operator.adjoint, operator.matrix_shape if shape is None else shape)


def adjoint_mismatch(
    forward: Callable[[Array], Array], adjoint: Callable[[Array], Array], shape: Sequence[int]
) -> float:
    mismatches = []
    for trial in range(_TRIALS):
        x = white_noise(shape, 2 * trial)
        measured = np.array(forward(x.copy()), complex)
        y = white_noise(measured.shape, 2 * trial + 1)
        back = np.array(adjoint(y.copy()), complex)
        if back.shape != x.shape:
            raise InputError(f"the adjoint returned shape {back.shape}; return {x.shape}, which forward takes")
        size = max(np.linalg.norm(measured), np.linalg.norm(back)) or 1.0
        mismatches.append((np.vdot(measured, y) - np.vdot(x, back)).real / size)
    mismatch = math.hypot(*mismatches) / math.sqrt(_TRIALS)
    return mismatch if math.isfinite(mismatch) else math.inf


def white_noise(shape: Sequence[int], seed: int = 0) -> Array:
    """complex64 noise of unit variance, the same at every call."""
    parts = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]

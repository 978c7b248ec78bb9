"""Calling a function that a user wrote, so that its faults are named and cannot spread."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError

_one_call_at_a_time = threading.RLock()  # slices are solved side by side, which a user's function need not expect


def call_checked(
    subject: str, function: Callable[..., Any], shape: tuple[int, ...] | None, array: Array, *more: float
) -> Array:
    """What a user's function makes of a copy of `array`, refused unless it is finite numbers of the given shape."""
    with _one_call_at_a_time:
        try:
            returned = function(np.array(array, order="C"), *more)
        except Exception as error:
            arguments = " and ".join([f"a {array.dtype} array of shape {array.shape}", *(f"{n:.3g}" for n in more)])
            error.add_note(f"dmri called {subject} with {arguments}")
            raise
        try:
            result = np.asarray(returned).copy()  # the function may reuse its buffer
        except (TypeError, ValueError, RuntimeError):
            result = np.array(None)
    if result.dtype.kind not in "iufc":
        raise InputError(f"{subject} returned {type(returned).__name__}; return one NumPy array of numbers")
    if shape is not None and result.shape != shape:
        raise InputError(f"{subject} returned shape {result.shape} for shape {array.shape}; return shape {shape}")
    if not np.isfinite(result).all() and np.isfinite(array).all():
        raise InputError(f"{subject} returned NaN or infinite values; check it for division by zero")
    return result

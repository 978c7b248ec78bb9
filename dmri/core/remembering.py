"""Results that depend on the sampling alone, which all planes of a stack and often all slices of a study share."""

import hashlib
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from dmri.core.arrays import Array

Result = TypeVar("Result")


class LastResult(Generic[Result]):
    """Remembers one result, by the contents of the arrays that it came from. Callers must not change it."""

    def __init__(self) -> None:
        self._last: tuple[object, Result] | None = None

    def get(self, compute: Callable[[], Result], *inputs: Array | tuple[object, ...]) -> Result:
        """`compute()`, unless the last call had equal `inputs`."""
        key = [each if isinstance(each, tuple) else _fingerprint(each) for each in inputs]
        last = self._last  # read once, since another thread may replace it
        if last is None or last[0] != key:
            last = self._last = key, compute()
        return last[1]


def _fingerprint(array: Array) -> object:
    return array.shape, array.dtype, hashlib.sha256(np.ascontiguousarray(array).data).digest()

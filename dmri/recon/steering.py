"""A user's hand on a run: the images that it starts from, and a callback that sees each iterate."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.records import Series

STOPPED = "stopped by the callback"


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a callback is given after each iteration. It stays valid, so it may be kept.

    Attributes:
        iteration: how many are done, from 1.
        index: of the slice, or of the plane of a volume, that is being solved.
    """

    iteration: int
    index: int
    _finish: Callable[[], Array] = field(repr=False)

    @cached_property
    def images(self) -> Array:
        """Complex (frame, y, x) images on the scale of the input."""
        return self._finish()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.images, dtype, copy=copy)


def asks_to_stop(callback: Callable[[Iterate], object], iterate: Iterate) -> bool:
    """Only True does, so that a lambda may return whatever its last call does."""
    answer = callback(iterate)
    return isinstance(answer, bool | np.bool_) and bool(answer)


def check_start(start: Any) -> Array:
    images = np.asarray(start.images if isinstance(start, Series) else start)
    if images.ndim not in (2, 3, 4) or images.dtype.kind not in "biufc":
        raise ValueError("a Series, or images as (y, x), (frame, y, x) or (slice, frame, y, x)")
    if not np.isfinite(images).all():
        raise InputError("start holds NaN or infinite values; remove them where the images were made")
    return images


def spread_start(start: Array, shape: tuple[int, ...]) -> Array:
    """A view of `start` with the `shape` of the result. One image stands for every frame, and one slice for all."""
    if start.shape[-2:] == shape[-2:]:
        try:
            return np.broadcast_to(start, shape)
        except ValueError:
            pass
    raise InputError(f"start has shape {start.shape}; give images of shape {shape}, or one of shape {shape[-2:]}")

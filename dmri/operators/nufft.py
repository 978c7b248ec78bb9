"""FINUFFT in the conventions of dmri: cycles per pixel, sign minus, the origin at N // 2, single precision."""

from functools import cache

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import import_extra


class Nufft:
    """Unscaled transforms between `count` images of `shape` and samples at given points. For one thread at a time."""

    def __init__(self, shape: tuple[int, int], count: int) -> None:
        finufft = import_extra("finufft", "radial", "radial and spiral data")
        # Single-precision coordinates allow no more than about 6e-8 N, and FINUFFT refuses to be asked for it.
        options = {"eps": max(2e-5, 1.5e-7 * max(shape)), "dtype": "complex64", "nthreads": 1, "upsampfac": 1.25}
        self._plan = cache(lambda kind: finufft.Plan(kind, shape, count, **options))
        self._shape, self._count = shape, count

    def to_samples(self, points: Array, images: Array) -> Array:
        """(count, point) sums of images(r) exp(-2 pi i k r), for (point, 2) coordinates k."""
        return self._execute(2, points, images.reshape(self._count, *self._shape)).reshape(self._count, -1)

    def to_images(self, points: Array, samples: Array) -> Array:
        """The adjoint of `to_samples`, as (count, y, x)."""
        return self._execute(1, points, samples.reshape(self._count, -1)).reshape(self._count, *self._shape)

    def _execute(self, kind: int, points: Array, values: Array) -> Array:
        try:
            self._plan(kind).setpts(*np.ascontiguousarray(2 * np.pi * points.T.astype(float), np.float32))
            return np.asarray(self._plan(kind).execute(np.ascontiguousarray(values, np.complex64)))
        except RuntimeError as error:
            # FINUFFT raises one class for every failure, and its code is lost by then.
            if "malloc" not in str(error):
                raise
            raise MemoryError(f"no room to grid {self._count} images of {self._shape}") from error

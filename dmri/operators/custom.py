"""Operators that users bring, as only a forward and an adjoint, and what the solver makes of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dmri.core.arrays import Array, to_casorati, to_frames
from dmri.core.errors import InputError
from dmri.core.users_code import call_checked
from dmri.operators.base import DataStep, Operator
from dmri.operators.normal_step import NormalStep

Function = Callable[[Array], Array]


def functions_of(operator: Any) -> tuple[Function, Function]:
    """The forward and the adjoint of a pair of functions, of an object with methods of those names, or of SigPy's A."""
    named: list[Any] = [getattr(operator, name, None) for name in ("forward", "adjoint")]
    named = [operator, operator.H] if named[0] is None and hasattr(operator, "H") else named
    pair = operator if isinstance(operator, tuple | list) else named
    if len(pair) != 2 or not all(map(callable, pair)):
        raise InputError(
            f"the operator is a {type(operator).__name__}; "
            "give a pair of functions (forward, adjoint), or an object with methods of those names"
        )
    return pair[0], pair[1]


class Custom(Operator):
    """A user's functions of (frame, y, x) or (y, x) images. The adjoint of the measurements tells their shape."""

    def __init__(self, forward: Function, adjoint: Function, measurements: Array) -> None:
        self._forward, self._adjoint = forward, adjoint
        self.measurement_shape, self.dtype = measurements.shape, np.dtype(np.complex64)
        self.images_shape = shape = call_checked("the operator's adjoint", adjoint, None, measurements).shape
        if len(shape) not in (2, 3) or not all(shape):
            raise InputError(f"the operator's adjoint returned shape {shape}; return images as (frame, y, x) or (y, x)")
        self.matrix_shape = (shape[-2] * shape[-1], shape[0] if len(shape) == 3 else 1)

    def forward(self, matrix: Array) -> Array:
        images = to_frames(matrix, self.images_shape[-2:]).reshape(self.images_shape)
        measured = call_checked("the operator's forward", self._forward, self.measurement_shape, images)
        return measured.astype(self.dtype, copy=False)

    def adjoint(self, measurements: Array) -> Array:
        images = call_checked("the operator's adjoint", self._adjoint, self.images_shape, measurements)
        return to_casorati(np.ascontiguousarray(images, self.dtype).reshape(-1, *self.images_shape[-2:]))


class InBasis(Operator):
    """A C = `series`.forward(C basis^T) for any operator, by forming the frames."""

    def __init__(self, series: Operator, basis: Array) -> None:
        self._series, self._basis = series, np.asarray(basis, series.dtype)
        self.matrix_shape = (series.matrix_shape[0], basis.shape[1])
        self.measurement_shape, self.dtype = series.measurement_shape, series.dtype

    def forward(self, matrix: Array) -> Array:
        return self._series.forward((self._basis @ matrix.T).T)

    def adjoint(self, measurements: Array) -> Array:
        return np.asarray(self._basis.conj().T @ self._series.adjoint(measurements).T).T

    def normal(self, matrix: Array) -> Array:
        return np.asarray(self._basis.conj().T @ self._series.normal((self._basis @ matrix.T).T).T).T

    def data_step(self, measurements: Array) -> DataStep:
        return NormalStep(self, measurements)


class Scaled(Operator):
    """`inner` divided by `gain`, with a data step that asks nothing of its conditioning."""

    def __init__(self, inner: Operator, gain: float) -> None:
        self._inner, self._gain = inner, gain
        self.matrix_shape, self.measurement_shape, self.dtype = inner.matrix_shape, inner.measurement_shape, inner.dtype

    def forward(self, matrix: Array) -> Array:
        return self._inner.forward(matrix) / self._gain

    def adjoint(self, measurements: Array) -> Array:
        return self._inner.adjoint(measurements) / self._gain

    def normal(self, matrix: Array) -> Array:
        return self._inner.normal(matrix / self._gain) / self._gain

    def data_step(self, measurements: Array) -> DataStep:
        return NormalStep(self, measurements)

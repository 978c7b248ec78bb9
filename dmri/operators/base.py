"""What the solvers need of a measurement operator."""

import math
from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.operators.iterative import IterativeStep


class DataStep(Protocol):
    """The step of Split Bregman that fits the measurements y. It may keep state from one call to the next."""

    def __call__(self, target: Array, eta: float, out: Array) -> float:
        """Write argmin f(Z) + eta / 2 |Z - target|^2 to `out`, and return the misfit |A Z - y|.

        f is |A Z - y|^2 / 2, or the constraint |A Z - y| <= radius. A step may be inexact if it becomes exact as the
        target settles.
        """


class Operator(ABC):
    """A linear map A from a matrix to measurements. No method changes its argument or an earlier result.

    Attributes:
        matrix_shape: (rows, columns); for MRI the Casorati shape (pixels, frames).
        measurement_shape: of what `forward` returns.
        dtype: that the operator computes in.
        tolerance: the share of A's energy that a data step may leave out or get wrong, to be faster.
    """

    matrix_shape: tuple[int, int]
    measurement_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    tolerance = 0.0

    @abstractmethod
    def forward(self, matrix: Array) -> Array:
        """A Z."""

    @abstractmethod
    def adjoint(self, measurements: Array) -> Array:
        """A^H y."""

    def normal(self, matrix: Array) -> Array:
        """A^H A Z."""
        return self.adjoint(self.forward(matrix))

    def data_step(self, measurements: Array) -> DataStep:
        """The data step for f(Z) = |A Z - y|^2 / 2. This one needs only `forward` and `adjoint`."""
        return IterativeStep(self, measurements)

    def as_scipy(self) -> Any:
        """This operator as a SciPy LinearOperator, from the column-stacked matrix to flat measurements."""
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(self.shape, matvec=self.matvec, rmatvec=self.rmatvec, dtype=self.dtype)

    # With these three, SciPy's solvers and aslinearoperator also take the operator as it is.
    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.measurement_shape), math.prod(self.matrix_shape)

    def matvec(self, vector: Array) -> Array:
        return self.forward(np.reshape(vector, self.matrix_shape, order="F")).ravel()

    def rmatvec(self, vector: Array) -> Array:
        return self.adjoint(np.reshape(vector, self.measurement_shape)).ravel(order="F")


def check_shape(what: str, array: Array, shape: tuple[int, ...]) -> None:
    if np.shape(array) != shape:
        raise InputError(f"{what} has shape {np.shape(array)}, but the operator needs {shape}; reshape it")


def largest_gain(maps: Array) -> float:
    """Gershgorin's bound on the squared norm of multiplying by (set, coil, y, x) maps and adding up the sets."""
    return float(np.abs(np.einsum("acyx,bcyx->abyx", maps.conj(), maps)).sum(axis=0).max())

"""What the solver needs of a penalty."""

from abc import ABC, abstractmethod

from dmri.arrays import Array


class Penalty(ABC):
    """The term weight * g(T Z), where T is linear and g has a cheap shrinkage.

    Attributes:
        weight: of the term.
        share: this penalty's part of the solver's coupling weight, relative to the other penalties'.
        norm_squared: a bound on |T|^2.
    """

    weight: float
    share: float = 1.0
    norm_squared: float = 1.0

    def transform(self, matrix: Array) -> Array:
        """T Z."""
        return matrix

    def transform_adjoint(self, coefficients: Array) -> Array:
        """T^H V."""
        return coefficients

    @abstractmethod
    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        """W = argmin step * weight * g(W) + |W - coefficients|^2 / 2, and weight * g(W)."""

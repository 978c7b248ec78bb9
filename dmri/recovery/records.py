"""What a recovery is asked for, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Literal, TypeAlias

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.solvers.split_bregman import CONVERGED

Method: TypeAlias = Literal["split-bregman", "paper", "svt", "fpc"]
Callback: TypeAlias = Callable[[Array], object]

_OPTIONS_OF = {"split-bregman": ("p", "sigma", "weight"), "paper": (), "svt": ("sigma", "weight"), "fpc": ("weight",)}


@dataclass(frozen=True, eq=False)
class Recovery:
    """A recovered matrix, and how the run went.

    Attributes:
        matrix: the answer Z.
        stop_reason: "converged", "iteration limit", "diverged", "infeasible" (no matrix meets the constraint) or
            "callback".
        iterations: done, at one shrinkage each.
        misfit: |A Z - y|.
        objective: |A Z - y|^2 / 2 + weight |Z|_* for the convex penalised form, else None.
        duality_gap: for that form, a bound on how far `objective` is above its minimum, else None.
    """

    matrix: Array = field(repr=False)
    stop_reason: str
    iterations: int
    misfit: float
    objective: float | None = None
    duality_gap: float | None = None

    @property
    def converged(self) -> bool:
        """The method met its stopping rule. With too few measurements that need not be at the true matrix."""
        return self.stop_reason == CONVERGED


@dataclass(frozen=True)
class Options:
    """The checked options of `recover` and `complete`."""

    p: float
    sigma: float | None
    weight: float | None
    method: Method
    tolerance: float | None
    max_iterations: int | None
    callback: Callback | None

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in _OPTIONS_OF:
            raise InputError(f"method is {self.method!r}; choose one of {', '.join(_OPTIONS_OF)}")
        if self.p is None:
            raise InputError("p is None; give a number from 0 to 1")
        self._check_number("p", "a number from 0 to 1", lambda value: 0 <= value <= 1)
        self._check_number("sigma", "a finite number, 0 or more", lambda value: 0 <= value < math.inf)
        self._check_number("weight", "a finite number above 0", lambda value: 0 < value < math.inf)
        self._check_number("tolerance", "a finite number, 0 or more", lambda value: 0 <= value < math.inf)
        limit: object = self.max_iterations
        if limit is not None and not (isinstance(limit, Integral) and int(limit) >= 1):
            raise InputError(f"max_iterations is {limit!r}; give a whole number, 1 or more")
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback is {self.callback!r}; give a function of the current matrix")
        given = {"p": self.p != 1, "sigma": self.sigma is not None, "weight": self.weight is not None}
        for name, is_given in given.items():
            if is_given and name not in _OPTIONS_OF[self.method]:
                raise InputError(f"method {self.method!r} has no option {name}; leave it out, or use 'split-bregman'")
        if self.method == "split-bregman" and given["sigma"] and given["weight"]:
            raise InputError("sigma asks for the noise ball and weight for the penalised form; give only one of them")

    def _check_number(self, name: str, wanted: str, accepts: Callable[[float], bool]) -> None:
        value = getattr(self, name)
        if value is None:
            return
        if not (isinstance(value, Real) and accepts(float(value))):
            raise InputError(f"{name} is {value!r}; give {wanted}")
        object.__setattr__(self, name, float(value))  # a NumPy scalar would impose its precision

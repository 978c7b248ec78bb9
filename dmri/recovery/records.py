"""What a recovery is asked for, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.options import Options, count, declare, number, one_of
from dmri.solvers.split_bregman import CONVERGED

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


def _function(value: object) -> object:
    if not callable(value):
        raise ValueError("a function of the current matrix")
    return value


_NOT_NEGATIVE = number(0, math.inf, "a finite number, 0 or more")
_ABOVE_ZERO = number(math.ulp(0), math.inf, "a finite number above 0")


@dataclass(frozen=True)
class RecoveryOptions(Options):
    """The options of `recover` and `complete`, checked."""

    p: float = declare(1.0, "below 1, a non-convex shrinkage that needs fewer data", check=number(0, 1, "from 0 to 1"))
    sigma: float | None = declare(None, "the root mean square of the noise in one measurement", check=_NOT_NEGATIVE)
    weight: float | None = declare(
        None, "of the nuclear norm when penalised; for SVT, its threshold", check=_ABOVE_ZERO
    )
    method: str = declare("split-bregman", 'or "paper" as printed there, "svt" or "fpc"', check=one_of(*_OPTIONS_OF))
    tolerance: float | None = declare(None, "of the method's stopping rule, which has its own", check=_NOT_NEGATIVE)
    max_iterations: int | None = declare(None, "by default 1000 for Split Bregman, or 2000 with p < 1", check=count(1))
    callback: Callable[[Array], object] | None = declare(
        None, "gets a copy of Z after each iteration, and stops the run by returning true", check=_function
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given = {"p": self.p != 1, "sigma": self.sigma is not None, "weight": self.weight is not None}
        for name, is_given in given.items():
            if is_given and name not in _OPTIONS_OF[self.method]:
                raise InputError(f"method {self.method!r} has no option {name}; leave it out, or use 'split-bregman'")
        if self.method == "split-bregman" and given["sigma"] and given["weight"]:
            raise InputError("sigma asks for the noise ball and weight for the penalised form; give only one of them")

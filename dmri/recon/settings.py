"""What a user can ask of a reconstruction."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

from dmri.errors import InputError
from dmri.recon.models import MODELS, NON_CONVEX

_LARGEST = 1e6  # weights are relative to images near 1, so this already leaves nothing


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that can change the result, checked. `dmri.reconstruct` documents each."""

    model: str = "default"
    weights: Mapping[str, float] = field(default_factory=dict)
    p: float | None = None
    smoothness: float = 1.0
    effort: float = 1.0
    iterations: int | None = None
    estimate_maps: bool = False
    map_sets: int | None = None
    whiten: bool = True
    virtual_coils: int | None = None
    correct_delays: bool = False

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise InputError(f"there is no model {self.model!r}; choose one of {', '.join(MODELS)}")
        names = MODELS[self.model].thresholds
        if not isinstance(self.weights, Mapping):
            raise InputError(f"weights is {self.weights!r}; give a dict by name, from: {', '.join(names) or 'none'}")
        for name, weight in self.weights.items():
            if name not in names:
                known = ", ".join(names) or "none"
                raise InputError(f"the model {self.model} has no weight {name!r}; its weights are: {known}")
            _require(f"the weight {name}", weight, 0, _LARGEST, f"a number of 0 or more, up to {_LARGEST:g}")
        object.__setattr__(self, "weights", {name: float(weight) for name, weight in self.weights.items()})
        if self.p is not None and not set(names) & set(NON_CONVEX):
            raise InputError(f"the model {self.model} has no p; leave it out, or choose a low-rank model")
        self._check("p", float, 0, 1, "1 for the nuclear norm, or down to 0 for non-convex shrinkage")
        self._check("smoothness", float, 1 / _LARGEST, _LARGEST, "a positive factor, such as 0.5 or 2")
        self._check("effort", float, 0.01, 100, "a factor from 0.01 to 100, where 1 is the default")
        self._check("iterations", int, 1, math.inf, "a whole number of 1 or more")
        self._check("map_sets", int, 1, 2, "1 or 2, or leave it to be chosen")
        self._check("virtual_coils", int, 0, math.inf, "a count, or 0 for no compression")

    def _check(self, name: str, kind: type, least: float, most: float, remedy: str) -> None:
        """Check a field that was given, and make it a plain number, which JSON can hold."""
        value = getattr(self, name)
        if value is not None or getattr(Settings, name) is not None:
            _require(name.replace("_", " "), value, least, most, remedy, whole=kind is int)
            object.__setattr__(self, name, kind(value))


def _require(what: str, value: object, least: float, most: float, remedy: str, *, whole: bool = False) -> None:
    if not isinstance(value, Real) or not least <= float(value) <= most or (whole and not float(value).is_integer()):
        raise InputError(f"{what} is {value}; give {remedy}")

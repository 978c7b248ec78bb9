"""What a user can ask of a reconstruction."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from dmri.errors import InputError
from dmri.recon.models import MODELS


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
        object.__setattr__(self, "weights", {name: float(weight) for name, weight in self.weights.items()})
        for name, weight in self.weights.items():
            if name not in MODELS[self.model].thresholds:
                known = ", ".join(MODELS[self.model].thresholds) or "none"
                raise InputError(f"the model {self.model} has no weight {name!r}; its weights are: {known}")
            if not 0 <= weight < math.inf:
                raise InputError(f"the weight {name} is {weight}; give a number of 0 or more")
        if self.p is not None and not 0 <= self.p <= 1:
            raise InputError(f"p is {self.p}; give 1 for the nuclear norm, or down to 0 for non-convex shrinkage")
        for name, value in (("smoothness", self.smoothness), ("effort", self.effort)):
            if not 0 < value < math.inf:
                raise InputError(f"{name} is {value}; give a positive number, where 1 is the default")
        if self.iterations is not None and self.iterations < 1:
            raise InputError(f"iterations is {self.iterations}; give 1 or more")
        if self.map_sets not in (None, 1, 2):
            raise InputError(f"map sets is {self.map_sets}; give 1 or 2, or leave it to be chosen")
        if self.virtual_coils is not None and self.virtual_coils < 0:
            raise InputError(f"virtual coils is {self.virtual_coils}; give a count, or 0 for no compression")

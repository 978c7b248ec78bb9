"""Choosing the weights from the data.

A weight trades the misfit, whose natural unit is the noise variance, against a penalty. A shrinkage works best with a
threshold near the error that the images still hold. Both can be measured before solving, so there is no search.
"""

import math
from dataclasses import dataclass

from dmri.recon.models import MODELS, NON_CONVEX, noise_gain
from dmri.recon.problem import Problem
from dmri.recon.settings import Settings

_PER_NOISE = 1.4
_NOISE_EXPONENT = 0.3
_PER_ACTIVITY = 0.7
_MOST_ACTIVITY = 0.07  # what changes by more is a bolus or bulk motion, which is no harder to recover
_PER_UNSAMPLED = 0.08
_COUPLING_EXPONENT = 0.15
_COUPLING_PER_NOISE = 5.0  # in a noisy scan fewer coefficients hold signal, so it pays to ask more of each
_ETA_EXPONENT = 0.75  # a weight that the user changes moves eta by this power, and the threshold by the rest


@dataclass(frozen=True, kw_only=True)
class Choice:
    """Weights by name, the p of the non-convex penalties, the solver's eta, and the expected error."""

    weights: dict[str, float]
    p: float
    eta: float
    error: float


def choose(problem: Problem, settings: Settings) -> Choice:
    """weight = eta (threshold * error)^(2 - p) with eta = coupling (noise / error)^2, unless the user gave one."""
    model = MODELS[settings.model]
    p = model.p if settings.p is None else settings.p
    error = expected_error(problem)
    coupling = model.coupling * problem.sampled**_COUPLING_EXPONENT * (1 + _COUPLING_PER_NOISE * problem.noise)
    eta = coupling * (problem.noise / error) ** 2

    automatic = {}
    for name, threshold in model.thresholds.items():
        size = threshold * error * noise_gain(name, *problem.operator.matrix_shape)
        automatic[name] = (
            problem.noise**2 / threshold if name == "ridge" else eta * size ** (2 - (p if name in NON_CONVEX else 1))
        )
    # Rounded as they are printed, so that giving them back repeats the run exactly.
    weights = {
        name: settings.weights.get(name, _rounded(settings.smoothness * value)) for name, value in automatic.items()
    }
    ratio = next((weights[name] / value for name, value in automatic.items() if weights[name]), 1.0)
    return Choice(weights=weights, p=p, eta=eta * ratio**_ETA_EXPONENT, error=error)


def expected_error(problem: Problem) -> float:
    """Of a pixel during the solve: amplified noise, aliasing of what changes, and what no frame has sampled."""
    return math.hypot(
        _PER_NOISE * problem.noise / problem.sampled**_NOISE_EXPONENT,
        _PER_ACTIVITY * min(problem.activity, _MOST_ACTIVITY) * (1 - problem.sampled),
        _PER_UNSAMPLED * problem.unsampled,
    )


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")

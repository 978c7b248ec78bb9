"""Choosing the weights from the data.

A weight trades the misfit, whose natural unit is the noise variance, against a penalty. A shrinkage works best with a
threshold near the error that the images still hold. Both can be measured before solving, so there is no search.
"""

import math
from dataclasses import dataclass, replace

from dmri.core.errors import InputError
from dmri.core.frames import FrameAxis
from dmri.penalties.terms import Context, Term
from dmri.recon.problem import Problem
from dmri.recon.settings import Settings

# These constants were fitted on simulated scans of phantoms and real series; see docs/methods/default-model.md.
_PER_NOISE = 1.4  # the shrinkage sees the Bregman variable's noise as well as the iterate's
_NOISE_EXPONENT = 0.3  # fewer samples amplify the noise, though by less than their root, since frames pool them
_PER_ACTIVITY = 0.7  # what changes aliases, in proportion to the samples that a frame lacks
_MOST_ACTIVITY = 0.07  # what changes by more is a bolus or bulk motion, which is no harder to recover
# Detail that no frame samples. Twice this left amplified noise under a fixed mask, at 10 to 15% more error.
_PER_UNSAMPLED = 0.04
_COUPLING_EXPONENT = 0.15  # fewer samples pull less, so the penalties must pull a little less too
_COUPLING_PER_NOISE = 5.0  # in a noisy scan fewer coefficients hold signal, so it pays to ask more of each
_MOST_ETA = 2.0  # times the coupling, for a large weight on clean data; beyond it the images would hardly move
_IN_A_BASIS = 1.5  # of the error and the coupling: a few components gather the change of many frames
_ETA_EXPONENT = 0.75  # a weight that the user changes moves eta by this power, and the threshold by the rest


@dataclass(frozen=True)
class Tuning:
    """What a solve is set up with.

    Attributes:
        weights: by name.
        eta: the solver's coupling weight.
        error: expected of a pixel during the solve.
        smoothness: the leading weight over its automatic value.
        terms: each with what it is built for.
    """

    weights: dict[str, float]
    eta: float
    error: float
    smoothness: float
    terms: list[tuple[Term, Context]]


def tune(problem: Problem, settings: Settings, frame_axes: tuple[FrameAxis, ...]) -> Tuning:
    """weight = eta (threshold * error)^(2 - p) with eta = coupling (noise / error)^2, unless the user gave one."""
    model, error = settings.chosen_model, expected_error(problem)
    gathering = 1.0 if problem.basis is None else _IN_A_BASIS
    error *= gathering
    p = model.p if settings.p is None else settings.p
    context = Context(problem.still.shape, frame_axes, p, error)
    component_axis = FrameAxis("component", problem.operator.matrix_shape[1])
    components = replace(context, frame_axes=(component_axis,), holds_components=True)
    terms = [
        placed
        for term in model.terms
        for placed in term.placed(components if problem.basis and term.takes_components else context)
    ]
    coupling = terms[0][0].coupling if terms else 1.0
    eta = coupling * problem.sampled**_COUPLING_EXPONENT * (1 + _COUPLING_PER_NOISE * problem.noise)
    eta *= gathering * (problem.noise / error) ** 2

    automatic: dict[str, float] = {}
    for term, context in terms:
        threshold = term.threshold_at(coupling)
        size, power = threshold * error * term.noise_gain(context), 2 - settings.degree(term)
        automatic[term.name] = problem.noise**2 / threshold if term.quadratic else eta * size**power
        automatic[term.name] *= gathering ** (-2 if term.quadratic else 2 - power)
    for name in settings.weights.keys() - automatic:
        raise InputError(f"the scan has no frame axis for the weight {name!r}; its weights are: {', '.join(automatic)}")
    # Rounded as they are printed, so that giving them back repeats the run exactly.
    weights = {
        name: settings.weights.get(name, _rounded(settings.smoothness * value)) for name, value in automatic.items()
    }
    ratio = next((weights[name] / value for name, value in automatic.items() if weights[name]), 1.0)
    eta = min(eta * ratio**_ETA_EXPONENT, max(eta, _MOST_ETA * coupling))
    return Tuning(weights, eta, error, ratio, terms)


def expected_error(problem: Problem) -> float:
    """Of a pixel during the solve: amplified noise, aliasing of what changes, and what no frame has sampled."""
    return math.hypot(
        _PER_NOISE * problem.noise / problem.sampled**_NOISE_EXPONENT,
        _PER_ACTIVITY * min(problem.activity, _MOST_ACTIVITY) * (1 - problem.sampled),
        _PER_UNSAMPLED * problem.unsampled,
    )


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")

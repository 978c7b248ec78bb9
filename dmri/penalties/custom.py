"""Penalties and denoisers that users write. They see whole series of images, and never tiles or threads."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dmri.core.arrays import Array, to_casorati, to_frames
from dmri.core.errors import InputError
from dmri.core.notes import warn
from dmri.core.users_code import call_checked
from dmri.operators.dot_test import require_adjoint, white_noise
from dmri.operators.lanczos import largest_eigenvalue
from dmri.penalties.base import Penalty, norm
from dmri.penalties.built_in import built_in_terms
from dmri.penalties.terms import Context, Term

DENOISER = "denoiser"

# With these, a user's copy of `global` or of `temporal` gets nearly the built-in weight and threshold.
_THRESHOLD = 0.28
_CHANGE_COUPLING = 19.0  # a penalty that leaves still images alone biases little, and so can be far stronger
_SOFT_HALVING = 0.64  # the soft threshold that halves the norm of complex noise of unit variance
_DENOISER_SIGMA = 0.7


def penalty(
    name: str,
    *,
    transform: Callable[[Array], Array] | None = None,
    adjoint: Callable[[Array], Array] | None = None,
    shrink: Callable[[Array, float], Array] | None = None,
    on_coefficients: bool = False,
) -> Term:
    """A penalty of your own, weight * g(transform(images)), to give as `model` alone or in a list with others.

    Its weight is chosen from the data, and `weights={name: value}` sets another. With a name alone, such as
    "wavelet", it is the built-in penalty of that name.

    Args:
        name: of its weight: letters, digits and underscores.
        transform: a linear function from complex (frame, y, x) images of intensity near 1 to one array of any shape.
            By default the coefficients are the images themselves.
        adjoint: of the transform. It is checked by a dot test.
        shrink: `shrink(coefficients, threshold)` gives argmin threshold * g(W) + |W - coefficients|^2 / 2. By default
            it is soft thresholding, which makes g the sum of the magnitudes.
        on_coefficients: under a temporal basis, take the (component, y, x) coefficient images in place of the frames,
            which is faster. The basis is first made orthonormal.
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w+", name):
        raise InputError(f"the penalty's name is {name!r:.80}; give letters, digits and underscores")
    if transform is None and adjoint is None and shrink is None:
        if name not in built_in_terms():
            known = ", ".join(sorted(built_in_terms()))
            raise InputError(f"no penalty {name} is built in; give it a transform or a shrink, or choose from {known}")
        return built_in_terms()[name]
    if (transform is None) != (adjoint is None):
        raise InputError(f"the penalty {name} needs both a transform and its adjoint, or neither")
    for role, function in {"transform": transform, "adjoint": adjoint, "shrink": shrink}.items():
        if not (function is None or callable(function)):
            raise InputError(f"the {role} of the penalty {name} is a {type(function).__name__}; give a function")
    functions = _Functions(name, transform or np.asarray, adjoint or np.asarray, shrink or _soft_threshold)
    return _MeasuredTerm(name, functions, threshold=_THRESHOLD, share=0.5, on_components=bool(on_coefficients))


def denoiser_term(denoise: Callable[[Array, float], Array]) -> Term:
    return Term(
        DENOISER, lambda weight, context: _Denoiser(weight, context, denoise), threshold=_DENOISER_SIGMA, support=1, p=0
    )


@dataclass(frozen=True)
class _Functions:
    name: str
    transform: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    shrink: Callable[[Array, float], Array]

    def __call__(self, weight: float, context: Context) -> "_Custom":
        return _Custom(weight, context, self)


class _Custom(Penalty):
    """Where there are two sets of maps, the user's functions take each set's images in turn."""

    def __init__(self, weight: float, context: Context, functions: _Functions) -> None:
        self.weight, self._image_shape, self._functions = weight, context.image_shape, functions
        self._shape: tuple[int, ...] | None = None  # of one set's coefficients, once known

    def transform(self, matrix: Array) -> Array:
        coefficients = self._apply("transform", to_frames(matrix, self._image_shape).swapaxes(0, 1), self._shape)
        self._shape = coefficients.shape[1:]
        return coefficients

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        sets = to_frames(matrix, self._image_shape).swapaxes(0, 1)
        sets += self._apply("adjoint", coefficients, sets.shape[1:])

    def adjoint(self, coefficients: Array, shape: tuple[int, ...]) -> Array:
        self.add_adjoint(matrix := np.zeros(shape, np.complex64, order="F"), coefficients)
        return matrix

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        shrunk = self._apply("shrink", coefficients, coefficients.shape[1:], step * self.weight)
        return shrunk, _implied_value(coefficients, shrunk, step)

    def _apply(self, role: str, sets: Array, shape: tuple[int, ...] | None, *more: float) -> Array:
        subject = f"the {role} of the penalty {self._functions.name}"
        results = [call_checked(subject, getattr(self._functions, role), shape, each, *more) for each in sets]
        return np.stack(results, dtype=np.complex64)


class _MeasuredTerm(Term):
    """A user's term. The traits that a built-in one states are measured instead, on noise of the scan's shape."""

    def placed(self, context: Context) -> Iterator[tuple[Term, Context]]:
        assert isinstance(self.build, _Functions)
        unit = self.build(1.0, context)
        noise = to_casorati(white_noise((context.frame_count, *context.image_shape)))
        coefficients = unit.transform(noise)
        if not coefficients.any():
            raise InputError(f"the transform of the penalty {self.name} gives only zeros for this scan; leave it out")

        def adjoint(values: Array) -> Array:
            return unit.adjoint(values, noise.shape)

        require_adjoint(f"the penalty {self.name}", unit.transform, adjoint, noise.shape)
        is_isometry = norm(adjoint(coefficients) - noise) < 1e-4 * norm(noise)
        norm_squared = 1.0 if is_isometry else largest_eigenvalue(lambda matrix: adjoint(unit.transform(matrix)), noise)
        gain = _halving_threshold(unit, coefficients) / _SOFT_HALVING / norm_squared
        still = np.asfortranarray(np.broadcast_to(noise[:, :1], noise.shape))
        sees_change_alone = norm(unit.transform(still)) < 1e-3 * norm(coefficients)

        def build(weight: float, context: Context) -> Penalty:
            built = self.build(weight, context)
            built.norm_squared = norm_squared
            return built

        coupling = _CHANGE_COUPLING if sees_change_alone else self.coupling
        yield replace(self, build=build, noise_gain=lambda _: gain, coupling=coupling), context


def _halving_threshold(unit: Penalty, coefficients: Array) -> float:
    """The threshold at which the shrinkage halves these coefficients, by bisection of its logarithm."""
    size = norm(coefficients)
    typical = size / math.sqrt(coefficients.size)
    low, high = typical / 1e3, typical * 1e5
    if norm(unit.shrink(coefficients, high)[0]) > size / 2:
        return _SOFT_HALVING * typical  # a projection, for instance, which takes no notice of its threshold
    while high > 1.01 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if norm(unit.shrink(coefficients, middle)[0]) > size / 2 else (low, middle)
    return math.sqrt(low * high)


class _Denoiser(Penalty):
    """Plug and play: a denoiser for noise of deviation sigma stands for a shrinkage, at sigma^2 = step weight."""

    def __init__(self, weight: float, context: Context, denoise: Callable[[Array, float], Array]) -> None:
        self.weight, self._image_shape, self._denoise = weight, context.image_shape, denoise

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        subject = f"the denoiser {getattr(self._denoise, '__name__', type(self._denoise).__name__)}"
        shrunk, sigma = np.empty_like(coefficients, order="F"), math.sqrt(step * self.weight)
        noisy, clean = (to_frames(matrix, self._image_shape).swapaxes(0, 1) for matrix in (coefficients, shrunk))
        for images, out in zip(noisy, clean, strict=True):
            out[...] = denoised = call_checked(subject, self._denoise, images.shape, images, sigma)
            if not np.iscomplexobj(denoised):
                remedy = "denoise the real and the imaginary part, and return both"
                warn("real-denoiser", f"{subject} returns real images, which loses their phase; {remedy}", DENOISER)
        return shrunk, _implied_value(coefficients, shrunk, step)


def _implied_value(coefficients: Array, shrunk: Array, step: float) -> float:
    """Re <W, V - W> / step, which for any norm g is exactly weight * g(W)."""
    return float(np.vdot(shrunk, coefficients - shrunk).real) / step


def _soft_threshold(coefficients: Array, threshold: float) -> Array:
    return np.asarray(coefficients * (1 - threshold / np.maximum(np.abs(coefficients), threshold)))

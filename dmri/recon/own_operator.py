"""The public solver: the models of `reconstruct`, for an operator that the user brings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import collecting, emit_warnings
from dmri.core.options import number, refuse_unknown
from dmri.core.parallel import use_threads
from dmri.core.progress import Progress, reporting
from dmri.operators.base import Operator, check_shape
from dmri.operators.cartesian import Cartesian
from dmri.operators.custom import Custom, functions_of
from dmri.operators.dot_test import require_adjoint
from dmri.operators.noncartesian import NonCartesian
from dmri.penalties.terms import Term
from dmri.recon.basis import Basis
from dmri.recon.finish import Finish
from dmri.recon.own_problem import pose_own
from dmri.recon.settings import Settings
from dmri.recon.solve import solve
from dmri.records import Series
from dmri.version import __version__

_SHARED = ("denoiser", "basis", "weights", "p", "smoothness", "effort", "iterations", "start", "callback")


def split_bregman(
    operator: Any,
    measurements: ArrayLike,
    model: str | Term | Sequence[str | Term] = "default",
    *,
    noise: float | None = None,
    threads: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Series:
    """Minimise |forward(x) - measurements|^2 / 2 + the sum of weight * g(x) over the penalties of a model.

    Weights are chosen from the data unless given. Here they are those of the formula above, in the units of your own
    operator and measurements, both in `weights` and in the result's `runs`.

    Args:
        operator: a pair of functions (forward, adjoint), or an object with methods of those names. `forward` takes
            complex (frame, y, x) or (y, x) images to an array of any shape. The pair must pass `dmri.dot_test`.
            `dmri.Cartesian`, `dmri.NonCartesian` and SigPy's linear operators serve too.
        measurements: in the shape that `forward` gives, with white noise.
        model: as for `dmri.reconstruct`.
        noise: the standard deviation of one complex measurement. By default it is estimated, which is rough.
        threads: by default every core. Your functions are never called from two at once.
        progress: True shows a bar. A function is called with the fraction that is done.
        options: `denoiser`, `basis` (an array), `weights`, `p`, `smoothness`, `effort`, `iterations`, `start` and
            `callback`, as for `dmri.reconstruct`.

    Returns:
        A Series of complex64 (frame, y, x) images.
    """
    shared = {name: options.pop(name) for name in _SHARED if name in options}
    refuse_unknown("split_bregman", options)
    weights, samples = _checked_weights(shared.pop("weights", None)), _checked_measurements(measurements)
    settings = Settings(model=model, weights=dict.fromkeys(weights, 0), **shared)
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}; give 1 or more")
    with collecting() as notes, use_threads(threads), reporting(progress, "solving") as report:
        series, shape = _as_operator(operator, samples)
        basis = _checked_basis(settings, series.matrix_shape[1])
        problem, gain = pose_own(series, samples, shape, None if noise is None else _checked("noise", noise), basis)
        # The solver works on images near 1 and an operator near 1. A term of degree p then needs this factor.
        units = {
            term.name: gain**2 * problem.scale ** (2 - settings.degree(term)) for term in settings.chosen_model.terms
        }
        relative = replace(settings, weights={name: weight / units.get(name, 1) for name, weight in weights.items()})
        finish = Finish(problem, None, (shape[-2], shape[-1]))
        solution = solve(problem, relative, report, **finish.steering(settings, 0))
    emit_warnings(notes)

    run, size = solution.run, gain * problem.scale
    factors = {"objective": size**2, "misfit": size}
    run = replace(
        run,
        weights={name: weights.get(name, weight * units[name]) for name, weight in run.weights.items()},
        scale=1.0,
        noise=run.noise * size,
        history={name: values * factors.get(name, 1) for name, values in run.history.items()},
    )
    record = {name: value for name, value in settings.record().items() if name in ("model", *_SHARED)}
    fields = replace(solution, run=run).finished(finish, basis)
    return Series(**fields, settings=record | {"weights": weights, "version": __version__}, notes=tuple(notes))


def _as_operator(operator: Any, measurements: Array) -> tuple[Operator, tuple[int, ...]]:
    """With the (set, y, x) shape of a frame."""
    if isinstance(operator, Cartesian | NonCartesian):
        check_shape("the measurement array", measurements, operator.measurement_shape)
        return operator, (len(operator.maps), *operator.image_shape)
    custom = Custom(*functions_of(operator), measurements)
    require_adjoint("the operator", custom.forward, custom.adjoint, custom.matrix_shape)
    return custom, (1, *custom.images_shape[-2:])


def _checked_measurements(measurements: ArrayLike) -> Array:
    values = np.asarray(measurements)
    if values.dtype.kind not in "iufc" or not values.size or not np.isfinite(values).all():
        raise InputError(f"the measurements are {values.dtype} of shape {values.shape}; give finite numbers")
    return values.astype(np.result_type(values, np.complex64), copy=False)


def _checked_weights(weights: Any) -> dict[str, float]:
    if not isinstance(weights or {}, Mapping):
        raise InputError(f"weights is {weights!r:.80}; give a dict by the penalties' names")
    return {name: _checked(f"the weight {name}", weight) for name, weight in (weights or {}).items()}


def _checked(what: str, value: object) -> float:
    try:
        return float(number(0, math.inf, "a number of 0 or more")(value))
    except ValueError as remedy:
        raise InputError(f"{what} is {value!r:.80}; give {remedy}") from None


def _checked_basis(settings: Settings, frame_count: int) -> Basis | None:
    if settings.basis is None:
        return None
    if not isinstance(settings.basis, Basis):
        raise InputError(f"basis is {settings.basis}; with an operator of your own, give a (frame, component) array")
    settings.basis.for_frames(frame_count)
    return settings.basis

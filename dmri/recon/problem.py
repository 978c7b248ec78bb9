"""From prepared arrays to an inverse problem on a scale near 1."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dmri.coils.averaging import plain_mean
from dmri.core.arrays import Array, to_casorati, to_frames
from dmri.core.errors import InputError
from dmri.core.remembering import LastResult
from dmri.core.spelling import either, option
from dmri.operators.base import Operator
from dmri.operators.cartesian import Cartesian
from dmri.operators.subspace_cartesian import CartesianSubspace
from dmri.penalties.base import norm
from dmri.recon.basis import Basis
from dmri.recon.noise import cartesian_noise, trajectory_noise
from dmri.recon.prepare import Prepared

LEAST_NOISE = 1e-4  # of the scale; noiseless simulations still need a finite weight
_last_weights = LastResult[tuple[Array, Array]]()


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """What the solver and the choice of weights need. All values are divided by `scale`.

    With a `basis`, the operator's columns and the first axis of `zero_filled` are its components, and not frames.

    Attributes:
        operator: A, with |A| near 1.
        measurements: y.
        mask, trajectory: the sampling, as in `Prepared`.
        weights: for a trajectory, the (frame, spoke, sample) variance of each measurement over `noise` squared.
        stills: (series, set, y, x) image of the time-averaged data of each echo or flow encoding, or of the one series.
            The solver starts from them.
        zero_filled: (frame, set, y, x) density-compensated adjoint.
        scale: the 99th percentile of the still's magnitude, in the units of the input.
        noise: standard deviation of one measurement.
        activity: root mean square of the zero-filled series less the still: how much changes over time.
        sampled: the fraction of k-space that a frame samples, on average.
        unsampled: the fraction of k-space that no frame samples.
        stills_are_solved: whether the stills are reconstructions, and not only zero-filled.
    """

    operator: Operator
    measurements: Array
    mask: Array
    trajectory: Array | None = None
    weights: Array | None = None
    stills: Array
    zero_filled: Array
    scale: float
    noise: float
    activity: float = 0.0
    sampled: float
    unsampled: float
    basis: Basis | None = None
    stills_are_solved: bool = False

    @property
    def frame_count(self) -> int:
        return self.operator.matrix_shape[1] if self.basis is None else len(self.basis.matrix)

    @property
    def still(self) -> Array:
        return np.asarray(max(self.stills, key=np.linalg.norm) if len(self.stills) > 1 else self.stills[0])

    @property
    def rests_on_coils(self) -> bool:
        """Whether much of k-space is never sampled and the frames add little to each other, as under a fixed mask."""
        return self.unsampled > 0.3 and 1 - self.unsampled < 2 * self.sampled

    def start(self) -> Array:
        """The operator's matrix in which each series is its still throughout. It may be a read-only view."""
        length = self.frame_count // len(self.stills)
        if self.basis is None:
            repeated = np.broadcast_to(self.stills[:, None], (len(self.stills), length, *self.stills.shape[1:]))
            return repeated.reshape(self.frame_count, -1).T
        members = np.eye(len(self.stills), dtype=np.float32).repeat(length, axis=0)
        return to_casorati(np.tensordot(self.basis.project(members), self.stills, 1))


def pose(prepared: Prepared) -> Problem:
    """Build the operator, and measure the data."""
    problem = _cartesian(prepared) if prepared.trajectory is None else _non_cartesian(prepared, prepared.trajectory)
    magnitudes = np.linalg.norm(problem.still, axis=0)
    if problem.basis is not None:  # a signal that changes sign may have a mean near zero
        swings = np.linalg.norm(problem.zero_filled.reshape(-1, *magnitudes.shape), axis=0)
        magnitudes = np.maximum(magnitudes, swings / math.sqrt(problem.frame_count))
    # The other two stand in for an object of a few pixels, and for a series whose mean is zero.
    level = max(np.percentile(magnitudes, 99), magnitudes.max() / 20, np.abs(problem.zero_filled).max() / 100)
    if not level:
        remedy = either(option("estimate_maps", True), option("maps", "estimate"))
        raise InputError(f"the coil maps are zero wherever there is signal; give other maps, or use {remedy}")
    for array in (problem.measurements, problem.stills, problem.zero_filled):
        array *= np.float32(1 / level)
    operator = problem.operator
    if prepared.trajectory is None:
        unexplained = operator.normal(problem.start())
        unexplained -= to_casorati(problem.zero_filled)
    elif problem.basis is not None:  # with few spokes a frame, the adjoint would show little of the change
        unexplained = problem.start() - to_casorati(problem.zero_filled)
    else:
        unexplained = operator.adjoint(problem.measurements - operator.forward(problem.start()))
    return replace(
        problem,
        scale=problem.scale * float(level),
        noise=max(problem.noise / float(level), LEAST_NOISE),
        activity=math.hypot(*map(norm, unexplained.T)) / math.sqrt(magnitudes.size * operator.matrix_shape[1]),
    )


def rescaled(problem: Problem, scale: float) -> Problem:
    """The same problem on another `scale`. It takes over the arrays, which are changed in place."""
    factor = problem.scale / scale
    for array in (problem.measurements, problem.stills, problem.zero_filled):
        array *= np.float32(factor)
    noise = max(problem.noise * factor, LEAST_NOISE)
    return replace(problem, scale=scale, noise=noise, activity=problem.activity * factor)


def _cartesian(prepared: Prepared) -> Problem:
    kspace, mask, maps = prepared.kspace, prepared.mask, prepared.maps
    shape = kspace.shape[-2], kspace.shape[-1]
    series = Cartesian(mask, shape, maps)
    operator = series if prepared.basis is None else CartesianSubspace(series, prepared.basis.orthonormal)
    measurements = series.samples(kspace)
    peak = _divide_by_peak(measurements)

    stills, noises = np.zeros((len(prepared.series), len(maps), *shape), np.complex64), []
    ends = np.cumsum([0, *np.broadcast_to(mask.reshape(*mask.shape[:2], -1), (len(mask), *shape)).sum(axis=(1, 2))])
    for still, frames in zip(stills, prepared.series, strict=True):
        if mask[frames].any():
            mean, counts = plain_mean(kspace[frames], mask[frames])
            mean /= np.float32(peak)
            own = measurements[:, ends[:-1][frames][0] : ends[1:][frames][-1]]
            noises += [cartesian_noise(own, mask[frames], mean, counts)] if own.any() else []
            pooled = Cartesian(np.any(mask[frames], axis=0, keepdims=True), shape, maps)
            still[...] = pooled.adjoint(mean[:, counts > 0]).reshape(still.shape)
    noise = float(np.mean(noises))
    if isinstance(operator, CartesianSubspace) and (rest := operator.outside_span(measurements)).any():
        noise = min(noise, cartesian_noise(rest, mask, np.zeros_like(kspace[0]), np.ones(shape, int)))
    zero_filled = operator.adjoint(measurements)
    if mask.all() and (spare := measurements.size - zero_filled.size) > 0:
        # Full sampling is solved by the adjoint, and what that cannot fit is noise.
        noise = min(noise, float(np.linalg.norm(operator.forward(zero_filled) - measurements)) / math.sqrt(spare))
    return Problem(
        operator=operator,
        measurements=measurements,
        mask=mask,
        basis=prepared.basis,
        stills=stills,
        zero_filled=to_frames(zero_filled, (len(maps), *shape)),
        scale=peak,
        noise=_trusted_noise(noise, prepared.noise, 1 / peak),
        sampled=float(mask.mean()),
        unsampled=float(1 - np.any(mask, axis=0).mean()),
    )


def _non_cartesian(prepared: Prepared, trajectory: Array) -> Problem:
    from dmri.operators.gridded import quickest_operator
    from dmri.operators.subspace_noncartesian import NonCartesianSubspace
    from dmri.sampling.density import full_and_capped_weights, pooled_weights, unsampled_fraction

    maps, basis = prepared.maps, prepared.basis
    shape = maps.shape[-2], maps.shape[-1]

    def operator(weights: Array) -> Operator:
        series = quickest_operator(trajectory, shape, maps, weights)
        return series if basis is None else NonCartesianSubspace(series, basis.orthonormal)

    weigh, sampling = full_and_capped_weights if basis is None else pooled_weights, (trajectory, prepared.mask, shape)
    areas, weights = _last_weights.get(lambda: weigh(*sampling), *sampling, (weigh,))
    samples = np.where(weights[:, None] > 0, prepared.kspace, 0)
    peak = _divide_by_peak(samples)
    gridded = operator(areas).adjoint(samples * np.sqrt(areas)[:, None])
    zero_filled = to_frames(gridded, (len(maps), *shape))
    noise, outer_weight = trajectory_noise(samples, trajectory, weights)
    return Problem(
        operator=operator(weights),
        measurements=samples * np.sqrt(weights)[:, None],
        mask=prepared.mask,
        basis=basis,
        trajectory=trajectory,
        weights=weights / np.float32(outer_weight),
        stills=np.stack([_mean_frame(zero_filled, frames, weights, basis) for frames in prepared.series]),
        zero_filled=zero_filled,
        scale=peak,
        noise=_trusted_noise(noise, prepared.noise, 1 / peak) * math.sqrt(outer_weight),
        sampled=min(float(weights.sum()) / len(weights) / (math.pi / 4 * math.prod(shape)), 1.0),
        unsampled=unsampled_fraction(trajectory[weights > 0], shape),
    )


def _mean_frame(images: Array, frames: slice, weights: Array, basis: Basis | None) -> Array:
    """Over those of `frames` that have any samples. The others are zero in `images`."""
    total = images[frames].sum(axis=0) if basis is None else np.tensordot(basis.orthonormal[frames].sum(0), images, 1)
    return np.asarray(total / np.float32(max(np.any(weights[frames], axis=(1, 2)).sum(), 1)))


def _divide_by_peak(samples: Array) -> float:
    """In place, so that no square leaves the range of single precision. Returns the peak."""
    peak = float(np.abs(samples).max())
    if not peak:
        raise InputError("k-space is zero wherever the mask is true; check that the mask belongs to these data")
    samples /= np.float32(peak)
    return peak


def _trusted_noise(estimate: float, measured: float | None, factor: float) -> float:
    """The estimate is an upper bound. A noise scan may lower it, but knows nothing of averaging or filters."""
    return estimate if measured is None else min(max(measured * factor, estimate / 2), estimate)

"""Posing a problem with any operator. What a scan's sampling would tell is measured by probing the operator."""

import math

import numpy as np

from dmri.core.arrays import Array, to_frames
from dmri.core.errors import InputError
from dmri.operators.base import Operator
from dmri.operators.custom import InBasis, Scaled
from dmri.operators.dot_test import white_noise
from dmri.operators.iterative import energy
from dmri.operators.normal_step import descend
from dmri.recon.basis import Basis
from dmri.recon.problem import LEAST_NOISE, Problem

_STILL_DAMPING = 0.01  # of the sampled fraction: enough to keep the still from amplifying noise
_STILL_EFFORT = (1e-3, 20)  # the fall in the gradient to stop at, and the most steps
_SPARE = 0.05  # the share of the measurements that must be redundant, for their misfit to tell the noise
_BLOCK = 8  # pixels along a side of the blocks in which noise is looked for
_QUIET = 0.2  # the quantile of those blocks that is taken to hold only noise


def pose_own(
    series: Operator, measurements: Array, image_shape: tuple[int, ...], noise: float | None, basis: Basis | None
) -> tuple[Problem, float]:
    """The problem for (set, y, x) frames, and the gain that the operator was divided by.

    The gain squared is tr (A^H A)^2 / tr A^H A, so that the eigenvalues that matter lie near 1.
    """
    probe = np.asfortranarray(white_noise(series.matrix_shape))
    seen = series.forward(probe).astype(np.complex128)
    if not seen.any() or not measurements.any():
        raise InputError("the measurements, or all that the operator gives, are zero; check them")
    size = math.sqrt(energy(seen))
    gain = math.sqrt(energy(series.adjoint((seen / size).astype(np.complex64)).astype(np.complex128)))
    series, sampled = Scaled(series, gain), min((size / gain) ** 2 / probe.size, 1.0)

    peak = float(np.abs(measurements).max())
    samples = (measurements / peak).astype(np.complex64)
    still, rest = _fit_still(series, samples, sampled)
    unexplained = series.adjoint(rest)
    noise = _estimate_noise(series, samples, rest, sampled, image_shape) if noise is None else noise / peak
    magnitudes = np.linalg.norm(still.reshape(image_shape), axis=0)
    level = float(max(np.percentile(magnitudes, 99), magnitudes.max() / 20, np.abs(unexplained).max() / 10))
    operator = series if basis is None else InBasis(series, basis.orthonormal)
    problem = Problem(
        operator=operator,
        measurements=samples / level,
        mask=np.ones((series.matrix_shape[1], 1), bool),
        stills=still.reshape(1, *image_shape) / level,
        zero_filled=to_frames(operator.adjoint(samples) / level, image_shape),
        scale=peak * level / gain,
        noise=max(noise / level, LEAST_NOISE),
        activity=math.sqrt(energy(unexplained) / unexplained.size) / level,
        sampled=sampled,
        unsampled=(1 - sampled) ** series.matrix_shape[1],  # as if each frame drew its samples at random
        basis=basis,
    )
    return problem, gain


def _fit_still(series: Operator, samples: Array, sampled: float) -> tuple[Array, Array]:
    """The one image that best explains all frames, and the measurements less what it explains."""
    frames = series.matrix_shape[1]
    constant = InBasis(series, np.full((frames, 1), frames**-0.5))
    adjoint = constant.adjoint(samples)
    still = np.zeros_like(adjoint)
    descend(constant, _STILL_DAMPING * sampled, still, adjoint, *_STILL_EFFORT)
    return still * frames**-0.5, samples - constant.forward(still)


def _estimate_noise(series: Operator, samples: Array, rest: Array, sampled: float, shape: tuple[int, ...]) -> float:
    """The lower of two upper bounds, each taken relative to what noise of unit variance gives in its place.

    One is all that the still leaves, which is `rest`. The other is fine detail in the quietest blocks of its adjoint.
    """
    noise = white_noise(samples.shape, seed=1) * (samples != 0)
    noise_rest = _fit_still(series, noise, sampled)[1]
    bounds = [math.sqrt(energy(rest) / energy(noise_rest))] if energy(noise_rest) > _SPARE * energy(noise) else []
    # The still of a single frame has taken all that the adjoint could show.
    pair = (rest, noise_rest) if series.matrix_shape[1] > 1 else (samples, noise)
    found, unit = (_block_energies(to_frames(series.adjoint(values), shape)) for values in pair)
    if (reached := unit > 0.1 * unit.max()).any():
        bounds.append(math.sqrt(np.quantile(found[reached] / unit[reached], _QUIET)))
    return min(bounds, default=0.0)


def _block_energies(images: Array) -> Array:
    """Of the differences along both y and x of (frame, set, y, x) images."""
    for axis in (-2, -1):
        images = np.diff(images, axis=axis) if images.shape[axis] > 1 else images
    energies = np.square(np.abs(images)).sum(axis=(0, 1))
    for axis in (0, 1):
        energies = np.add.reduceat(energies, np.arange(0, energies.shape[axis], _BLOCK), axis)
    return np.asarray(energies)

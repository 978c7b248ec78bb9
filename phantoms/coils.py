"""Receive coils: their sensitivities, and the noise that they share."""

import numpy as np

from phantoms.grid import Array, Shape, checked_shape, points


def coil_maps(shape: int | Shape, coils: int, *, seed: int = 0) -> Array:
    """complex64 (coil, y, x) smooth sensitivities of loops around the body, with a root sum of squares of 1.

    Each falls off as the field on a loop's axis does, and its phase winds about the loop and lags with distance. A
    single coil is 1 everywhere.
    """
    position = points(checked_shape(shape))
    if coils < 1:
        raise ValueError(f"the coil count is {coils}; give 1 or more")
    if coils == 1:
        return np.ones((1, *position.shape), np.complex64)
    rng = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(coils) + 0.3 + rng.uniform(-0.15, 0.15, coils)) / coils
    # The loops lie outside the square field of view, so that no pixel meets the pole of a winding phase.
    centres = 1.5 * np.exp(1j * angles) / (np.cos(angles) ** 4 + np.sin(angles) ** 4) ** 0.25
    maps = np.empty((coils, *position.shape), np.complex64)
    for coil, centre in enumerate(centres):
        offset, radius = position - centre, rng.uniform(0.7, 0.9)
        distance = np.abs(offset)
        lag = rng.uniform(0, 2 * np.pi) + rng.uniform(0.4, 1.0) * distance
        maps[coil] = (1 + (distance / radius) ** 2) ** -1.5 * np.exp(-1j * (np.angle(offset) + lag))
    return np.asarray(maps / np.linalg.norm(maps, axis=0))


def noise_covariance(coils: int, correlation: float, *, seed: int = 0) -> Array:
    """Hermitian (coil, coil) with a unit diagonal: |entry| = correlation^d for coils d places apart on the ring."""
    if not 0 <= correlation < 1:
        raise ValueError(f"the noise correlation is {correlation}; give a number from 0 up to, but not, 1")
    apart = np.abs(np.arange(coils)[:, None] - np.arange(coils))
    phase = np.exp(2j * np.pi * np.random.default_rng(seed).random(coils))
    return np.asarray(correlation ** np.minimum(apart, coils - apart) * np.outer(phase, phase.conj()))


def coil_noise(covariance: Array, samples: int, rng: np.random.Generator) -> Array:
    """complex64 (coil, sample) Gaussian noise n, with E[n n^H] = covariance."""
    white = rng.standard_normal((len(covariance), 2 * samples), np.float32).view(np.complex64)
    return np.asarray((np.linalg.cholesky(covariance) / np.sqrt(2)).astype(np.complex64) @ white)

"""The noise level, from the samples themselves.

Far from the centre of k-space there is little signal, and what there is fills only some directions in the space of a
few consecutive samples of all coils, because coil maps are smooth. The other directions hold noise alone.
"""

import numpy as np

from dmri.arrays import Array

_OUTER_FRACTION = 0.3
_DIMENSIONS = 32  # coils times consecutive samples
_LONGEST_RUN = 8
_VECTORS_A_DIMENSION = 40  # fewer would spread the eigenvalues of pure noise too widely
_QUANTILE = 0.35
_FEW_COILS = 3  # with so few, only the darkest part of the readout is free of signal


def cartesian_noise(measurements: Array, places: Array, mean: Array, counts: Array, shape: tuple[int, int]) -> float:
    """Standard deviation of one complex sample.

    Args:
        measurements: (coil, sample).
        places: (sample,) flat index of each in the (y, x) grid.
        mean: (coil, y * x) time-averaged k-space, which is subtracted where enough places were sampled twice.
        counts: (y * x,) samples at each place.
    """
    ky, kx = (np.arange(size) / size - 0.5 for size in shape)
    radii = np.hypot(ky[:, None], kx).ravel()[places]
    repeats = counts[places]
    if np.mean(repeats > 1) < 0.5:
        return _noise_floor(measurements[:, _outermost(radii)])
    chosen = np.flatnonzero(repeats > 1)
    chosen = chosen[_outermost(radii[chosen])]
    deviations = measurements[:, chosen] - mean[:, places[chosen]]
    return _noise_floor(deviations * np.sqrt(repeats[chosen] / (repeats[chosen] - 1), dtype=np.float32))


def trajectory_noise(samples: Array, trajectory: Array, weights: Array) -> tuple[float, float]:
    """For (frame, coil, spoke, sample) data: the noise of one sample, and the typical weight of the outer samples."""
    taken = weights > 0
    taken[taken] = _outermost(np.linalg.norm(trajectory[taken], axis=-1))
    return _noise_floor(samples.swapaxes(0, 1)[:, taken]), float(np.median(weights[taken]))


def _outermost(radii: Array) -> Array:
    return np.asarray(radii >= np.quantile(radii, 1 - _OUTER_FRACTION))


def _noise_floor(samples: Array) -> float:
    """Root of a low quantile of the covariance's eigenvalues, over runs of consecutive (coil, sample) values."""
    samples = samples[samples.any(axis=1)]  # a dead channel is no evidence of low noise
    coils, count = samples.shape
    if not coils:
        return 0.0
    run = max(min(_DIMENSIONS // coils, _LONGEST_RUN, int((count / coils / _VECTORS_A_DIMENSION) ** 0.5)), 1)
    if count < 2 * coils:
        return float(np.sqrt(np.mean(np.abs(samples) ** 2)))
    vectors = samples[:, : count - count % run].reshape(coils, -1, run).transpose(0, 2, 1).reshape(coils * run, -1)
    powers = np.linalg.eigvalsh((vectors @ vectors.conj().T).astype(np.complex128)) / vectors.shape[1]
    return float(np.sqrt(max(np.quantile(powers, _QUANTILE if coils > _FEW_COILS else 0), 0)))

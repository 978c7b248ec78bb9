"""The noise level, from the samples themselves.

Far from the centre of k-space there is little signal, and what there is fills only some directions in the space of a
few consecutive samples of all coils, because coil maps are smooth. The other directions hold noise alone.

Noise that is correlated between coils also has weak directions, which would be taken for its level. So the estimate is
held near the level of the quietest parts of the field of view, which does not depend on that.
"""

import numpy as np

from dmri.core.arrays import Array

_OUTER_FRACTION = 0.3
_DIMENSIONS = 32  # coils times consecutive samples
_LONGEST_RUN = 8
_VECTORS_A_DIMENSION = 40  # fewer would spread the eigenvalues of pure noise too widely
_QUANTILE = 0.35
_BANDS = 16
_VALUES_A_BAND = 400
_BAND_MARGIN = 1.12  # even the quietest band holds some signal
_MOST_RAISE = 2.0
_FEW_COILS = 3  # with so few, only the darkest part of the readout is free of signal


def cartesian_noise(measurements: Array, mask: Array, mean: Array, counts: Array) -> float:
    """Standard deviation of one complex sample, from (coil, sample) values in the order of the mask's true entries.

    Their (coil, y, x) mean over time is subtracted where, by the (y, x) `counts`, enough places were sampled twice.
    """
    _, rows, columns = np.nonzero(np.broadcast_to(mask.reshape(*mask.shape[:2], -1), (len(mask), *counts.shape)))
    radii = np.hypot(rows / counts.shape[0] - 0.5, columns / counts.shape[1] - 0.5)
    repeats = counts[rows, columns]
    live = measurements.any(axis=0)  # padding that the mask takes for samples holds no noise
    subtract_mean = np.mean(repeats[live] > 1) >= 0.5
    chosen = np.flatnonzero(live & (repeats > 1) if subtract_mean else live)
    chosen = chosen[_outermost(radii[chosen])]
    if not subtract_mean:
        return _noise_floor(measurements[:, chosen])
    deviations = measurements[:, chosen] - mean[:, rows[chosen], columns[chosen]]
    return _noise_floor(deviations * np.sqrt(repeats[chosen] / (repeats[chosen] - 1), dtype=np.float32))


def trajectory_noise(samples: Array, trajectory: Array, weights: Array) -> tuple[float, float]:
    """For (frame, coil, spoke, sample) data: the noise of one sample, and the typical weight of the outer samples."""
    taken = (weights > 0) & samples.any(axis=1)
    taken[taken] = _outermost(np.linalg.norm(trajectory[taken], axis=-1))
    return _noise_floor(samples.swapaxes(0, 1)[:, taken]), float(np.median(weights[taken]))


def _outermost(radii: Array) -> Array:
    return np.asarray(radii >= np.quantile(radii, 1 - _OUTER_FRACTION))


def _noise_floor(samples: Array) -> float:
    """Of (coil, sample) values in readout order."""
    samples = samples[samples.any(axis=1)]  # a dead channel is no evidence of low noise
    coils, count = samples.shape
    if not coils:
        return 0.0
    if count < 2 * coils:
        return float(np.sqrt(np.mean(np.abs(samples) ** 2)))
    level = _low_eigenvalue(samples)
    if count < _BANDS or samples.size < _BANDS * _VALUES_A_BAND:
        return level
    bands = np.sort(_band_levels(samples))
    at_least = min(bands[0] / _BAND_MARGIN, _MOST_RAISE * level)
    return float(np.clip(level, at_least, bands[_BANDS // 4]))


def _runs(samples: Array, length: int) -> Array:
    """(coil, run, sample)."""
    return samples[:, : samples.shape[1] // length * length].reshape(len(samples), -1, length)


def _low_eigenvalue(samples: Array) -> float:
    """Root of a low quantile of the covariance's eigenvalues, over runs of consecutive samples of all coils."""
    coils, count = samples.shape
    run = max(min(_DIMENSIONS // coils, _LONGEST_RUN, int((count / coils / _VECTORS_A_DIMENSION) ** 0.5)), 1)
    vectors = _runs(samples, run).transpose(0, 2, 1).reshape(coils * run, -1)
    powers = np.linalg.eigvalsh((vectors @ vectors.conj().T).astype(np.complex128)) / vectors.shape[1]
    return float(np.sqrt(max(np.quantile(powers, _QUANTILE if coils > _FEW_COILS else 0), 0)))


def _band_levels(samples: Array) -> Array:
    """Root mean square over all coils, in each band of the field of view along the readout."""
    window = np.hanning(_BANDS + 2)[1:-1].astype(np.float32)
    spectra = np.fft.fft(_runs(samples, _BANDS) * (window / np.linalg.norm(window)))
    return np.asarray(np.sqrt(np.mean(np.abs(spectra) ** 2, axis=(0, 1))))

"""The noise level, from the samples themselves.

Far from the centre of k-space there is little signal, and what there is fills only some directions in the space of a
few consecutive samples of all coils, because coil maps are smooth. The other directions hold noise alone.

Noise that is correlated between coils also has weak directions, which would be taken for its level. So the estimate is
held near the level of the quietest parts of the field of view, which does not depend on that.

A receiver's filter quietens both ends of the readout's field of view, and then the quietest parts say too little.
Noise is told from signal there by being equally strong in two rings of k-space, where signal fades outwards.
"""

import numpy as np

from dmri.coils.channels import covariance
from dmri.core.arrays import Array
from dmri.records import Scan

_OUTER_FRACTION = 0.3
_DIMENSIONS = 32  # coils times consecutive samples
_LONGEST_RUN = 8
_VECTORS_A_DIMENSION = 40  # fewer would spread the eigenvalues of pure noise too widely
_QUANTILE = 0.35
_BANDS = 16
_MIDDLE, _ENDS = np.r_[-3:4], np.r_[7:10]  # of the bands, in the order of a transform
_VALUES_A_BAND = 400
_BAND_MARGIN = 1.12  # even the quietest band holds some signal
_MOST_RAISE = 2.0
_FEW_COILS = 3  # with so few, only the darkest part of the readout is free of signal
_RING_SAMPLES = 12_000  # enough to know a covariance to a few percent
_WHITENING_SAMPLES = 8_000  # of a ring, where only the coils' covariance is wanted
_FADING = 2.0  # the least ratio of the signal's power in the inner ring to that in the outer
_FILTERED = 1.6  # noise power in the middle of the readout over that at its ends, from which a filter is certain
_STEADY = 1.4  # inner over outer power, in any mix of the coils, up to which the outer ring is nearly all noise
_UNEVEN = 1.8  # strongest over weakest mix of that noise, from which whitening gains more than it risks
_PEAKED = 1.5  # mean power of all samples over that of the outer ring; k-space that is flatter tells nothing


def cartesian_noise(measurements: Array, mask: Array, mean: Array, counts: Array) -> float:
    """Standard deviation of one complex sample, from (coil, sample) values in the order of the mask's true entries.

    Their (coil, y, x) mean over time is subtracted where, by the (y, x) `counts`, enough places were sampled twice.
    """
    _, rows, columns = np.nonzero(np.broadcast_to(mask.reshape(*mask.shape[:2], -1), (len(mask), *counts.shape)))
    radii = np.hypot(rows / counts.shape[0] - 0.5, columns / counts.shape[1] - 0.5)
    repeats = counts[rows, columns]
    live = measurements.any(axis=0)  # padding that the mask takes for samples holds no noise
    subtract_mean = np.mean(repeats[live] > 1) >= 0.5
    usable = np.flatnonzero(live & (repeats > 1) if subtract_mean else live)

    def ring(chosen: Array) -> Array:
        if not subtract_mean:
            return measurements[:, chosen]
        deviations = measurements[:, chosen] - mean[:, rows[chosen], columns[chosen]]
        return np.asarray(deviations * np.sqrt(repeats[chosen] / (repeats[chosen] - 1), dtype=np.float32))

    inner, outer = _rings(radii[usable])
    return _noise_level(ring(usable[_thinned(inner)]), ring(usable[_thinned(outer)]))


def trajectory_noise(samples: Array, trajectory: Array, weights: Array) -> tuple[float, float]:
    """For (frame, coil, spoke, sample) data: the noise of one sample, and the typical weight of the outer samples."""
    usable = np.nonzero((weights > 0) & samples.any(axis=1))
    inner, outer = _rings(np.linalg.norm(trajectory[usable], axis=-1))
    inside, outside = (tuple(axis[chosen] for axis in usable) for chosen in (_thinned(inner), _thinned(outer)))
    rings = (samples[frames, :, spokes, places].T for frames, spokes, places in (inside, outside))
    return _noise_level(*rings), float(np.median(weights[outside]))


def scanned_noise(noise: Array) -> float:
    """The level of a (coil, sample) noise scan, in the middle of the readout if a filter has quietened its ends."""
    peak = float(np.abs(noise).max())
    noise = noise / np.float32(peak)
    level = float(np.sqrt(np.mean(np.abs(noise) ** 2)))
    if noise.shape[1] >= _BANDS and noise.size >= _BANDS * _VALUES_A_BAND // 4:
        powers = _band_levels(noise) ** 2
        if powers[_MIDDLE].mean() > _FILTERED * powers[_ENDS].mean():
            level = float(np.sqrt(powers[_MIDDLE].mean()))
    return peak * level


def uneven_noise(scan: Scan) -> Array | None:
    """(coil, sample) values that can stand in for a noise scan; None unless they are clearly noise, and not white."""
    samples, radii, differences = _some_samples(scan)
    live, peak = samples.any(axis=1), np.abs(samples).max() or 1
    samples /= peak  # so that no square leaves the range of single precision
    inner, outer = (samples[:, chosen] for chosen in _rings(radii))
    if min(inner.shape[1], outer.shape[1]) < _VECTORS_A_DIMENSION * max(len(samples), _BANDS) or live.sum() < 2:
        return None
    if not differences and np.mean(np.abs(samples) ** 2) < _PEAKED * np.mean(np.abs(outer) ** 2):
        return None
    quietest = np.argsort(_band_levels(inner))[: _BANDS // 4]
    inner, outer = (_spectra(ring)[..., quietest].reshape(len(ring), -1) for ring in (inner, outer))
    values, vectors = np.linalg.eigh(covariance(outer[live]))
    chance = (1 + (live.sum() / outer.shape[1]) ** 0.5) ** 2  # by which an eigenvalue of white noise may be off
    if values[0] < 1e-4 * values[-1] or values[-1] < _UNEVEN * chance**2 * values[0]:
        return None
    whitened = (vectors / np.sqrt(values)).conj().T @ inner[live]
    return outer * peak if np.linalg.eigvalsh(covariance(whitened))[-1] < _STEADY * chance**1.5 else None


def _some_samples(scan: Scan) -> tuple[Array, Array, bool]:
    """(coil, sample) values from readouts throughout the scan, their radii in k-space, and if they are differences.

    They are where most lines are measured again in a later frame, since still tissue then cancels.
    """
    taken = scan.point_mask
    lines = np.asarray(taken.any(axis=-1))
    readouts = np.argwhere(lines)[:: int(taken.sum() * _OUTER_FRACTION) // _WHITENING_SAMPLES + 1]
    *planes, frames, rows = at = tuple(readouts.T)
    values, present = scan.kspace[*planes, frames, :, rows], taken[at]
    if scan.trajectory is not None:
        return values.swapaxes(0, 1)[:, present], np.linalg.norm(scan.trajectory[at], axis=-1)[present], False
    again = lines.swapaxes(-2, -1)[*planes, rows] & (np.arange(scan.frame_count) > frames[:, None])
    later = again.argmax(axis=1)
    twice = present & taken[*planes, later, rows] & again.any(axis=1, keepdims=True)
    if differences := bool(twice.sum() > present.sum() / 2):
        values, present = (values - scan.kspace[*planes, later, :, rows]) * np.float32(0.5**0.5), twice
    ny, nx = scan.grid_shape
    radii = np.hypot(rows[:, None] / ny - 0.5, np.arange(nx) / nx - 0.5)
    return values.swapaxes(0, 1)[:, present], radii[present], differences


def _rings(radii: Array) -> tuple[Array, Array]:
    """The indices of the outermost samples, after those of as many just inside them."""
    inner, outer = np.quantile(radii, [1 - 2 * _OUTER_FRACTION, 1 - _OUTER_FRACTION])
    return np.flatnonzero((radii >= inner) & (radii < outer)), np.flatnonzero(radii >= outer)


def _thinned(indices: Array) -> Array:
    """Enough of them, in whole runs of neighbours from throughout the scan."""
    runs = _runs(indices[None], _BANDS)[0]
    if len(indices) <= _RING_SAMPLES:
        return indices
    return np.asarray(runs[np.linspace(0, len(runs) - 1, _RING_SAMPLES // _BANDS).astype(int)].ravel())


def _noise_level(inner: Array, outer: Array) -> float:
    """Of (coil, sample) values of the two rings, in readout order."""
    live = outer.any(axis=1)  # a dead channel is no evidence of low noise
    return max(_noise_floor(outer[live]), _level_within_filter(inner[live], outer[live]))


def _level_within_filter(inner: Array, outer: Array) -> float:
    """The noise in the middle of the readout if it is surely above that at the ends, and otherwise 0."""
    if not len(outer) or min(inner.shape[1], outer.shape[1]) < _BANDS * max(_VECTORS_A_DIMENSION, 2 * len(outer)):
        return 0.0
    count = min(inner.shape[1], outer.shape[1])  # equal counts bias the eigenvalues alike
    inside, outside = (_weak_powers(ring[:, :count]) for ring in (inner, outer))
    middle = np.median(np.minimum(outside, outside - (inside - outside) / (_FADING - 1))[_MIDDLE])
    ends = outside[_ENDS].mean()
    if not middle > _FILTERED * ends > 0:
        return 0.0
    levels = _band_levels(outer)
    return float(min(levels[_ENDS].mean() * (middle / ends) ** 0.5, levels[_MIDDLE].min()))


def _weak_powers(samples: Array) -> Array:
    """In each band, the mean power of the weaker half of the coils' principal components, which hold least signal."""
    spectra = _spectra(samples).transpose(2, 0, 1)
    powers = np.linalg.eigvalsh((spectra @ spectra.conj().mT).astype(np.complex128)) / spectra.shape[2]
    return np.asarray(powers[:, : max(len(samples) // 2, 1)].mean(axis=1))


def _noise_floor(samples: Array) -> float:
    """Of (coil, sample) values in readout order."""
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
    return np.asarray(np.sqrt(np.mean(np.abs(_spectra(samples)) ** 2, axis=(0, 1))))


def _spectra(samples: Array) -> Array:
    """(coil, run, band) of (coil, sample) values in readout order. White noise keeps its level."""
    window = np.hanning(_BANDS + 2)[1:-1]
    waves = np.fft.fft(np.diag(window / np.linalg.norm(window))).astype(samples.dtype)
    return np.asarray(_runs(samples, _BANDS) @ waves)

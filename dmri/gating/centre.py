"""Traces of motion from the centre of k-space, which the readouts pass again and again."""

import numpy as np

from dmri.core.arrays import Array, ifftc
from dmri.gating.beats import usual_gap
from dmri.gating.traces import FASTEST_RATE, Traces, coefficients, harmonics, leading

_COILS = 8  # virtual coils that are looked at
_CHANNELS = 16  # principal components that are kept
_BLOCK_SECONDS = 20.0  # over which the effect of a spoke's angle changes about linearly, even as a bolus passes
_BLOCK_READOUTS = 400
_DELAY_HARMONICS = 8  # of the angle, that gradient delays put into the centre sample
_SHAPE_HARMONICS = 16  # that the body's own shape puts into samples beside the centre
_MIXING_SECONDS = 0.06  # spokes that cover all directions within this time show shapes faster than a heart moves
_PRECISION = 1e-5  # of the largest sample; simulations without noise have errors of this size
_LARGEST_SWING = 6.0  # in robust standard deviations of the change between readouts; what jumps further is a spike


def spoke_traces(times: Array, samples: Array, points: Array) -> Traces:
    """From (readout, coil, sample) samples about the centre, at (readout, sample, 2) `points` in 1/FOV.

    The sample nearest the centre sums the image as each coil sees it. Where the angle changes quickly, the samples
    beside it add the image's first and second moments, which show motion that leaves the sum as it is.
    """
    radii = _radii(points)
    centre, turns = int(radii.argmin()), _turns(points, radii)
    samples = _strongest_coils(samples)
    energy = _without_angles(times, turns, _energies(samples) @ (radii[:, None] + 0.25), _DELAY_HARMONICS)[:, 0]
    if not _mixes_quickly(times, turns):
        sums = _without_angles(times, turns, _true_centre(turns, samples.astype(complex)), _DELAY_HARMONICS)
        return _traces(times, sums, energy, turns)
    sides = (range(centre), range(centre + 1, len(radii)))
    beside = [min(side, key=lambda index: abs(radii[index] - 1)) for side in sides if side]
    chosen = samples[..., [centre, *beside]].astype(complex)
    changes = _without_angles(times, turns, chosen.reshape(len(times), -1), _SHAPE_HARMONICS).reshape(chosen.shape)
    changes -= changes.mean(axis=0)
    waves = np.sqrt(2) * harmonics(turns, 2)[:, None]
    odd = (changes[..., -1:] - changes[..., 1:2] if len(beside) == 2 else changes[..., -1:]) / np.sqrt(len(beside))
    even = changes[..., 1:].sum(axis=-1, keepdims=True) / np.sqrt(len(beside))
    moments = np.concatenate([changes[..., :1], even, odd * waves[..., :2], even * waves[..., 2:]], axis=-1)
    return _traces(times, moments, energy, turns)


def profile_traces(times: Array, samples: Array, points: Array | None = None) -> Traces:
    """From (line, coil, sample) repeats of one line through the centre, whose transform is a profile of the body.

    The line may be a navigator, or run along kz through the centres of a stack of spokes at (line, sample, 2) `points`.
    Magnitudes ignore the drift of the scanner's phase.
    """
    profiles = np.abs(ifftc(_strongest_coils(samples), (-1,))).reshape(len(times), -1).astype(float)
    energy = np.sum(profiles**2, axis=1)
    if points is None:
        return _traces(times, profiles, energy, None)
    turns = _turns(points, _radii(points))
    return _traces(times, _without_angles(times, turns, profiles, _DELAY_HARMONICS), energy, turns)


def _traces(times: Array, features: Array, energy: Array, turns: Array | None) -> Traces:
    features = np.ascontiguousarray(features.reshape(len(times), -1)).view(float)
    traces = Traces.resampled(times, features).principal(_CHANNELS)
    first = _settled(traces)
    values = traces.values[first:]
    rates = []
    if turns is not None:
        steps = np.arange(1, _SHAPE_HARMONICS + 1) * np.median(np.diff(turns) % 1)
        rates = (np.abs(steps - np.rint(steps)) / usual_gap(times)).tolist()
    return Traces(
        traces.times[first:],
        values - values.mean(axis=0),
        brightness=Traces.resampled(times, energy[:, None]).values[first:, 0],
        scanner_rates=tuple(rate for rate in rates if rate),
        precision=_PRECISION**2,
    )


def _true_centre(turns: Array, samples: Array) -> Array:
    """(readout, coil) from the mix of a spoke's samples that depends least on its angle. Delays shift the centre."""
    waves = harmonics(turns, _SHAPE_HARMONICS)
    mean = samples.mean(axis=0)
    angular = coefficients(waves - waves.mean(axis=0), (samples - mean).reshape(len(turns), -1))
    angular = angular.reshape(-1, samples.shape[-1])
    response = leading(mean.conj().T @ mean, 1)[:, 0]
    spread = angular.conj().T @ angular + 1e-4 * np.linalg.norm(mean) ** 2 * np.eye(len(response))
    mix = np.linalg.solve(spread, response)
    return np.asarray(samples @ mix / np.linalg.norm(mix))


def _settled(traces: Traces) -> int:
    """The index at which the approach to the steady state ends: the signal then comes within its later range."""
    start = len(traces.times) // 5
    values = traces.band(0, FASTEST_RATE)
    distances = np.linalg.norm(values - values[start:].mean(axis=0), axis=1)
    usual = distances[start:].max()
    return min(int(np.argmax(distances <= usual)), start) if distances[0] > 2 * usual else 0


def _radii(points: Array) -> Array:
    """(sample,) mean distances from the centre."""
    return np.asarray(np.sqrt(points[..., 0] ** 2 + points[..., 1] ** 2).mean(axis=0, dtype=float))


def _turns(points: Array, radii: Array) -> Array:
    """The direction of each readout, in whole turns."""
    outer = points[:, radii.argmax()].astype(float)
    return np.asarray(np.arctan2(outer[:, 0], outer[:, 1]) / (2 * np.pi))


def _strongest_coils(samples: Array) -> Array:
    """On a scale near 1, and with spikes replaced by the readout before."""
    some = samples[:: max(1, len(samples) // _BLOCK_READOUTS)].astype(complex)  # enough to tell the coils' strengths
    scale = np.abs(some).max() or 1
    by_coil = some.swapaxes(0, 1).reshape(some.shape[1], -1) / scale
    mix = leading(by_coil @ by_coil.conj().T, _COILS).conj().T if len(by_coil) > _COILS else None
    samples = samples / np.float32(scale) if mix is None else (mix / scale).astype(np.complex64) @ samples
    samples = np.ascontiguousarray(samples)
    sizes = np.sqrt(_energies(samples).sum(axis=1))
    padded = np.pad(sizes, 2, "reflect")
    excess = sizes - np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)
    spikes = np.abs(excess) > max(_LARGEST_SWING * np.percentile(np.abs(excess), 90), 0.1 * np.median(sizes))
    samples[spikes] = samples[np.flatnonzero(~spikes)[np.maximum(np.cumsum(~spikes)[spikes] - 1, 0)]]
    return samples


def _energies(samples: Array) -> Array:
    """(readout, sample) sums over the coils of (readout, coil, sample) squared magnitudes."""
    return np.asarray(sum(np.einsum("rcs,rcs->rs", part, part) for part in (samples.real, samples.imag)), float)


def _mixes_quickly(times: Array, turns: Array) -> bool:
    """Whether the first four harmonics of the angle all average out within _MIXING_SECONDS."""
    run = int(_MIXING_SECONDS / usual_gap(times))
    if not 4 <= run <= len(times):
        return False
    means = harmonics(turns[: len(turns) // run * run], 4).reshape(-1, run, 8).mean(axis=1)
    return bool(np.sqrt(np.mean(means**2, axis=0)).max() < 0.3)


def _without_angles(times: Array, turns: Array, features: Array, count: int) -> Array:
    """(readout, feature) values less what the first `count` harmonics of the angle explain, block by block."""
    blocks = max(1, min(round((times[-1] - times[0]) / _BLOCK_SECONDS), len(times) // _BLOCK_READOUTS))
    features = np.ascontiguousarray(features)
    real = features.view(float).copy()
    for block in np.array_split(np.arange(len(times)), blocks):
        waves = harmonics(turns[block], max(1, min(count, len(block) // 20)))
        design = np.hstack([waves, waves * np.linspace(-1, 1, len(block))[:, None]])
        design -= design.mean(axis=0)
        # Fitted to the steps between readouts, so that slow changes do not leak into the harmonics.
        real[block] -= design @ coefficients(np.diff(design, axis=0), np.diff(real[block], axis=0))
    return real.view(features.dtype)

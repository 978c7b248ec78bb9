"""Linear mixes of the receive channels: noise whitening, compression, and maps of unit norm."""

from typing import NamedTuple

import numpy as np

from dmri.core.arrays import Array, mostly_zeros
from dmri.core.parallel import map_tiles

FEW_COILS = 8  # automatic compression stops here
_LOSS = 0.003  # share of the signal's energy that automatic compression may drop
_DEAD = 1e-10  # noise variance, relative to the noisiest channel
_DUPLICATE = 1e-5  # eigenvalue of the noise correlation
NEGLIGIBLE = 1e-5  # of the strongest sensitivity


class Mix(NamedTuple):
    """A (channel, coil) matrix, and the (coil, channel) one that gives back the coils' signal."""

    matrix: Array
    inverse: Array


def covariance(samples: Array) -> Array:
    """(coil, sample) -> complex128 (coil, coil)."""
    samples = samples.astype(np.complex128)
    return np.asarray(samples @ samples.conj().T / max(samples.shape[1], 1))


def whitening(noise: Array) -> Mix:
    """The mix that makes (coil, sample) noise uncorrelated and equal, and keeps its mean variance.

    Coils that are dead, or copies of others, leave fewer channels. With too few samples to measure correlations, only
    the levels are evened out. The noise must not be zero throughout.
    """
    matrix = covariance(noise)
    variances = matrix.diagonal().real
    live = variances > _DEAD * variances.max()
    levelling = np.eye(len(noise))[live] * np.sqrt(variances[live].mean() / variances[live])[:, None]
    if noise.shape[1] < 4 * live.sum():
        return Mix(levelling, np.linalg.pinv(levelling))
    values, vectors = np.linalg.eigh(levelling @ matrix @ levelling.T / variances[live].mean())
    kept = values > _DUPLICATE
    decorrelation = (vectors[:, kept] / np.sqrt(values[kept])).conj().T
    if kept.all():
        decorrelation = vectors @ decorrelation  # keeps each channel closest to its coil
    return Mix(decorrelation @ levelling, np.linalg.pinv(levelling) @ np.linalg.pinv(decorrelation))


def compression_matrix(signal: Array, count: int | None) -> tuple[Array, float]:
    """The orthonormal (virtual coil, channel) mix that keeps most of a covariance, and the share of signal kept.

    With `count` None: the fewest virtual coils, but at least 8, that lose next to nothing.
    """
    values, vectors = np.linalg.eigh(signal)
    # White noise adds the same to every eigenvalue, and is no loss.
    energies = (values - values[0])[::-1].cumsum()
    shares = energies / energies[-1] if energies[-1] > 0 else np.ones(len(values))
    if count is None:
        count = max(int(np.searchsorted(shares, 1 - _LOSS)) + 1, FEW_COILS)
    count = min(count, len(values))
    rows = vectors[:, ::-1][:, :count].conj().T
    anchors = rows[np.arange(count), np.abs(rows).argmax(axis=1)]
    return rows * (anchors.conj() / np.abs(anchors))[:, None], float(shares[count - 1])


def mix_coils(matrix: Array, array: Array) -> Array:
    """Apply a mix to the coil axis of (..., coil, y, x)."""
    mixed = matrix.astype(np.complex64) @ array.reshape(*array.shape[:-2], -1)
    return np.asarray(mixed.reshape(*mixed.shape[:-1], *array.shape[-2:]))


def mix_samples(matrix: Array, kspace: Array, mask: Array) -> Array:
    """As `mix_coils` for (frame, coil, y, x) k-space, reading only what the mask holds; the rest is zero."""
    mixed, matrix = mostly_zeros((len(kspace), len(matrix), *kspace.shape[2:])), matrix.astype(np.complex64)

    def mix_frame(frame: int) -> None:
        mixed[frame][:, mask[frame]] = np.tensordot(matrix, kspace[frame][:, mask[frame]], 1)

    map_tiles(mix_frame, range(len(kspace)))
    return mixed


def orthonormalise(maps: Array) -> tuple[Array, Array | None]:
    """(set, coil, y, x) maps with orthogonal sets of norm 1 or 0 over the coils, and the gain that undoes this.

    An image solved with the new maps, times the float32 (y, x) gain, is the image for the old ones. The gain is None
    where it would be 1 throughout.
    """
    peak = float(np.abs(maps).max())
    units = np.multiply(maps, 1 / peak, dtype=np.complex64, order="C")
    gain = np.zeros(maps.shape[-2:], np.float32)
    for index, vectors in enumerate(units):
        for earlier in units[:index]:
            vectors -= earlier * (earlier.conj() * vectors).sum(axis=0)
        norms = np.linalg.norm(vectors, axis=0)
        inverse = np.divide(1, norms, out=np.zeros_like(norms), where=norms > NEGLIGIBLE)
        vectors *= inverse
        gain = np.where(gain > 0, gain, inverse / np.float32(peak))
    return units, None if np.allclose(gain[gain > 0], 1, rtol=0, atol=1e-5) else gain

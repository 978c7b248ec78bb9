"""Gradient delays of radial scans, from the points where spokes cross (after RING, Rosenzweig et al. 2019).

A delay moves every sample of a spoke by S step, where step is the (ky, kx) from one sample to the next and S is a
symmetric 2 x 2 matrix in samples. Two spokes measure the same value where they truly cross, which fixes S.

The eddy currents behind a delay also turn the phase of a whole spoke, by p . u for a spoke along the unit vector u.
The same crossings fix p.
"""

from typing import NamedTuple

import numpy as np

from dmri.core.arrays import Array
from dmri.sampling.density import fit_spokes

LARGEST_DELAY = 4.0  # samples
_PAIRS = 64
_REACH = 12  # samples on each side of the centre in which crossings are looked for
_FINENESS = 32  # interpolated points a sample
_COILS = 4
_SPAN = 32  # samples on each side of the centre that are interpolated from
_COARSE = 0.4  # samples between the first candidates; the peak of k-space is wider than that
_COARSE_PAIRS = 12
_MEETING = 0.2  # mismatch of a pair; unrelated values give 0.5, and the search finds somewhat less by chance


class Delays(NamedTuple):
    """S in samples, p as (y, x) radians, and the share of the spokes' disagreement that correcting both leaves."""

    shifts: Array
    phases: Array
    disagreement: float


def estimate_delays(kspace: Array, mask: Array, trajectory: Array) -> Delays | None:
    """Of (frame, coil, spoke, sample) k-space. None unless the readouts are spokes, at three angles or more."""
    taken = np.broadcast_to(mask.reshape(*mask.shape[:2], -1), trajectory.shape[:-1])
    frames, spokes = np.nonzero(taken.any(axis=-1))
    count = trajectory.shape[2]
    lines = fit_spokes(trajectory[frames, spokes].astype(float) * count / 2)
    if lines is None or len(pairs := _crossing_pairs(lines[1], trajectory.shape[1])) < 3:
        return None
    middles, steps = (part[pairs] for part in lines)
    centres = (count - 1) / 2 - (middles * steps).sum(axis=-1) / (steps**2).sum(axis=-1)
    # Centre-out spokes only touch, and spokes at two angles cannot fix three numbers.
    slopes = _crossing_slopes(steps)
    if (
        min(centres.min(), count - 1 - centres.max()) < LARGEST_DELAY
        or np.linalg.matrix_rank(slopes.reshape(3, -1)) < 3
    ):
        return None
    at = frames[pairs], spokes[pairs]
    readouts = np.where(taken[at][:, :, None], kspace[at[0], :, at[1]], 0)
    if not readouts.any():
        return None
    units = steps / np.linalg.norm(steps, axis=-1, keepdims=True)
    return _best_delays(_interpolated(readouts, centres), slopes, units[:, 0] - units[:, 1])


def phase_correction(trajectory: Array, phases: Array) -> Array:
    """The complex64 (..., spoke) factors that undo p, for (..., spoke, sample, 2) spokes."""
    steps = trajectory[..., -1, :] - trajectory[..., 0, :]
    units = steps / np.maximum(np.linalg.norm(steps, axis=-1, keepdims=True), 1e-9)
    return np.asarray(np.exp(-1j * units @ phases), np.complex64)


def delayed(trajectory: Array, delays: Array) -> Array:
    """Where the samples of (..., sample, 2) spokes were really taken."""
    steps = (trajectory[..., -1:, :] - trajectory[..., :1, :]) / (trajectory.shape[-2] - 1)
    return np.asarray(trajectory + steps @ delays, np.float32)


def _crossing_pairs(steps: Array, frame_size: int) -> Array:
    """(pair, 2) indices of spokes that cross steeply, and follow each other closely so that little has moved."""
    units = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    pairs = set()
    for first in np.linspace(0, len(steps) - 1, _PAIRS).astype(int):
        others = np.arange(max(first - frame_size - 8, 0), min(first + frame_size + 8, len(steps)))
        steep = others[np.abs(units[others] @ units[first]) < 0.6]
        if len(steep):
            pairs.add(tuple(sorted((first, steep[np.abs(steep - first).argmin()]))))
    return np.array(sorted(pairs), int)


def _crossing_slopes(steps: Array) -> Array:
    """(3, pair, 2): how far the crossing moves along each spoke, in samples, per unit of S_yy, S_xx and S_xy."""
    units = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]])
    moves = (steps[:, 1] - steps[:, 0]) @ units
    return np.asarray(np.linalg.solve((steps * [[1], [-1]]).mT, moves[..., None])[..., 0])


def _interpolated(readouts: Array, centres: Array) -> Array:
    """(pair, 2, coil, sample) -> (pair, 2, position, virtual coil), finely spaced around each spoke's centre."""
    steps = np.arange(-_SPAN, _SPAN + 1)
    nearest = np.rint(centres).astype(int)[..., None] + steps
    padded = np.pad(readouts, [(0, 0)] * 3 + [(_SPAN, _SPAN)])
    samples = np.take_along_axis(padded, nearest[:, :, None] + _SPAN, axis=-1).mT
    samples *= 1 / np.abs(readouts).max()
    flat = samples.reshape(-1, samples.shape[-1])
    samples = samples @ np.linalg.eigh(flat.conj().T @ flat)[1][:, -_COILS:]
    frequencies = np.fft.fftfreq(len(steps))
    shifts = np.exp(2j * np.pi * (centres - nearest[..., 0])[..., None] * frequencies)
    spectra = np.fft.fft(samples, axis=2) * shifts[..., None].astype(np.complex64)
    offsets = np.arange(-_REACH * _FINENESS, _REACH * _FINENESS + 1) / _FINENESS
    waves = np.exp(2j * np.pi * np.outer(offsets, frequencies)).astype(np.complex64)
    return np.moveaxis(np.tensordot(waves / len(steps), spectra, (1, 2)), 0, 2)


def _best_delays(profiles: Array, slopes: Array, turns: Array) -> Delays:
    """The delays at which pairs agree best. `turns` is (pair, 2): the direction of one spoke less that of the other.

    Some of the pairs search a coarse grid of (S_yy, S_xx, S_xy), and all of them then go downhill in ever finer steps.
    For each candidate, p is the least-squares fit to the differences in phase.
    """
    energies = (np.abs(profiles) ** 2).sum(axis=-1)
    fitters = {stride: np.linalg.pinv(turns[::stride]).T for stride in (1, len(profiles) // _COARSE_PAIRS or 1)}

    def compare(candidates: Array, stride: int = 1, turn: bool = True) -> tuple[Array, Array]:
        pairs = np.arange(0, len(profiles), stride)
        positions = np.rint((np.tensordot(candidates, slopes[:, pairs], 1) + _REACH) * _FINENESS).astype(int)
        first, second = ((pairs, side, positions[..., side].clip(0, profiles.shape[2] - 1)) for side in (0, 1))
        products = np.einsum("cpk,cpk->cp", profiles[first], profiles[second].conj())
        angles = np.angle(products)
        phases = angles @ fitters[stride] if turn else np.zeros((len(candidates), 2))
        shared, total = (
            2 * np.abs(products) * np.cos(angles - phases @ turns[pairs].T),
            energies[first] + energies[second],
        )
        gaps, sizes = np.sqrt(np.maximum([total - shared, total + shared], 0))
        # Not squared, so that pairs spoilt by motion or changing contrast count for little.
        return (gaps / (gaps + sizes + 1e-12)).sum(axis=-1), phases

    along = np.arange(-LARGEST_DELAY, LARGEST_DELAY + _COARSE / 2, _COARSE)
    across = along[np.abs(along) < LARGEST_DELAY / 3]  # only an oblique slice mixes the delays of two gradients
    candidates = np.stack(np.meshgrid(along, along, across), axis=-1).reshape(-1, 3)
    candidates = candidates[np.argsort(compare(candidates, max(fitters))[0])[:27]]
    candidates = np.concatenate([np.zeros((1, 3)), candidates])
    best, before = candidates[compare(candidates)[0].argmin()], float(compare(candidates[:1], turn=False)[0][0])
    moves = np.indices((3, 3, 3)).reshape(3, -1).T - 1
    for spacing in np.repeat(_COARSE / 2 ** np.arange(7), 2):
        scores, phases = compare(best + spacing * moves)
        best = best + spacing * moves[scores.argmin()]
    yy, xx, xy = best
    meet = before > 0 and scores.min() < _MEETING * len(profiles)
    return Delays(np.array([[yy, xy], [xy, xx]]), phases[scores.argmin()], float(scores.min()) / before if meet else 1)

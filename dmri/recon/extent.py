"""How far the body reaches in a radial or spiral scan.

Readouts are oversampled, so they hold signal from outside the image. A grid that does not hold it too can explain it
only by streaks inside.
"""

import math

import numpy as np

from dmri.coils.channels import compression_matrix, covariance
from dmri.core.arrays import Array, ifftc, resize_centred
from dmri.operators.nufft import Nufft
from dmri.sampling.density import fit_spokes

_SPOKES_AN_AXIS = 8
_SLANT = 0.1  # radians by which these may lie further off the axis than the nearest
_LOST = 3e-5  # share of a projection's energy that may stay outside the grid
_BLUR = 2.0  # pixels by which the window smears an edge
_WIDEST = 3.0  # grid over image; a wider body would cost more time than a user expects
_POOLED_COILS, _POOLED_STEPS, _POOLED_SAMPLES = 4, 8, 12_000  # enough to see an outline
_OUTSIDE_PRIOR = 0.3  # size expected of pixels outside the image, relative to those inside
_POOLED_RADIUS = 16  # cells of central k-space that a coarse image of other trajectories is made from
_BRIGHT = 0.2  # of the body's level in that image


def grid_for(kspace: Array, taken: Array, trajectory: Array, shape: tuple[int, int], mapped: bool) -> tuple[int, int]:
    """The smallest (ny, nx), no less than `shape`, that holds the signal of (frame, coil, spoke, sample) k-space.

    A body that reaches the edge is taken to go on beyond it, unless the scan is `mapped`: maps that came with it say
    that the grid is enough, so the signal must be seen to lie outside.
    """
    frames, spokes = np.nonzero(taken.any(axis=-1))
    some = slice(None, None, len(frames) // 512 + 1)
    frames, spokes = frames[some], spokes[some]
    lines = fit_spokes(trajectory[frames, spokes].astype(float) * shape)
    if lines is not None and np.abs(lines[0]).max() < max(shape) / 8:
        steps = lines[1] / shape
        widths = []
        for axis in (0, 1):
            slants = np.arctan2(np.abs(steps[:, 1 - axis]), np.abs(steps[:, axis]))
            near = np.argsort(slants)[:_SPOKES_AN_AXIS]
            near = near[slants[near] <= slants.min() + _SLANT]
            at = frames[near], spokes[near]
            readouts, lengths = np.where(taken[at][:, None], kspace[at[0], :, at[1]], 0), np.hypot(*steps[near].T)
            shadows = np.abs(steps[near]) @ shape / (2 * lengths) + _BLUR if mapped else shape[axis] / 2
            widths.append(_shadow_width(readouts, lengths, shadows))
    else:
        widths = _pooled_widths(kspace, taken, trajectory, shape, mapped)
    ny, nx = (
        size if width <= size else _fast_size(min(width, _WIDEST * size))
        for width, size in zip(widths, shape, strict=True)
    )
    return ny, nx


def _shadow_width(readouts: Array, lengths: Array, shadows: Array | float) -> float:
    """The width in pixels of the body's projections, or 0 if they end within `shadows` pixels of the centre.

    The (spoke, coil, sample) `readouts` advance by `lengths` cycles per pixel a sample.
    """
    count = readouts.shape[-1]
    windowed = readouts.astype(np.complex128) * np.hanning(count + 1)[:-1]
    energies = (np.abs(ifftc(windowed, (-1,))) ** 2).sum(axis=1)
    distances = np.abs(np.arange(count) - count // 2) / (count * lengths[:, None])
    # The ends of a spoke hold little but noise, which the receiver's filter has shaped as in the projection.
    ends = np.hanning(count // 4 + 2)[1:-1]
    window = np.concatenate([ends, np.zeros(count - 2 * len(ends)), ends])
    noise = (np.abs(ifftc(readouts * window, (-1,))) ** 2).sum(axis=1) * (3 / 8 * count / max(window @ window, 1))
    floor = np.quantile(noise.mean(axis=0), 0.6)
    signal = np.maximum(energies - floor * (2 + 10 / readouts.shape[1]), 0)

    order = np.argsort(-distances, axis=None)
    outside = np.where(distances > np.reshape(shadows, (-1, 1)), signal, 0).ravel()[order].cumsum()
    beyond = outside > _LOST * signal.sum()
    return 2 * float(distances.ravel()[order][beyond.argmax()]) + _BLUR if beyond.any() else 0.0


def _pooled_widths(kspace: Array, taken: Array, trajectory: Array, shape: tuple[int, int], mapped: bool) -> list[float]:
    """From a coarse image of twice the field of view, fitted to the centre of k-space of all frames together."""
    cells, radius = trajectory * np.array(shape, np.float32), min(_POOLED_RADIUS, min(shape) // 2)
    radii = np.where(taken, np.linalg.norm(cells, axis=-1), np.inf)
    near, size = radii < radius, 4 * (radius + 4)
    near[np.cumsum(near.sum(axis=(1, 2))) > max(_POOLED_SAMPLES, near.sum(axis=(1, 2)).max())] = False
    samples = kspace.swapaxes(0, 1)[:, near]
    if radius < _POOLED_RADIUS / 2 or not samples.any():
        return [0.0, 0.0]
    samples = samples / np.abs(samples).max() * np.cos(np.pi / 2 * radii[near] / radius)
    samples = compression_matrix(covariance(samples), _POOLED_COILS)[0] @ samples
    image = _coarse_image(cells[near] * (2 / size), samples, size)
    bright = image > _BRIGHT * np.quantile(resize_centred(image, (size // 2,) * 2), 0.9)
    widths, edge = [], size // 4
    for rows, length in zip((bright, bright.T), shape, strict=True):
        # Change over time leaves swirls far out, so only signal that runs on from the edge counts.
        lit = rows[:, edge:-edge].any(axis=1)
        steps = max(np.append(outwards, False).argmin() for outwards in (lit[edge::-1], lit[-edge - 1 :]))
        widths.append(length * (1 + (steps + 1) / edge) if steps > (2 if mapped else 0) else 0.0)
    return widths


def _coarse_image(points: Array, samples: Array, size: int) -> Array:
    """(size, size) root sum of squares of least-squares coil images, by conjugate gradients.

    Signal outside the central half costs more, so it appears there only where the data leave no choice.
    """
    _, cell, counts = np.unique(np.rint(points * size / 2) @ [1, 1j], return_inverse=True, return_counts=True)
    inside = resize_centred(np.ones((size // 2,) * 2), (size, size))
    prior, nufft = np.maximum(inside, _OUTSIDE_PRIOR), Nufft((size, size), len(samples))
    residual = prior * nufft.to_images(points, samples / counts[cell])
    images, direction, energy = np.zeros_like(residual), residual, np.vdot(residual, residual).real
    for _ in range(_POOLED_STEPS):
        response = prior * nufft.to_images(points, nufft.to_samples(points, prior * direction) / counts[cell])
        step = energy / max(np.vdot(direction, response).real, 1e-300)
        images, residual, before = images + step * direction, residual - step * response, energy
        energy = np.vdot(residual, residual).real
        direction = residual + energy / max(before, 1e-300) * direction
    return np.asarray(prior * np.linalg.norm(images, axis=0))


def _fast_size(least: float) -> int:
    """The next even size with no prime factor above 7, which transforms fast."""
    size = 2 * math.ceil(least / 2)
    while (2 * 3 * 5 * 7) ** 12 % size:  # only such a size divides this power
        size += 2
    return size

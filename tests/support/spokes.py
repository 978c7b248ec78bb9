"""Trajectories, coils and objects for the tests of coil preparation, written apart from the product's own."""

import numpy as np

GOLDEN = np.pi * (np.sqrt(5) - 1) / 2


def noise_like(shape, seed=0):
    rng = np.random.default_rng(seed)
    return ((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)).astype(np.complex64)


def golden_spokes(frames, spokes, samples):
    angles = GOLDEN * np.arange(frames * spokes).reshape(frames, spokes, 1)
    radii = (np.arange(samples) - samples // 2) / samples
    return np.stack([radii * np.sin(angles), radii * np.cos(angles)], axis=-1).astype(np.float32)


def spiral_arms(frames, arms, samples, turns):
    along = np.linspace(0, 1, samples)
    starts = 2 * np.pi * np.arange(arms)[:, None] / arms + GOLDEN * np.arange(frames)[:, None, None]
    points = 0.5 * along * np.exp(1j * (2 * np.pi * turns * along + starts))
    return np.stack([points.imag, points.real], axis=-1).astype(np.float32)


def slow_dft(images, points):
    """The explicit non-uniform DFT of (..., y, x) images at (..., 2) points, in double precision."""
    ny, nx = images.shape[-2:]
    ky, kx = points.reshape(-1, 2).astype(float).T
    along_y = np.exp(-2j * np.pi * np.outer(np.arange(ny) - ny // 2, ky))
    along_x = np.exp(-2j * np.pi * np.outer(np.arange(nx) - nx // 2, kx))
    samples = ((images @ along_x) * along_y).sum(axis=-2) / np.sqrt(ny * nx)
    return samples.reshape(*images.shape[:-2], *points.shape[:-1])


def coordinates(shape):
    return np.meshgrid(*((np.arange(size) - size // 2) / (size / 2) for size in shape), indexing="ij")


def ring_maps(coils, shape):
    """(coil, y, x) of unit norm, from loops around the field of view."""
    y, x = coordinates(shape)
    places = 1.5 * np.exp(2j * np.pi * (np.arange(coils)[:, None, None] + 0.2) / coils)
    maps = 1 / (x + 1j * y - places) / np.abs(x + 1j * y - places) ** 0.5
    return (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)


def body(shape, frames=1, size=0.8):
    """(frame, y, x): an ellipse with a smooth phase, a bright mark off its centre and a disc that pulses."""
    y, x = coordinates(shape)

    def disc(centre_y, centre_x, radius):
        return np.clip((radius - np.hypot(y - centre_y, x - centre_x)) * min(shape) / 3 + 0.5, 0, 1)

    still = 0.5 * disc(0, 0, size) + 0.5 * disc(-0.4, 0.3, 0.15)
    pulses = [0.4 * disc(0.15, -0.2, 0.22 + 0.06 * np.sin(2 * np.pi * frame / frames)) for frame in range(frames)]
    return ((still + np.array(pulses)) * np.exp(1j * (0.7 * x - 0.4 * y))).astype(np.complex64)

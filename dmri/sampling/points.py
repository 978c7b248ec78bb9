"""Patterns of single grid points.

Each takes `free`, the bool (y, x) points that it may choose from, and returns (frame, count) flat indices into the
grid, distinct within a frame.
"""

import math
from itertools import count as count_up

import numpy as np

from dmri.core.arrays import Array
from dmri.sampling.trajectories import GOLDEN_ANGLE

_EDGE_RADIUS = 3.0  # how many times larger a disc is at the edge of k-space than at its centre


def poisson_disc(free: Array, count: int, frames: int, rng: np.random.Generator) -> Array:
    """Random points, new in each frame, that keep a distance from each other which grows away from the centre."""
    ky, kx = ((np.arange(size) - size // 2) / size for size in free.shape)
    radii = 1 + (_EDGE_RADIUS - 1) * 2 * np.hypot(ky[:, None], kx)
    # A full packing has about 0.7 points to a squared radius.
    scale = math.sqrt(0.7 * np.sum(radii[free] ** -2.0) / count)
    chosen: list[Array] = []
    while len(chosen) < frames:
        points = _throw_darts(free, scale * radii, rng)
        # A small surplus is dropped, which keeps the distances. It is allowed more scatter where points are few.
        surplus = 0.01 * count + math.sqrt(count)
        if count <= len(points) <= count + 3 * surplus:
            chosen.append(rng.choice(points, count, replace=False))
        scale *= (len(points) / (count + surplus)) ** 0.5
    return np.array(chosen)


def _throw_darts(free: Array, radii: Array, rng: np.random.Generator) -> Array:
    """Visit the free points in random order, and keep each that lies in no disc of one kept before."""
    # Few distances exist on a grid. Without this dither the density would fall in rings.
    radii = np.minimum(radii + rng.uniform(-0.3, 0.3, radii.shape), math.hypot(*free.shape))
    margin = math.ceil(max(radii.max(), 0))
    width = free.shape[1] + 2 * margin
    dy, dx = np.mgrid[-margin : margin + 1, -margin : margin + 1].reshape(2, -1)
    nearest_first = np.argsort(dy**2 + dx**2, kind="stable")
    disc, distances = (dy * width + dx)[nearest_first], np.hypot(dy, dx)[nearest_first]
    sizes = np.searchsorted(distances, np.pad(radii, margin).ravel()).tolist()

    covered = bytearray(len(sizes))  # quicker to read one at a time than an array
    cover, kept = np.frombuffer(covered, np.uint8), []
    for point in rng.permutation(np.flatnonzero(np.pad(free, margin))).tolist():
        if not covered[point]:
            kept.append(point)
            if sizes[point] > 1:
                cover[disc[: sizes[point]] + point] = 1
    y, x = np.divmod(kept, width)
    return np.asarray((y - margin) * free.shape[1] + x - margin)


def pseudo_radial(free: Array, count: int, frames: int, rng: np.random.Generator) -> Array:
    """The grid points nearest to golden-angle spokes. The last spoke of a frame is cut short to meet the count."""
    start = rng.uniform(0, np.pi)
    spokes = (_spoke(start + index * GOLDEN_ANGLE, free.shape) for index in count_up())
    chosen = np.empty((frames, count), np.intp)
    for row in chosen:
        left, filled = free.flatten(), 0
        while filled < count:
            spoke = next(spokes)
            new = spoke[left[spoke]][: count - filled]
            row[filled : filled + len(new)] = new
            left[new] = False
            filled += len(new)
    return chosen


def _spoke(angle: float, shape: tuple[int, ...]) -> Array:
    """Flat indices of a line across the grid through its centre, from the centre outwards."""
    ny, nx = shape
    direction = np.array([math.sin(angle) * ny, math.cos(angle) * nx])
    order = np.arange(max(shape) + 1)
    steps = (order + 1) // 2 * (-1) ** order
    y, x = np.rint(np.outer(direction / np.abs(direction).max(), steps)).astype(int) + np.array([[ny // 2], [nx // 2]])
    return np.asarray((y * nx + x)[(y >= 0) & (y < ny) & (x >= 0) & (x < nx)])

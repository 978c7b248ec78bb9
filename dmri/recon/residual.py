"""What the images leave unexplained: the residual A x - y, by frame, by place in k-space, and as a picture."""

import numpy as np

from dmri.core.arrays import Array, ifftc, to_casorati
from dmri.operators.nufft import Nufft
from dmri.recon.problem import Problem
from dmri.records.verdict import Fit

_PLACES = 32  # along each axis of k-space
_PICTURE = 64  # pixels along each axis, at most


def measure_fit(problem: Problem, frames: Array) -> Fit:
    """Of (frame or component, set, y, x) images on the problem's scale. It costs one application of the operator."""
    residual = problem.operator.forward(to_casorati(frames))
    residual -= problem.measurements
    residual = by_sample(problem, residual)
    frame_of, points, variances = layout(problem)
    energies = powers(residual)

    def sizes(groups: Array, count: int, values: Array) -> Array:
        expected = np.bincount(groups, variances, count) * problem.noise**2
        return np.sqrt(np.bincount(groups, values, count) / np.where(expected > 0, expected, 1)).astype(np.float32)

    places, counts = places_of(points, frames.shape[-2:], _PLACES)
    by_frame = sizes(frame_of, problem.frame_count, energies)
    worst = frame_of == by_frame.argmax()
    return Fit(
        noise=problem.noise * problem.scale,
        signal=sizes(frame_of, problem.frame_count, powers(by_sample(problem, problem.measurements))),
        by_frame=by_frame,
        by_place=sizes(places, counts[0] * counts[1], energies).reshape(counts),
        picture=_picture(residual[:, worst] * np.sqrt(variances[worst]), points[:, worst], problem),
    )


def places_of(points: Array, shape: tuple[int, ...], most: int) -> tuple[Array, list[int]]:
    """For (2, sample) `points`, the flat index of each on a coarse grid over k-space, and the size of that grid."""
    counts = [min(size, most) for size in shape]
    rows, columns = (np.clip((k + 0.5) * n + 1e-3, 0, n - 1).astype(int) for k, n in zip(points, counts, strict=True))
    return rows * counts[1] + columns, counts


def by_sample(problem: Problem, measurements: Array) -> Array:
    """Measurements of either operator as (coil, sample)."""
    if problem.weights is None:
        return measurements
    by_coil = measurements.swapaxes(0, 1).reshape(measurements.shape[1], -1)
    return by_coil if problem.weights.all() else by_coil.compress(problem.weights.ravel() > 0, axis=1)


def layout(problem: Problem) -> tuple[Array, Array, Array]:
    """Each sample's frame, its place as (2, sample) cycles per pixel, and its noise variance over `noise` squared."""
    if problem.weights is not None and problem.trajectory is not None:
        taken = problem.weights > 0
        return np.nonzero(taken)[0], problem.trajectory[taken].T, problem.weights[taken]
    mask, (ny, nx) = problem.mask, problem.still.shape[-2:]
    frames, rows = np.nonzero(mask if mask.ndim == 2 else mask.any(axis=-1))
    ky, kx = ((np.arange(size, dtype=np.float32) - size // 2) / size for size in (ny, nx))
    taken = np.ones((len(rows), nx), bool) if mask.ndim == 2 else mask[frames, rows]
    counts = taken.sum(axis=1)
    points = np.array([np.repeat(ky[rows], counts), np.broadcast_to(kx, taken.shape)[taken]])
    return np.repeat(frames, counts), points, np.ones(points.shape[1], np.float32)


def powers(samples: Array) -> Array:
    """Of (coil, sample) values, the mean squared magnitude over the coils."""
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    squares = np.einsum("cs,cs->s", parts, parts)
    return np.asarray((squares[::2] + squares[1::2]) / len(samples))


def _picture(samples: Array, points: Array, problem: Problem) -> Array:
    """The root sum of squares of the zero-filled coil images of (coil, sample) values, at a low resolution."""
    grid = np.array(problem.still.shape[-2:])
    ny, nx = shape = np.maximum(np.rint(grid * min(_PICTURE / grid.max(), 1)).astype(int), 1)
    cells = points * grid[:, None] + (shape // 2)[:, None]
    near = ((cells > -0.5) & (cells < shape[:, None] - 0.5)).all(axis=0)
    if problem.trajectory is None or not near.any():
        kspace = np.zeros((len(samples), ny, nx), np.complex64)
        kspace[:, *np.rint(cells[:, near]).astype(int)] = samples[:, near]
        images = ifftc(kspace) * np.sqrt(ny * nx)
    else:
        images = Nufft((ny, nx), len(samples)).to_images(points[:, near].T * grid / shape, samples[:, near])
    return np.asarray(np.linalg.norm(images, axis=0) / np.sqrt(grid.prod()), np.float32)

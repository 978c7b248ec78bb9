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
    residual = by_sample(problem, problem.operator.forward(to_casorati(frames)) - problem.measurements)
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
    return measurements if problem.weights is None else measurements.swapaxes(0, 1)[:, problem.weights > 0]


def layout(problem: Problem) -> tuple[Array, Array, Array]:
    """Each sample's frame, its place as (2, sample) cycles per pixel, and its noise variance over `noise` squared."""
    if problem.weights is not None and problem.trajectory is not None:
        taken = problem.weights > 0
        return np.nonzero(taken)[0], problem.trajectory[taken].T, problem.weights[taken]
    mask, (ny, nx) = problem.mask, problem.still.shape[-2:]
    frames, rows, columns = np.nonzero(np.broadcast_to(mask.reshape(len(mask), ny, -1), (len(mask), ny, nx)))
    return frames, np.array([(rows - ny // 2) / ny, (columns - nx // 2) / nx]), np.ones(len(frames), np.float32)


def powers(samples: Array) -> Array:
    """Of (coil, sample) values, the mean squared magnitude over the coils."""
    return np.asarray(sum(np.einsum("cs,cs->s", part, part) for part in (samples.real, samples.imag))) / len(samples)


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

"""The mean of Cartesian k-t data over time."""

import numpy as np

from dmri.core.arrays import Array

_WIDTH = 32  # central lines and columns that are corrected for change over time
_MANY_FRAMES = 64  # with so many visits to a point, their plain mean is good
_UNEXPLAINED = 0.01  # share of the variance over time that the training points do not predict


def time_average(kspace: Array, mask: Array, basis: Array | None = None) -> tuple[Array, Array, float]:
    """The (coil, y, x) mean of (frame, coil, y, x) k-space, the (y, x) points sampled, and the mean's expected error.

    The error is a share of the energy near the centre of k-space.

    Each point is seen in different frames, so when the contrast changes, plain means disagree and make ghosts.
    Points that every frame has show how frames relate, and near the centre the means are weighted accordingly.
    An orthonormal (frame, component) `basis` tells that even where no point is in every frame.
    """
    total, counts = plain_mean(kspace, mask)
    centre = central_window(kspace.shape[2:], _WIDTH)
    near, visits = (slice(None), *centre), (slice(None), *centre[: mask.ndim - 1])
    error = _expected_error(total[near], kspace[:, *near], mask[visits])
    if basis is None or mask.all(axis=0).any():
        _reweigh(total[near], kspace[:, *near], mask[visits])
    else:
        _fit_basis(total[near], kspace[:, *near], mask[visits], basis)
    return total, counts > 0, error


def plain_mean(kspace: Array, mask: Array) -> tuple[Array, Array]:
    """The (coil, y, x) mean of each point over the frames that sampled it, and the (y, x) number of those frames."""
    counts = np.broadcast_to(mask.sum(axis=0).reshape(mask.shape[1], -1), kspace.shape[2:])
    mean = np.zeros(kspace.shape[1:], np.complex64)
    for samples, taken in zip(kspace, mask, strict=True):
        mean[:, taken] += samples[:, taken] * (1 / counts[taken]).astype(np.float32)
    return mean, counts


def central_window(shape: tuple[int, ...], width: int) -> tuple[slice, ...]:
    """At most `width` entries around N // 2 along each axis."""
    return tuple(slice(max(size // 2 - width // 2, 0), size // 2 + width // 2) for size in shape)


def _expected_error(mean: Array, kspace: Array, mask: Array) -> float:
    """The squared standard error of means over some of the frames, summed and divided by their energy."""
    taken = mask.reshape(len(mask), 1, mask.shape[1], -1)
    counts = taken.sum(axis=0)
    scatter = np.zeros(mean.shape)
    for samples, present in zip(kspace, mask, strict=True):
        scatter[:, present] += np.abs(samples[:, present] - mean[:, present]).astype(float) ** 2
    errors = scatter / np.maximum(counts * (counts - 1), 1) * (1 - counts / len(mask))
    return float(errors.sum() / (np.linalg.norm(mean.astype(np.complex128)) ** 2 or 1))


def _fit_basis(mean: Array, kspace: Array, mask: Array, basis: Array) -> None:
    """Replace each entry of `mean` by the mean of the time course that fits its samples."""
    damping = _UNEXPLAINED / len(basis) * np.eye(basis.shape[1])
    for point in np.argwhere(mask.any(axis=0)):
        rows = basis[frames := np.flatnonzero(mask[:, *point])]
        weights = basis.mean(axis=0) @ np.linalg.solve(rows.conj().T @ rows + damping, rows.conj().T)
        mean[:, *point] = np.tensordot(weights, kspace[:, :, *point][frames], 1)


def _reweigh(mean: Array, kspace: Array, mask: Array) -> None:
    """Replace each entry of `mean` by the best linear estimate whose weights sum to 1 (ordinary kriging)."""
    counts = mask.sum(axis=0)
    training = kspace[:, :, counts == len(mask)].reshape(len(mask), -1).astype(np.complex128)
    changes = training - training.mean(axis=0)
    variance = float(np.linalg.norm(changes)) ** 2 / len(mask)
    if not variance:
        return
    for point in np.argwhere((counts > 1) & (counts < min(len(mask), _MANY_FRAMES))):
        frames = np.flatnonzero(mask[:, *point])
        covariance = (changes[frames] @ changes[frames].conj().T).real / variance + _UNEXPLAINED * np.eye(len(frames))
        weights = np.linalg.solve(covariance, np.ones(len(frames)))
        mean[:, *point] = np.tensordot(weights / weights.sum(), kspace[:, :, *point][frames], 1)

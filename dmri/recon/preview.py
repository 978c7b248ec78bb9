"""Quick looks at samples: a coarse image of each coil, and what the values say of the axes."""

from dataclasses import dataclass

import numpy as np

from dmri.core.arrays import Array, fftc, resize_centred

_RADIUS = 6  # cycles over the field of view
PREVIEW_SIZE = 16
_ENOUGH_SAMPLES = 2000
_LEAST_COVERED = 0.7  # of the grid points within the radius; gaps would alias
_PATCH = 6  # k-space gathers its power within this fraction of each axis
_GATHERED = 0.25  # of the power; noise has 0.03 there
_STRONGEST = 0.02  # of the samples; in the rest, noise may hide any likeness
_CLEARLY = 1.6  # times; a small object gathers the power of both domains
_LEAST_PEAK = 8  # times the median power; less is no image of an object


@dataclass(frozen=True)
class Preview:
    """(coil, 16, 16) images of any scale, at the pixels `rows` x `columns` of the full grid."""

    images: Array
    rows: Array
    columns: Array

    def at_pixels(self, array: Array) -> Array:
        """The same pixels of (..., y, x) on the full grid."""
        return np.asarray(array[..., self.rows[:, None], self.columns], complex)


def preview(kspace: Array, mask: Array, trajectory: Array | None, shape: tuple[int, ...]) -> Preview | None:
    """Of one slice with a point mask; None if the centre of k-space has gaps, or no peak."""
    if min(shape) < PREVIEW_SIZE:
        return None
    values, points = _central_samples(kspace, mask, trajectory, shape)
    cells = np.rint(points).astype(int) @ (4 * _RADIUS, 1)
    _, cell_of, counts = np.unique(cells, return_inverse=True, return_counts=True)
    power = (np.abs(values) ** 2).sum(axis=0)
    if len(counts) < _LEAST_COVERED * np.pi * _RADIUS**2 or power.max() <= _LEAST_PEAK * np.median(power):
        return None
    weights = np.cos(np.pi / 2 * np.linalg.norm(points, axis=1) / (_RADIUS + 1)) ** 2 / counts[cell_of]
    rows, columns = (np.arange(PREVIEW_SIZE) * size // PREVIEW_SIZE for size in shape)
    along_y, along_x = (
        np.exp(2j * np.pi * np.outer((pixels - size // 2) / size, k))
        for pixels, size, k in zip((rows, columns), shape, points.T, strict=True)
    )
    images = np.stack([(along_y * (coil * weights)) @ along_x.T for coil in values / np.abs(values).max()])
    return Preview(images, rows, columns)


def _central_samples(
    kspace: Array, mask: Array, trajectory: Array | None, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """(coil, sample) values within the radius and their (sample, 2) places, from as many frames as are needed."""
    if trajectory is None:
        rows, columns = (slice(size // 2 - _RADIUS, size // 2 + _RADIUS + 1) for size in shape)
        kspace, mask = kspace[..., rows, columns], mask[..., rows, columns]
    grid = np.moveaxis(np.mgrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1], 0, -1)
    values, points, room = [], [], _ENOUGH_SAMPLES
    for frame in range(len(kspace)):
        places = grid if trajectory is None else trajectory[frame] * np.array(shape, np.float32)
        taken = tuple(index[:room] for index in np.nonzero(mask[frame] & ((places**2).sum(axis=-1) <= _RADIUS**2)))
        values.append(kspace[frame][(slice(None), *taken)])
        points.append(places[taken])
        if not (room := room - len(taken[0])):
            break
    return np.concatenate(values, axis=1, dtype=complex), np.concatenate(points)


def looks_like_kspace(planes: Array) -> bool | None:
    """True if the power of (..., y, x) lies in a small patch, False if that of its FFT does, and else None."""
    if (
        planes.dtype.kind != "c"
        or planes.ndim < 2
        or min(planes.shape[-2:]) < PREVIEW_SIZE
        or not np.isfinite(planes).all()
    ):
        return None

    def gathered(values: Array) -> float:
        """The share of the power at the centre, or at the corners."""
        power = (np.abs(values) ** 2).reshape(-1, *values.shape[-2:]).sum(axis=0)
        patch = [size // _PATCH for size in power.shape]
        most = max(resize_centred(view, patch).sum() for view in (power, np.fft.fftshift(power)))
        return float(most / power.sum()) if most else 0.0

    own, transformed = gathered(planes.astype(complex)), gathered(fftc(planes.astype(complex)))
    less, more = sorted((own, transformed))
    return own > transformed if more > max(_GATHERED, _CLEARLY * less) else None


def unlikeness(values: Array, axis: int) -> float:
    """|a - b| / |a| for neighbours along `axis`, at the strongest samples: about 1.4 if unrelated, and NaN for none."""
    along = np.moveaxis(values, axis, 0)
    strength = np.abs(along).max(axis=0)
    both = (along[1:] != 0) & (along[:-1] != 0) & (strength >= np.quantile(strength, 1 - _STRONGEST))
    earlier, later = along[:-1][both].astype(complex), along[1:][both]
    return float(np.linalg.norm(later - earlier) / np.linalg.norm(earlier)) if both.any() else np.nan

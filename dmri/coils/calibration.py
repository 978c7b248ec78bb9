"""One still image for each coil, from all frames together, to estimate the maps from."""

from dataclasses import dataclass

import numpy as np

from dmri.coils.averaging import central_window
from dmri.coils.patches import fill_holes
from dmri.core.arrays import Array, ifftc, resize_centred
from dmri.operators.nufft import Nufft
from dmri.sampling.density import capped_weights

_BLOCK = 24  # lines and columns of central k-space that calibrate
_ENOUGH = 16  # a solid centre this wide needs no help from beyond its holes
_WIDE = 20  # a narrower one blurs one edge of the image into the other, as a fold would
_LEAST = 4
_GRIDDED_RADIUS = 24  # Nyquist cells
_GUESSED = 0.075**2  # error taken for a region that is narrow or had holes


@dataclass(frozen=True, eq=False)
class Still:
    """Coil images with no time axis.

    Attributes:
        images: complex64 (coil, y, x).
        bands: for y and x, the range of frequencies, in cycles per field of view, that can calibrate.
            None if there is no such region.
        error: the share of the energy in that region that may be ghosts.
        sufficient: whether enough of the centre was sampled for maps that can be trusted.
    """

    images: Array
    bands: tuple[range, range] | None
    error: float = 0.0
    sufficient: bool = True


def cartesian_still(kspace: Array, sampled: Array, error: float = 0.0) -> Still:
    """From zero-filled (coil, y, x) k-space and its (y, x) mask. Holes near the centre are filled in."""
    box = calibration_box(sampled)
    if box is None:
        return Still(ifftc(kspace), None, sufficient=bool(sampled.all()))
    if not sampled[box].all() and kspace[:, box[0], box[1]].any():
        kspace = kspace.copy()
        kspace[:, box[0], box[1]] = fill_holes(kspace[:, box[0], box[1]], sampled[box])
    along_y, along_x = (
        range(span.start - size // 2, span.stop - size // 2) for span, size in zip(box, sampled.shape, strict=True)
    )
    # Partial Fourier cuts one side short, and the images are then as blurred as if both were.
    coverage, width = (
        sampled[box].mean(),
        min(min(len(band), 1 - 2 * band.start, 2 * band.stop) for band in (along_y, along_x)),
    )
    width = max(width, _LEAST)
    if coverage < 1 or width < _WIDE:
        error += _GUESSED * max(1, _BLOCK / 2 / width) ** 2
    anchored = coverage > 0.7 or sampled[central_window(sampled.shape, _LEAST)].all()
    return Still(ifftc(kspace), (along_y, along_x), error, bool(anchored))


def calibration_box(sampled: Array) -> tuple[slice, slice] | None:
    """The central part of a (y, x) mask that can calibrate, holes included; None if there is none."""
    central = np.zeros_like(sampled)
    window = central_window(sampled.shape, _BLOCK)
    central[window] = sampled[window]
    if not central.any():
        return None
    rows, columns = (_extent(np.asarray(central.any(axis))) for axis in (1, 0))
    inside = sampled[rows, columns]
    # Only neighbouring samples tell a pixel from its alias.
    linked = (inside[1:] & inside[:-1]).any() and (inside[:, 1:] & inside[:, :-1]).any()
    return (rows, columns) if min(inside.shape) >= _LEAST and linked and inside.mean() >= 0.25 else None


def _extent(sampled: Array) -> slice:
    """The unbroken run through the centre if it is long enough, or else from the first sample to the last."""
    centre, gaps = len(sampled) // 2, np.flatnonzero(~sampled)
    start, stop = gaps[gaps <= centre].max(initial=-1) + 1, gaps[gaps >= centre].min(initial=len(sampled))
    if stop - start < _ENOUGH:
        start, stop = np.flatnonzero(sampled)[[0, -1]] + (0, 1)
    return slice(int(start), int(stop))


def gridded_still(kspace: Array, mask: Array, trajectory: Array, image_shape: tuple[int, int]) -> Still:
    """Low-resolution images fitted to the readouts of all frames of (frame, coil, spoke, sample) k-space, pooled."""
    taken = np.broadcast_to(mask.reshape(*mask.shape[:2], -1), trajectory.shape[:-1])
    radii = np.where(taken, np.linalg.norm(trajectory * np.array(image_shape, np.float32), axis=-1), np.inf).min(
        axis=(0, 1)
    )
    near = np.flatnonzero(radii <= radii.min() + _GRIDDED_RADIUS)
    inner = slice(near[0], near[-1] + 1)
    taken, trajectory = taken[..., inner], trajectory[:, :, inner]
    pooled = trajectory.reshape(1, -1, *trajectory.shape[2:])
    weights = capped_weights(pooled, taken.reshape(pooled.shape[:-1]), image_shape).reshape(taken.shape)[taken]
    points, samples = trajectory[taken], kspace[..., inner].swapaxes(0, 1)[:, taken]

    # Gridding alone shades each coil differently, by a few percent. Two Landweber steps remove that.
    nufft, weights = Nufft(image_shape, len(samples)), weights / np.float32(np.prod(image_shape))
    images = nufft.to_images(points, weights * samples)
    for _ in range(2):
        images += nufft.to_images(points, 0.9 * weights * (samples - nufft.to_samples(points, images)))
    reach = _dense_reach(points * image_shape)
    along_y, along_x = (range(-min(reach, size // 2), min(reach + 1, (size + 1) // 2)) for size in image_shape)
    return Still(images, (along_y, along_x), 0.0 if 2 * reach >= _ENOUGH else _GUESSED)


def _dense_reach(cells: Array) -> int:
    """Half the width of the central square whose Nyquist cells all hold a sample, for (sample, 2) coordinates."""
    edges = np.arange(-_BLOCK // 2, _BLOCK // 2 + 2) - 0.5
    filled = np.histogramdd(cells[np.abs(cells).max(axis=1) < edges[-1]], [edges, edges])[0] > 0
    dense = (
        half for half in range(_BLOCK // 2, _LEAST, -1) if resize_centred(filled, [2 * half + 1] * 2).mean() > 0.99
    )
    return next(dense, _LEAST + 1)

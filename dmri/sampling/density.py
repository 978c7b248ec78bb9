"""How much of k-space each sample of a trajectory stands for.

Lengths here are in Nyquist cells: 1 / ny by 1 / nx cycles per pixel, the spacing of a full Cartesian scan.
"""

import numpy as np

from dmri.core.arrays import Array

_STRAIGHTNESS = 0.1  # cells that a sample may lie off an evenly sampled line
_CENTRE_MISS = 2.0  # cells by which a spoke may miss the centre, as it does with gradient delays
_MOST_CROWDING = 2.0  # times the mean density; allowing more measured no better, and converged more slowly
_SAME_PLACE = 0.02  # cells within which samples count as repeats, and share one area


def density_weights(trajectory: Array, mask: Array | None, image_shape: tuple[int, int]) -> Array:
    """Density compensation: the area of k-space nearest to each sample, within its frame, in Nyquist cells.

    The adjoint NUFFT of weights * samples is then an image of the right brightness, whatever the spoke count.

    Args:
        trajectory: (frame, spoke, sample, 2) as (ky, kx) in cycles per pixel.
        mask: (frame, spoke) or (frame, spoke, sample), true where a sample was taken; None for all.
        image_shape: (ny, nx).

    Returns:
        float32 (frame, spoke, sample), zero outside the mask.
    """
    return full_and_capped_weights(trajectory, mask, image_shape)[0]


def capped_weights(trajectory: Array, mask: Array | None, image_shape: tuple[int, int]) -> Array:
    """As `density_weights`, but a readout stands for a strip at most one cell wide.

    Where readouts crowd they are evened out, and the gaps between them stay gaps. A frame then acts much like a
    Cartesian mask, with |A|^2 near 1, which preconditions the solver without amplifying noise.
    """
    return full_and_capped_weights(trajectory, mask, image_shape)[1]


def pooled_weights(trajectory: Array, mask: Array, image_shape: tuple[int, int]) -> tuple[Array, Array]:
    """`full_and_capped_weights` for frames that are solved together in a temporal basis, and so share their readouts.

    The areas are those among the readouts of all frames, times the number of frames. The weights are equal, as white
    noise asks, but where readouts crowd far beyond the mean they are lowered to a density that a solver can cope with.
    """
    frames, spokes, samples = shape = trajectory.shape[:-1]
    taken = np.broadcast_to(mask.reshape(frames, spokes, -1), shape)
    areas = density_weights(trajectory.reshape(1, -1, samples, 2), taken.reshape(1, -1, samples), image_shape)
    areas = areas.reshape(shape) * np.float32(frames)
    steps = (np.diff(trajectory, axis=2) * np.array(image_shape, np.float32))[taken[..., 1:] & taken[..., :-1]]
    step = np.clip(np.median(np.hypot(*steps.T)), _SAME_PLACE, 1) if len(steps) else 1.0
    mean_density = step * taken.sum() / areas.sum()
    return areas, np.minimum(np.float32(step), np.float32(min(_MOST_CROWDING * mean_density, 1)) * areas)


def fit_spokes(readouts: Array) -> tuple[Array, Array] | None:
    """(middle sample, step) of (spoke, sample, 2) readouts in cells; None unless all are even lines by the centre."""
    count = readouts.shape[1]
    if count < 4:
        return None
    index = np.arange(count) - (count - 1) / 2
    middles, steps = readouts.mean(axis=1), index @ readouts / (index @ index)
    lengths = np.linalg.norm(steps, axis=1)
    straight = np.abs(middles[:, None] + index[:, None] * steps[:, None] - readouts).max() <= _STRAIGHTNESS
    moments = np.abs(middles[:, 0] * steps[:, 1] - middles[:, 1] * steps[:, 0])
    return (middles, steps) if straight and (moments < _CENTRE_MISS * lengths).all() else None


def full_and_capped_weights(trajectory: Array, mask: Array | None, image_shape: tuple[int, int]) -> tuple[Array, Array]:
    """`density_weights` and `capped_weights` at the cost of one."""
    shape = trajectory.shape[:-1]
    present = np.ones(shape, bool) if mask is None else np.asarray(mask, bool).reshape(*shape[:2], -1)
    full, capped = np.zeros((2, *shape), np.float32)
    for frame, (points, taken) in enumerate(zip(trajectory, np.broadcast_to(present, shape), strict=True)):
        live = taken.any(axis=1)
        if live.any():
            full[frame, live], capped[frame, live] = _areas(points[live] * np.array(image_shape, float), taken[live])
    return full, capped


def unsampled_fraction(points: Array, image_shape: tuple[int, int]) -> float:
    """The fraction of the Nyquist cells within the disc |k| < 0.5 that hold none of the (point, 2) coordinates."""
    hit = np.zeros(image_shape, bool)
    hit[*(np.rint(points * image_shape).astype(int) % image_shape).T] = True
    ky, kx = (np.fft.fftfreq(size) for size in image_shape)
    return float(1 - hit[np.hypot(ky[:, None], kx) < 0.5].mean())


def _areas(readouts: Array, taken: Array) -> tuple[Array, Array]:
    spokes = fit_spokes(readouts) if taken.mean() > 0.9 else None
    if spokes is not None:
        middles, steps = spokes
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        if (np.linalg.norm(middles, axis=1) < _CENTRE_MISS + 0.03 * readouts.shape[1] * lengths[:, 0]).all():
            full, capped = (taken * _sector_areas(readouts, steps / lengths, lengths, width) for width in (np.inf, 1))
            return full, capped
    areas = np.zeros(taken.shape)
    areas[taken] = _voronoi_areas(readouts[taken])
    travel = np.linalg.norm(np.gradient(readouts, axis=1), axis=-1) if readouts.shape[1] > 1 else 1.0
    return areas, np.minimum(areas, np.clip(travel, _SAME_PLACE, 1))


def _sector_areas(spokes: Array, directions: Array, steps: Array, widest: float) -> Array:
    """Areas for whole spokes through the centre: step x radius x half the angle to the neighbour on each side."""
    radii = np.abs(spokes @ directions[:, :, None])[..., 0]
    # A ramp alone misjudges the kink at the centre, which offsets the image; this is the Euler-Maclaurin term.
    offsets = np.minimum(radii / steps, 1)
    radii += steps * (offsets**2 - offsets + 1 / 6) * (1 - offsets)
    bins = int(np.pi * radii.max() / _SAME_PLACE) + 1
    angles = np.round(np.arctan2(*directions.T) / np.pi * bins) % bins * np.pi / bins
    distinct, group, repeats = np.unique(angles, return_inverse=True, return_counts=True)
    gaps = np.diff(distinct, append=distinct[0] + np.pi)
    widths = sum(np.minimum(radii * side[group, None], widest) for side in (gaps, np.roll(gaps, 1))) / 2
    return np.asarray(steps * widths / repeats[group, None])


def _voronoi_areas(points: Array) -> Array:
    """Areas of the Voronoi cells of (point, 2) coordinates, closed by a fence one cell outside their hull."""
    from scipy.spatial import Voronoi

    places = np.round(points / _SAME_PLACE) @ np.array([1, 1j])
    _, group, repeats = np.unique(places, return_inverse=True, return_counts=True)
    sites = np.stack([np.bincount(group, axis) / repeats for axis in points.T], axis=1)
    diagram = Voronoi(np.concatenate([sites, _fence(sites)]))
    pairs, ends = diagram.ridge_points, np.array(diagram.ridge_vertices)
    # A ridge and the site on either side of it span a triangle of that site's cell.
    bases = np.linalg.norm(diagram.vertices[ends[:, 0]] - diagram.vertices[ends[:, 1]], axis=1)
    heights = np.linalg.norm(diagram.points[pairs[:, 0]] - diagram.points[pairs[:, 1]], axis=1) / 2
    areas = np.bincount(pairs.ravel(), np.repeat(bases * heights / 2, 2))
    return np.asarray((areas[: len(sites)] / repeats)[group])


def _fence(sites: Array) -> Array:
    """Points about a cell apart, on a convex outline one cell outside the sites."""
    from scipy.spatial import ConvexHull

    corners = sites[ConvexHull(sites, qhull_options="QJ").vertices] if len(sites) > 3 else sites
    around = np.arange(8) * np.pi / 4
    grown = (corners[:, None] + np.stack([np.sin(around), np.cos(around)], axis=1)).reshape(-1, 2)
    outline = grown[ConvexHull(grown).vertices]
    outline = np.concatenate([outline, outline[:1]])
    walked = np.concatenate([[0], np.linalg.norm(np.diff(outline, axis=0), axis=1).cumsum()])
    stops = np.linspace(0, walked[-1], int(walked[-1]) + 2, endpoint=False)
    return np.stack([np.interp(stops, walked, axis) for axis in outline.T], axis=1)

"""Coil maps from still coil images: one set, or two where the body folds into the field of view."""

import numpy as np

from dmri.coils.calibration import Still
from dmri.coils.channels import orthonormalise
from dmri.coils.espirit import espirit_matrices
from dmri.coils.smoothing import gaussian_weights, grow, interpolate, local_covariances, smoothest_field
from dmri.core.arrays import Array

_SHARPNESS = 50  # power of the eigenvalues: a vector at 0.99 competes with the first, and one at 0.9 does not
_PRESENT = 0.9  # eigenvalue from which a sensitivity may be present at a node
_FOLDED = 0.02**2  # share of the image's energy that one set must miss before a second is worth its cost
_ABOVE_NOISE = 2.5  # times the energy that noise and aliasing leave in the other directions
_GHOSTS = 0.4  # share of the still's own error that can pass for a fold
_TOUCHING = 0.05  # of the mean energy, along an edge that the body reaches
_OVERLAPPING = 0.015  # of the energy in the middle of the image, which is a ghost at 12% of the object
_SPOTS = 4  # nodes; a fold reaches along an edge, and so covers many more
_SPOT_WINDOW = 0.01  # of the field of view: standard deviation of the window of the fit there
_ABOVE_TYPICAL = 4.0  # times the median energy that a pixel misses; noise in several coils seldom reaches it
_ABOVE_GHOSTS = 3.0  # times the energy missed in the middle of the image


def estimate_maps(still: Still, sets: int | None = None) -> Array:
    """complex64 (set, coil, y, x) maps with a smooth phase.

    The first set has norm 1 everywhere, so that no anatomy is cropped. A second is orthogonal to it, and zero away
    from the fold. With `sets` None there is a second only if the first misses a noticeable part of the image; with 2,
    wherever the data admit one.
    """
    coils, shape = len(still.images), still.images.shape[1:]
    if coils == 1 or not still.images.any():
        return np.full((1, coils, *shape), coils**-0.5, np.complex64)
    images = still.images * (1 / np.abs(still.images).max())
    covariances = local_covariances(images)
    if still.bands is None:
        return _on_pixels([smoothest_field(_leading(covariances)[:, :, None])], shape)

    values, vectors = np.linalg.eigh(espirit_matrices(images, still.bands))
    first = _strongest(values, vectors, covariances)
    single = _on_pixels([smoothest_field(first[:, :, None])], shape)
    possible = values[..., -2] > _PRESENT
    if sets == 1 or not possible.any() or (sets is None and coils == 2):
        return single

    second = _across(first, vectors[..., -2:].mT)

    def missed_by(maps: Array) -> Array:
        return np.asarray(possible * _missed_energy(images, maps[0], second) / _energies(covariances).mean())

    def is_small(missed: Array) -> bool:
        return missed.mean() < _FOLDED + _GHOSTS * still.error and not _lies_at_edges(missed, covariances)

    missed = missed_by(single)
    if sets is None and is_small(missed):
        return single
    if sets is None and is_small(missed_by(fitted := _fitted_at_spots(images, single, missed))):
        return _fitted_by_pixel(images, fitted, missed > _FOLDED)
    fold = grow(missed > _FOLDED)
    maps = _two_sets(np.stack([first, second], axis=2), fold, shape)
    maps[1] *= interpolate((grow(fold) | (possible & (sets == 2))).astype(np.float32), shape) > 0.5
    return maps


def overlaps_in_the_middle(still: Still, maps: Array) -> bool:
    """Whether the second set of (set, coil, y, x) maps holds signal in the middle, where no fold reaches."""
    rows, columns = (slice(size // 3, size - size // 3) for size in maps.shape[-2:])
    parts = (maps[..., rows, columns].conj() * still.images[:, rows, columns]).sum(axis=1).astype(np.complex128)
    energies = (np.abs(parts) ** 2).sum(axis=(1, 2))
    return bool(energies[1:].sum() > (_OVERLAPPING + _GHOSTS * still.error) * energies.sum())


def continue_phase(maps: Array, neighbour: Array) -> None:
    """Turn the phase of (set, coil, y, x) `maps`, smoothly and in place, to agree with other maps of the same coils."""
    blur_y, blur_x = (gaussian_weights(np.arange(size), np.arange(size), size / 8) for size in maps.shape[-2:])
    for own, other in zip(maps, neighbour, strict=False):
        overlap = (other * own.conj()).sum(axis=0)
        # In air the maps are arbitrary and do not overlap, so it has little say.
        overlap *= np.abs(overlap) ** 4
        own *= np.exp(1j * np.angle(blur_y @ overlap @ blur_x.T + 0.1 * overlap.mean()))


def _strongest(values: Array, vectors: Array, covariances: Array) -> Array:
    """ESPIRiT's first eigenvector at each node; where others tie with it, the mix that holds most of the image."""
    filters = (vectors * np.clip(values / values[..., -1:], 0.5, 1)[..., None, :] ** _SHARPNESS) @ vectors.conj().mT
    levels = _energies(covariances)[..., None, None]
    shares = covariances / (levels + 1e-4 * levels.mean()) + 1e-3 * np.eye(values.shape[-1])
    return _leading(filters @ shares @ filters)


def _missed_energy(images: Array, maps: Array, directions: Array) -> Array:
    """For each node, the energy outside `maps` along its direction, beyond what noise puts in any direction."""
    leftovers = local_covariances(images - maps * (maps.conj() * images).sum(axis=0))
    along = np.einsum("yxa,yxab,yxb->yx", directions.conj(), leftovers, directions).real
    elsewhere = (_energies(leftovers) - along) / max(len(images) - 2, 1)
    return np.asarray(along - _ABOVE_NOISE * elsewhere)


def _lies_at_edges(missed: Array, covariances: Array) -> bool:
    """Whether the missed energy is where a fold would put it: by two opposite edges that the body reaches.

    Ghosts of what moves can hold more energy than a fold, but they lie all over the image.
    """
    energies = _energies(covariances)
    for losses, levels in ((missed, energies), (missed.T, energies.T)):
        rows, depth = np.maximum(losses, 0).mean(axis=1), len(losses) // 6
        if depth and min(levels[0].mean(), levels[-1].mean()) > _TOUCHING * levels.mean():
            edges = rows[:depth].mean() + rows[-depth:].mean()
            if edges / 2 > _FOLDED + _ABOVE_GHOSTS * rows[depth:-depth].mean():
                return True
    return False


def _fitted_at_spots(images: Array, single: Array, missed: Array) -> Array:
    """One set of maps, fitted to the images around the few nodes where it misses most.

    Beside a loop that nearly touches the body, its sensitivity changes faster than ESPIRiT's kernels can follow. That
    is no fold, and a second set would double the time of the whole solve for its sake.
    """
    shape = images.shape[1:]
    spots = missed > max(np.sort(missed, axis=None)[-_SPOTS - 1 :][0], _FOLDED)
    blur_y, blur_x = (gaussian_weights(np.arange(size), np.arange(size), size * _SPOT_WINDOW) for size in shape)
    image = (single[0].conj() * images).sum(axis=0)
    energy = (blur_y @ (image * image.conj()) @ blur_x.T).real
    change = blur_y @ ((images - single[0] * image) * image.conj()) @ blur_x.T / (energy + 0.01 * energy.mean())
    return orthonormalise(single + change * interpolate(grow(spots).astype(np.float32), shape).clip(0, 1))[0]


def _fitted_by_pixel(images: Array, single: Array, nodes: Array) -> Array:
    """Right at a loop that fit is too smooth. Around `nodes`, each pixel takes up what it misses beyond noise."""
    image = (single[0].conj() * images).sum(axis=0)
    leftover = images - single[0] * image
    missed, energy = (np.abs(leftover) ** 2).sum(axis=0), np.abs(image) ** 2
    floor = _ABOVE_TYPICAL * np.median(missed) + np.finfo(np.float32).tiny
    share = (1 - floor / np.maximum(missed, floor)) * interpolate(grow(nodes).astype(np.float32), image.shape).clip(
        0, 1
    )
    return orthonormalise(single + share * leftover * image.conj() / (energy + floor))[0]


def _two_sets(pairs: Array, fold: Array, shape: tuple[int, ...]) -> Array:
    """In the fold any two orthogonal mixes will do; the first set takes the one that continues the body."""
    main = smoothest_field(pairs, np.stack([np.ones_like(fold), fold], axis=-1))
    return _on_pixels([main, smoothest_field(_across(main, pairs)[:, :, None])], shape)


def _across(vectors: Array, pairs: Array) -> Array:
    """Unit vectors orthogonal to (y, x, coil) `vectors`, in the planes of the orthonormal (y, x, 2, coil) `pairs`."""
    shares = np.einsum("yxsc,yxc->yxs", pairs, vectors.conj())
    across = shares[..., :1] * pairs[:, :, 1] - shares[..., 1:] * pairs[:, :, 0]
    return np.asarray(across / np.maximum(np.linalg.norm(across, axis=-1, keepdims=True), 1e-9))


def _on_pixels(fields: list[Array], shape: tuple[int, ...]) -> Array:
    stack = np.stack(fields)
    # Each set may still have any one phase. Tying it to a coil keeps it the same whatever the scale of the data.
    centres = stack[:, stack.shape[1] // 2, stack.shape[2] // 2]
    strong = np.abs(centres) >= 0.5 * np.abs(centres).max(axis=1, keepdims=True)
    stack *= np.exp(-1j * np.angle(centres[np.arange(len(stack)), strong.argmax(axis=1)]))[:, None, None, None]
    return orthonormalise(interpolate(stack.transpose(0, 3, 1, 2), shape))[0]


def _leading(matrices: Array) -> Array:
    return np.asarray(np.linalg.eigh(matrices)[1][..., -1], np.complex64)


def _energies(covariances: Array) -> Array:
    return np.asarray(np.trace(covariances, axis1=-2, axis2=-1).real)

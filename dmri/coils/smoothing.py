"""Smooth fields on a coarse grid of nodes. Coil maps vary slowly, so they are found there and interpolated."""

import numpy as np

from dmri.core.arrays import Array

_NODES = 24
_SWEEPS = 30
_WINDOW = 1 / 48  # of the field of view: standard deviation of the neighbourhood of a node
_BLURRED_SIZE = 64


def nodes_for(shape: tuple[int, ...]) -> list[Array]:
    """Positions along y and x, in pixels, from the first pixel to the last."""
    return [np.linspace(0, size - 1, min(size, _NODES)) for size in shape]


def local_covariances(images: Array) -> Array:
    """The (node y, node x, coil, coil) covariance of (coil, y, x) images around each node.

    The images are blurred first, since their fine detail is mostly noise and aliasing.
    """
    blurs, windows = [], []
    for nodes, size in zip(nodes_for(images.shape[1:]), images.shape[1:], strict=True):
        pixels = np.linspace(0, size - 1, min(size, _BLURRED_SIZE))
        blurs.append(gaussian_weights(pixels, np.arange(size), max(size / _BLURRED_SIZE, 0.3)))
        windows.append(gaussian_weights(nodes, pixels, max(size * _WINDOW, 0.3)))
    blurred = blurs[0] @ images @ blurs[1].T
    return np.stack([windows[0] @ (coil * blurred.conj()) @ windows[1].T for coil in blurred]).transpose(2, 3, 0, 1)


def gaussian_weights(centres: Array, positions: Array, width: float) -> Array:
    """(centre, position) weights of Gaussian means, typed to multiply complex64 arrays."""
    distances = np.abs(centres[:, None] - positions) / width
    weights = np.exp(-0.5 * distances**2) * (distances < 5)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.complex64)


def smoothest_field(vectors: Array, allowed: Array | None = None) -> Array:
    """Unit (y, x, coil) vectors that change as little as they can from node to node.

    Each is a combination of that node's orthonormal (y, x, choice, coil) `vectors`. With one choice, only the
    phase is free. The bool (y, x, choice) `allowed` rules choices out; the first must be allowed everywhere.
    """
    conjugates = vectors.conj() if allowed is None else vectors.conj() * allowed[..., None]

    def nearest(at: tuple[int | slice, ...], guide: Array) -> Array:
        shares = np.einsum("...sc,...c->...s", conjugates[at], guide)
        shares[..., 0] += 1e-6  # settles the phase where the guide is orthogonal
        shares /= np.linalg.norm(shares, axis=-1, keepdims=True)
        return np.asarray(np.einsum("...s,...sc->...c", shares, vectors[at]))

    # Growing outwards from the centre leaves no vortex of phase, which no amount of smoothing would remove.
    field = vectors[:, :, 0].copy()
    middle = field.shape[1] // 2
    for row, inner in outwards(field.shape[0], field.shape[0] // 2):
        field[row, middle] = nearest((row, middle), field[inner, middle])
    for column, inner in outwards(field.shape[1], middle):
        field[:, column] = nearest((slice(None), column), _blur(_blur(field[:, inner], 0), 0))
    for _ in range(_SWEEPS):
        field = nearest((slice(None),), _blur(_blur(field, 0), 1))
    return field


def outwards(count: int, start: int) -> list[tuple[int, int]]:
    """(index, its neighbour towards `start`) for every index but `start`, the nearest first."""
    indices = sorted(range(count), key=lambda index: abs(index - start))[1:]
    return [(index, index + 1 if index < start else index - 1) for index in indices]


def interpolate(values: Array, shape: tuple[int, ...]) -> Array:
    """(..., node y, node x) -> (..., y, x), by local cubics."""
    along_y, along_x = (_cubic(*sizes).astype(values.dtype) for sizes in zip(values.shape[-2:], shape, strict=True))
    return np.asarray(along_y @ (np.ascontiguousarray(values) @ along_x.T))


def _cubic(nodes: int, size: int) -> Array:
    """(pixel, node) Lagrange weights of the four nearest nodes."""
    if nodes == size:
        return np.eye(size)
    at = np.linspace(0, nodes - 1, size)
    first = np.clip(at.astype(int) - 1, 0, nodes - 4)
    weights = np.zeros((size, nodes))
    for own in range(4):
        factors = [(at - first - other) / (own - other) for other in range(4) if other != own]
        weights[np.arange(size), first + own] = np.prod(factors, axis=0)
    return weights


def grow(region: Array) -> Array:
    """A bool (y, x) region with the nodes that touch it."""
    return _blur(_blur(region, 0), 1)


def _blur(field: Array, axis: int) -> Array:
    """The sum of each node and its two neighbours along `axis`."""
    total = field.copy()
    source, target = field.swapaxes(0, axis), total.swapaxes(0, axis)
    target[1:] += source[:-1]
    target[:-1] += source[1:]
    return total

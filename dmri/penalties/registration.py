"""Finding where the tissue of the mean image lies in each frame.

Displacements are (frame, 2, y, x) pixels along y and x, held at one node for each square of NODE x NODE pixels. They
are fitted from coarse to fine by Lucas and Kanade's least squares, with the mean of the aligned frames as the target.
"""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.penalties.warp import NODE, X, Y, resample
from dmri.penalties.windows import pooled, spread

SMALLEST_SIDE = 4 * NODE  # smaller images hold no window
_FINE, _COARSE = NODE // 2, NODE  # pixels along a cell of the two levels
_FIRST_STEPS = (_COARSE, _COARSE, _FINE, _FINE)  # a step moves by at most a cell
_LATER_STEPS = (_FINE, _FINE)
_WINDOW = 5.0  # pixels: a displacement is fitted in this window, and smoothed by it; 3.5 measured the same
_EDGE_WINDOW = 3.0  # pixels: what is smoother than this is brightness, not an edge
_CONTRAST_WINDOW = 6.0  # pixels over which edges are levelled
_FAINT = 0.01  # edges are not raised further than one of this size, for the root of images of intensity 1
_DAMPING = 0.002  # squared slope of the levelled edges below which a displacement is drawn to zero
_STILL = 0.1  # pixels: a smaller root mean square displacement gains nothing, and none is quicker to apply
_BLOCK = 4  # fine cells along a block whose rank is weighed
_RANK_FLOOR = 0.1  # of the expected error: weaker components do not count towards a rank
_DECISIVE = 1.0  # a fall in the logarithm of the determinant that earns full trust
_BORDER = 2  # nodes over which motion across the image's edge fades, since no penalty would hold pixels that left


class Registration:
    """Displacements that are refined as the images improve.

    Args:
        error: that a pixel is expected to hold.
    """

    def __init__(self, error: float) -> None:
        self._error = error
        self._nodes: Array | None = None

    def update(self, images: Array) -> Array:
        """The displacements of (frame, set, y, x) images, where they make the frames more alike, and elsewhere 0."""
        sizes = np.stack(map_tiles(lambda image: pooled(np.abs(image).sum(axis=0), _FINE / 2, _FINE), images))
        nodes = self._nodes
        steps = _FIRST_STEPS if nodes is None else _LATER_STEPS
        if nodes is None:
            nodes = np.zeros((len(images), 2, *(-(-size // NODE) for size in images.shape[Y:])), np.float32)
        roots = np.sqrt(sizes)  # so that bright fat does not outweigh the heart
        edges = {cell: _edges(roots if cell == _FINE else pooled(roots, 1, 2), cell) for cell in set(steps)}
        for cell in steps:
            nodes = nodes + np.clip(_fitted(edges[cell], nodes, cell) - nodes, -cell, cell)
            nodes -= nodes.mean(axis=0)
        self._nodes = nodes
        trusted = pooled(nodes, _WINDOW / NODE) * self._trust(sizes, nodes)
        trusted[:, 0] *= _fading(nodes.shape[Y])[:, None]
        trusted[:, 1] *= _fading(nodes.shape[X])
        travel = np.square(trusted).sum(axis=1).mean(axis=0)
        return np.asarray(trusted * (1 - _STILL**2 / np.maximum(travel, _STILL**2)))

    def _trust(self, sizes: Array, nodes: Array) -> Array:
        """From 0 to 1 at each node. Arriving contrast agent can pass for motion, but a warp then raises the rank."""
        aligned = _warped(sizes, _field(nodes, _FINE, sizes.shape), _FINE)
        floor = _RANK_FLOOR * self._error
        after, before = map_tiles(lambda images: _log_determinants(images / floor), (aligned, sizes))
        rise = pooled(after - before, 0.7)
        cell = _BLOCK * _FINE // NODE
        return spread(np.clip(-rise / _DECISIVE, 0, 1).astype(np.float32), cell / 2, cell, nodes.shape)


def _fading(count: int) -> Array:
    return np.asarray(np.minimum(np.arange(count), np.arange(count)[::-1]).clip(0, _BORDER) / _BORDER, np.float32)


def _edges(images: Array, cell: int) -> Array:
    """Edges of about equal strength, whatever the shading and the contrast of each frame."""
    detail = images - pooled(images, max(_EDGE_WINDOW / cell, 1))
    return np.asarray(detail / np.sqrt(pooled(detail * detail, _CONTRAST_WINDOW / cell) + _FAINT**2))


def _field(nodes: Array, cell: int, shape: tuple[int, ...]) -> Array:
    return spread(nodes, _WINDOW / cell, NODE // cell, shape)


def _warped(images: Array, field: Array, cell: int) -> Array:
    return resample(resample(images.astype(np.complex64), field[:, 1] / cell, X), field[:, 0] / cell, Y).real


def _fitted(edges: Array, nodes: Array, cell: int) -> Array:
    """The displacements that best explain how the frames differ from their mean, to first order about `nodes`."""
    field = _field(nodes, cell, edges.shape)
    aligned = _warped(edges, field, cell)
    mean = aligned.mean(axis=0)
    slope_y, slope_x = np.gradient(mean, cell)
    change = mean - aligned + slope_y * field[:, 0] + slope_x * field[:, 1]

    def window(values: Array) -> Array:
        return pooled(values, max(_WINDOW / cell, 1.5), NODE // cell)

    # A local change of brightness is fitted too, by taking the mean's part out of every product.
    terms = (slope_y, slope_x, change)
    shared, energy = [window(term * mean) for term in terms], window(mean * mean) + np.float32(1e-3)
    yy, xx, xy, yt, xt = (
        window(terms[a] * terms[b]) - shared[a] * shared[b] / energy
        for a, b in ((0, 0), (1, 1), (0, 1), (0, 2), (1, 2))
    )
    yy, xx = yy + _DAMPING, xx + _DAMPING
    return np.asarray(np.stack([xx * yt - xy * xt, yy * xt - xy * yt], axis=1) / (yy * xx - xy * xy))


def _log_determinants(images: Array) -> Array:
    """A smooth count of rank: log det(1 + X X^T / size), for the (cell, frame) matrix X of each block."""
    padded = np.pad(images, [(0, 0), *((0, -size % _BLOCK) for size in images.shape[1:])], mode="edge")
    rows, columns = (size // _BLOCK for size in padded.shape[1:])
    split = padded.reshape(-1, rows, _BLOCK, columns, _BLOCK).transpose(1, 3, 2, 4, 0)
    blocks = split.astype(np.float64, order="C").reshape(rows, columns, _BLOCK**2, -1)
    return np.asarray(np.linalg.slogdet(blocks @ blocks.mT / max(blocks.shape[-2:]) + np.eye(_BLOCK**2))[1])

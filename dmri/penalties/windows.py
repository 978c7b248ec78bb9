"""Gaussian windows between pixels and coarser grids. They are matrices, since a product is faster than a filter."""

from functools import lru_cache

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles, spans

_REACH = 4  # standard deviations; the tail is cut, since numbers too small for single precision multiply slowly
_PIXELS_A_TASK = 50_000


def pooled(values: Array, width: float, cell: int = 1) -> Array:
    """Local means of (..., y, x) values around each cell of `cell` x `cell`, in a window of deviation `width`."""
    along_y, along_x = (_windows(size, width, cell) for size in values.shape[-2:])
    return _between(along_y, values, along_x.T)


def spread(cells: Array, width: float, cell: int, shape: tuple[int, ...]) -> Array:
    """The smooth (..., y, x) field, of `shape`, that has about these values in its cells."""
    along_y, along_x = (_windows(size, width, cell, over_cells=True) for size in shape[-2:])
    return _between(along_y.T, cells, along_x)


def spreading_matrix(size: int, width: float, cell: int) -> Array:
    """The (cell, pixel) matrix of `spread` along one axis."""
    return _windows(size, width, cell, over_cells=True)


def _between(left: Array, images: Array, right: Array) -> Array:
    """left @ image @ right for each of (..., y, x), on all threads."""
    stack = images.reshape(-1, *images.shape[-2:])
    result = np.empty((len(stack), len(left), right.shape[1]), np.result_type(left, images))
    runs = spans(len(stack), _PIXELS_A_TASK // max(stack[0].size, result[0].size))
    map_tiles(lambda run: np.matmul(left @ np.ascontiguousarray(stack[run]), right, out=result[run]), runs)
    return result.reshape(*images.shape[:-2], *result.shape[1:])


@lru_cache(64)
def _windows(size: int, width: float, cell: int, over_cells: bool = False) -> Array:
    """(cell, pixel) weights that sum to 1 over the pixels, or else over the cells."""
    distances = (np.arange(0, size, cell)[:, None] + (cell - 1) / 2 - np.arange(size)) / width
    weights = np.where(np.abs(distances) < _REACH, np.exp(-(distances.clip(-_REACH, _REACH) ** 2) / 2), 0)
    return np.asarray(weights / weights.sum(axis=0 if over_cells else 1, keepdims=True), np.float32)

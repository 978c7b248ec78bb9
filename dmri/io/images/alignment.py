"""Storing one series as another is stored. Converters flip and swap axes, and record that only in the geometry."""

import itertools
from dataclasses import replace

import numpy as np

from dmri.core.arrays import Array
from dmri.io.images.stacks import first_pixels
from dmri.records import Series

_TOLERANCE = 0.25  # of a pixel


def aligned(series: Series, target: Series) -> Series | None:
    """The pixels of `series` that lie where those of `target` do, in its order. Nothing is interpolated.

    It is `series` itself if that needs no change, or if either position is unknown; and None if no flip, swap of axes
    or choice of slices brings the two together.
    """
    if series.geometry.centres is None or target.geometry.centres is None:
        return series
    wanted = _corners(target, _indices(target))
    tolerance = _TOLERANCE * min(target.geometry.pixel_size)
    for axes, down, across in itertools.product(itertools.permutations(range(3)), (1, -1), (1, -1)):
        indices = [index.transpose(axes)[:, ::down, ::across] for index in _indices(series)]
        if indices[0].shape[1:] != target.images.shape[-2:]:
            continue
        corners = _corners(series, indices)
        together = np.linalg.norm(wanted[:, None] - corners, axis=-1).max(axis=(2, 3)) < tolerance
        if (axes, down, across, len(corners)) == ((0, 1, 2), 1, 1, len(wanted)) and together.diagonal().all():
            return series
        if together.any(axis=1).all():
            frames = series.slices.swapaxes(0, 1).transpose(0, *(axis + 1 for axis in axes))
            images = frames.swapaxes(0, 1)[together.argmax(axis=1), :, ::down, ::across]
            geometry = replace(target.geometry, frame_interval=series.geometry.frame_interval)
            return Series(images if len(images) > 1 else images[0], geometry=geometry)
    return None


def _indices(series: Series) -> tuple[Array, ...]:
    """The slice, row and column of every pixel, as three (slice, y, x) views."""
    return np.broadcast_arrays(*np.indices((series.slice_count, *series.images.shape[-2:]), sparse=True))


def _corners(series: Series, indices: tuple[Array, ...] | list[Array]) -> Array:
    """(plane, 2, 2, 3): the LPS positions of the corners of each plane of `indices`."""
    slices, rows, columns = (index[:, [[0], [-1]], [0, -1]] for index in indices)
    firsts, directions = first_pixels(series.geometry, series.slice_count, series.images.shape[-2:])
    dy, dx = series.geometry.pixel_size
    steps = dx * columns[..., None] * directions[slices, 0] + dy * rows[..., None] * directions[slices, 1]
    return np.asarray(firsts[slices] + steps)

"""Sorting slices into stacks that one affine matrix can place."""

import numpy as np

from dmri.core.arrays import Array
from dmri.records import Geometry

POSITION_TOLERANCE = 0.05  # mm; above the rounding in scanners' headers, and far below a pixel
DIRECTION_TOLERANCE = 1e-3


def orthonormal(directions: Array) -> Array:
    """The nearest exactly orthonormal matrices; some viewers refuse directions that have been rounded."""
    left, _, right = np.linalg.svd(directions)
    result: Array = left @ right
    return result


def first_pixels(geometry: Geometry, slice_count: int, image_shape: tuple[int, ...]) -> tuple[Array, Array]:
    """(slice, 3) LPS position of pixel (0, 0), and (slice, 3, 3) orthonormal directions."""
    centres, directions = geometry.placement(slice_count)
    directions = orthonormal(directions)
    return centres - centre_offset(directions, geometry.pixel_size, image_shape), directions


def centre_offset(directions: Array, pixel_size: tuple[float, float], image_shape: tuple[int, ...]) -> Array:
    """The vector in mm from pixel (0, 0) to pixel (ny // 2, nx // 2)."""
    (ny, nx), (dy, dx) = image_shape, pixel_size
    offset: Array = (nx // 2) * dx * directions[..., 0, :] + (ny // 2) * dy * directions[..., 1, :]
    return offset


def find_stacks(positions: Array, directions: Array) -> list[list[int]]:
    """Slice indices in groups that are parallel, in line along their normal and evenly spaced.

    Slices keep their order where it runs one way through space, and are otherwise sorted along the normal.
    """
    columns: list[list[int]] = []
    for index in range(len(positions)):
        for column in columns:
            shift = directions[index, :2] @ (positions[index] - positions[column[0]])
            parallel = np.abs(directions[index, :2] - directions[column[0], :2]).max() < DIRECTION_TOLERANCE
            if parallel and np.abs(shift).max() < POSITION_TOLERANCE:
                column.append(index)
                break
        else:
            columns.append([index])
    return [run for column in columns for run in _even_runs(column, positions @ directions[column[0], 2])]


def _even_runs(column: list[int], depths: Array) -> list[list[int]]:
    if not (np.diff(depths[column]) < 0).all():
        column = sorted(column, key=lambda index: depths[index])
    runs = [column[:1]]
    for index in column[1:]:
        along = depths[[*runs[-1], index]]
        even = np.linspace(along[0], along[-1], len(along))
        if abs(along[-1] - along[-2]) > POSITION_TOLERANCE and np.abs(along - even).max() < POSITION_TOLERANCE:
            runs[-1].append(index)
        else:
            runs.append([index])
    return runs

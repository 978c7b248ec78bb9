"""Coordinates and smooth fields. A point is the complex number x + iy, and the field of view runs from -1 to 1."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, int]


def checked_shape(shape: int | Shape, frames: int = 1) -> Shape:
    """(ny, nx), from one size or two."""
    sizes = np.array([shape, shape] if np.ndim(shape) == 0 else shape)
    if sizes.shape != (2,) or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise ValueError(f"the shape is {shape}; give a positive whole number, or two as (ny, nx)")
    if frames < 1:
        raise ValueError(f"the frame count is {frames}; give 1 or more")
    return int(sizes[0]), int(sizes[1])


def points(shape: Shape) -> Array:
    """complex64 (y, x) position of each pixel, with 0 at index N // 2 and y pointing down the image."""
    y, x = ((np.arange(size) - size // 2) * 2 / size for size in shape)
    return np.asarray(x + 1j * y[:, None], np.complex64)


def smooth_noise(rng: np.random.Generator, shape: Shape, cells: int, rows: int | None = None) -> Array:
    """float32 random field of about unit variance, with `cells` independent values across and `rows` down.

    The draws do not depend on `shape`, so one seed gives one picture at every size.
    """
    coarse = rng.standard_normal((rows or cells, cells), np.float32)
    return np.array(Image.fromarray(coarse).resize(shape[::-1], Image.Resampling.LANCZOS))


def rough_noise(rng: np.random.Generator, shape: Shape) -> Array:
    """float32 random field of about unit variance with detail at every scale, as tissue has."""
    weights = {9: 0.5, 21: 0.5, 47: 0.45, 103: 0.45, 211: 0.4}
    return np.asarray(sum(weight * smooth_noise(rng, shape, cells) for cells, weight in weights.items()))


def blur(image: Array, width: float) -> Array:
    """float32 Gaussian blur; `width` is the standard deviation in the units of `points`. Edges do not wrap."""
    for _ in range(2):
        axis = np.arange(len(image), dtype=np.float32) * 2 / len(image)
        kernel = np.exp(-0.5 * np.minimum(((axis[:, None] - axis) / width) ** 2, 50))
        image = (kernel / kernel.sum(axis=1, keepdims=True) @ image.astype(np.float32)).T
    return image


def ramp(values: Array, start: float, end: float) -> Array:
    """A smooth step from 0 at `start` to 1 at `end`."""
    part = np.clip((values - start) / (end - start), 0, 1)
    return np.asarray(part * part * (3 - 2 * part))

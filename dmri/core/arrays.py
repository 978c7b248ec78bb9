"""The array conventions: centred unitary FFTs, centred crops and the Casorati view."""

import math
import mmap
from collections.abc import Sequence
from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
PLANE = (-2, -1)
_LARGE_BYTES = 1 << 24


def fftc(images: Array, axes: Sequence[int] = PLANE) -> Array:
    """Unitary FFT with sign minus and the origin at N // 2, for one-off transforms. Keeps the precision."""
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)


def ifftc(kspace: Array, axes: Sequence[int] = PLANE) -> Array:
    """The inverse of `fftc`."""
    return np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes)


def resize_centred(array: Array, shape: Sequence[int]) -> Array:
    """Crop or zero-pad the last `len(shape)` axes, keeping index N // 2 at the centre. A crop is a view."""
    old_shape = array.shape[array.ndim - len(shape) :]
    common = [min(old, new) for old, new in zip(old_shape, shape, strict=True)]

    def middle(sizes: Sequence[int]) -> tuple[EllipsisType | slice, ...]:
        starts = [size // 2 - kept // 2 for size, kept in zip(sizes, common, strict=True)]
        return (..., *(slice(start, start + kept) for start, kept in zip(starts, common, strict=True)))

    if common == list(shape):
        return array[middle(old_shape)]
    resized = np.zeros((*array.shape[: array.ndim - len(shape)], *shape), array.dtype)
    resized[middle(shape)] = array[middle(old_shape)]
    return resized


def mostly_zeros(shape: Sequence[int]) -> Array:
    """complex64 zeros for undersampled k-space, of which only the pages that are written take memory and time.

    NumPy asks Linux for huge pages, and a single line would claim a whole one.
    """
    size = 8 * math.prod(shape)
    if size < _LARGE_BYTES or not hasattr(mmap, "MADV_NOHUGEPAGE"):
        return np.zeros(shape, np.complex64)
    try:
        pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    except OSError:  # no huge pages to refuse; or no memory, which NumPy then reports in the usual way
        return np.zeros(shape, np.complex64)
    return np.frombuffer(pages, np.complex64).reshape(shape)


def all_finite(array: Array) -> bool:
    """A finite sum of squares proves it, and takes a tenth of the time of a test of each value."""
    if array.nbytes > _LARGE_BYTES and array.ndim > 2 and not array.flags.c_contiguous:
        return all(all_finite(np.ascontiguousarray(part)) for part in array)
    if array.flags.c_contiguous and array.dtype.char in "fdFD" and np.isfinite(np.vdot(array, array)):
        return True
    return bool(np.isfinite(array).all())


def to_casorati(images: Array) -> Array:
    """View C-ordered (frame, ...) images as the (pixels, frames) matrix, one frame a column."""
    return images.reshape(len(images), -1).T


def to_frames(matrix: Array, image_shape: Sequence[int]) -> Array:
    """The inverse of `to_casorati`; a view when the matrix is column-major."""
    return matrix.T.reshape(-1, *image_shape)

"""The pictures and curves that show whether to trust a result, as arrays for the report and the figures."""

import math

import numpy as np

from dmri.core.arrays import Array, resize_centred, to_casorati
from dmri.records import Run, Scan, Series
from dmri.view.display import View, tile

MOST_COILS = 32
_MAP_SIDE = 128  # pixels
_TRAJECTORY_SIDE = 255  # pixels


def slice_array(record: Scan | Series, name: str, index: int) -> Array | None:
    """One slice of an optional array. An array that all slices share may hold just one."""
    array: Array | None = getattr(record, name)
    stacked = record.has_slice_axis if isinstance(record, Scan) else record.images.ndim == 4
    if array is None or not stacked:
        return array
    part: Array = array[index if len(array) > 1 else 0]
    return part


def run_of(series: Series, index: int) -> Run | None:
    """How a slice was solved. Where a volume was solved in other planes than its slices, the middle plane's run."""
    if not series.runs:
        return None
    return series.runs[index if series.has_run_per_slice else len(series.runs) // 2]


def singular_values(images: Array) -> Array:
    """Of the Casorati matrix of (frame, y, x) images, largest first."""
    precise = images.astype(np.result_type(images, np.float32), copy=False)
    values: Array = np.linalg.svd(to_casorati(precise), compute_uv=False)
    return values


def relative(values: Array) -> Array:
    """Divided by the first value, so that curves of any scale share one axis."""
    values = np.asarray(values, float)
    return values / values[0] if len(values) and values[0] else values


def liveliest_pixel(images: Array) -> tuple[int, int]:
    """The (row, column) around which real (frame, y, x) images change most: where profiles are worth taking."""
    from scipy.ndimage import gaussian_filter

    change = (images / (np.abs(images).max() or 1)).std(axis=0)
    if change.max() < 1e-6:
        return change.shape[0] // 2, change.shape[1] // 2
    row, column = np.unravel_index(gaussian_filter(change, np.divide(change.shape, 16)).argmax(), change.shape)
    return int(row), int(column)


def sampling_pictures(record: Scan | Series, index: int) -> tuple[Array, Array] | None:
    """Where k-space was sampled, as bool (frame, ky, kx), and an overview of all frames.

    The overview is (ky, frame) through the centre of kx, or for a trajectory the (ky, kx) that any frame reached.
    In a Cartesian volume kz takes the place of kx.
    """
    if record.volume and record.trajectory is None and record.mask is not None:
        lines = np.asarray(record.mask.reshape(*record.mask.shape[:3], -1).any(axis=-1))  # (kz, frame, ky)
        return lines.transpose(1, 2, 0), lines[len(lines) // 2].T
    index = record.slice_count // 2 if record.volume else index  # an outer partition may be empty
    mask, trajectory = (slice_array(record, name, index) for name in ("mask", "trajectory"))
    if trajectory is not None:
        frames = _rasterise(trajectory, mask)
        return frames, np.asarray(frames.any(axis=0))
    if mask is None:
        return None
    if mask.ndim == 2:
        width = record.kspace.shape[-1] if isinstance(record, Scan) else record.images.shape[-1]
        mask = np.broadcast_to(mask[..., None], (*mask.shape, width))
    return mask.astype(bool, copy=False), mask[..., mask.shape[-1] // 2].T.astype(bool)


def _rasterise(trajectory: Array, mask: Array | None) -> Array:
    pictures = np.zeros((len(trajectory), _TRAJECTORY_SIDE, _TRAJECTORY_SIDE), bool)
    for frame, points in enumerate(trajectory):
        taken = points.reshape(-1, 2) if mask is None else points[mask[frame].astype(bool)].reshape(-1, 2)
        rows, columns = np.rint((np.clip(taken, -0.5, 0.5) + 0.5) * (_TRAJECTORY_SIDE - 1)).astype(int).T
        pictures[frame, rows, columns] = True
    return pictures


def maps_picture(maps: Array, image_shape: tuple[int, ...], view: View) -> Array:
    """The first coils of (coil, y, x) maps side by side as uint8 RGB: magnitude is brightness and phase is hue."""
    step = math.ceil(max(image_shape) / _MAP_SIDE)
    small = view.apply(resize_centred(maps[:MOST_COILS], image_shape))[:, ::step, ::step]
    columns = min(len(small), max(4, math.ceil(len(small) / 3)))
    picture = tile(np.pad(small, ((0, 0), (1, 1), (1, 1))), columns)
    brightness = np.abs(picture) / (np.abs(picture).max() or 1)
    hue = 0.65 + 0.35 * np.cos(np.angle(picture)[..., None] - 2 * np.pi / 3 * np.arange(3))
    colours: Array = np.rint(255 * brightness[..., None] * hue).astype(np.uint8)
    return colours

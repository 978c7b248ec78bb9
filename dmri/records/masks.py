"""Which samples were measured: the values and shapes of a mask, the mask that k-space implies, and its acceleration."""

from collections.abc import Callable, Mapping

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError, first_index
from dmri.records.axes import Axes, Fit

_WHITE = 255  # of a mask that was saved as a picture
_RESIDUE = 3e-7  # of the largest sample: a few roundings in single precision
_GAP_SHARE = 0.05  # of the samples, within a decade above the residue; a smooth decay to zero has more there
_WHOLE_LINE = 0.9  # of a line's samples; the others are then small by chance


def as_mask(values: Array, what: str = "the mask", locate: Callable[[], str | None] | None = None) -> Array:
    """bool, from 0 for not sampled and 1 or 255 for sampled. `locate` says where a file has any other value."""
    if values.dtype != bool and (wrong := not_binary(values)).any():
        where = (locate and locate()) or first_index(wrong)
        raise InputError(f"{what} holds values other than 0 and 1 ({where}); give 1 for sampled and 0 for not")
    return values.astype(bool)


def not_binary(values: Array) -> Array:
    return ~np.isin(values, (0, _WHITE if values.max() == _WHITE else 1))


def mask_fit(sizes: Mapping[str, int]) -> tuple[Fit, list[Axes]]:
    """What a mask may look like, and its usual orders, for k-space with `sizes` along `scan_axes`."""
    lead, _, _, row, column = sizes
    optional = {"coil": False, "frame": True, lead: lead == "z", column: True}
    orders = [tuple(sizes), (lead, "frame", row, column), ("frame", lead, row, column)]
    return Fit({name: [size] for name, size in sizes.items()}, optional), orders


def without_residue(kspace: Array) -> Array | None:
    """The (frame, y, x) samples of (frame, coil, y, x) k-space whose zeros an FFT has turned into rounding errors.

    None if it has no such errors. They are told from weak samples by the empty decade between the two.
    """
    some = np.abs(kspace[len(kspace) // 2]).max(axis=0)
    floor = _RESIDUE * some.max()
    residue, weak, strong = np.histogram(some[some > 0], (0, floor, 10 * floor, np.inf))[0]
    if residue < _GAP_SHARE * some.size or weak > _GAP_SHARE * strong:
        return None
    kept = np.array([np.abs(frame).max(axis=0) > floor for frame in kspace])
    whole = kept.mean(axis=-1, keepdims=True) > _WHOLE_LINE
    return np.asarray(kept | (whole & kept.any(axis=(0, 1))))


def without_padding(mask: Array, kspace: Array) -> Array:
    """Columns at either end that are zero throughout pad a partial echo, and were not measured."""
    points = mask if mask.ndim == kspace.ndim - 1 else mask[..., None]
    if all(kspace[..., end].any() or not points[..., end].any() for end in (0, -1)):
        return mask
    filled = np.asarray(kspace.any(axis=tuple(range(kspace.ndim - 1))))
    inside = np.logical_or.accumulate(filled) & np.logical_or.accumulate(filled[::-1])[::-1]
    kept: Array = points & inside
    return kept if kept.any() else mask


def acceleration(mask: Array | None, trajectory: Array | None = None, image_shape: tuple[int, ...] = ()) -> float:
    """Grid points per sample; for a trajectory, the mean gap between readouts at the edge, in Nyquist gaps.

    That is pi N / (2 spokes) for radial spokes, with N the longer image axis. A readout that meets the edge at a
    slant, as a spiral does, covers more.

    Args:
        mask: of any shape; with a trajectory, None or (..., spoke, sample).
        trajectory: (..., spoke, sample, 2), whose leading axes count images.
    """
    if trajectory is None:
        return float(1 / np.mean(np.asarray(mask)))
    readouts = trajectory if mask is None else trajectory[mask.any(axis=-1)]
    points = readouts[..., 1].astype(float) + 1j * readouts[..., 0]
    ends, inner = points[..., [0, -1]], points[..., [min(1, points.shape[-1] - 1), max(-2, -points.shape[-1])]]
    outward = np.abs(ends) - np.abs(inner)
    at_edge = (np.abs(ends) > np.abs(points).max() / 2) & (outward > 0)
    crossings = np.sum(np.abs(ends - inner)[at_edge] / outward[at_edge]) / np.prod(trajectory.shape[:-3])
    return float(np.pi * max(image_shape) / crossings) if crossings else float("nan")

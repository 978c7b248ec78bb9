"""What to suggest for the axes of k-space that does not name them: the usual orders, sorted by what the data show."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.spelling import option
from dmri.io.arrays.stored import StoredArray
from dmri.recon.doubts import ALIKE
from dmri.recon.preview import unlikeness

_LARGEST = 1 << 28  # bytes that are read for the sake of a message
_PEAKED = 8  # times the median power along an axis
_OTHER_AXES = {  # in their usual order, by whether the readout comes first
    False: ((), ("coil",), ("frame", "coil"), ("slice", "frame", "coil"), ("set", "slice", "frame", "coil")),
    True: ((), ("coil",), ("frame", "coil"), ("coil", "slice", "frame"), ("coil", "slice", "frame", "set")),
}


def suggest_axes(stored: StoredArray, *, column_major: bool, spokes: bool) -> str:
    """The option to paste, with a second one where the data do not tell frames from coils."""
    sizes = [size for size in stored.shape if size > 1]
    count = min(max(len(sizes), 2), 6)
    # The readout is the longest axis of most scans, whichever program saved them.
    readout_first = column_major if sizes[:1] == sizes[-1:] else sizes[0] > sizes[-1]
    values = stored.read().squeeze() if len(sizes) == count and stored.size * 16 <= _LARGEST else None
    spatial, frame = [0, 1] if readout_first else [count - 1, count - 2], None
    if values is not None:
        with np.errstate(all="ignore"):
            spatial = spatial if spokes else _fourier_axes(values, spatial)
            frame = _frame_axis(values, [axis for axis in range(count) if axis not in spatial])
    named = dict(zip(spatial, ("sample", "spoke") if spokes else ("x", "y", "z"), strict=False))
    others = list(_OTHER_AXES[readout_first][count - len(named)])
    if frame is not None:
        named[frame], others = "frame", [name for name in others if name != "frame"]

    def spelt(names: list[str]) -> str:
        rest = iter(names)
        return option("axes", ",".join(named.get(axis) or next(rest) for axis in range(count)))

    if frame is not None or not others:
        return spelt(others)
    swapped = [{"frame": "coil", "coil": "frame"}.get(name, name) for name in others]
    return f"{spelt(others)} or {spelt(swapped)}"


def _fourier_axes(values: Array, usual: list[int]) -> list[int]:
    """The axes of x, y and any z. Power has a sharp peak along each, and whole lines are never left out along x."""
    power = np.abs(values) ** 2
    peaks = {}
    for axis, size in enumerate(values.shape):
        profile = np.moveaxis(power, axis, 0).reshape(size, -1).max(axis=1)
        if profile.any() and min(abs(profile.argmax() - centre) for centre in (0, size // 2, size)) <= size // 8 + 1:
            peaks[axis] = profile.max() / np.median(profile[profile > 0])
    peaked = [axis for axis in peaks if peaks[axis] > _PEAKED]
    # A bolus peaks in time too, so the longest axes count first, and a third must peak at its very middle.
    plane = sorted(sorted(peaked, key=lambda axis: -values.shape[axis])[:2])
    x, y = usual if len(plane) < 2 or plane == sorted(usual) else plane[:: 1 if plane[0] == 0 else -1]
    gaps_x, gaps_y = (np.count_nonzero(np.diff(values != 0, axis=axis)) for axis in (x, y))
    top = np.unravel_index(power.argmax(), power.shape)
    z = [axis for axis in peaked if axis not in (x, y) and top[axis] == values.shape[axis] // 2 > 3]
    return [*((y, x) if gaps_x > 4 * gaps_y else (x, y)), *z[:1]]


def _frame_axis(values: Array, axes: list[int]) -> int | None:
    """The one of `axes` along which the sampling changes, or else the values hardly do."""
    changing = [axis for axis in axes if np.diff(values != 0, axis=axis).mean() > 0.02]
    alike = [axis for axis in changing or axes if 0 < unlikeness(values, axis) < ALIKE]
    return changing[0] if len(changing) == 1 else min(alike, key=lambda axis: unlikeness(values, axis), default=None)

"""Arrays whose k = 0 is not in their middle, as partial Fourier leaves them. They are padded until it is."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.io.adjust import changed
from dmri.io.arrays.layouts import FASTMRI_BREAST, Layout
from dmri.io.options import ReadOptions
from dmri.io.source import ScanSource
from dmri.records import Scan

_OPTIONS = {"y": "centre_line", "z": "centre_partition"}
_BREAST_CENTRES = {83: 31}  # by the number of partitions, as the set's own reconstruction has it
_CLEAR_PEAK = 2  # times the power of the middle partition; a tilted phase across the slab moves less


def find_padding(layout: Layout, options: ReadOptions) -> dict[str, tuple[int, int]]:
    """How many empty lines (y) or partitions (z) go before and after the stored ones."""
    padding = {}
    for axis, keyword in _OPTIONS.items():
        size, centre = layout.kspace.size(axis), getattr(options, keyword)
        if size == 1:
            options.refuse([keyword], f"the data are read as {layout.kspace}, with no {axis}")
        elif centre is None and layout.name == FASTMRI_BREAST:
            middle = {"sample": layout.kspace.size("sample") // 2}
            centre = _BREAST_CENTRES.get(size) or _peak(layout.kspace.read(("z", "coil", "spoke"), middle))
        if centre is None or centre == size // 2:
            continue
        if not 0 <= centre < size:
            raise InputError(f"{option(keyword, centre)} lies outside the array; give 0 to {size - 1}")
        half = max(centre, size - centre)
        padding[axis] = half - centre, half - (size - centre)
        text = f"k{axis} = 0 is taken at index {centre} of {size}, so {axis} is padded to {2 * half}"
        note("centre-moved", f"{text}; {option(keyword)} sets another", keyword)
    return padding


def padded(source: ScanSource, padding: Mapping[str, tuple[int, int]]) -> ScanSource:
    """The new lines and partitions count as not measured. The field of view stays, so the pixels get smaller."""
    if not padding:
        return source
    along_z, along_y = (padding.get(axis, (0, 0)) for axis in "zy")
    slices, frames, coils, rows, columns = source.shape
    shape = (slices + sum(along_z), frames, coils, rows + sum(along_y), columns)
    image_shape = shape[3:] if source.cartesian else source.image_shape

    def grown(array: Array, row_axis: int, **how: Any) -> Array:
        widths = [(0, 0)] * array.ndim
        widths[0], widths[row_axis] = along_z, along_y
        return np.pad(array, widths, **how)

    def change(scan: Scan, _: int) -> Scan:
        points = None if scan.trajectory is None else grown(scan.trajectory, -3, mode="edge")
        kspace, mask = grown(scan.kspace, -2), grown(scan.point_mask, -2)
        return replace(scan, kspace=kspace, mask=mask, trajectory=points, image_shape=image_shape)

    acceleration = source.acceleration and source.acceleration * shape[0] / slices
    return changed(source, change, shape=shape, image_shape=image_shape, acceleration=acceleration)


def check_centre_partition(kspace: Array) -> None:
    """Warn if (z, frame, coil, row, column) samples peak away from the middle. A peak at 0 is a plain FFT's."""
    peak = _peak(kspace[:, 0, ..., kspace.shape[-1] // 2])
    if peak != 0 and abs(peak - len(kspace) // 2) > 1:
        found = f"k-space peaks in partition {peak} of {len(kspace)}, and kz = 0 should be in the middle"
        warn("centre-doubt", f"{found}; if it is there, give {option('centre_partition', peak)}", "centre_partition")


def _peak(samples: Array) -> int:
    """The partition with clearly the most power in (z, ...) samples, or else the middle one."""
    power = (np.abs(samples.astype(complex)) ** 2).reshape(len(samples), -1).sum(axis=1)
    middle = len(power) // 2
    return int(power.argmax()) if power.max() > _CLEAR_PEAK * power[middle] > 0 else middle

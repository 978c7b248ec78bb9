"""The Cartesian grid of a scanner file: its size, its pixels and what is cropped from it."""

from dataclasses import dataclass, replace

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import note
from dmri.core.spelling import option
from dmri.io.scanner.measurement import Axis
from dmri.io.scanner.placing.centres import choose_centre, fit_axis
from dmri.io.scanner.sorting.counters import Selection


@dataclass(frozen=True)
class GridAxis:
    """Counter value `v` lies at index `v + offset` of `size`. The image keeps `kept` pixels, each `step` mm."""

    size: int
    offset: int
    kept: int
    step: float

    @property
    def centre(self) -> int:
        """The counter value at k = 0."""
        return self.size // 2 - self.offset


def line_axis(selection: Selection) -> GridAxis:
    lines, axis, centre_line = selection.rows["line"], selection.encoding.y, selection.options.centre_line
    low, high = int(lines.min()), int(lines.max())
    if low == high and axis.size > 1:
        raise selection.error(
            f"every readout has line number {low}, so their places are unknown; "
            f"for radial or spiral data, add {option('angle_step', 'STEP')} or {option('trajectory', 'FILE')}"
        )
    if centre_line is None:
        centre_line = choose_centre(selection.measurement, selection.rows, "line", axis)
    elif not low <= centre_line <= high:
        raise selection.error(f"there is no centre line {centre_line}; give one of the file's lines, {low} to {high}")
    return _fitted("y", lines, centre_line, axis)


def partition_axis(selection: Selection) -> GridAxis:
    partitions, axis = selection.rows["partition"], selection.encoding.z
    if not selection.volume:
        return GridAxis(1, -int(partitions[0]), 1, axis.recon_fov or axis.fov or 1.0)
    fitted = _fitted("z", partitions, choose_centre(selection.measurement, selection.rows, "partition", axis), axis)
    if fitted.kept < fitted.size:
        note(
            "slab-oversampling",
            f"all {fitted.size} planes are kept; those outside the middle {fitted.kept} are oversampling",
        )
    return fitted


def sample_axis(selection: Selection) -> GridAxis:
    """The readout axis. Its counter is the sample's index less the readout's centre sample."""
    rows, axis = selection.rows, selection.encoding.x
    low, stop = int((-rows["centre_sample"]).min()), int((rows["samples"] - rows["centre_sample"]).max())
    if max(-low, stop) == axis.size and axis.fov == axis.recon_fov > 0:
        note(
            "readout-oversampling",
            "the readouts are twice as long as the header's matrix, which is taken as twofold oversampling",
        )
        axis = replace(axis, size=2 * axis.size, fov=2 * axis.fov)
    return _fitted("x", [low, stop - 1], 0, axis)


def _fitted(name: str, values: Array | list[int], centre: int, axis: Axis) -> GridAxis:
    size, origin = fit_axis(int(np.min(values)) - centre, int(np.max(values)) - centre, axis.size)
    if size > axis.size > 0:
        note("grid-grown", f"the readouts need a grid of {size} along {name}, not the header's {axis.size}")
    if axis.fov > 0:
        share, step = axis.recon_fov / axis.fov, axis.fov / size
    else:
        share, step = axis.recon_size / (axis.size or size), 1.0
        note("no-field-of-view", f"the header gives no field of view along {name}; pixels are taken as 1 mm")
    kept = max(round(size * share), 1) if 0 < share < 1 else size
    if name != "z" and axis.recon_size not in (0, kept):
        note(
            "recon-matrix",
            f"images keep the acquired {kept} pixels along {name}; the header asks for {axis.recon_size}",
        )
    return GridAxis(size, origin - centre, kept, step)

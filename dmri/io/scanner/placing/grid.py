"""The Cartesian grid of a scanner file: its size, its pixels and what is cropped from it."""

from dataclasses import dataclass, replace

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import note
from dmri.core.spelling import option
from dmri.io.scanner.measurement import Axis, Encoding
from dmri.io.scanner.placing.centres import choose_centre, fit_axis
from dmri.io.scanner.sorting.counters import Selection, counts_readouts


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


def sampled_encoding(selection: Selection) -> tuple[Encoding, bool]:
    """The header's grid, corrected where the readouts contradict it; and whether readout oversampling is a guess."""
    rows, encoding, pulseq = selection.rows, selection.encoding, selection.measurement.protocol.pulseq
    x, y = encoding.x, encoding.y
    lines = int(rows["line"].max()) + 1
    width = 2 * int(max(rows["centre_sample"].max(), (rows["samples"] - rows["centre_sample"]).max()))
    counted = counts_readouts(rows[rows["frame"] == 0])
    if pulseq and (lines > y.size or abs(width - x.size) > 1 or (counted and lines != y.size)):
        lines = lines if counted else max(lines, y.size)
        pixel = (y.recon_fov or y.fov) / lines
        x, y = Axis(width, width * pixel, 0, width * pixel), Axis(lines, lines * pixel, 0, lines * pixel)
        note("pulseq-grid", f"the protocol's matrix is not the scan's; taking {lines} x {width} square pixels")
    doubled = width == 2 * x.size and x.fov == x.recon_fov > 0 and lines < 1.5 * y.size
    if doubled:
        note(
            "readout-doubled",
            "the readouts are twice as long as the header's matrix, which is taken as twofold oversampling",
            "keep_oversampling",
        )
        x = replace(x, size=2 * x.size, fov=2 * x.fov)
    return replace(encoding, x=x, y=y), doubled or pulseq or lines > 1.5 * y.size


def line_axis(selection: Selection) -> GridAxis:
    lines, axis, centre_line = selection.rows["line"], selection.encoding.y, selection.options.centre_line
    low, high = int(lines.min()), int(lines.max())
    if low == high and axis.size > 1:
        raise selection.error(
            f"every readout has line number {low}, so their places are unknown; "
            f"for lines in rising order, add {option('lines_per_frame', 'N')}; "
            f"for radial or spiral data, add {option('angle_step', 'STEP')} or {option('trajectory', 'FILE')}"
        )
    if centre_line is None:
        centre_line = choose_centre(selection.measurement, selection.rows, "line", axis)
    elif not low <= centre_line <= high:
        raise selection.error(f"there is no centre line {centre_line}; give one of the file's lines, {low} to {high}")
    return _fitted(selection, "y", lines, centre_line, axis)


def partition_axis(selection: Selection) -> GridAxis:
    partitions, axis = selection.rows["partition"], selection.encoding.z
    centre = selection.options.centre_partition
    if not selection.volume:
        selection.options.refuse(["centre_partition"], "the scan is no volume")
        return GridAxis(1, -int(partitions[0]), 1, axis.recon_fov or axis.fov or 1.0)
    if centre is None:
        centre = choose_centre(selection.measurement, selection.rows, "partition", axis)
    elif not partitions.min() <= centre <= partitions.max():
        raise selection.error(f"there is no partition {centre}; give {partitions.min()} to {partitions.max()}")
    fitted = _fitted(selection, "z", partitions, centre, axis)
    if fitted.kept < fitted.size:
        text = f"slab oversampling is removed after reconstruction: {fitted.size} planes to {fitted.kept}"
        note("slab-oversampling", f"{text}; {option('keep_oversampling', True)} keeps them", "keep_oversampling")
    return fitted


def sample_axis(selection: Selection) -> GridAxis:
    """The readout axis. Its counter is the sample's index less the readout's centre sample."""
    rows, axis = selection.rows, selection.encoding.x
    low, stop = int((-rows["centre_sample"]).min()), int((rows["samples"] - rows["centre_sample"]).max())
    return _fitted(selection, "x", [low, stop - 1], 0, axis)


def _fitted(selection: Selection, name: str, values: Array | list[int], centre: int, axis: Axis) -> GridAxis:
    size, origin = fit_axis(int(np.min(values)) - centre, int(np.max(values)) - centre, axis.size)
    if size > axis.size > 0:
        note("grid-grown", f"the readouts need a grid of {size} along {name}, not the header's {axis.size}")
    if axis.fov > 0:
        share, step = axis.recon_fov / axis.fov, axis.fov / size
    else:
        share, step = axis.recon_size / (axis.size or size), 1.0
        note("no-field-of-view", f"the header gives no field of view along {name}; pixels are taken as 1 mm")
    kept = max(round(size * share), 1) if 0 < share < 1 else size
    if name != "z" and axis.recon_size not in (0, kept) and not selection.options.interpolate:
        text = f"images keep the acquired {kept} pixels along {name}; the header asks for {axis.recon_size}"
        note(
            "recon-matrix",
            f"{text}, which {option('interpolate', True)} gives" if axis.recon_size > kept else text,
            "interpolate",
        )
    return GridAxis(size, origin - centre, size if selection.options.keep_oversampling else kept, step)

"""The trajectory that MRD stores with each readout: columns (kx, ky), and any more for kz or weights."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import first_index
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.io.scanner.measurement import COUNTERS, Encoding, Measurement
from dmri.io.scanner.sorting.suspicions import warn_of_runs

_CONSULTED = 32  # readouts, spread over the scan
_TOLERANCE = 1e-3  # of the trajectory's reach, which is a fraction of a sample on any usual grid


def leaves_grid(measurement: Measurement, rows: Array, encoding: Encoding) -> bool:
    """Whether a stored trajectory says more than the counters: anything but the header's even, parallel lines."""
    rows = rows[(rows["trajectory_axes"] >= 2) & (rows["stop"] - rows["first"] > 2)]
    if not len(rows):
        return False
    # The first few keep the choice from falling in step with the frames.
    some = np.concatenate([rows[:4], rows[4 :: max(len(rows) // _CONSULTED, 1)]])
    lines, heights, bends, steps, reach = [], [], [0.0], [], 0.0
    for block, _, stored in measurement.blocks(some):
        assert stored is not None
        row = some[block[0]]
        kx, ky = np.moveaxis(np.nan_to_num(stored[:, row["first"] : row["stop"], :2].astype(float)), -1, 0)
        even = np.linspace(kx[:, 0], kx[:, -1], kx.shape[1], axis=1)
        backward = np.zeros(1) if row["reversed"] else kx[:, 0] - kx[:, -1]
        bends += [np.ptp(ky, axis=1).max(), np.abs(kx - even).max(), backward.max()]
        reach = max(reach, np.abs(kx).max(), np.abs(ky).max())
        steps.append(np.abs(even[:, 1] - even[:, 0]).max())
        lines += some["line"][block].tolist()
        heights += ky[:, 0].tolist()
    if not reach:
        return False  # some converters store zeros
    slope, misfit = _straight_line(np.array(lines), np.array(heights))
    return max(*bends, misfit) > _TOLERANCE * reach or slope < 0 or _skips_lines(slope, max(steps), encoding)


def _skips_lines(line_step: float, sample_step: float, encoding: Encoding) -> bool:
    """Whether successive values of the line counter lie further apart than the header's lines, in any usual unit."""
    x, y = encoding.x, encoding.y
    ratios = [1.0, x.fov / y.fov if y.fov else 1.0, x.size / y.size if y.size else 1.0]  # of the grid's two steps
    return line_step > 0 and not any(0.7 * line_step < ratio * sample_step < 1.4 * line_step for ratio in ratios)


def in_plane(measurement: Measurement, stored: Array, measured: Array, planes: Array) -> Array:
    """(ky, kx) of (readout, sample, column) points, once every further column is accounted for.

    `planes` holds each readout's partition, counted from kz = 0.
    """
    if not np.isfinite(stored).all():
        found = first_index(~np.isfinite(stored))
        raise measurement.error(f"the trajectory holds NaN or infinite values ({found}); convert the file again")
    reaches = np.linalg.norm(stored[..., :2], axis=-1).max(axis=1)
    for column in range(2, stored.shape[-1]):
        values = stored[..., column].astype(float)
        high, low = (
            values.max(axis=1, where=measured, initial=-np.inf),
            values.min(axis=1, where=measured, initial=np.inf),
        )
        if (high - low).max() <= 1e-4 * np.abs(values).max():
            if column == 2:
                _check_kz(measurement, high, planes)
        # Spokes that rise out of the plane are shorter within it, even where kz is never negative.
        elif low.min() < 0 or reaches.min() < 0.7 * reaches.max():
            raise measurement.error("the trajectory is 3-D; only 2-D ones and stacks of them are read")
        else:
            which = "third column" if column == 2 else f"column {column + 1}"
            note("trajectory-weights", f"the trajectory's {which} is taken as density weights, which are not needed")
    return np.asarray(stored[..., 1::-1])


def check_distinct(points: Array, rows: Array) -> None:
    """Warn where most readouts retrace the one before, and no counter says why."""
    names = ["partition", *COUNTERS]
    again = (points[1:] == points[:-1]).all(axis=(1, 2)) & (rows[names][1:] == rows[names][:-1])
    if len(again) and again.mean() > 0.45 and not again.all():
        warn_of_runs(round(len(rows) / (len(rows) - again.sum())), on_grid=False)


def _check_kz(measurement: Measurement, kz: Array, planes: Array) -> None:
    if np.ptp(kz) <= 1e-4 * np.abs(kz).max():
        return
    slope, misfit = _straight_line(planes, kz)
    if slope <= 0 or misfit > 0.1 * slope:
        raise measurement.error(
            "the trajectory's third column differs between readouts, but does not rise evenly with their partition; "
            f"if it is kz, number the partitions by it, or else give the first two with {option('trajectory', 'FILE')}"
        )
    if abs(shift := np.mean(planes - kz / slope)) > 1:
        text = f"the trajectory has kz = 0 at {shift:+.3g} partitions from the header's centre, which is used"
        warn("centre-partition", text)


def _straight_line(counter: Array, values: Array) -> tuple[float, float]:
    """The slope of the line that fits `values` against a counter, and their largest distance from it."""
    x, y = counter - counter.mean(), values - values.mean()
    slope = float(x @ y / (x @ x)) if x.any() else 0.0
    return slope, float(np.abs(y - slope * x).max())

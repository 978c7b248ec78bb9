"""Where the readouts of a scan show its motion: at the centres of spokes, in navigators, or in a repeated line."""

from collections.abc import Iterator

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import spans
from dmri.gating.centre import profile_traces, spoke_traces
from dmri.gating.traces import Traces
from dmri.records.readouts import Readouts

_FEWEST = 24  # looks at the centre; fewer hold no rhythm that could be told from chance
_RADIUS = 4.1  # in 1/FOV, of the part of a spoke that is looked at
_MOST_BESIDE = 8  # samples on either side of a spoke's centre
_BLOCK = 256  # readouts whose trajectory fits in the cache
_PROFILE = 32  # samples of a line, and so the resolution of its profile


def motion_traces(readouts: Readouts, times: Array) -> Iterator[tuple[str, Traces]]:
    """Each source of traces that the scan has, with its name for people, the most telling first."""
    if readouts.points is not None and (traces := _from_spokes(readouts, readouts.points, times)):
        yield "the centre of k-space", traces
    if readouts.navigators is not None and _cover_scan(readouts.navigators.times, times):
        when, echoes = readouts.navigators
        yield "the navigators", profile_traces(when, _about_echo(echoes))
    if readouts.points is None:
        partition, line = (size // 2 for size in readouts.grid)
        central = np.flatnonzero((readouts.lines == line) & (readouts.partitions == partition))
        if _cover_scan(times[central], times):
            yield "the centre line of k-space", profile_traces(times[central], _about_echo(readouts.samples[central]))


def _from_spokes(readouts: Readouts, points: Array, times: Array) -> Traces | None:
    scale = np.array(readouts.image_shape, np.float32)
    centres, distances = _centres(points, readouts.measured, scale)
    rows = np.flatnonzero(distances < 1)
    if not _cover_scan(times[rows], times):
        return None
    columns = centres[rows, None] + np.arange(-_MOST_BESIDE, _MOST_BESIDE + 1)
    columns = columns[:, ((columns >= 0) & (columns < points.shape[1])).all(axis=0)]
    near = points[rows[:, None], columns]
    close = (readouts.measured[rows[:, None], columns] & (_squared(near, scale) <= _RADIUS**2)).all(axis=0)
    columns, near = columns[:, close], near[:, close] * scale
    if readouts.grid[0] == 1:
        return spoke_traces(times[rows], readouts.samples[rows[:, None], :, columns].swapaxes(1, 2), near)

    _, first, spoke = np.unique(readouts.lines[rows], return_index=True, return_inverse=True)
    along_kz = np.zeros((len(first), readouts.samples.shape[1], readouts.grid[0]), np.complex64)
    along_kz[spoke, :, readouts.partitions[rows]] = readouts.samples[rows, :, centres[rows]]
    when = np.bincount(spoke, times[rows]) / np.bincount(spoke)
    return profile_traces(when, along_kz, near[first]) if len(when) >= _FEWEST else None


def _centres(points: Array, measured: Array, scale: Array) -> tuple[Array, Array]:
    """For each readout, its sample nearest to the centre of k-space, and how far that is in 1/FOV."""
    centres, squares = np.empty(len(points), int), np.empty(len(points))
    for block in spans(len(points), _BLOCK):
        each = np.where(measured[block], _squared(points[block], scale), np.inf)
        centres[block], squares[block] = each.argmin(axis=1), each.min(axis=1)
    return centres, np.sqrt(squares)


def _squared(points: Array, scale: Array) -> Array:
    return np.asarray((points[..., 0] * scale[0]) ** 2 + (points[..., 1] * scale[1]) ** 2)


def _cover_scan(looks: Array, times: Array) -> bool:
    """Whether `looks` are spread over the whole scan."""
    return len(looks) >= _FEWEST and bool(np.diff(np.r_[times[0], looks, times[-1]]).max() < 0.1 * np.ptp(times))


def _about_echo(lines: Array) -> Array:
    """The samples around the strongest of (line, coil, sample) echoes."""
    peak = int(np.abs(lines[:: max(1, len(lines) // 64)]).sum(axis=(0, 1)).argmax())
    return lines[..., max(0, peak - _PROFILE // 2) : peak + _PROFILE // 2]

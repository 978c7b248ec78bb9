"""Where the readouts of a scan show its motion: at the centres of spokes, in navigators, or in a repeated line."""

from collections.abc import Iterator

import numpy as np

from dmri.core.arrays import Array
from dmri.gating.centre import profile_traces, spoke_traces
from dmri.gating.traces import Traces
from dmri.records.readouts import Readouts

_FEWEST = 24  # looks at the centre; fewer hold no rhythm that could be told from chance
_RADIUS = 3.0  # in 1/FOV, of the part of a spoke that is looked at
_MOST_BESIDE = 8  # samples on either side of a spoke's centre
_PROFILE = 32  # samples of a line, and so the resolution of its profile


def motion_traces(readouts: Readouts, times: Array) -> Iterator[tuple[str, Traces]]:
    """Each source of traces that the scan has, with its name for people, the most telling first."""
    if readouts.points is not None and (traces := _from_spokes(readouts, readouts.points, times)):
        yield "the centre of k-space", traces
    if readouts.navigators is not None and _spans(readouts.navigators.times, times):
        when, echoes = readouts.navigators
        yield "the navigators", profile_traces(when, _about_echo(echoes))
    if readouts.points is None:
        partition, line = (size // 2 for size in readouts.grid)
        central = np.flatnonzero((readouts.lines == line) & (readouts.partitions == partition))
        if _spans(times[central], times):
            yield "the centre line of k-space", profile_traces(times[central], _about_echo(readouts.samples[central]))


def in_stacks(readouts: Readouts) -> bool:
    """Whether these are spokes, each acquired in all of its partitions before the next."""
    return readouts.points is not None and bool((np.diff(readouts.lines) >= 0).all())


def _from_spokes(readouts: Readouts, points: Array, times: Array) -> Traces | None:
    scale = np.array(readouts.image_shape, np.float32)
    radii = np.where(readouts.measured, np.hypot(points[..., 0] * scale[0], points[..., 1] * scale[1]), np.inf)
    centres = radii.argmin(axis=1)
    rows = np.flatnonzero(radii[np.arange(len(radii)), centres] < 1)
    if not in_stacks(readouts) or not _spans(times[rows], times):
        return None
    offsets = np.arange(-_MOST_BESIDE, _MOST_BESIDE + 1)
    columns = centres[rows, None] + offsets
    inside = ((columns >= 0) & (columns < radii.shape[1])).all(axis=0)
    columns = columns[:, inside]
    columns = columns[:, radii[rows[:, None], columns].max(axis=0) <= _RADIUS + 1]
    near = points[rows[:, None], columns] * scale
    if readouts.grid[0] == 1:
        return spoke_traces(times[rows], readouts.samples[rows[:, None], :, columns].swapaxes(1, 2), near)

    _, first, spoke = np.unique(readouts.lines[rows], return_index=True, return_inverse=True)
    along_kz = np.zeros((len(first), readouts.samples.shape[1], readouts.grid[0]), np.complex64)
    along_kz[spoke, :, readouts.partitions[rows]] = readouts.samples[rows, :, centres[rows]]
    when = np.bincount(spoke, times[rows]) / np.bincount(spoke)
    return profile_traces(when, along_kz, near[first]) if len(when) >= _FEWEST else None


def _spans(looks: Array, times: Array) -> bool:
    """Whether `looks` are spread over the whole scan."""
    return len(looks) >= _FEWEST and bool(np.diff(np.r_[times[0], looks, times[-1]]).max() < 0.1 * np.ptp(times))


def _about_echo(lines: Array) -> Array:
    """The samples around the strongest of (line, coil, sample) echoes."""
    peak = int(np.abs(lines[:: max(1, len(lines) // 64)]).sum(axis=(0, 1)).argmax())
    return lines[..., max(0, peak - _PROFILE // 2) : peak + _PROFILE // 2]

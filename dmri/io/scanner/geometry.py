"""The place and timing of a series, from the headers of its readouts."""

from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import groups
from dmri.core.notes import note, warn
from dmri.io.plausible import ANY_INTERVAL, check_interval
from dmri.io.scanner.measurement import Protocol
from dmri.io.scanner.placing.grid import GridAxis
from dmri.io.scanner.sorting.counters import Selection
from dmri.records import Geometry

_LONGEST_PHASE = 10.0  # seconds
_QUICKEST_READOUT = 1e-4  # seconds from one to the next; those of EPI take twice as long
_TILT = 0.1  # in a component of the normal, or 6 degrees; the correction of motion tilts a slice less


def geometry_of(selection: Selection, slices: list[Array], z: GridAxis, pixel_size: tuple[float, float]) -> Geometry:
    centres, directions = _places(slices, z.step)
    if selection.volume and centres is not None and directions is not None:
        # The slab's own centre is plane N // 2.
        centres = centres[0] + np.outer((np.arange(z.size) - z.size // 2) * z.step, directions[0, 2])
    protocol, rebinned = selection.measurement.protocol, selection.options.spokes_per_frame
    interval = _duration(slices[0], protocol) if rebinned else _frame_interval(slices[0], selection.time, protocol)
    if selection.options.frame_interval is None and not selection.options.rebins:
        check_interval(interval, _usual_intervals(selection, slices[0]))
    return Geometry(
        pixel_size=pixel_size, thickness=z.step, frame_interval=interval, centres=centres, directions=directions
    )


def output_grid(selection: Selection, z: GridAxis) -> dict[str, Any]:
    """What a Scan's field of that name holds."""
    grid: dict[str, Any] = {"planes": z.kept} if z.kept < z.size else {}
    if selection.measurement.protocol.conventions.upright:
        grid["upright"] = True
    if selection.options.interpolate:
        axes = (selection.encoding.z, selection.encoding.y, selection.encoding.x)
        sizes = [axis.recon_fov / axis.recon_size if axis.recon_size else 0.0 for axis in axes]
        sizes[1] = sizes[1] or sizes[2]  # Siemens' images have square pixels, and twix may not say how many lines
        if all(sizes[1:]):
            grid["voxel_size"] = [sizes[0] if selection.volume and sizes[0] else z.step, *sizes[1:]]
        else:
            warn(
                "no-recon-matrix", "the header gives no recon matrix, so the images are not interpolated", "interpolate"
            )
    return grid


def _usual_intervals(selection: Selection, rows: Array) -> tuple[float, float]:
    """The least and the most seconds between the frames of a slice."""
    if selection.time == "phase":  # whose readouts may come from many heartbeats
        return ANY_INTERVAL[0], _LONGEST_PHASE
    return max(ANY_INTERVAL[0], _QUICKEST_READOUT * len(rows) / selection.frame_count), ANY_INTERVAL[1]


def _places(slices: list[Array], thickness: float) -> tuple[Array, Array] | tuple[None, None]:
    """(centres, directions) of each slice's first readout, where they are usable."""
    firsts = np.concatenate([rows[:1] for rows in slices])
    with np.errstate(all="ignore"):
        centres, directions = firsts["position"].astype(float), firsts["directions"].astype(float)
        usable = np.isfinite(centres).all() and np.allclose(directions @ directions.mT, np.eye(3), atol=1e-3)
        moves = any(np.ptp(rows["position"], axis=0).max() > thickness for rows in slices)
        tilts = any(np.ptp(rows["directions"][:, 2], axis=0).max() > _TILT for rows in slices)
    if not directions.any():
        note("place-unknown", "the readouts give no orientation, so the position in the patient is unknown")
        return None, None
    if not usable:
        warn("place-invalid", "the readouts' position or directions are not valid; the place in the patient is unknown")
        return None, None
    if len(slices) > 1 and len(np.unique(np.column_stack([centres, directions[:, 2]]), axis=0)) == 1:
        warn("place-invalid", "every slice has the same position in the file, so their places are taken as unknown")
        return None, None
    if moves:
        warn("place-moves", "readouts of one slice differ in position by more than its thickness; using the first")
    elif tilts:
        warn("place-moves", "readouts of one slice lie in planes of different directions; using the first")
    return centres, directions


def _duration(rows: Array, protocol: Protocol) -> float | None:
    """Seconds that the spokes of a continuous acquisition take together, which binning then divides."""
    _, firsts = np.unique(rows["spoke"], return_index=True)
    steps = np.diff(rows["clock"][firsts].astype(float))
    steps = steps[steps >= 0]  # not across midnight
    if not steps.any() or firsts[-1] < len(rows) // 2:
        return None  # no stamps, or a stack that was taken one partition after another
    return float(steps.mean()) * len(firsts) * _tick(protocol)


def _tick(protocol: Protocol) -> float:
    tick = protocol.conventions.tick
    note("time-stamps", f"the frame interval comes from time stamps, taken as {tick * 1000:g} ms a tick")
    return tick


def _frame_interval(rows: Array, time: str, protocol: Protocol) -> float | None:
    """Seconds between the frames of one slice: from the time since the trigger, the clock, or a cine's TR."""
    rows = rows[~rows["rejected"]]
    frames = groups(rows["frame"])
    if len(frames) < 2 or time not in ("phase", "repetition", "average"):
        return None
    gaps = np.diff([rows["frame"][frame[0]] for frame in frames])
    steps = np.diff([float(rows["clock"][frame[0]]) for frame in frames]) / gaps
    if time == "phase":
        gated = np.diff([np.median(rows["since_trigger"][frame]) for frame in frames]) / gaps
        steps = gated if (gated > 0).all() else steps
    typical = np.sort(steps)[len(steps) // 2]
    if typical > 0:
        # Stamps are coarse, so take the mean; but not over a pause, or over midnight.
        regular = np.abs(steps - typical) <= max(typical / 4, 1)
        if not regular.all():
            note("time-uneven", "the time stamps are not evenly spaced; the frame interval is the typical one")
        return float(steps[regular].mean()) * _tick(protocol)
    if protocol.frame_times.get(time, 0) > 0:
        note("tr", "there are no time stamps, so the frame interval comes from the header's TR")
        return protocol.frame_times[time]
    return None

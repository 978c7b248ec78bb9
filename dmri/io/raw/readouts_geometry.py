"""The place and timing of a series, from the headers of its readouts."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import caution
from dmri.io.raw.readouts import SIEMENS_TICK, Protocol, groups


def slice_places(units: list[Array], thickness: float, notes: list[str]) -> tuple[Array, Array] | tuple[None, None]:
    """(centres, directions) of each unit's first readout, where they are usable."""
    firsts = np.concatenate([rows[:1] for rows in units])
    with np.errstate(all="ignore"):
        centres, directions = firsts["position"].astype(float), firsts["directions"].astype(float)
        usable = np.isfinite(centres).all() and np.allclose(directions @ directions.mT, np.eye(3), atol=1e-3)
        moves = any(np.ptp(rows["position"], axis=0).max() > thickness for rows in units)
    if not directions.any():
        notes.append("the readouts give no orientation, so the position in the patient is unknown")
        return None, None
    if not usable:
        notes.append(caution("the readouts' position or directions are not valid; the place in the patient is unknown"))
        return None, None
    if len(np.unique(np.column_stack([centres, directions[:, 2]]), axis=0)) == 1 < len(units):
        notes.append(caution("every slice has the same position in the file, so their places are taken as unknown"))
        return None, None
    if moves:
        notes.append(caution("readouts of one slice differ in position by more than its thickness; using the first"))
    return centres, directions


def partition_places(centre: Array, directions: Array, count: int, thickness: float) -> Array:
    """The centres of the planes of a slab, whose own centre is plane `count // 2`."""
    centres: Array = centre + np.outer((np.arange(count) - count // 2) * thickness, directions[2])
    return centres


def spoke_interval(rows: Array, protocol: Protocol, notes: list[str]) -> float | None:
    """Mean seconds from one spoke of a continuous acquisition to the next."""
    _, firsts = np.unique(rows["slot"], return_index=True)
    steps = np.diff(rows["clock"][firsts].astype(float))
    steps = steps[steps >= 0]  # not across midnight
    if not steps.any() or firsts[-1] < len(rows) // 2:
        return None  # no stamps, or a stack that was taken one partition after another
    return float(steps.mean()) * _tick(protocol, notes)


def _tick(protocol: Protocol, notes: list[str]) -> float:
    """Seconds in one unit of a time stamp. MRD fixes none."""
    tick = SIEMENS_TICK if protocol.siemens else 1e-3
    notes.append(f"the frame interval comes from time stamps, taken as {tick * 1000:g} ms a tick")
    return tick


def frame_interval(rows: Array, time: str, protocol: Protocol, notes: list[str]) -> float | None:
    """Seconds between the frames of one slice: from the time since the trigger, the clock, or a cine's TR."""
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
            notes.append("the time stamps are not evenly spaced; the frame interval is the typical one")
        return float(steps[regular].mean()) * _tick(protocol, notes)
    if protocol.siemens and time == "phase" and protocol.repetition_time > 0:
        notes.append("the frame interval is the header's TR, which in a Siemens cine is the length of a frame")
        return protocol.repetition_time
    return None

"""Warnings of sizes, times and frames that no scanner would have, whatever the format of the file."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import listed
from dmri.core.notes import warn
from dmri.core.spelling import option
from dmri.records import Geometry

# What scanners do, from microscopes to whole bodies. A wrong unit is off by a factor of a thousand.
_USUAL_MM = {"field of view": (2.0, 1200.0), "pixel size": (0.005, 60.0), "slice thickness": (0.021, 600.0)}
_FARTHEST_MM = 1500.0  # from the isocentre
_MOST_OBLONG = 10.0  # ratio of the sides of a pixel, or of the image
ANY_INTERVAL = (5e-4, 3600.0)  # seconds between frames
_THIN = 0.5  # of the usual frame's readouts
_CHANCE = 4  # standard deviations, by which the frames of a mask that was drawn at random may differ


def check_sizes(geometry: Geometry, image_shape: tuple[int, int]) -> None:
    pixel = np.array(geometry.pixel_size)
    sizes = {
        "field of view": pixel * image_shape,
        "pixel size": pixel,
        "slice thickness": np.array([geometry.thickness]),
    }
    if geometry.pixel_size == Geometry().pixel_size:
        del sizes["field of view"]  # which then stands for an unknown one
    found = [
        f"a {name} of {' x '.join(f'{size:.4g}' for size in mm)} mm"
        for name, mm in sizes.items()
        if mm.min() < _USUAL_MM[name][0] or mm.max() > min(_USUAL_MM[name][1], _MOST_OBLONG * mm.min())
    ]
    if geometry.centres is not None and (distance := np.abs(geometry.centres).max()) > _FARTHEST_MM:
        found.append(f"a slice {distance:.4g} mm from the isocentre")
    if found:
        warn("implausible-size", f"the header gives {' and '.join(found)}, which no scanner has; check its units")


def check_interval(seconds: float | None, usual: tuple[float, float] = ANY_INTERVAL) -> None:
    if seconds and not usual[0] < seconds < usual[1]:
        text = f"the file gives {seconds:.4g} s between frames, which no such scan has"
        warn("implausible-time", f"{text}; correct it with {option('frame_interval', 'SECONDS')}", "frame_interval")


def readouts_in_frames(mask: Array) -> Array:
    """The (1, frame) counts of lines or spokes that hold samples, in a ([kz,] frame, row, column) mask."""
    return np.asarray(mask.any(axis=-1).reshape(-1, *mask.shape[-3:-1]).sum(axis=(0, 2))[None])


def check_thin_frames(counts: Array, *, may_be_random: bool = False) -> None:
    """Warn of frames with far fewer readouts than the others, by their (slice, frame) counts."""
    # Calibration lines may fill one frame, so of two frames it is the smaller that is usual.
    usual = np.quantile(counts, 0.5, axis=1, method="lower", keepdims=True)
    least = np.minimum(_THIN * usual, usual - _CHANCE * np.sqrt(usual / 2)) if may_be_random else _THIN * usual
    if (thin := (counts > 0) & (counts < least)).any():
        found = f"has as few as {counts[thin].min()} readouts, against the usual {usual[thin.any(axis=1)].max()}"
        warn("thin-frame", f"{frames_named(thin)} {found}, so its image leans on the other frames")


def frames_named(which: Array) -> str:
    """For a message, the frames and slices that are true in a (slice, frame) array."""
    where = f" in slice {listed(np.flatnonzero(which.any(axis=1)))}" if len(which) > 1 else ""
    return f"frame {listed(np.flatnonzero(which.any(axis=0)))}{where}"


def range_of(counts: Array) -> dict[str, object]:
    """The line that `dmri info` gives to the readouts of the frames."""
    return {"readouts a frame": f"{counts.min()} to {counts.max()}" if np.ptp(counts) else int(counts.max())}

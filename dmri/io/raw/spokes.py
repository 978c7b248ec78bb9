"""Trajectories of stored spokes: their units, their angles where the file has none, and their frames."""

import math
from dataclasses import replace

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import caution
from dmri.io.options import ReadOptions
from dmri.records import Scan
from dmri.sampling.trajectories import GOLDEN_ANGLE, TINY_GOLDEN_ANGLE, radial_trajectory

CYCLES_PER_PIXEL, PER_FOV, RADIANS = UNITS = ("cycles-per-pixel", "1/fov", "radians")
NAMED_STEPS = ("golden", "tiny-golden", "uniform")
GENERATED = "the trajectory was generated"
CONVERTED = "the trajectory's units"

# How far a trajectory reaches along an axis, in cycles per pixel.
_EDGE = 0.5001
_LEAST_INFERRED = 0.4
LEAST_REACH = 0.12  # lets images be interpolated fourfold; a wrong unit is off by 2 pi or more


def to_cycles_per_pixel(points: Array, units: str | None, image_shape: tuple[int, int]) -> tuple[Array, str]:
    """Convert (..., 2) points (ky, kx) to float32 cycles per pixel; also returns a note.

    Without `units`, the one in which the points end near the edge of k-space is taken, if there is exactly one.
    """
    extents = _extents(points)
    periods = {CYCLES_PER_PIXEL: np.ones(2), PER_FOV: np.array(image_shape, float), RADIANS: np.full(2, 2 * np.pi)}
    reach = {name: float((extents / period).max()) for name, period in periods.items()}
    fitting = [name for name in UNITS if _LEAST_INFERRED <= reach[name] <= _EDGE]
    found = f"the trajectory reaches {extents.max():.4g}"
    images = f"{image_shape[0]} x {image_shape[1]} pixels"
    if units is None and len(fitting) != 1:
        raise InputError(
            f"{found}, which does not tell its units for {images}; declare them with --trajectory-units "
            f"({', '.join(UNITS)}), or correct --image-shape"
        )
    chosen = fitting[0] if units is None else checked_units(units)
    if not LEAST_REACH <= reach[chosen] <= _EDGE:
        remedy = f"try --trajectory-units {fitting[0]}" if fitting else "correct --trajectory-units or --image-shape"
        raise InputError(
            f"{found} in {chosen}, which for {images} is {reach[chosen]:.4g} cycles per pixel, "
            f"but k-space ends at 0.5; {remedy}"
        )
    inferred = f", since it reaches {extents.max():.4g}" if units is None else ""
    return (points / periods[chosen]).astype(np.float32), f"{CONVERTED} are taken as {chosen}{inferred}"


def fills_grid(points: Array, shape: tuple[int, int]) -> bool:
    """Whether (..., 2) points, taken as 1/FOV of an image of `shape`, end near the edge of k-space."""
    return bool(_LEAST_INFERRED <= (_extents(points) / shape).max() <= _EDGE)


def checked_units(units: str) -> str:
    if str(units).lower() not in UNITS:
        raise InputError(f"there are no trajectory units {units!r}; choose one of {', '.join(UNITS)}")
    return units.lower()


def implied_image_shape(points: Array, units: str | None) -> tuple[int, int]:
    """The square image that (..., sample, 2) points imply.

    In 1/FOV their extent gives it. Otherwise it is the field of view that the spacing along straight spokes supports.
    """
    extent = float(_extents(points).max())
    if units is None and extent > 2 * np.pi * _EDGE:
        raise InputError(
            f"the trajectory reaches {extent:.4g}, in unknown units; add --trajectory-units 1/fov if that is right, "
            "or give the image size with --image-shape NY,NX"
        )
    if units is not None and checked_units(units) == PER_FOV:
        if extent > 2 * np.pi * _EDGE:
            size = 2 * math.ceil(extent * (1 - 1e-4))
            return size, size
    elif spacing := _spacing_along_spokes(points):
        period = 2 * np.pi if extent > _EDGE else 1.0
        size = 2 * math.ceil(period / spacing / 2 * (1 - 1e-3))
        return size, size
    raise InputError(
        f"the trajectory, which reaches {extent:.4g}, does not tell the image size; "
        "add --image-shape NY,NX or --maps FILE, and check --trajectory-units"
    )


def _extents(points: Array) -> Array:
    """The largest |ky| and |kx|."""
    if not np.isfinite(points).all():
        raise InputError("the trajectory holds NaN or infinite values; remove them where it was made")
    return np.asarray(np.abs(points.reshape(-1, 2).astype(float)).max(axis=0))


def _spacing_along_spokes(points: Array) -> float | None:
    """None unless the first readout is a straight line."""
    readout = points.reshape(-1, *points.shape[-2:])[0].astype(float)
    steps = np.linalg.norm(np.diff(readout, axis=0), axis=1)
    straight = np.linalg.norm(readout[-1] - readout[0]) > 0.99 * steps.sum()
    return float(np.median(steps)) if straight else None


def generated_trajectory(
    spoke_numbers: Array, spokes_per_frame: int, samples: int, options: ReadOptions
) -> tuple[Array, str]:
    """(frame, spoke, sample, 2) for spokes numbered (frame, spoke) in order of acquisition; also returns a note.

    Spoke n lies at start + n step from x towards y. "uniform" spreads each frame's spokes alike over 180 degrees.
    """
    named = {"golden": GOLDEN_ANGLE, "tiny-golden": TINY_GOLDEN_ANGLE, "uniform": np.pi / spokes_per_frame}
    asked = "golden" if options.angle_step is None else options.angle_step
    step = named[str(asked)] if asked in named else _radians("--angle-step", asked, f", or {', '.join(NAMED_STEPS)}")
    if step == 0:
        raise InputError("--angle-step is 0, which puts all spokes on one line; give the degrees between spokes")
    numbers = np.asarray(spoke_numbers, np.int64)
    angles = _radians("--angle-start", options.angle_start) + step * (
        numbers % spokes_per_frame if asked == "uniform" else numbers
    )
    note = (
        f"{GENERATED}: spokes {math.degrees(step):.6g} degrees apart{f' ({asked})' if asked in named else ''}, "
        f"the first at {float(options.angle_start):g} degrees from x towards y, with k = 0 at sample {samples // 2}"
    )
    if options.angle_step is None:
        note = caution(f"{note}; if that is wrong, set --angle-step and --angle-start, or give --trajectory FILE")
    return radial_trajectory(angles, samples).astype(np.float32), note


def _radians(flag: str, degrees: str | float, alternatives: str = "") -> float:
    try:
        if math.isfinite(float(degrees)):
            return math.radians(float(degrees))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{flag} is {degrees!r}; give a number of degrees{alternatives}")


def bin_spokes(scan: Scan, spokes_per_frame: int) -> Scan:
    """Regroup the spokes, in their stored order, into frames of `spokes_per_frame`; the remainder is dropped."""
    assert scan.trajectory is not None
    lead = scan.kspace.ndim - 4
    frames = scan.frame_count * scan.kspace.shape[-2] // spokes_per_frame

    def regroup(array: Array) -> Array:
        """([z,] frame, spoke, ...) -> the same with the new frames."""
        before, after = array.shape[:lead], array.shape[lead + 2 :]
        spokes = array.reshape(*before, -1, *after)[(slice(None),) * lead + (slice(frames * spokes_per_frame),)]
        return spokes.reshape(*before, frames, spokes_per_frame, *after)

    return replace(
        scan,
        kspace=np.ascontiguousarray(regroup(scan.kspace.swapaxes(-3, -2)).swapaxes(-3, -2)),
        mask=regroup(scan.mask),
        trajectory=regroup(scan.trajectory),
        calibration=None,
        reference=scan.reference if frames == scan.frame_count and scan.kspace.shape[-2] == spokes_per_frame else None,
    )

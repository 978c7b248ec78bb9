"""Trajectories of stored spokes: their units, and their angles where the file has none."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import Note
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.recon.doubts import LEAST_REACH
from dmri.sampling.trajectories import GOLDEN_ANGLE, TINY_GOLDEN_ANGLE, radial_trajectory

CYCLES_PER_PIXEL, PER_FOV, RADIANS = UNITS = ("cycles-per-pixel", "1/fov", "radians")
GENERATED = "trajectory-generated"
CONVERTED = "trajectory-units"

# How far a trajectory reaches along an axis, in cycles per pixel.
_EDGE = 0.5001
_LEAST_INFERRED = 0.4


def to_cycles_per_pixel(
    points: Array, units: str | None, image_shape: tuple[int, int], fov_shapes: Sequence[tuple[int, int]] = ()
) -> tuple[Array, Note]:
    """Convert (..., 2) points (ky, kx) to float32 cycles per pixel; also returns a note.

    Without `units`, the one in which the points end near the edge of k-space is taken, if there is exactly one.
    "1/fov" counts the first of `fov_shapes` that the points fill, or else the image.
    """
    extents = _extents(points)
    image_shape = next((one for one in fov_shapes if _LEAST_INFERRED <= max(extents / one) <= _EDGE), image_shape)
    periods = {CYCLES_PER_PIXEL: np.ones(2), PER_FOV: np.array(image_shape, float), RADIANS: np.full(2, 2 * np.pi)}
    reach = {name: float((extents / period).max()) for name, period in periods.items()}
    fitting = [name for name in UNITS if _LEAST_INFERRED <= reach[name] <= _EDGE]
    found = f"the trajectory reaches {extents.max():.4g}"
    images = f"{image_shape[0]} x {image_shape[1]} pixels"
    if units is None and len(fitting) != 1:
        raise InputError(
            f"{found}, which does not tell its units for {images}; declare them with {option('trajectory_units')} "
            f"({', '.join(UNITS)}), or correct {option('image_shape')}"
        )
    chosen = fitting[0] if units is None else checked_units(units)
    if not LEAST_REACH <= reach[chosen] <= _EDGE:
        remedy = f"correct {option('trajectory_units')} or {option('image_shape')}"
        remedy = f"try {option('trajectory_units', fitting[0])}" if fitting else remedy
        raise InputError(
            f"{found} in {chosen}, which for {images} is {reach[chosen]:.4g} cycles per pixel, "
            f"but k-space ends at 0.5; {remedy}"
        )
    inferred = f", since it reaches {extents.max():.4g}" if units is None else ""
    how = Note(CONVERTED, f"the trajectory's units are taken as {chosen}{inferred}", option="trajectory_units")
    return (points / periods[chosen]).astype(np.float32), how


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
            f"the trajectory reaches {extent:.4g}, in unknown units; add {option('trajectory_units', PER_FOV)} if that "
            f"is right, or give the image size with {option('image_shape', ('NY', 'NX'))}"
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
        f"add {option('image_shape', ('NY', 'NX'))} or {option('maps', 'FILE')}, and check {option('trajectory_units')}"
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
    numbers: Array, sweep: int, samples: int, options: ReadOptions, usual: str | float = "golden", rule: str = ""
) -> tuple[Array, Note]:
    """(..., sample, 2) for spokes with these `numbers`, at the options' angle step or else the `usual` one.

    Spoke n lies at start + n step from x towards y. "uniform" spreads every `sweep` spokes alike over 180 degrees.
    """
    named = {"golden": GOLDEN_ANGLE, "tiny-golden": TINY_GOLDEN_ANGLE, "uniform": np.pi / sweep}
    asked = usual if options.angle_step is None else options.angle_step
    step = named[str(asked)] if asked in named else _radians("angle step", asked, f", or {', '.join(named)}")
    if step == 0:
        raise InputError("the angle step is 0, which puts all spokes on one line; give the degrees between spokes")
    turns = np.asarray(numbers, np.int64)
    angles = _radians("angle start", options.angle_start) + step * (turns % sweep if asked == "uniform" else turns)
    text = (
        f"the trajectory was generated: spokes {math.degrees(step):.6g} degrees apart"
        f"{f' ({asked})' if asked in named else ''}, the first at {float(options.angle_start):g} degrees from x "
        f"towards y, with k = 0 at sample {samples // 2}{f'; spokes are numbered {rule}' if rule else ''}"
    )
    how = Note(GENERATED, text, option="angle_step")
    if options.angle_step is None:
        remedy = f"set {option('angle_step')} and {option('angle_start')}, or give {option('trajectory', 'FILE')}"
        how = Note(GENERATED, f"{text}; if that is wrong, {remedy}", "warning", "angle_step")
    return radial_trajectory(angles, samples).astype(np.float32), how


def _radians(name: str, degrees: str | float, alternatives: str = "") -> float:
    with contextlib.suppress(TypeError, ValueError):
        if math.isfinite(float(degrees)):
            return math.radians(float(degrees))
    raise InputError(f"the {name} is {degrees!r}; give a number of degrees{alternatives}")

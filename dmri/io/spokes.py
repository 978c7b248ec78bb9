"""Trajectories of stored spokes: their units, and their angles where the file has none."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError, first_index
from dmri.core.notes import Note
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.recon.doubts import LEAST_REACH
from dmri.sampling.trajectories import GOLDEN_ANGLE, TINY_GOLDEN_ANGLE, radial_trajectory

CYCLES_PER_PIXEL, PER_FOV, RADIANS = "cycles-per-pixel", "1/fov", "radians"
# How many of each make one cycle per mm.
_PHYSICAL = {"1/m": 1e3, "1/cm": 10.0, "1/mm": 1.0, "rad/m": 2e3 * np.pi, "rad/mm": 2 * np.pi}
UNITS = (CYCLES_PER_PIXEL, PER_FOV, RADIANS, *_PHYSICAL)
GENERATED = "trajectory-generated"
CONVERTED = "trajectory-units"

# How far a trajectory reaches along an axis, in cycles per pixel.
EDGE = 0.5001
_LEAST_INFERRED = 0.4
_FULL = 0.48  # a trajectory that was designed for the grid ends within a few samples of its edge
_HALF_FULL = 0.5 / 2**0.5  # by area
# Where samples beyond the edge can be left out. Measured spirals overshoot a little.
_MOST_INFERRED, _MOST_DECLARED = 0.51, 0.625


def to_cycles_per_pixel(
    points: Array,
    units: str | None,
    image_shape: tuple[int, int],
    pixel_size: tuple[float, float] | None = None,
    fov_shapes: Sequence[tuple[int, int]] = (),
    *,
    may_overshoot: bool = False,
) -> tuple[Array, Note]:
    """Convert (..., 2) points (ky, kx) to float32 cycles per pixel; also returns a note.

    Args:
        units: one of UNITS, or the cycles per pixel in one unit. Without them, those in which the points end nearest
            to the edge of k-space.
        pixel_size: in mm, which units of length need.
        fov_shapes: "1/fov" counts the first of these that the points fill, or else the image.
        may_overshoot: whether the caller leaves out points that lie a little beyond EDGE.
    """
    extents = _extents(points)
    most = _MOST_INFERRED if may_overshoot else EDGE
    fov = next((one for one in fov_shapes if _LEAST_INFERRED <= max(extents / one) <= most), image_shape)
    periods = {CYCLES_PER_PIXEL: np.ones(2), PER_FOV: np.array(fov, float), RADIANS: np.full(2, 2 * np.pi)}
    periods |= {name: count / np.array(pixel_size) for name, count in _PHYSICAL.items() if pixel_size}
    reach = {name: float((extents / period).max()) for name, period in periods.items()}
    fitting = [name for name in periods if _LEAST_INFERRED <= reach[name] <= most]
    found, declare = f"the trajectory reaches {extents.max():.4g}", option("trajectory_units")
    images = f"{image_shape[0]} x {image_shape[1]} pixels" + (f" of {pixel_size[1]:.3g} mm" if pixel_size else "")
    scale = f"{option('trajectory_units', f'{0.4999 / max(extents.max(), 1e-30):.4g}')} scales it to fill the grid"
    if units is None and not fitting:
        raise InputError(
            f"{found}, which does not tell its units for {images}; declare them with {declare} "
            f"({', '.join(periods)}), or correct {option('image_shape')}; {scale}"
        )
    if units is None:
        chosen = next((name for name in fitting if reach[name] >= _FULL), fitting[0])
    elif (chosen := checked_units(units)) in _PHYSICAL and not pixel_size:
        raise InputError(
            f"the units {chosen} need a pixel size, which this file lacks; give {declare} as a number instead: "
            "the cycles per pixel in one unit, which for 1/m is the pixel size in metres"
        )
    elif chosen not in periods:
        periods[chosen], reach[chosen] = np.full(2, 1 / float(chosen)), float(extents.max()) * float(chosen)
    name = chosen if chosen in UNITS else f"{chosen} cycles per pixel"
    ends = f"which for {images} is {reach[chosen]:.4g} cycles per pixel, but k-space ends at 0.5"
    remedy = (
        f"try {option('trajectory_units', fitting[0])}" if fitting else f"correct {declare} or {option('image_shape')}"
    )
    if not LEAST_REACH <= reach[chosen] <= (_MOST_DECLARED if may_overshoot else EDGE):
        raise InputError(f"{found} in {name}, {ends}; {remedy}" + ("" if fitting else f"; {scale}"))
    text = f"the trajectory's units are taken as {name}" + (
        f", since it reaches {extents.max():.4g}" if units is None else ""
    )
    rivals = [other for other in fitting if abs(reach[other] / reach[chosen] - 1) > 0.03]
    if units is None and rivals and (chosen != fitting[0] or reach[chosen] < _FULL):
        doubt = f"; {rivals[0]} would fit too, and would magnify the images differently, so declare them with {declare}"
    elif units is None and chosen in _PHYSICAL and reach[chosen] < _FULL:  # with so many units, one may fit by chance
        doubt = f"; that does not quite fill the grid of {images}, so declare them with {declare}"
    elif not _HALF_FULL <= reach[chosen] <= _MOST_INFERRED:
        effect = "the samples beyond it are left out" if reach[chosen] > EDGE else "most of the grid stays empty"
        doubt = f"; {found}, {ends}, so {effect}; if that is not meant, {remedy}"
    else:
        doubt = ""
    how = Note(CONVERTED, text + doubt, "warning" if doubt else "info", "trajectory_units")
    return (points / periods[chosen]).astype(np.float32), how


def checked_units(units: str) -> str:
    name = units.lower()
    with contextlib.suppress(ValueError):
        if name in UNITS or 0 < float(name) < math.inf:
            return name
    raise InputError(
        f"there are no trajectory units {units!r}; choose one of {', '.join(UNITS)}, "
        "or give the cycles per pixel in one unit as a number"
    )


def implied_image_shape(points: Array, units: str | None) -> tuple[int, int]:
    """The square image that (..., sample, 2) points imply.

    In 1/FOV their extent gives it. Otherwise it is the field of view that the spacing along straight spokes supports.
    """
    extent = float(_extents(points).max())
    if units is None and extent > 2 * np.pi * EDGE:
        raise InputError(
            f"the trajectory reaches {extent:.4g}, in unknown units; add {option('trajectory_units', PER_FOV)} if that "
            f"is right, or give the image size with {option('image_shape', ('NY', 'NX'))}"
        )
    if units is not None and checked_units(units) == PER_FOV:
        if extent > 2 * np.pi * EDGE:
            size = 2 * math.ceil(extent * (1 - 1e-4))
            return size, size
    elif spacing := _spacing_along_spokes(points):
        period = 2 * np.pi if extent > EDGE else 1.0
        if units is not None and checked_units(units) not in UNITS:
            period = 1 / float(units)
        size = 2 * math.ceil(period / spacing / 2 * (1 - 1e-3))
        return size, size
    raise InputError(
        f"the trajectory, which reaches {extent:.4g}, does not tell the image size; "
        f"add {option('image_shape', ('NY', 'NX'))} or {option('maps', 'FILE')}, and check {option('trajectory_units')}"
    )


def _extents(points: Array) -> Array:
    """The largest |ky| and |kx|."""
    if not np.isfinite(points).all():
        found = first_index(~np.isfinite(points))
        raise InputError(f"the trajectory holds NaN or infinite values ({found}); remove them where it was made")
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
    others = f", or {', '.join(named)}; a list of angles goes in {option('trajectory')}"
    step = named[str(asked)] if asked in named else _radians("angle step", asked, others)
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

"""The sampling patterns by name: checking a request, and sharing out its samples."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from dmri.core.arrays import Array, resize_centred
from dmri.core.errors import InputError
from dmri.core.limits import check_axes, check_memory
from dmri.core.options import Options, count, declare, number, takes
from dmri.sampling import lines, points
from dmri.sampling.analysis import Pattern
from dmri.sampling.protocol import Timing
from dmri.sampling.trajectories import radial_trajectory, spiral_trajectory, spoke_angles

DEFAULT_PATTERN = "variable-density"
DEFAULT_ACCEL = 8.0
DEFAULT_SIZE = 192
DEFAULT_FRAMES = 24

# How each chooses its samples, and its default calibration width.
_LINE_PATTERNS = {
    "variable-density": (lines.variable_density, 4),
    "lattice": (lines.lattice, 0),
    "golden-ratio": (lines.golden_ratio, 4),
    "vista": (lines.vista, 4),
}
_POINT_PATTERNS = {"poisson-disc": (points.poisson_disc, 8), "pseudo-radial": (points.pseudo_radial, 0)}
_RADIAL_PATTERNS = {"radial-uniform": "uniform", "radial-golden": "golden", "radial-tiny-golden": "tiny-golden"}
PATTERNS = (*_LINE_PATTERNS, *_POINT_PATTERNS, *_RADIAL_PATTERNS, "spiral")

_SPIRAL_TURNS = 3.0
_SPIRAL_DENSITY = 1.5


_GROUP = "the sampling pattern"
_ACCEL = number(1, math.inf, "an acceleration of 1 for full sampling, or more")
_FRACTION = number(math.nextafter(0.5, 1), 1, "a fraction above 0.5 and up to 1, such as 0.75")


@dataclass(frozen=True, kw_only=True)
class Sampling(Options):
    """What can be asked of a named pattern. The acceleration is met to the nearest line, point or spoke."""

    accel: float | None = declare(
        None, "the acceleration, with calibration counted in; 8 by default", "R", _ACCEL, float, _GROUP
    )
    calibration: int | None = declare(
        None, "central lines in every frame, or the side of a central square", "N", count(0), int, _GROUP
    )
    partial_fourier: float = declare(
        1.0, "the last part of ky that may be sampled", "FRACTION", _FRACTION, float, _GROUP
    )
    spokes: int | None = declare(None, "spokes or arms in a frame, in place of accel", "N", count(1), int, _GROUP)
    seed: int = declare(0, "the same seed gives the same result", "K", count(0), int, _GROUP)


@takes(Sampling, Timing)
def pattern(
    name: str = DEFAULT_PATTERN,
    *,
    shape: int | tuple[int, int] = DEFAULT_SIZE,
    frames: int | None = None,
    **options: Any,
) -> Pattern:
    """Make a k-t sampling pattern. Every frame has the same number of samples.

    Args:
        name: of lines: "variable-density", "lattice", "golden-ratio", "vista"; of grid points: "poisson-disc",
            "pseudo-radial"; trajectories: "radial-uniform", "radial-golden", "radial-tiny-golden", "spiral".
        shape: (ny, nx) of the images, or one size for both.
        frames: how many: 24, or with a heart rate as many as fit into a beat.
        {options}
    """
    timing, asked, size = Timing(**Timing.take_from(options)), Sampling(**options), image_size(shape)
    if frames is not None:
        check_count("frames", frames, 1)
    if asked.accel or asked.spokes:
        if timing.frame_time:
            raise InputError("the frame time and the TR fix the acceleration; leave out one of the three")
    elif readouts := timing.readouts_allowed(frames):
        asked = _with_readouts(asked, name, size, readouts)
    if timing.heart_rate:
        most = timing.frames_in_a_beat(pattern_within(None, name, size, 1, asked).readouts)
        if frames is not None and frames > most:
            raise InputError(f"only {most} such frames fit into a heartbeat, not {frames}; make them fewer or shorter")
        frames = frames or most
    return replace(pattern_within(None, name, size, frames or DEFAULT_FRAMES, asked), timing=timing)


def _with_readouts(asked: Sampling, name: str, shape: tuple[int, int], readouts: int) -> Sampling:
    """Time to spare beyond full sampling is left unused."""
    if name not in (*_LINE_PATTERNS, *_POINT_PATTERNS):
        return replace(asked, spokes=readouts)
    width = 1 if name in _LINE_PATTERNS else shape[1]
    return replace(asked, accel=shape[0] * width / min(readouts, round(asked.partial_fourier * shape[0]) * width))


def pattern_within(acquired: Array | None, name: str, shape: tuple[int, int], frames: int, asked: Sampling) -> Pattern:
    """As `pattern`, but using only the lines that are true in `acquired`, if it is given."""
    if name not in PATTERNS:
        raise InputError(f"there is no pattern {name!r}; choose one of {', '.join(PATTERNS)}")
    check_count("frames", frames, 1)
    accel, calibration, partial_fourier, spokes = asked.accel, asked.calibration, asked.partial_fourier, asked.spokes
    check_axes("the pattern", {"frame": frames, "y": shape[0], "x": shape[1]})
    check_memory("the pattern", 32.0 * frames * shape[0] * (1 if name in _LINE_PATTERNS else shape[1]))
    if name in _RADIAL_PATTERNS or name == "spiral":
        if calibration or partial_fourier != 1:
            raise InputError(f"{name} has no calibration lines or partial Fourier; leave those options out")
        return Pattern(name=name, image_shape=shape, trajectory=_trajectory(name, max(shape), frames, accel, spokes))
    if spokes is not None:
        raise InputError(f"{name} has no spokes to count; give the acceleration, or choose a radial pattern")
    allowed = np.arange(shape[0]) >= shape[0] - round(partial_fourier * shape[0])
    allowed &= True if acquired is None else acquired
    mask = _mask(name, allowed, shape, frames, accel or DEFAULT_ACCEL, calibration, np.random.default_rng(asked.seed))
    return Pattern(name=name, image_shape=shape, mask=mask)


def image_size(shape: int | tuple[int, int]) -> tuple[int, int]:
    """(ny, nx), from one size or two."""
    sizes = np.array([shape, shape] if np.ndim(shape) == 0 else shape)
    if sizes.shape != (2,) or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise InputError(f"the shape is {shape}; give a positive whole number, or two as (ny, nx)")
    return int(sizes[0]), int(sizes[1])


def check_count(what: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} is {value}; give a whole number of {least} or more")


def _mask(
    name: str,
    allowed: Array,
    shape: tuple[int, int],
    frames: int,
    accel: float,
    calibration: int | None,
    rng: np.random.Generator,
) -> Array:
    """The calibration region in every frame, and the rest of the budget as the pattern chooses."""
    of_lines = name in _LINE_PATTERNS
    choose, usual_width = (_LINE_PATTERNS if of_lines else _POINT_PATTERNS)[name]
    allowed = allowed if of_lines else np.broadcast_to(allowed[:, None], shape)
    budget = round(allowed.size / accel)
    if calibration is None:
        widths = range(min(usual_width, *allowed.shape), 0, -1)
        fitting = (n for n in widths if n**allowed.ndim <= budget / 2 and allowed[_centre(n, allowed.shape)].all())
        calibration = next(fitting, 0)
    if calibration > min(allowed.shape) or not allowed[_centre(calibration, allowed.shape)].all():
        raise InputError(f"calibration {calibration} is wider than the k-space that may be sampled; make it smaller")
    centre = _centre(calibration, allowed.shape)
    least = max(int(centre.sum()), max(shape) if name == "pseudo-radial" else 1)
    _check_budget(accel, budget, least, allowed, calibration)

    mask = np.tile(centre.ravel(), (frames, 1))
    free, left = allowed & ~centre, budget - int(centre.sum())
    if left == free.sum():
        mask |= free.ravel()
    elif left and of_lines:
        rows = np.flatnonzero(free)
        np.put_along_axis(mask, rows[choose((rows - shape[0] // 2) / shape[0], left, frames, rng)], True, axis=1)
    elif left:
        np.put_along_axis(mask, choose(free, left, frames, rng), True, axis=1)
    return mask.reshape(frames, *allowed.shape)


def _centre(width: int, shape: tuple[int, ...]) -> Array:
    return resize_centred(np.ones((width,) * len(shape), bool), shape)


def _check_budget(accel: float, budget: int, least: int, allowed: Array, calibration: int) -> None:
    unit = "lines" if allowed.ndim == 1 else "points"
    cause = f"acceleration {accel:g} gives {budget} of {allowed.size} {unit} a frame"
    if budget < least:
        needs = "calibration alone takes" if least == calibration**allowed.ndim else "the pattern needs"
        remedy = f"give an acceleration of at most {allowed.size / least:.4g}"
        raise InputError(f"{cause}, but {needs} {least}; {remedy}{', or less calibration' if calibration else ''}")
    if budget > allowed.sum():
        raise InputError(
            f"{cause}, but partial Fourier leaves only {allowed.sum()}; "
            f"give an acceleration of at least {math.ceil(100 * allowed.size / allowed.sum()) / 100:g}"
        )


def _trajectory(name: str, size: int, frames: int, accel: float | None, spokes: int | None) -> Array:
    """Readouts that are oversampled twice, and `accel` Nyquist gaps apart at the edge of k-space."""
    # The cosine of the angle at which a spiral arm meets the edge.
    slant = _SPIRAL_DENSITY / math.hypot(_SPIRAL_DENSITY, 2 * math.pi * _SPIRAL_TURNS)
    full_count = math.pi * size * (slant if name == "spiral" else 0.5)
    if spokes is None:
        accel = accel or DEFAULT_ACCEL
        spokes = round(full_count / accel)
        if not spokes:
            raise InputError(f"acceleration {accel:g} leaves no readout in a frame; give at most {full_count:.4g}")
    elif accel is not None:
        raise InputError("the spoke count fixes the acceleration; give one or the other")
    check_memory("the trajectory", 400.0 * frames * spokes * size)
    if name != "spiral":
        return radial_trajectory(spoke_angles(_RADIAL_PATTERNS[name], frames, spokes), 2 * size)
    if accel is not None:  # arms are few, so the turns make up for rounding their count
        slant *= accel * spokes / full_count
    turns = _SPIRAL_DENSITY * math.sqrt(slant**-2 - 1) / (2 * math.pi)
    samples = math.ceil(size * (1 + 2 * math.pi * turns / (_SPIRAL_DENSITY + 1)))
    return spiral_trajectory(frames, spokes, samples, turns, _SPIRAL_DENSITY)

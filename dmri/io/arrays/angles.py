"""Trajectories that are lists: the angle of each spoke, as an array or as text, or a text table of kx and ky."""

import math
import re
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError, first_index
from dmri.core.notes import Note
from dmri.core.spelling import option
from dmri.io.arrays import Container, StoredArray
from dmri.io.spokes import CONVERTED, RADIANS
from dmri.io.tables import Table, read_table
from dmri.sampling.trajectories import GOLDEN_RATIO

DEGREES = "degrees"
ANGLE_NAME = re.compile(r"((spoke|view|proj(ection)?|radial)_?)?(angles?|theta|phi)(\W.*|_?(deg|rad).*)?")
_NAMED_UNITS = {DEGREES: re.compile(r"deg|°"), RADIANS: re.compile(r"rad(ians?)?\b")}
_COUNTERS = ("frame", "spoke", "sample")
# The golden and tiny golden steps of a half turn and of a whole one, in degrees.
_GOLDEN_STEPS = np.array([turn / (GOLDEN_RATIO + n) for turn in (180, 360) for n in range(16)])
_ROUNDING = 0.05  # degrees in a step; allows for angles that were rounded to four digits
_EXACTLY_GOLDEN = 5e-4  # degrees; 2.4 radians miss the golden 137.508 degrees by 0.002
_LEAST_SPREAD = 90  # degrees that any usable set of spokes covers


def lists_spokes(array: StoredArray, frames: int, spokes: int) -> bool:
    """Whether an array has one value for each spoke, or for each spoke of a frame. BART stores reals as complex."""
    lengths = sorted(size for size in array.shape if size > 1)
    if len(lengths) == 2:
        fits = array.size == frames * spokes and (frames == 1 or lengths == sorted((frames, spokes)))
    else:
        fits = lengths in ([frames * spokes], [spokes])
    return fits and array.dtype.kind != "b" and not array.read().imag.any()


def read_angles(
    stored: StoredArray, frames: int, spokes: int, units: str | None, *, column_major: bool
) -> tuple[Array, Note]:
    """(frame, spoke) angles in radians, with one frame if all are alike, and a note on how they were read."""
    values = stored.read().real.squeeze().astype(float)
    if not np.isfinite(values).all():
        where = first_index(~np.isfinite(values))
        raise InputError(f"the angles {stored} hold NaN or infinite values ({where}); correct them")
    spokes_first = column_major if frames in (1, spokes) else values.shape[0] == spokes
    values = values.ravel("F" if spokes_first else "C")
    chosen, doubt = _declared(units) if units else _units_of(values, stored.name.lower()), ""
    if chosen is None:
        chosen, doubt = DEGREES, f"; if they are radians, give {option('trajectory_units', RADIANS)}"
    radians = np.radians(values) if chosen == DEGREES else values
    if (gap := _widest_gap(np.degrees(radians))) > 180 - _LEAST_SPREAD and len(values) > 3:
        other = RADIANS if chosen == DEGREES else DEGREES
        doubt = f"; they leave a gap of {gap:.0f} degrees, so check them, or try {option('trajectory_units', other)}"
    text = f"trajectory: {stored.name!r} is read as {len(values)} spoke angles in {chosen}, from x towards y{doubt}"
    return radians.reshape(-1, spokes), Note(CONVERTED, text, "warning" if doubt else "info", "trajectory_units")


def _declared(units: str) -> str:
    if units.lower() not in _NAMED_UNITS:
        raise InputError(f"the trajectory is a list of angles; give {option('trajectory_units')} as degrees or radians")
    return units.lower()


def _units_of(angles: Array, name: str) -> str | None:
    """By the name, the range, or the steps. None if they do not tell, or disagree."""
    named = next((units for units, pattern in _NAMED_UNITS.items() if pattern.search(name)), None)
    if np.abs(angles).max() <= 2 * math.pi * 1.001:
        return named or RADIANS
    by_steps = _units_by_steps(angles)
    if named:  # "rad" is also short for radial
        return named if by_steps in (None, named) else None
    if by_steps:
        return by_steps
    if np.ptp(angles) < _LEAST_SPREAD:
        return RADIANS
    # Angles that were wrapped into a turn end just short of it.
    return DEGREES if np.abs(angles).max() <= 360 and np.ptp(angles) > 150 and (np.diff(angles) < 0).any() else None


def _units_by_steps(angles: Array) -> str | None:
    """Angles that run on past a whole turn can be large in either unit, but their steps are golden or even in one.

    One even step in twenty is also near a golden one as radians, such as 2.4, so only an exact match settles that.
    """
    readings = {DEGREES: angles, RADIANS: np.degrees(angles)}
    misses = {units: _golden_miss(degrees) for units, degrees in readings.items()}
    exact = [units for units in readings if misses[units] < _EXACTLY_GOLDEN]
    likely = exact or [units for units in readings if misses[units] < _ROUNDING or _is_evenly_spread(readings[units])]
    return likely[0] if len(likely) == 1 else None


def _usual_step(steps: Array) -> tuple[float, float]:
    """The mean of the steps near the median, in which their rounding cancels, and the share of the steps that are."""
    usual = np.abs(steps - np.quantile(steps, 0.5, method="lower")) < _ROUNDING
    return float(steps[usual].mean()), float(usual.mean())


def _golden_miss(degrees: Array) -> float:
    """How many degrees the step is from a golden one; infinite unless most steps are alike."""

    def folded(steps: Array) -> Array:
        return np.asarray(np.abs((steps + 90) % 180 - 90))

    step, share = _usual_step(folded(np.diff(degrees)))
    return float(np.abs(step - folded(_GOLDEN_STEPS)).min()) if share > 0.75 else math.inf


def _is_evenly_spread(degrees: Array) -> bool:
    """Whether the usual step is a whole share of a turn, and the spokes fill half of one."""
    step, _ = _usual_step(np.abs(np.diff(degrees)))
    if not 0 < step < _LEAST_SPREAD or np.ptp(degrees) + step < 179:
        return False
    count = 360 / step
    is_rounded = np.allclose(degrees, degrees.round(2), rtol=0, atol=1e-4)
    step_error = 0.01 / np.ptp(degrees) if is_rounded else 0  # as a share of the step
    return bool(abs(count - round(count)) < 0.01 + count * step_error)


def _widest_gap(degrees: Array) -> float:
    directions = np.sort(degrees % 180)
    return float(np.diff(directions, append=directions[0] + 180).max())


def open_trajectory_table(path: Path, spokes: int, samples: int) -> Container:
    """A text file as one array: kx + i ky if it has those columns, with a row for each sample; or else its angles."""
    table = read_table(path, one_column=True)
    if {"kx", "ky"} <= set(table.names):
        kx, ky = (_in_order(path, table, [table.names.index(name)]) for name in ("kx", "ky"))
        if "kz" in table.names and table.values[:, table.names.index("kz")].any():
            raise InputError(f"{path} has a column kz; give the trajectory of one partition, as kx and ky")
        if len(kx) % (spokes * samples):
            raise InputError(f"{path} has {len(kx)} rows, but a frame has {spokes} x {samples} samples; give them all")
        return Container.of((kx + 1j * ky).reshape(-1, spokes, samples), path.stem, path, ",".join(_COUNTERS))
    if not (columns := _angle_columns(table)):
        raise InputError(f"{path} has the columns {table.names}; name one angle, or two kx and ky")
    name = table.names[columns[0]] if table.names and len(columns) == 1 else path.stem
    return Container.of(_in_order(path, table, columns), name, path)


def _angle_columns(table: Table) -> list[int]:
    """The column that is named for them, or all but one that counts the rows."""
    columns = list(range(table.values.shape[1]))
    if len(table.values) == 1:
        return columns
    if named := [at for at, name in enumerate(table.names) if re.search("angle|theta|phi|deg|rad|°", name)]:
        spoke_angles = [at for at in named if not re.search("flip", table.names[at])]
        return spoke_angles[:1] or named[:1]
    counters = [at for at, name in enumerate(table.names) if name in (*_COUNTERS, "kx", "ky")]
    if not (columns := [at for at in columns if at not in counters and np.isfinite(table.values[:, at]).any()]):
        return []
    counts = table.values[0, columns[0]] in (0, 1) and (np.diff(table.values[:, columns[0]]) == 1).all()
    return columns[1:] if counts and len(columns) > 1 else columns


def _in_order(path: Path, table: Table, columns: list[int]) -> Array:
    """Some columns, with the rows sorted by frame, spoke and sample where the table numbers those."""
    counters = [table.names.index(name) for name in _COUNTERS if name in table.names]
    if (wrong := ~np.isfinite(table.values[:, columns + counters]).all(axis=1)).any():
        raise InputError(
            f"{path}, row {table.row_numbers[wrong.argmax()]}: a number is missing or malformed; correct it"
        )
    order = np.lexsort(table.values[:, counters[::-1]].T) if counters else slice(None)
    return table.values[order][:, columns]

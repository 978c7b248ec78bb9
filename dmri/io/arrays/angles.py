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
_STEP_TOLERANCE = 0.05  # degrees; allows for angles that were rounded to four digits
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
    """By the name, the range, or the step. Angles that run on past a whole turn can be large in either unit."""
    if named := [units for units, pattern in _NAMED_UNITS.items() if pattern.search(name)]:
        return named[0]
    if np.abs(angles).max() <= 2 * math.pi * 1.001:
        return RADIANS
    readings = {DEGREES: angles, RADIANS: np.degrees(angles)}
    for is_likely in (_has_golden_steps, _is_evenly_spread):
        if len(likely := [units for units, degrees in readings.items() if is_likely(degrees)]) == 1:
            return likely[0]
    if np.ptp(angles) < _LEAST_SPREAD:
        return RADIANS
    # Angles that were wrapped into a turn end just short of it.
    return DEGREES if np.abs(angles).max() <= 360 and np.ptp(angles) > 150 and (np.diff(angles) < 0).any() else None


def _has_golden_steps(degrees: Array) -> bool:
    def folded(steps: Array) -> Array:
        return np.asarray(np.abs((steps + 90) % 180 - 90))

    steps = folded(np.diff(degrees))
    return bool(np.mean(np.abs(steps[:, None] - folded(_GOLDEN_STEPS)).min(axis=1) < _STEP_TOLERANCE) > 0.75)


def _is_evenly_spread(degrees: Array) -> bool:
    """Whether the usual step is a whole share of a turn, and the spokes fill half of one."""
    step = float(np.median(np.abs(np.diff(degrees))))
    if not 0 < step < _LEAST_SPREAD or np.ptp(degrees) + step < 179:
        return False
    return abs(360 / step - round(360 / step)) < 0.01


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

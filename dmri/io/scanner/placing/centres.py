"""Where k = 0 lies along each Cartesian axis. Headers often have it wrong, so the data are consulted too."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import commonest
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.io.scanner.measurement import Axis, Measurement

_ROWS_CONSULTED = 8


def settle_echo_centres(measurement: Measurement, rows: Array, grid_size: int) -> None:
    """Make `centre_sample` the index of k = 0 once reversed readouts are flipped."""
    unset = (rows["centre_sample"] == 0) & (rows["samples"] > grid_size // 2 + 1)
    if unset.any() and not _start_at_echo(measurement, rows[unset]):
        rows["centre_sample"][unset] = rows["samples"][unset] // 2
        place = "in their middle"
        if _lacks_start_of_echo(measurement, rows[unset], grid_size):
            rows["centre_sample"][unset] = rows["samples"][unset] - (grid_size + 1) // 2
            place = "where their end fills the grid, as in an asymmetric echo"
        note("centre-sample", f"the readouts give no centre sample; k = 0 is taken to be {place}")
    if (beyond := rows["centre_sample"] > rows["samples"]).any():
        number = np.searchsorted(measurement.rows["address"], rows["address"][beyond.argmax()])
        raise measurement.error(f"the centre sample of readout {number} lies beyond its end; convert the file again")
    backward = rows["reversed"]
    if not backward.any():
        return
    stated, length = rows["centre_sample"][backward], rows["samples"][backward]
    # Read literally, k = centre - i. One less is a plain flip, which every writer means by a symmetric echo.
    one_less = measurement.protocol.conventions.reversed_centre_is_one_less | (2 * stated == length)
    flipped = length - 1 - stated + one_less
    if _peak_is_at_stated(measurement, rows[backward], commonest(stated), commonest(flipped)):
        flipped = stated
    elif not backward.all():
        forward = commonest(rows["centre_sample"][~backward])
        flipped[np.abs(flipped - forward) <= 1] = forward
    rows["centre_sample"][backward] = flipped


def choose_centre(measurement: Measurement, rows: Array, counter: str, axis: Axis) -> int:
    """The value of `counter` ("line" or "partition") at k = 0: the scanner's own, the header's or the middle."""
    low, high = int(rows[counter].min()), int(rows[counter].max())
    middle = max(axis.size, high + 1) // 2
    stated = middle if axis.centre is None else axis.centre
    own = commonest(rows[f"centre_{counter}"])
    trusted = measurement.protocol.conventions.states_centres
    if own != stated and low < own <= high and (trusted or _is_stronger(measurement, rows, counter, own, stated)):
        if axis.centre is not None:
            text = f"the header puts k = 0 at {counter} {stated}, but the readouts at {own}; using {own}"
            remedy = f" ({option('centre_line', stated)} keeps the header's)" if counter == "line" else ""
            say = note if abs(own - stated) == 1 else warn  # one off is a matter of rounding
            say(f"centre-{counter}", text + remedy)
        return own
    if not low < stated <= high and low < middle <= high and (stated > high or high - stated >= middle):
        warn("centre-unfit", f"the header's centre {counter} {stated} does not fit {low} to {high}; using {middle}")
        return middle
    return stated


def fit_axis(low: int, high: int, size: int) -> tuple[int, int]:
    """(grid size, index of k = 0) for positions `low` to `high`, counted from k = 0.

    A grid that is too small grows, which keeps the field of view. But positions that fill it exactly and are off
    by one stay on it: that costs a phase ramp of one turn, and keeps the matrix that the header asks for.
    """
    needed = max(-2 * low, 2 * high + 1)
    if needed <= size:
        return size, size // 2
    if high - low + 1 == size and abs(low + size // 2) == 1:
        return size, -low
    return needed + needed % 2, (needed + 1) // 2


def check_peak(samples: Array, lines: Array, line_count: int, centre_line: int) -> None:
    """Warn if (readout, coil, column) samples at kz = 0, on the grid's `lines`, clearly peak away from its centre."""
    middle = samples.shape[-1] // 2
    counts = np.bincount(lines, minlength=line_count)
    energy = np.bincount(lines, _energy(samples[..., _around(middle, 8)], (1, 2)), line_count) / np.maximum(counts, 1)
    near = _around(line_count // 2, _near(line_count))
    if counts[near].any() and energy.max() > 4 * energy[near].max():
        peak = centre_line + int(energy.argmax()) - line_count // 2
        remedy = f"if that is k = 0, add {option('centre_line', peak)}"
        warn("peak-line", f"k-space peaks at line {peak}, not at line {centre_line}; {remedy}", "centre_line")
    central = samples[np.abs(lines - line_count // 2) <= 2]
    if not check_echoes(central) or np.count_nonzero(counts) < 16:
        return
    # Only spokes all pass through k = 0, and so all have a strong echo. Noise has no echo at all.
    profile = _energy(central, (0, 1))
    all_strong = np.quantile(energy[counts > 0], 0.1) > 0.3 * energy.max()
    if all_strong and profile.max() > 100 * np.median(profile[profile > 0]):
        remedy = f"add {option('angle_step', 'STEP')} or {option('trajectory', 'FILE')}"
        text = "every line is about as strong as the central one, as spokes are"
        warn("spokes-as-grid", f"{text}; if they are radial, {remedy}", "angle_step")


def check_echoes(samples: Array) -> bool:
    """Whether (readout, coil, column) samples have an echo in their middle. Warns if it clearly lies elsewhere."""
    middle, energy = samples.shape[-1] // 2, _energy(samples, (0, 1))
    if energy.max() > 4 * energy[_around(middle, _near(len(energy)))].max():
        text = f"the echoes peak {int(energy.argmax()) - middle:+} columns from their centre sample"
        warn("peak-column", f"{text}; correct it where the file was made")
        return False
    return bool(energy.any())


def _near(size: int) -> int:
    """How far from k = 0 a phase across the body may move the peak, as a poor shim does in a gradient echo."""
    return min(max(size // 32, 2), 4)


def _peak_is_at_stated(measurement: Measurement, rows: Array, stated: int, mirrored: int) -> bool:
    """Whether the centre of reversed, asymmetric readouts was counted after the flip, as some writers do."""
    if abs(stated - mirrored) <= 2:
        return False
    profile = _echo_profile(measurement, rows)[::-1]
    return bool(profile[_around(stated, 1)].sum() > 2 * profile[_around(mirrored, 1)].sum())


def _start_at_echo(measurement: Measurement, rows: Array) -> bool:
    """Whether a centre sample of 0 is meant, as in spokes that run outwards from k = 0."""
    profile = _echo_profile(measurement, rows)
    return bool(profile[:3].max() > 10 * profile[len(profile) // 4 :].max())


def _lacks_start_of_echo(measurement: Measurement, rows: Array, grid_size: int) -> bool:
    """Whether readouts shorter than the grid peak where they would if they ended at its end."""
    length = int(rows["samples"][0])
    if length >= grid_size or np.ptp(rows["samples"]) or rows["reversed"].any():
        return False
    peak = _echo_profile(measurement, rows).argmax()
    return bool(abs(peak - (length - (grid_size + 1) // 2)) < abs(peak - length // 2))


def _echo_profile(measurement: Measurement, rows: Array) -> Array:
    """The energy at each sample of the most central readouts, of those that have the usual length."""
    rows = rows[rows["samples"] == commonest(rows["samples"])]
    nearest = _nearest(rows, "line", int(np.median(rows["line"])), 32)
    return np.asarray(sum(_energy(samples, (0, 1)) for _, samples, _ in measurement.blocks(nearest)))


def _is_stronger(measurement: Measurement, rows: Array, counter: str, value: int, other: int) -> bool:
    def peak_near(centre: int) -> float:
        nearest = _nearest(rows, counter, centre, _ROWS_CONSULTED)
        return max(float(_energy(samples, (1, 2)).max()) for _, samples, _ in measurement.blocks(nearest))

    return peak_near(value) > 2 * peak_near(other)


def _nearest(rows: Array, counter: str, value: int, count: int) -> Array:
    """The rows whose `counter` is nearest to `value`, and among those the most central on the other axis."""
    other = rows["partition" if counter == "line" else "line"]
    order = np.lexsort((np.abs(other - np.median(other)), np.abs(rows[counter] - value)))
    nearest: Array = rows[np.sort(order[:count])]
    return nearest


def _energy(samples: Array, axes: tuple[int, ...]) -> Array:
    return np.asarray((np.abs(samples.astype(np.complex128)) ** 2).sum(axis=axes))


def _around(index: int, reach: int) -> slice:
    return slice(max(index - reach, 0), index + reach + 1)

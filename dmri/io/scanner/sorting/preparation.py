"""Dummy readouts and prescans that come before the scan proper, and that no flag sets apart from it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import groups, labels, occurrences
from dmri.core.notes import note
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.io.scanner.measurement import PLACE, Kind, Measurement, found_in
from dmri.io.scanner.sorting.counters import counts_readouts

_SERIES = ["encoding", "slice", "set", "contrast"]
_SHORTEST_SCAN = 8  # readouts; fewer at the end of a file are not what the rest prepared for
_LONGEST_PREPARATION = 0.25  # of a series' readouts; a longer stretch that recurs is an average
_MOST_UNENCODED = 64  # readouts that are examined
_UNENCODED = 10  # times the energy of the neighbouring lines, which only a line through k = 0 has


def find_preparation(measurement: Measurement, index: Array, options: ReadOptions) -> None:
    """Mark those of the image readouts at `index` that prepare the measurement, a slice or a repetition."""
    rows = measurement.rows
    left_out: dict[str, int] = {}

    def trimmed(runs: list[Array], count_of: Callable[[Array], int], reason: str) -> list[Array]:
        """Each run of indices, less the leading ones that `count_of` its rows finds."""
        counts = [count_of(rows[run]) for run in runs]
        left_out[reason] = left_out.get(reason, 0) + sum(counts)
        for run, count in zip(runs, counts, strict=True):
            rows["kind"][run[:count]] = Kind.PREPARATION
        return [run[count:] for run, count in zip(runs, counts, strict=True)]

    def split(runs: list[Array], counter: str) -> list[Array]:
        return [run[group] for run in runs for group in groups(rows[counter][run])]

    slices = split([index], "slice")
    if any(np.ptp(rows[name][index]) for name in ("coils", "coil_choice", "samples", "trajectory_axes")):
        reason = "their coils or sizes are not those of the scan"
        slices = trimmed(split(trimmed([index], _count_of_other_setup, reason), "slice"), _count_of_other_setup, reason)

    on_grid = not (options.rebins or options.angle_step or options.trajectory or rows["trajectory_axes"].any())
    on_grid &= all(one.trajectory in ("cartesian", "epi", "") for one in measurement.protocol.encodings)
    measured_again, reason = partial(_count_measured_again, on_grid=on_grid), "their lines are measured again"
    slices = trimmed(slices, measured_again, reason)
    # Dummies seldom start the repetitions of a scan that has none at its start, so the many are looked at only then.
    runs = trimmed(split(slices, "repetition"), measured_again, reason) if left_out[reason] else slices
    if on_grid and any(_count_unencoded(measurement, rows[run]) for run in runs[:2]):  # which reads samples
        trimmed(runs, partial(_count_unencoded, measurement), "they have no phase encoding")

    for reason, count in left_out.items():
        if count:
            text = f"{count} leading readouts are taken as preparation and left out, since {reason}"
            note("preparation", f"{text}; {option('skip_readouts', 0)} keeps them", "skip_readouts")


def _count_of_other_setup(image: Array) -> int:
    """How many readouts precede the last change of coils or sizes, if none of them can be part of the scan."""
    other_coils = (image["coils"] != image["coils"][-1]) | (image["coil_choice"] != image["coil_choice"][-1])
    foreign = other_coils | (image["trajectory_axes"] < image["trajectory_axes"][-1])
    unlike = foreign | (image["samples"] != image["samples"][-1])
    count = int(np.flatnonzero(unlike)[-1]) + 1 if unlike.any() else 0
    lead, rest = image[:count], image[count:]
    if not count or len(rest) < _SHORTEST_SCAN:
        return 0
    is_short = count < _LONGEST_PREPARATION * len(rest) / (labels(*(rest[name] for name in _SERIES)).max() + 1)
    if is_short and other_coils[:count].all():
        return count
    # Slices, frames and sets may each have a setup of their own, and are then no preparation.
    if not found_in(lead, rest, ["encoding", "slice", "phase", "repetition"]).all():
        return 0
    if not found_in(lead, rest, ["set", "contrast"]).any():
        return 0
    at_one_line = not np.ptp(lead["line"]) and bool(np.ptp(rest["line"]))
    # A prescan takes turns between two coils, or covers a volume before a slice, or the counter runs through it.
    prescan = foreign.any() or np.ptp(lead["partition"]) > np.ptp(rest["partition"]) == 0
    apart = unlike[:count].all() and (prescan or (is_short and counts_readouts(image)))
    return count if at_one_line or apart or (foreign[:count] | found_in(lead, rest, PLACE)).all() else 0


def _count_measured_again(rows: Array, *, on_grid: bool) -> int:
    """How many leading readouts recur with the same counters, in a scan where lines seldom do."""
    place = labels(*(rows[name] for name in (*PLACE, "kind")))
    counts = np.bincount(place)
    if np.median(counts) > 1:
        return 0
    count = int(np.argmin(occurrences(place) < counts[place] - 1))
    # The numbers of spokes may start again, and so may an average; but neither stays at one line.
    run = int(np.argmin(place == place[0]))
    if not on_grid or count - run > _LONGEST_PREPARATION * (len(rows) - run):
        return min(count, run) if run > 1 else 0
    return count


def _count_unencoded(measurement: Measurement, rows: Array) -> int:
    """How many leading readouts of a slice lie far out in k-space by their counters, yet have the echo of k = 0."""
    lead, rest = np.split(rows, [min(int(_LONGEST_PREPARATION * len(rows)), _MOST_UNENCODED)])
    if len(rest) < _SHORTEST_SCAN:
        return 0

    def strongest_near(line: float, partition: float) -> float:
        distances = np.abs(rest["line"] - line) + np.abs(rest["partition"] - partition)
        return float(measurement.energies(rest[np.sort(np.argsort(distances, kind="stable")[:3])]).max())

    middle = [float(np.median(rest[counter])) for counter in ("line", "partition")]
    if abs(lead["line"][0] - middle[0]) < np.ptp(rows["line"]) / 4:
        return 0
    least = _UNENCODED * strongest_near(lead["line"][0], lead["partition"][0])
    # Without a true centre elsewhere, the scan may simply start at k = 0.
    if measurement.energies(lead[:1])[0] <= least or strongest_near(*middle) <= least:
        return 0
    return int(np.argmin(measurement.energies(lead) > least))

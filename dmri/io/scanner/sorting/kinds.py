"""Which readouts are image data, where their flags alone would mislead."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import groups, labels, occurrences
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.io.scanner.measurement import COUNTERS, PLACE, Kind, Measurement, is_image
from dmri.io.scanner.sorting.counters import counts_readouts

_SIZES = ["coils", "samples", "encoding"]
_SHORTEST_SCAN = 8  # readouts; fewer at the end of a file are not what the rest prepared for
_LONGEST_PREPARATION = 0.25  # of a slice's readouts; a longer stretch that recurs is an average
_RARE = 0.1  # share of a flagged block that may repeat image readouts, as a few lines of any scan may
_MOST_UNENCODED = 64  # readouts that are examined
_UNENCODED = 10  # times the energy of the neighbouring lines, which only a line through k = 0 has


def settle_kinds(measurement: Measurement, options: ReadOptions) -> None:
    """Correct the `kind` of the measurement's rows."""
    rows = measurement.rows
    _embed_calibration(measurement)
    index = np.flatnonzero(is_image(rows))
    if options.skip_readouts is not None:
        if options.skip_readouts >= len(index) > 0:
            raise measurement.error(f"there are {len(index)} image readouts; give {option('skip_readouts')} fewer")
        rows["kind"][index[: options.skip_readouts]] = Kind.SKIPPED
    elif len(index):
        _find_preparation(measurement, index, options)
    if np.unique(rows["gain"][is_image(rows)]).size > 1:
        warn("gain", "some readouts ask for a gain correction, which is not applied")


def find_surface_coil_scans(rows: Array) -> None:
    """Tell a scan for surface-coil correction from image readouts that ask for a gain: MRD has one flag for both.

    The flagged readouts before the image's, among them and after them are each judged as a block. One that differs
    in size from the image, or that measures its lines again, is a scan of its own.
    """
    plain = np.flatnonzero(is_image(rows) & ~rows["gain"])
    flagged = np.flatnonzero(rows["gain"] & (rows["kind"] >= Kind.IMAGE_AND_CALIBRATION))
    if not len(plain):
        return
    image = rows[plain]
    for block in (flagged[group] for group in groups(flagged > plain[0], flagged > plain[-1])):
        among = plain[0] < block[0] < plain[-1]
        alike = _found_in(rows[block], image, _SIZES)
        flat = np.ptp(image["partition"]) > 0 or not np.ptp(rows["partition"][block])
        if not among and not (alike.all() and flat and _found_in(rows[block], image, PLACE).mean() <= _RARE):
            alike[:] = False
        rows["kind"][block[~alike]] = Kind.SURFACE_COIL_CORRECTION


def _embed_calibration(measurement: Measurement) -> None:
    """Calibration lines that were measured within the scan are image data too, though they are not flagged so."""
    rows, mode = measurement.rows, measurement.protocol.calibration_mode
    index = np.flatnonzero(rows["kind"] == Kind.CALIBRATION)
    if not len(index) or mode in ("separate", "external"):
        return
    own, image = rows[index], rows[is_image(rows)]
    alike = _found_in(own, image, [*_SIZES, *COUNTERS])
    # A separate scan measures the whole block. An embedded one only fills the gaps between the image's lines.
    if mode in ("embedded", "interleaved") or (alike.all() and not _found_in(own, image, PLACE).any()):
        rows["kind"][index[alike]] = Kind.EMBEDDED_CALIBRATION


def _find_preparation(measurement: Measurement, index: Array, options: ReadOptions) -> None:
    """Mark the readouts that come before the scan proper in each slice, and that no flag sets apart from it."""
    rows = measurement.rows
    slices = [index[group] for group in groups(rows["slice"][index])]

    def leave_out(counts: list[int], reason: str) -> None:
        for number, count in enumerate(counts):
            rows["kind"][slices[number][:count]] = Kind.PREPARATION
            slices[number] = slices[number][count:]
        if any(counts):
            text = f"{sum(counts)} leading readouts are taken as preparation and left out, since {reason}"
            note("preparation", f"{text}; {option('skip_readouts', 0)} keeps them", "skip_readouts")

    leave_out([_count_of_other_setup(rows[own]) for own in slices], "their coils or sizes are not those of the scan")
    on_grid = not (options.rebins or options.angle_step or options.trajectory or rows["trajectory_axes"].any())
    on_grid &= all(one.trajectory in ("cartesian", "epi", "") for one in measurement.protocol.encodings)
    leave_out([_count_measured_again(rows[own], on_grid) for own in slices], "their lines are measured again")
    if on_grid and _count_unencoded(measurement, rows[slices[0]]):  # this reads samples, so one slice decides
        leave_out([_count_unencoded(measurement, rows[own]) for own in slices], "they have no phase encoding")


def _count_of_other_setup(image: Array) -> int:
    """How many readouts of a slice precede its last change of coils or sizes, if none can be part of the scan."""
    other_coils = (image["coils"] != image["coils"][-1]) | (image["coil_choice"] != image["coil_choice"][-1])
    foreign = other_coils | (image["trajectory_axes"] < image["trajectory_axes"][-1])
    unlike = foreign | (image["samples"] != image["samples"][-1])
    count = int(np.flatnonzero(unlike)[-1]) + 1 if unlike.any() else 0
    lead, rest = image[:count], image[count:]
    if not count or len(rest) < _SHORTEST_SCAN:
        return 0
    # Frames and sets may each have a setup of their own, and are then no preparation.
    if not _found_in(lead, rest, ["encoding", "phase", "repetition"]).all():
        return 0
    if not _found_in(lead, rest, ["set", "contrast"]).any():
        return 0
    at_one_line = not np.ptp(lead["line"]) and bool(np.ptp(rest["line"]))
    # A prescan takes turns between two coils, or covers a volume before a slice, or the counter runs through it.
    prescan = foreign.any() or np.ptp(lead["partition"]) > np.ptp(rest["partition"]) == 0
    apart = unlike[:count].all() and (prescan or (counts_readouts(image) and count < _LONGEST_PREPARATION * len(image)))
    return count if at_one_line or apart or (foreign[:count] | _found_in(lead, rest, PLACE)).all() else 0


def _count_measured_again(rows: Array, on_grid: bool) -> int:
    """How many leading readouts of a slice recur with the same counters, in a scan where lines seldom do."""
    place = labels(*(rows[name] for name in PLACE))
    counts = np.bincount(place)
    if np.median(counts) > 1:
        return 0
    count = int(np.argmin(occurrences(place) < counts[place] - 1))
    if not on_grid:  # the numbers of spokes may start again, so only a run of one number tells
        run = int(np.argmin(place == place[0]))
        count = min(count, run) if run > 1 else 0
    return count if count <= _LONGEST_PREPARATION * len(rows) else 0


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


def _found_in(rows: Array, others: Array, names: list[str]) -> Array:
    """For each of `rows`, whether one of `others` agrees with it in all the named fields."""
    label = labels(*(np.concatenate([rows[name], others[name]]) for name in names))
    return np.isin(label[: len(rows)], label[len(rows) :])

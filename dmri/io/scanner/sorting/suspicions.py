"""Warnings of what the counters and the header keep quiet: thin frames, uncounted echoes, EPI and more."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import labels
from dmri.core.notes import warn
from dmri.core.spelling import option
from dmri.io.plausible import check_thin_frames, frames_named
from dmri.io.scanner.measurement import PLACE, Measurement
from dmri.io.scanner.sorting.counters import Selection, counts_readouts

_REPEATED = 1 / 3  # share of the lines; fewer are a centre that is averaged, or else were taken as preparation
_LONGEST_TRAIN = 16  # echoes
_CONSULTED = 96  # readouts about the middle of a scan
_PAUSE = 1.25  # times the other steps of a train; rounding of the time stamps averages out well below this


def check_sequence(selection: Selection, rows: Array, *, cartesian: bool) -> None:
    """Warn of what dmri cannot reconstruct, judging by the header and by the `rows` of one slice."""
    measurement = selection.measurement
    if measurement.protocol.simultaneous_slices:
        warn("simultaneous-slices", "slices that were excited together are not separated")
    if measurement.protocol.pulseq:
        text = "the header of a Pulseq scan may not tell its true field of view or trajectory"
        warn("pulseq", f"{text}, and the images may be mirrored; check them against the sequence")
    unlabelled = cartesian and measurement.protocol.pulseq and counts_readouts(rows)
    profiles = _central_profiles(measurement, rows) if unlabelled else None
    stated = selection.encoding.trajectory
    if stated == "epi" or ((cartesian or stated == "cartesian") and _looks_like_epi(measurement, rows, profiles)):
        placed = "are placed as Cartesian lines, with no ghost or ramp-sampling" if cartesian else "get no ghost"
        warn("epi", f"EPI readouts {placed} correction")
    elif profiles is not None and (length := _train_length(rows, profiles)):
        _warn_of_echoes(f"the readouts come in trains of {length}, but each is placed as a line of its own", length)
    elif unlabelled and (length := _frame_length(measurement.energies(rows))):
        _warn_of_frames(f"the readouts pass through k = 0 {len(rows) // length} times, but make one image", length)
    if np.ptp(rows["line"]):
        _check_repeats(rows[~rows["rejected"]], on_grid=cartesian and not selection.options.rebins)


def warn_of_runs(count: int, *, on_grid: bool) -> None:
    """Of lines or spokes that are each read `count` times in a row."""
    if on_grid or count <= _LONGEST_TRAIN:  # a scan that is to be gated may dwell on each line for a heartbeat
        _warn_of_echoes(f"each line is read {count} times in a row, and these are blended into one image", count)


def _warn_of_echoes(finding: str, count: int) -> None:
    remedy = f"if they are echoes that no counter tells apart, {option('echoes', count)} separates them"
    warn("uncounted-echoes", f"{finding}; {remedy}", "echoes")


def _warn_of_frames(finding: str, count: int) -> None:
    remedy = f"if they are frames that no counter tells apart, {option('lines_per_frame', count)} separates them"
    warn("uncounted-frames", f"{finding}; {remedy}", "lines_per_frame")


def frame_sizes(slices: list[Array], frame_count: int) -> Array:
    """The (slice, frame) counts of readouts. Warns of frames that have none, or far fewer than the others."""
    counts = np.array([np.bincount(rows["frame"][~rows["rejected"]], minlength=frame_count) for rows in slices])
    if (counts == 0).any():
        text = "is empty: with no readouts, its image comes from the others alone"
        warn("empty-frame", f"{frames_named(counts == 0)} {text}")
    check_thin_frames(counts)
    return counts


def _check_repeats(rows: Array, *, on_grid: bool) -> None:
    """Lines that recur with the same counters are blended, which is right only for averages."""
    place = labels(*(rows[name] for name in PLACE))
    counts = np.bincount(place)
    if np.count_nonzero(counts > 1) <= _REPEATED * len(counts):
        return
    runs = np.diff(np.flatnonzero(np.diff(place, prepend=-1, append=-1)))
    if (count := int(np.median(runs))) > 1:
        warn_of_runs(count, on_grid=on_grid)
    elif on_grid:  # spokes may well go round more than once in a frame
        text = "many lines recur with no counter to tell them apart, and are averaged"
        if not rows["frame"].any() and not np.ptp(counts):
            _warn_of_frames(text, len(counts))
        else:
            warn("uncounted-repeats", f"{text}; if they are frames or echoes, number them by repetition or contrast")


def _frame_length(energies: Array) -> int | None:
    """The number of readouts after which their energy rises and falls in the same way again."""
    strong = np.flatnonzero(energies > 0.2 * energies.max())
    centres = strong[np.diff(strong, prepend=-len(energies)) > _LONGEST_TRAIN / 2]
    if len(centres) < 2 or len(energies) % len(centres):
        return None
    length = len(energies) // len(centres)
    return length if (np.abs(np.diff(centres) - length) <= 2).all() else None


def _looks_like_epi(measurement: Measurement, rows: Array, profiles: Array | None) -> bool:
    """By readouts that run back and forth from line to line, or that leave no time for a pulse between them."""
    if len(rows) < 8:
        return False
    if np.mean(np.diff(rows["reversed"]) & (np.diff(rows["line"]) != 0)) > 0.5:
        return True
    steps = np.diff(rows["clock"].astype(np.int64))
    # On a clock of 2.5 ms, a step of one tick after every few readouts means under 1.1 ms from one to the next.
    coarse = measurement.protocol.conventions.tick > 2e-3
    if coarse and 0.1 < np.mean(steps == 1) < 0.45 and np.mean(steps > 1) < 0.05:
        return True
    if profiles is None:
        return False
    straight, mirrored = (np.mean(_distances(profiles[:-1], other)) for other in (profiles[1:], profiles[1:, ::-1]))
    return bool(mirrored < 0.7 * straight)


def _train_length(rows: Array, profiles: Array) -> int | None:
    """The period with which the readouts pause, or with which their projections change much more than usual."""
    steps: Array = np.diff(rows["clock"].astype(float))
    for gaps in (np.clip(steps, 0, np.quantile(steps, 0.99)), _distances(profiles[:-1], profiles[1:])):
        for length in range(2, min(_LONGEST_TRAIN, len(gaps) // 8) + 1):
            usual = np.sort([np.mean(gaps[start::length]) for start in range(length)])
            # A multiple of the true period shows more than one long gap.
            if not len(rows) % length and usual[-1] > _PAUSE * usual[-2] + np.std(gaps) / 2:
                return length
    return None


def _central_profiles(measurement: Measurement, rows: Array) -> Array | None:
    """(readout, x) magnitudes of the middle readouts' projections, each of norm 1."""
    start = max(len(rows) - _CONSULTED, 0) // 2
    middle = rows[start : start + _CONSULTED]
    if len(middle) < 8 or np.ptp(middle["samples"]) or np.ptp(middle["coils"]):
        return None
    return measurement.projections(middle)


def _distances(profiles: Array, others: Array) -> Array:
    return np.asarray(np.linalg.norm(profiles - others, axis=1))

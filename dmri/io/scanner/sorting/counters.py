"""Sorting the image readouts by their counters: which are wanted, and the slice and frame of each."""

from collections.abc import Mapping

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import listed
from dmri.core.grouping import groups, labels
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.io.scanner.measurement import FREE_COUNTERS, Encoding, Kind, Measurement, is_image

_KEPT_APART = ("encoding", "phase", "repetition", "contrast", "set", *FREE_COUNTERS)
_FEWEST_IN_SERIES = 8  # readouts; a free counter that changes more often is an index or an angle


class Selection:
    """The image readouts of a measurement that form one series.

    Attributes:
        rows: in the order of acquisition, with `frame` set. Of each undecided counter they hold the first value.
        time: the counter that numbers the frames.
        volume: whether the rows span several partitions. Their slice counter then has one value, and is called slab.
        undecided: the values of the counters that the user has yet to choose from.
    """

    def __init__(self, measurement: Measurement, options: ReadOptions) -> None:
        self.measurement, self.options, self.error = measurement, options, measurement.error
        rows = _image_rows(measurement)
        if measurement.protocol.pulseq and counts_readouts(rows) and not rows["centre_line"].any():
            rows["line"] -= rows["line"][0]  # it has counted the readouts that were left out, too
        if options.echoes:
            _number_echoes(measurement, rows, options.echoes)
        if options.lines_per_frame:
            _number_repetitions(measurement, rows, options.lines_per_frame)
        fields = {name: name for name in (*_KEPT_APART, "average")}
        fields |= {"slab": "slice"} if np.ptp(rows["partition"]) else {}
        for name, value in options.select.items():
            if name != "slice":
                rows = _with_value(measurement, rows, fields, name, value)
        usual = "repetition" if np.ptp(rows["repetition"]) and not np.ptp(rows["phase"]) else "phase"
        self.time = time = options.time or usual
        self.undecided: dict[str, tuple[int, ...]] = {}
        merged = {time, "average", *_idle_counters(rows)}
        if options.time is None and options.rebins:
            merged |= {"phase", "repetition"}
        elif options.time is None and np.ptp(rows["phase"]) and np.ptp(rows["repetition"]):
            warn("time-unclear", f"both phase and repetition vary; say which is time with {option('time')}", "time")
            self.undecided["phase"] = _values(rows, "phase")
        apart = [name for name in fields if name not in merged and np.ptp(rows[fields[name]])]
        self.undecided |= {name: _values(rows, fields[name]) for name in apart}
        for name in apart:
            rows = rows[rows[fields[name]] == rows[fields[name]].min()]
        if (index := rows["encoding"][0]) >= len(measurement.protocol.encodings):
            raise self.error(f"the header lacks encoding {index}, which readouts use; convert it again")
        self.rows, self.encoding = rows, measurement.protocol.encodings[index]
        self.frame_count = _number_frames(rows, time, self.encoding)
        self.volume = bool(np.ptp(rows["partition"]))

    @property
    def counters(self) -> dict[str, tuple[int, ...]]:
        """Those of which each value gives a series. Phase and repetition are not, until one of them is named time."""
        unclear = ("phase", "repetition") if self.time in self.undecided else ()
        return {name: values for name, values in self.undecided.items() if name not in unclear}

    def refuse_undecided(self) -> None:
        if not self.undecided:
            return
        found = " and ".join(f"{name} ({listed(values)})" for name, values in self.undecided.items())
        remedy, firsts = "choose with", {name: values[0] for name, values in self.undecided.items()}
        if "phase" in firsts and "repetition" in firsts:
            remedy = f"say which is time and choose from the rest, as in {option('time', 'phase')}"
            del firsts["phase"]
        raise self.error(
            f"the readouts differ in {found}, which dmri never merges; {remedy} {option('select', firsts)}"
        )


def count_kinds(readouts: Array) -> dict[str, int]:
    """How many readouts there are of each kind, and their total."""
    counts = np.bincount(readouts["kind"], minlength=len(Kind))
    return {kind.label: int(counts[kind]) for kind in reversed(Kind) if counts[kind]} | {"total": len(readouts)}


def counts_readouts(rows: Array) -> bool:
    """Whether the line counter merely counts the readouts, as in a Pulseq scan without labels."""
    return bool((np.diff(rows["line"]) == 1).all())


def split_slices(rows: Array) -> list[Array]:
    """The rows of each slice. Parallel slices that were numbered out of order are sorted along their normal."""
    units = [rows[group] for group in groups(rows["slice"])]
    firsts = np.concatenate([unit[:1] for unit in units])
    with np.errstate(all="ignore"):
        normals = firsts["directions"][:, 2].astype(float)
        heights = firsts["position"] @ normals[0]
        steps = np.diff(heights)
        shuffled = (steps > 0.01).any() and (steps < -0.01).any() and np.allclose(normals, normals[0], atol=1e-3)
    if not shuffled:
        return units
    order = np.argsort(heights, kind="stable")
    note("slices-sorted", f"slices are sorted by position; the file numbers them {listed(firsts['slice'][order])}")
    return [units[index] for index in order]


def _image_rows(measurement: Measurement) -> Array:
    rows: Array = measurement.rows[is_image(measurement.rows)]
    if not len(rows):
        found = ", ".join(f"{kind}: {count}" for kind, count in count_kinds(measurement.rows).items())
        raise measurement.error(f"there are no image readouts ({found}); give the file of the imaging scan")
    empty = (rows["first"] >= rows["stop"]) | (rows["coils"] == 0)
    if empty.any():
        raise measurement.error(f"image readout {empty.argmax()} keeps no samples; copy or convert the file again")
    return rows


def _number_echoes(measurement: Measurement, rows: Array, count: int) -> None:
    """Make every `count` successive readouts the contrasts of one line."""
    if np.ptp(rows["contrast"]) or len(rows) % count:
        found = "already number their echoes" if np.ptp(rows["contrast"]) else f"are no multiple of {count}"
        raise measurement.error(f"the {len(rows)} image readouts {found}; correct {option('echoes')}, or leave it out")
    rows["contrast"] = np.arange(len(rows)) % count
    if (np.diff(rows["line"].reshape(-1, count), axis=1) == 1).all():  # each echo was counted as a line
        rows["line"] = np.repeat(rows["line"][::count] // count, count)
        rows["centre_line"] //= count


def _number_repetitions(measurement: Measurement, rows: Array, count: int) -> None:
    """Make every `count` successive readouts of a slice, echo and set one frame."""
    remedy = f"correct {option('lines_per_frame')}, or leave it out"
    if np.ptp(rows["phase"]) or np.ptp(rows["repetition"]):
        raise measurement.error(f"the readouts already number their frames; {remedy}")
    for group in groups(*(rows[name] for name in ("slice", "contrast", "set"))):
        if len(group) % count:
            raise measurement.error(f"the {len(group)} readouts of a series are no multiple of {count}; {remedy}")
        if counts_readouts(rows[group]) or not np.ptp(rows["line"][group]):
            rows["line"][group], rows["centre_line"][group] = np.arange(len(group)) % count, 0
        rows["repetition"][group] = np.arange(len(group)) // count


def _idle_counters(rows: Array) -> list[str]:
    """The free counters that vary without marking series. Sequences also use them for segments, beats or angles."""

    def distinct(*names: str) -> int:
        return int(labels(*(rows[name] for name in names)).max()) + 1

    frame = ("slice", "phase", "repetition")
    idle = []
    for name in (name for name in FREE_COUNTERS if np.ptp(rows[name])):
        values = distinct(name)
        repeats_lines = distinct(name, *frame, "line", "partition") > distinct(*frame, "line", "partition")
        in_every_frame = distinct(name, *frame) == values * distinct(*frame)
        follows_line = distinct(name, "line", "partition") == distinct("line", "partition")
        if len(rows) < _FEWEST_IN_SERIES * values or not (repeats_lines or (in_every_frame and not follows_line)):
            note("counter-idle", f"the counter {name} varies, but does not mark separate series", "select")
            idle.append(name)
    return idle


def _with_value(measurement: Measurement, rows: Array, fields: Mapping[str, str], name: str, value: int) -> Array:
    if name not in fields:
        varying = [counter for counter, field in fields.items() if np.ptp(rows[field])]
        raise measurement.error(f"there is no counter {name!r}; select from: {listed(['slice', *varying])}")
    values = _values(rows, fields[name])
    if value not in values:
        raise measurement.error(f"no image readout has {name} {value}; select one of: {listed(values)}")
    chosen: Array = rows[rows[fields[name]] == value]
    return chosen


def _values(rows: Array, field: str) -> tuple[int, ...]:
    return tuple(np.unique(rows[field]).tolist())


def _number_frames(rows: Array, time: str, encoding: Encoding) -> int:
    """Set each row's frame. A few missing values of the counter stay as empty frames, to keep the timing even."""
    values, ranks = np.unique(rows[time], return_inverse=True)
    count = int(values[-1] - values[0]) + 1
    if count > 2 * len(values):
        warn("counter-gaps", f"the {time} counter takes only the values {listed(values)}; each is taken as one frame")
        rows["frame"] = ranks
        return len(values)
    rows["frame"] = rows[time] - values[0]
    missing = encoding.declared.get(time, 0) - 1 - int(values[-1])
    if len(values) == 1 or missing <= 0:
        return count
    if time == "phase" and encoding.trajectory != "cartesian" and missing < count:
        return count + missing  # gated bins cover the heartbeat, whether or not a spoke fell in each
    note(
        "frames-missing",
        f"the header declares {time} up to {values[-1] + missing}, but the readouts end at {values[-1]}",
    )
    return count

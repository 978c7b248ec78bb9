"""What the scanner formats have in common: a table of readouts, the protocol, and a way to fetch samples."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.grouping import groups, labels
from dmri.core.parallel import spans

_BLOCK_BYTES = 1 << 21
_BLOCK_ROWS = 512


class Kind(IntEnum):
    """What a readout is for. Where flags name several kinds, the earliest here wins."""

    NOISE = 0
    NAVIGATOR = 1
    PHASE_CORRECTION = 2
    FEEDBACK = 3
    DUMMY = 4
    PHASE_STABILISATION = 5
    SLICE_REFERENCE = 6  # for separating simultaneous slices
    SURFACE_COIL_CORRECTION = 7
    PREPARATION = 8  # which no flag marks
    SKIPPED = 9
    IMAGE_AND_CALIBRATION = 10
    CALIBRATION = 11
    EMBEDDED_CALIBRATION = 12  # flagged as calibration only, but measured within the scan
    IMAGE = 13

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


FREE_COUNTERS = ("ida", "idb", "idc", "idd", "ide", "user5", "user6", "user7")  # MRD has eight, twix the first five
COUNTERS = ("encoding", "slice", "phase", "repetition", "contrast", "set", "average", *FREE_COUNTERS)
PLACE = ["line", "partition", *COUNTERS]  # readouts that agree in these measure the same thing

READOUT = np.dtype(
    [
        ("address", np.int64),  # where the format finds the samples
        ("kind", np.uint8),
        ("reversed", bool),
        ("gain", bool),  # it asks for a gain correction
        ("rejected", bool),  # its heartbeat was irregular, and was measured again
        ("coil_choice", np.uint64),  # differs between sets of coil elements, where the format tells them apart
        *((name, np.int32) for name in ("coils", "samples", "trajectory_axes")),
        *((name, np.int32) for name in ("first", "stop")),  # the samples to keep, in the stored order
        *((name, np.int32) for name in ("line", "partition", *COUNTERS)),
        *((name, np.int32) for name in ("centre_sample", "centre_line", "centre_partition")),
        *((name, np.uint32) for name in ("clock", "since_trigger")),  # in ticks
        ("dwell", np.float32),  # microseconds
        ("position", np.float32, 3),
        ("directions", np.float32, (3, 3)),  # rows: readout, phase encode, slice normal
        *((name, np.int32) for name in ("frame", "spoke", "turn")),  # filled in by sorting
    ],
    align=True,
)

# Tables of readouts that are alike in size -> for each, samples (row, coil, sample) and any (row, sample, axis) points.
Fetch: TypeAlias = Callable[[Iterable[Array]], Iterator[tuple[Array, Array | None]]]


@dataclass(frozen=True)
class Axis:
    """One axis of an encoding. Lengths are in mm, and 0 where the header gives none."""

    size: int
    fov: float
    recon_size: int
    recon_fov: float
    centre: int | None = None


@dataclass(frozen=True, kw_only=True)
class Encoding:
    """A k-space grid, the trajectory's name as in MRD, and how many values the header declares for counters."""

    x: Axis
    y: Axis
    z: Axis
    trajectory: str
    declared: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Conventions:
    """How a vendor fills in the fields whose meaning MRD leaves open."""

    vendor: str = ""
    tick: float = 1e-3  # seconds in one unit of a time stamp
    opposite_sign: bool = False  # of the Fourier transform
    states_centres: bool = False  # whether the readouts' own centre line and partition can be relied on
    reversed_centre_is_one_less: bool = False  # than a literal reading, k = centre - sample, has it
    upright: bool = False  # whether its users expect the head or the front at the top, whichever way the readout ran


SIEMENS = Conventions("Siemens", 2.5e-3, opposite_sign=True, states_centres=True, reversed_centre_is_one_less=True)


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """What the header of a measurement says.

    Attributes:
        name: of the protocol.
        frame_times: seconds from one value of a counter to the next, for a file without time stamps.
        echo_times: in ms, by contrast.
        calibration_mode: as in MRD, such as "embedded" or "separate"; empty if not stated.
        gated_phases: how many a retrospectively gated cine asks for.
        noise_elsewhere: whether it names another measurement as its noise scan.
        pulseq: whether the sequence came from a Pulseq file, of which the protocol knows next to nothing.
        acquisition, identifiers: as in a Scan.
    """

    encodings: tuple[Encoding, ...]
    conventions: Conventions = Conventions()
    name: str = ""
    frame_times: Mapping[str, float] = field(default_factory=dict)
    echo_times: tuple[float, ...] = ()
    noise_bandwidth: float = 1.0
    calibration_mode: str = ""
    gated_phases: int | None = None
    simultaneous_slices: bool = False
    pilot_tone: bool = False
    noise_elsewhere: bool = False
    pulseq: bool = False
    acquisition: Mapping[str, Any] = field(default_factory=dict)
    identifiers: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_adjustment(self) -> bool:
        """Whether it is one that a Siemens scanner runs by itself before a scan."""
        return re.match("Adj[A-Z]", self.name) is not None


class Recording(NamedTuple):
    """A stretch of (sample, channel) physiology that starts at a time `stamp`, with `step` seconds between samples."""

    name: str
    stamp: float
    step: float
    values: Array


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """One measurement of a file, with a row for each readout.

    Attributes:
        recordings: reads its physiology.
        complete: False if it lacks its format's end mark.
        noise_scan: the measurement that holds its noise readouts, if one has been found.
    """

    format: str
    path: Path
    protocol: Protocol
    rows: Array
    fetch: Fetch
    recordings: Callable[[], Iterable[Recording]] = tuple
    complete: bool = True
    noise_scan: "Measurement | None" = None
    conjugate: bool = False

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}: {text}")

    def blocks(self, rows: Array) -> Iterator[tuple[Array, Array, Array | None]]:
        """(indices into `rows`, samples, points) in small blocks, whose readouts are alike in layout."""
        layout = ("coils", "samples", "trajectory_axes", "first", "stop", "centre_sample", "reversed")
        blocks = []
        for group in groups(*(rows[name] for name in layout)):
            row_bytes = 8 * int(rows["coils"][group[0]]) * int(rows["samples"][group[0]])
            blocks += [group[span] for span in spans(len(group), min(_BLOCK_ROWS, _BLOCK_BYTES // max(row_bytes, 1)))]
        for block, (samples, points) in zip(blocks, self.fetch(rows[block] for block in blocks), strict=True):
            if not np.isfinite(samples.view(np.float32)).all():
                row, coil, sample = np.argwhere(~np.isfinite(samples))[0]
                number = np.searchsorted(self.rows["address"], rows["address"][block[row]])
                where = f"first in readout {number}, coil {coil}, sample {sample}"
                raise self.error(f"the samples hold NaN or infinite values ({where}); copy or convert the file again")
            yield block, samples.conj() if self.conjugate else samples, points

    def energies(self, rows: Array) -> Array:
        """Each readout's sum of squares."""
        energies = np.zeros(len(rows))
        for block, samples, _ in self.blocks(rows):
            energies[block] = np.linalg.norm(samples.astype(complex), axis=(1, 2)) ** 2
        return energies

    def projections(self, rows: Array) -> Array:
        """(readout, x) magnitudes of the projections of readouts of one length, each of norm 1."""
        profiles = np.zeros((len(rows), rows["samples"][0]))
        for block, samples, _ in self.blocks(rows):
            profiles[block] = np.linalg.norm(np.fft.fftshift(np.fft.fft(samples.astype(complex)), axes=-1), axis=1)
        return np.asarray(profiles / np.maximum(np.linalg.norm(profiles, axis=1, keepdims=True), 1e-300))


def kinds_from_flags(flags: Array, bits: Mapping[Kind, Iterable[int]]) -> Array:
    """The Kind of each readout, from the bits (counted from 0) that mark each kind."""
    kinds = np.full(len(flags), Kind.IMAGE, np.uint8)
    for kind in sorted(bits, reverse=True):
        kinds[flags & np.uint64(sum(1 << bit for bit in bits[kind])) != 0] = kind
    return kinds


def is_image(rows: Array) -> Array:
    return np.isin(rows["kind"], (Kind.IMAGE, Kind.IMAGE_AND_CALIBRATION, Kind.EMBEDDED_CALIBRATION))


def found_in(rows: Array, others: Array, names: list[str]) -> Array:
    """For each of `rows`, whether one of `others` agrees with it in all the named fields."""
    label = labels(*(np.concatenate([rows[name], others[name]]) for name in names))
    return np.isin(label[: len(rows)], label[len(rows) :])


@contextmanager
def reading_bytes(path: Path) -> Iterator[BinaryIO]:
    try:
        with open(path, "rb", buffering=0) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path and its permissions") from error


def read_exactly(file: BinaryIO, addresses: Array, layout: np.dtype[Any]) -> Array:
    """One item of `layout` from each of the byte `addresses`."""
    content = np.empty((len(addresses), layout.itemsize), np.uint8)
    for address, target in zip(addresses.tolist(), content, strict=True):
        file.seek(address)
        if file.readinto(target.data) != target.size:  # type: ignore[attr-defined]
            raise InputError(f"{file.name} has changed since it was opened; wait until it is complete")
    return np.frombuffer(content.data, layout)


def kept_samples(samples: Array, row: Any) -> tuple[Array, int]:
    """(..., sample) readouts like `row`, flipped if reversed and less the discarded samples; and the first index."""
    first, stop = int(row["first"]), int(row["stop"])
    if row["reversed"]:
        return samples[..., first:stop][..., ::-1], int(row["samples"]) - stop
    return samples[..., first:stop], first

"""What the scanner formats have in common: a table of readouts, the protocol, and a way to fetch samples."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.grouping import groups
from dmri.core.notes import collecting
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
    SURFACE_COIL_CORRECTION = 6
    IMAGE_AND_CALIBRATION = 7
    CALIBRATION = 8
    IMAGE = 9

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


FREE_COUNTERS = ("ida", "idb", "idc", "idd", "ide")
COUNTERS = ("encoding", "slice", "phase", "repetition", "contrast", "set", "average", *FREE_COUNTERS)

READOUT = np.dtype(
    [
        ("address", np.int64),  # where the format finds the samples
        ("kind", np.uint8),
        ("reversed", bool),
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
    tr_is_frame: bool = False  # whether the TR of a cine is the length of a frame


SIEMENS = Conventions(
    "Siemens", 2.5e-3, opposite_sign=True, states_centres=True, reversed_centre_is_one_less=True, tr_is_frame=True
)


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """What the header of a measurement says. `repetition_time` is in seconds, and 0 if unknown."""

    encodings: tuple[Encoding, ...]
    conventions: Conventions = Conventions()
    repetition_time: float = 0.0
    noise_bandwidth: float = 1.0
    identifiers: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """One measurement of a file, with a row for each readout. `noise_scan` is another that holds its noise."""

    format: str
    path: Path
    protocol: Protocol
    rows: Array
    fetch: Fetch
    noise_scan: "Measurement | None" = None
    conjugate: bool = False

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}: {text}")

    def with_noise_of(self, others: Iterable["Measurement"]) -> "Measurement":
        """With the first of `others` that has noise readouts, unless it has its own."""
        with collecting():  # what is amiss with an adjustment does not concern the scan
            found = (one for one in chain([self], others) if len(noise_rows(one.rows)))
            return replace(self, noise_scan=next(found, None))

    def blocks(self, rows: Array) -> Iterator[tuple[Array, Array, Array | None]]:
        """(indices into `rows`, samples, points) in small blocks, whose readouts are alike in layout."""
        layout = ("coils", "samples", "trajectory_axes", "first", "stop", "centre_sample", "reversed")
        blocks = []
        for group in groups(*(rows[name] for name in layout)):
            row_bytes = 8 * int(rows["coils"][group[0]]) * int(rows["samples"][group[0]])
            blocks += [group[span] for span in spans(len(group), min(_BLOCK_ROWS, _BLOCK_BYTES // max(row_bytes, 1)))]
        for block, (samples, points) in zip(blocks, self.fetch(rows[block] for block in blocks), strict=True):
            if not np.isfinite(samples.view(np.float32)).all():
                raise self.error("the samples hold NaN or infinite values; copy or convert the file again")
            yield block, samples.conj() if self.conjugate else samples, points


def kinds_from_flags(flags: Array, bits: Mapping[Kind, Iterable[int]]) -> Array:
    """The Kind of each readout, from the bits (counted from 0) that mark each kind."""
    kinds = np.full(len(flags), Kind.IMAGE, np.uint8)
    for kind in sorted(bits, reverse=True):
        kinds[flags & np.uint64(sum(1 << bit for bit in bits[kind])) != 0] = kind
    return kinds


def is_image(rows: Array) -> Array:
    return np.isin(rows["kind"], (Kind.IMAGE, Kind.IMAGE_AND_CALIBRATION))


def noise_rows(rows: Array) -> Array:
    return np.asarray(rows[(rows["kind"] == Kind.NOISE) & (rows["samples"] > 0)])


def kept_samples(samples: Array, row: Any) -> tuple[Array, int]:
    """(..., sample) readouts like `row`, flipped if reversed and less the discarded samples; and the first index."""
    first, stop = int(row["first"]), int(row["stop"])
    if row["reversed"]:
        return samples[..., first:stop][..., ::-1], int(row["samples"]) - stop
    return samples[..., first:stop], first


def listed(values: Iterable[object], most: int = 8) -> str:
    """Values for a message, cut short if they are many."""
    words = [str(value) for value in values]
    return ", ".join(words if len(words) <= most else [*words[: most - 1], "...", words[-1]])

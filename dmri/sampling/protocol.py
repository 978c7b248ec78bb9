"""A sampling pattern in a protocol's terms: how long a readout, a frame and a heartbeat take."""

import math
from dataclasses import dataclass

from dmri.core.errors import InputError
from dmri.core.options import Options, count, declare, number
from dmri.core.spelling import option

_GROUP = "in a protocol's terms"


@dataclass(frozen=True, kw_only=True)
class Timing(Options):
    """The times behind a pattern. One readout, which is a line, a spoke, an arm or a (ky, kz) point, takes one TR."""

    tr: float | None = declare(
        None, "the time of one readout, in ms", "MS", number(0.1, 1e5, "milliseconds, such as 2.8"), float, _GROUP
    )
    frame_time: float | None = declare(
        None,
        "the time that one frame may take, in ms; with the TR it fixes the acceleration",
        "MS",
        number(1, 1e7, "milliseconds, such as 45"),
        float,
        _GROUP,
    )
    heart_rate: float | None = declare(
        None,
        "in beats a minute; the frames then fill one heartbeat",
        "BPM",
        number(10, 1000, "beats a minute, such as 70"),
        float,
        _GROUP,
    )
    beats: int = declare(1, "the heartbeats over which a segmented cine gathers each frame", "N", count(1), int, _GROUP)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tr is None and (self.frame_time or self.heart_rate or self.beats > 1):
            raise InputError(f"a protocol's times need the time of one readout; add {option('tr', 'MS')}")
        if self.beats > 1 and self.heart_rate is None:
            raise InputError(f"a segmented cine needs the length of a beat; add {option('heart_rate', 'BPM')}")

    def readouts_allowed(self, frames: int | None) -> int | None:
        """How many readouts fit into one frame, over all its beats; None if the times leave that open."""
        limit = self.frame_time or (60_000 / self.heart_rate / frames if self.heart_rate and frames else None)
        if limit is None or self.tr is None:
            return None
        if limit < self.tr:
            raise InputError(f"a frame of {limit:.4g} ms is shorter than the TR of {self.tr:g} ms; give both in ms")
        return _whole(limit / self.tr) * self.beats

    def frame_duration(self, readouts: int) -> float:
        """The ms that a frame of so many readouts takes, within each beat."""
        assert self.tr is not None
        return math.ceil(readouts / self.beats) * self.tr

    def frames_in_a_beat(self, readouts: int) -> int:
        assert self.heart_rate is not None
        beat, frame = 60_000 / self.heart_rate, self.frame_duration(readouts)
        if frame > beat:
            raise InputError(
                f"a frame takes {frame:.4g} ms, but a heartbeat only {beat:.4g}; "
                f"take fewer readouts, or spread them over more heartbeats with {option('beats', 'N')}"
            )
        return _whole(beat / frame)

    def scan_seconds(self, readouts: int, frames: int) -> float:
        return self.beats * 60 / self.heart_rate if self.heart_rate else frames * self.frame_duration(readouts) / 1000


def _whole(ratio: float) -> int:
    """Rounded down, but 42 / 2.8 must not become 14."""
    return math.floor(ratio + 1e-9)

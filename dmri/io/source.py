"""What every k-space reader offers: a header that is cheap to get, and samples one slice at a time."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np

from dmri.errors import InputError
from dmri.records import Geometry, Scan

# The domains whose origin is index 0 instead of N // 2, for each value of the option `uncentred`.
UNCENTRED = {"both": {"kspace", "image"}, "kspace": {"kspace"}, "image": {"image"}}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a user says about a file that the file does not say itself. `dmri.load` documents each."""

    axes: str | None = None
    variable: str | None = None
    select: Mapping[str, int] = field(default_factory=dict)
    time: str | None = None
    mask: Path | None = None
    maps: Path | None = None
    skip_maps: bool = False  # what maps="estimate" turns into
    uncentred: bool | str = False
    conjugate: bool | None = None
    centre_line: int | None = None
    trajectory: Path | None = None
    trajectory_units: str | None = None
    angle_step: str | float | None = None
    angle_start: float = 0.0
    spokes_per_frame: int | None = None
    image_shape: tuple[int, int] | None = None
    frame_interval: float | None = None
    keep_identifiers: bool = False

    def __post_init__(self) -> None:
        maps: object = self.maps
        if isinstance(maps, str) and maps == "estimate":
            object.__setattr__(self, "maps", None)
            object.__setattr__(self, "skip_maps", True)
        for name in ("mask", "maps", "trajectory"):
            if (value := getattr(self, name)) is not None:
                if not isinstance(value, str | os.PathLike):
                    raise InputError(f"{name} must name a file; for arrays, use dmri.Scan(kspace, {name}=...)")
                object.__setattr__(self, name, Path(value).expanduser())
        if self.conjugate not in (None, False, True):
            raise InputError(f"conjugate is {self.conjugate!r}; give True, False or None")
        if self.uncentred not in (False, True, *UNCENTRED):
            raise InputError(f"uncentred is {self.uncentred!r}; give one of {', '.join(UNCENTRED)}")
        if self.axes is not None and not isinstance(self.axes, str):
            object.__setattr__(self, "axes", ",".join(self.axes))
        if not isinstance(self.select, Mapping) or not all(_is_count(index, 0) for index in self.select.values()):
            raise InputError(f"select is {self.select}; give each name an index from 0, such as {{'slice': 0}}")
        if self.spokes_per_frame is not None and not _is_count(self.spokes_per_frame, 1):
            raise InputError(f"spokes per frame is {self.spokes_per_frame}; give a whole number of 1 or more")
        if self.frame_interval is not None and not 0 < self.frame_interval < math.inf:
            raise InputError(f"the frame interval is {self.frame_interval}; give a positive number of seconds")
        if self.image_shape is not None:
            if np.shape(self.image_shape) != (2,) or not all(_is_count(size, 1) for size in self.image_shape):
                raise InputError(f"the image shape is {self.image_shape}; give (ny, nx), both positive whole numbers")
            object.__setattr__(self, "image_shape", tuple(map(int, self.image_shape)))

    @property
    def uncentred_domains(self) -> set[str]:
        name = self.uncentred if isinstance(self.uncentred, str) else "both"
        return UNCENTRED[name] if self.uncentred else set()


OPTION_NAMES = tuple(option.name for option in fields(ReadOptions) if option.name != "skip_maps")


def _is_count(value: object, least: int) -> bool:
    return isinstance(value, int | np.integer) and bool(value >= least)


@dataclass(frozen=True, kw_only=True)
class ScanSource:
    """An opened k-space file. It holds no file handle: `read` opens the file again.

    Attributes:
        format: the format's name, for people.
        shape: (slice, frame, coil, y or spoke, x or sample) of the k-space that `read` gives.
        image_shape: (ny, nx) of the result.
        cartesian: False if there is a trajectory.
        volume: whether the first axis holds kz partitions; the file is then one unit.
        geometry: of all slices.
        acceleration: where it is known without reading the samples.
        counters: the values of each counter that is kept apart ("set", "contrast"), where it has several and
            `select` has not chosen. While there are any, `read` raises InputError.
        details: further facts for `dmri info`, such as the count of each kind of readout; JSON values.
        notes: what was assumed or left out. The scans that `read` gives carry them too.
        read: unit index -> Scan of that slice with no slice axis, or of the whole volume.
    """

    format: str
    shape: tuple[int, int, int, int, int]
    image_shape: tuple[int, int]
    cartesian: bool = True
    volume: bool = False
    geometry: Geometry = field(default_factory=Geometry)
    acceleration: float | None = None
    counters: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    details: Mapping[str, object] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    read: Callable[[int], Scan]

    @property
    def unit_count(self) -> int:
        """How many scans can be read and solved on their own."""
        return 1 if self.volume else self.shape[0]

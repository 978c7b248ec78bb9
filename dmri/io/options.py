"""What a user can say about a k-space file that the file does not say itself."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.options import Options, check_shape_pair, count, declare, number, one_of, parse_shape
from dmri.core.spelling import option
from dmri.recon.doubts import UNCENTRED

IMAGE_OPTIONS = ("axes", "variable", "select", "frame_interval", "keep_identifiers")
SIDE_INPUTS = ("mask", "maps", "trajectory")
_READING, _SCANNER, _RADIAL = "reading the input", "scanner files", "radial and spiral data"
_BY_NAME = "the array that holds the {}, in a file of several; by default that file is the k-space's own"
_GATING = "gating by heartbeat and breath"
_GATES = ("ecg", "self", "none")


@dataclass(frozen=True, eq=False)
class GivenArray:
    """An array in place of a file. Unlike an array, it can be compared and tested for truth as a path can."""

    values: Array

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        return self.values


def parse_selection(text: str) -> list[tuple[str, int]]:
    matches = [re.fullmatch(r"\s*(\w+)\s*=\s*([0-9]+)\s*", part) for part in text.split(",")]
    if not all(matches):
        raise InputError(f"{text!r} is not of the form NAME=N, such as slice=0")
    return [(match[1].lower(), int(match[2])) for match in matches if match]


def _selection(value: Any) -> dict[str, int]:
    chosen = {} if value is None else value
    if not isinstance(chosen, Mapping) or not all(isinstance(n, int | np.integer) and n >= 0 for n in chosen.values()):
        raise ValueError("each name an index from 0, such as {'slice': 0}")
    return {name: int(index) for name, index in chosen.items()}


def _file(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError("the name of a file")
    return Path(value).expanduser()


def _names(value: Any) -> str:
    return value if isinstance(value, str) else ",".join(value)


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """The options of `dmri.load`, checked."""

    axes: str | None = declare(
        None,
        "the array's axes as its author sees them, such as x,y,frame,coil; "
        "from slice, frame, coil, z (the partitions of a volume), y, x, spoke, sample, set, contrast, "
        "average, and complex (the real and the imaginary part)",
        "NAMES",
        _names,
        group=_READING,
    )
    variable: str | None = declare(
        None, "the array to read, in a file that holds several; or its two parts, as real,imag", "NAME", group=_READING
    )
    select: Mapping[str, int] = declare(
        {},
        "read only one slice, set, contrast or the like, by its name and its index from 0",
        "NAME=N",
        _selection,
        parse_selection,
        _READING,
    )
    mask: Path | GivenArray | None = declare(
        None,
        "the sampling mask, on the grid as it is stored; by default the file's own, or the non-zero samples",
        "FILE",
        group=_READING,
    )
    mask_variable: str | None = declare(None, _BY_NAME.format("mask"), "NAME", str, group=_READING)
    maps: Path | GivenArray | None = declare(
        None, "coil maps, or the word estimate to leave out any that the file holds", "FILE|estimate", group=_READING
    )
    maps_variable: str | None = declare(None, _BY_NAME.format("coil maps"), "NAME", str, group=_READING)
    skip_maps: bool = False  # what maps="estimate" turns into
    uncentred: bool | str = declare(
        False,
        "where the origin is index 0: both (the default of the flag alone) after fft2(image), "
        "image after fftshift(fft2(image)), and kspace after fft2(ifftshift(image))",
        "both|kspace|image",
        one_of(*UNCENTRED, True, False),
        group=_READING,
        bare="both",
    )
    conjugate: bool | None = declare(
        None,
        "whether the data have the opposite FFT sign, which turns the images by 180 degrees; "
        "by default as is usual for the format",
        check=one_of(True, False),
        group=_READING,
    )
    centre_line: int | None = declare(
        None,
        "the line at ky = 0, counted from 0, where a header has it wrong or an array has it off its middle",
        "N",
        number(-math.inf, math.inf, "a whole number", whole=True),
        int,
        _READING,
    )
    centre_partition: int | None = declare(None, "likewise, the partition at kz = 0", "N", count(0), int, _READING)
    image_shape: tuple[int, int] | None = declare(
        None,
        "the size of the images; Cartesian ones are cropped to it",
        "NY,NX",
        check_shape_pair,
        parse_shape,
        _READING,
    )
    frame_interval: float | None = declare(
        None,
        "the time between frames, in seconds",
        "SECONDS",
        number(math.ulp(0), math.inf, "a positive number of seconds"),
        float,
        _READING,
    )

    time: str | None = declare(
        None,
        "the counter that is time, where several vary: phase, repetition, contrast, set or average",
        "COUNTER",
        one_of("phase", "repetition", "contrast", "set", "average"),
        group=_SCANNER,
    )
    skip_readouts: int | None = declare(
        None,
        "leave out the first N image readouts; by default, those that are found to be preparation",
        "N",
        count(0),
        int,
        _SCANNER,
    )
    echoes: int | None = declare(
        None,
        "take every N successive readouts as the echoes of one line, where no counter tells them apart",
        "N",
        count(2),
        int,
        _SCANNER,
    )
    lines_per_frame: int | None = declare(
        None, "take every N successive lines as one frame, where no counter numbers them", "N", count(2), int, _SCANNER
    )
    noise_scan: Path | None = declare(
        None, "another MRD or twix file that holds the noise readouts", "FILE", _file, group=_SCANNER
    )
    keep_oversampling: bool = declare(
        False, "keep the full encoded field of view: the whole width, and every plane of a slab", group=_SCANNER
    )
    interpolate: bool = declare(False, "interpolate the images to the header's recon matrix", group=_SCANNER)
    keep_identifiers: bool = declare(False, "carry the patient and study fields into the result", group=_SCANNER)

    trajectory: Path | GivenArray | None = declare(
        None, "the k-space position of each sample, or the angle of each spoke", "FILE", group=_RADIAL
    )
    trajectory_variable: str | None = declare(
        None, _BY_NAME.format("trajectory") + "; or two names, as kx,ky", "NAME", str, group=_RADIAL
    )
    trajectory_units: str | None = declare(
        None,
        "cycles-per-pixel, 1/fov, radians, 1/m, 1/cm, 1/mm, rad/m or rad/mm, or a number: the cycles per pixel in "
        "one unit; for angles, degrees or radians; by default inferred where that is safe",
        "UNITS",
        str,
        group=_RADIAL,
    )
    angle_step: str | float | None = declare(
        None,
        "the angle between spokes that have no trajectory: golden, tiny-golden, uniform or degrees",
        "STEP",
        group=_RADIAL,
    )
    angle_start: float = declare(
        0.0, "the angle of the first such spoke, in degrees from x towards y", "DEGREES", parse=float, group=_RADIAL
    )
    spokes_per_frame: int | None = declare(None, "bin consecutive spokes into frames", "N", count(1), int, _RADIAL)

    gate: str | Path | GivenArray | None = declare(
        None,
        "sort the readouts by heartbeat and breath: ecg takes the scanner's triggers, self finds both in the data, "
        "and a file holds your own signal, triggers or labels; none keeps the frames of a retro-gated cine as acquired",
        "ecg|self|none|FILE",
        group=_GATING,
    )
    phases: int | None = declare(
        None,
        "how many frames a gated heartbeat has; by default as the header asks, or 20; 1 sorts by the breath alone",
        "N",
        count(1),
        int,
        _GATING,
    )
    breathing_states: int | None = declare(
        None, "give a result for each of so many depths of breath, from expiration on", "N", count(1), int, _GATING
    )
    tr: float | None = declare(
        None,
        "the time between readouts in ms, for gating a file that has no time stamps",
        "MS",
        number(0.01, 1e5, "a time in ms, such as 4"),
        float,
        _GATING,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        maps: object = self.maps
        if isinstance(maps, str) and maps == "estimate":
            object.__setattr__(self, "maps", None)
            object.__setattr__(self, "skip_maps", True)
        named = isinstance(self.gate, str) and self.gate.lower() in _GATES
        if named:
            object.__setattr__(self, "gate", str(self.gate).lower())
        for name in SIDE_INPUTS if named else (*SIDE_INPUTS, "gate"):
            if not isinstance(value := getattr(self, name), GivenArray | None):
                given = (
                    Path(value).expanduser() if isinstance(value, str | os.PathLike) else GivenArray(np.asarray(value))
                )
                object.__setattr__(self, name, given)

    def record(self) -> dict[str, Any]:
        arrays = {name: side.values for name, side in vars(self).items() if isinstance(side, GivenArray)}
        named = {name: f"an array of shape {values.shape}" for name, values in arrays.items()}
        return super().record() | named | ({"maps": "estimate"} if self.skip_maps else {})

    @property
    def gated(self) -> bool:
        """Whether the user asks for a gate."""
        return self.gate not in (None, "none")

    @property
    def rebins(self) -> bool:
        """Whether the readouts go into other frames than the file's own."""
        return self.gated or self.spokes_per_frame is not None

    @property
    def files(self) -> dict[str, Path]:
        """The files that the options name, by option."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Path)}

    @property
    def side_variables(self) -> dict[str, str]:
        """The names of the arrays that are chosen as mask, maps or trajectory."""
        return {side: name for side in SIDE_INPUTS if (name := getattr(self, f"{side}_variable")) is not None}

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """Refuse the first of the options `names` that is not at its default."""
        for name in names:
            if getattr(self, name) != getattr(ReadOptions(), name):
                raise InputError(f"{option(name)} does not apply: {reason}; leave it out")


HEADER_OPTIONS = ("interpolate", "keep_oversampling")
# Images and k-t files hold identifiers too.
SCANNER_ONLY = tuple(
    name for name, (_, each) in ReadOptions.declared().items() if each.group == _SCANNER and name != "keep_identifiers"
)

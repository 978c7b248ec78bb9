"""The readouts of one slice or volume in order of acquisition, and the one step that bins them into frames."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dmri.core.arrays import Array, mostly_zeros
from dmri.core.errors import InputError
from dmri.core.frames import FrameAxis
from dmri.core.grouping import groups, occurrences
from dmri.core.notes import Note
from dmri.records.description import Description
from dmri.records.geometry import Geometry
from dmri.records.scan import Scan

_AS_IN_SCAN = ("image_shape", "geometry", "volume", "maps", "noise", "calibration")
_PART_VALUES = 1 << 17


class Signal(NamedTuple):
    """Something recorded beside the images: `values` (n, ...) at `times` (n,), in seconds on the readouts' clock."""

    times: Array
    values: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Readouts(Description):
    """Image readouts whose places in k-space are known, and whose frames are not yet. No vendor shows here.

    Attributes:
        samples: complex64 (readout, coil, column). Without `points`, k = 0 is column N // 2.
        measured: bool (readout, column).
        grid: how many (partitions, lines) a frame has. With `points`, the lines grow to hold the fullest frame.
        partitions, lines: (readout,) indices into the grid. With `points`, a line is the number of the spoke in
            order of acquisition, which the partitions of a stack share.
        points: float32 (readout, column, 2) as (ky, kx) in cycles per pixel, or None for Cartesian readouts.
        times: (readout,) seconds on the scanner's clock, or None if the file has no time stamps.
        since_trigger: (readout,) seconds since the last heartbeat's trigger, or None.
        rejected: bool (readout,), true in the heartbeats that the scanner rejected and measured again; or None.
        navigators: complex (navigator, coil, sample) echoes that are no image data, or None.
        physiology: real (sample, channel) recordings by name: "ecg", "pulse", "breathing" or "external".
        image_shape, geometry, volume, maps, noise, calibration: as in Scan. The noise is that of one readout.
    """

    samples: Array
    measured: Array
    grid: tuple[int, int]
    partitions: Array
    lines: Array
    points: Array | None = None
    times: Array | None = None
    since_trigger: Array | None = None
    rejected: Array | None = None
    navigators: Signal | None = None
    physiology: Mapping[str, Signal] = field(default_factory=dict)
    image_shape: tuple[int, int]
    geometry: Geometry = field(default_factory=Geometry)
    volume: bool = False
    maps: Array | None = None
    noise: Array | None = None
    calibration: Array | None = None

    @staticmethod
    def of(scan: Scan) -> "Readouts":
        """The lines or spokes of one slice or volume, taken to be stored in order of acquisition."""
        if scan.trajectory is None:
            return Readouts._of_grid(scan)
        frames, coils, spokes, columns = scan.kspace.shape[-4:]
        frame, spoke, z = np.indices((frames, spokes, scan.slice_count)).reshape(3, -1)
        lead = (z,) if scan.has_slice_axis else ()
        by_readout = (scan.kspace if lead else scan.kspace[None]).transpose(1, 3, 0, 2, 4)
        return Readouts(
            samples=by_readout.reshape(-1, coils, columns),  # no copy, if they are stored in this order
            measured=scan.point_mask[*lead, frame, spoke],
            points=scan.trajectory[*lead, frame, spoke],
            grid=(scan.slice_count, 1),
            partitions=z,
            lines=frame * spokes + spoke,
            **{name: getattr(scan, name) for name in _AS_IN_SCAN if name != "calibration"},
            **scan.description(),
        )

    @staticmethod
    def _of_grid(scan: Scan) -> "Readouts":
        """Frame by frame. The lines of a frame share one time, and `times` counts frames, not seconds."""
        kspace, measured = (array if scan.has_slice_axis else array[None] for array in (scan.kspace, scan.point_mask))
        frame, z, line = np.nonzero(measured.swapaxes(0, 1).any(axis=-1))
        return Readouts(
            samples=kspace[z, frame, :, line],
            measured=measured[z, frame, line],
            grid=(len(kspace), kspace.shape[-2]),
            partitions=z,
            lines=line,
            times=frame.astype(float),
            **{name: getattr(scan, name) for name in _AS_IN_SCAN},
            **scan.description(),
        )

    def binned(
        self, frames: Array, frame_count: int, frame_axes: tuple[FrameAxis, ...] = (), *, chosen: Array | None = None
    ) -> Scan:
        """The Scan in which readout i belongs to `frames[i]`, or is left out where that is -1.

        Repeats of a Cartesian line in a frame are averaged. Frames may differ in their number of spokes; the mask is
        clear where one has none. With `chosen`, readout `chosen[i]` belongs to `frames[i]`, so one may serve several.
        """
        chosen = (np.arange(len(frames)) if chosen is None else chosen)[frames >= 0]
        frames, z, rows = frames[frames >= 0], self.partitions[chosen], self.lines[chosen]
        fields: dict[str, Any] = self.description() | {name: getattr(self, name) for name in _AS_IN_SCAN}
        fields["frame_axes"] = frame_axes
        if self.points is not None:
            spokes, spoke = np.unique(np.column_stack([frames, rows]), axis=0, return_inverse=True)
            rows = occurrences(spokes[:, 0])[spoke.ravel()]
        shape = (self.grid[0], frame_count, max(self.grid[1], int(rows.max(initial=0)) + 1))
        places = (z, frames, rows)
        # A copy of a whole volume would double the memory that it needs.
        in_place = _as_stored(self.samples, self.measured, chosen, places, shape) if self.volume else None
        kspace, counts = in_place or average_repeats(self.samples, self.measured, chosen, places, shape)
        if self.points is not None:
            fields["trajectory"] = shared = np.zeros((*shape[1:], *self.points.shape[1:]), np.float32)
            order = np.argsort(self.measured[chosen].sum(axis=1), kind="stable")  # the fullest readout is written last
            shared[frames[order], rows[order]] = self.points[chosen[order]]
            if self.volume and (np.abs(shared[frames, rows] - self.points[chosen]) > 1e-4)[self.measured[chosen]].any():
                raise InputError("the partitions differ in trajectory; only aligned stacks are read")
        if counts.max() > 1:
            fields["notes"] += (Note("averaged", "readouts that repeat a line of a frame are averaged"),)
            if self.noise is not None:
                fields["noise"] = self.noise * np.sqrt(np.mean(1 / counts[counts > 0]))
        whole = slice(None) if self.volume else 0
        return Scan(kspace[whole], counts[whole] > 0, **fields)


def _as_stored(
    samples: Array, measured: Array, chosen: Array, places: tuple[Array, Array, Array], shape: tuple[int, int, int]
) -> tuple[Array, Array] | None:
    """What `average_repeats` gives, as views; or None unless the first readouts fill the grid in nested loops."""
    if len(chosen) == math.prod(shape):
        for loops in itertools.permutations(range(3)):
            sizes = [shape[axis] for axis in loops]
            if np.array_equal(np.ravel_multi_index([places[axis] for axis in loops], sizes), chosen):
                nested = (array[: len(chosen)].reshape(*sizes, *array.shape[1:]) for array in (samples, measured))
                kspace, counts = (np.moveaxis(array, range(3), loops) for array in nested)
                return kspace.swapaxes(2, 3), counts
    return None


def average_repeats(
    samples: Array, measured: Array, chosen: Array, places: tuple[Array, Array, Array], shape: tuple[int, int, int]
) -> tuple[Array, Array]:
    """K-space (z, frame, coil, row, column) of the `chosen` readouts at their (z, frame, row), and the counts."""
    sizes = (*shape[:2], samples.shape[1], shape[2], samples.shape[2])
    kspace = mostly_zeros(sizes) if 2 * len(chosen) < math.prod(shape) else np.zeros(sizes, np.complex64)
    counts = np.zeros((*shape, samples.shape[2]), np.float32)
    repeat = occurrences(*places)
    with np.errstate(over="ignore", invalid="ignore"):  # Scan refuses what overflowed
        # Parts that stay in the cache, and whose readouts never collide.
        for part in groups(repeat, np.arange(len(chosen)) // max(_PART_VALUES // math.prod(samples.shape[1:]), 1)):
            z, frame, row = (place[part] for place in places)
            if repeat[part[0]]:
                kspace[z, frame, :, row] += samples[chosen[part]]
            else:
                kspace[z, frame, :, row] = samples[chosen[part]]
            counts[z, frame, row] += measured[chosen[part]]
        for z, frame in np.argwhere((counts > 1).any(axis=(2, 3))):
            rows = np.flatnonzero(counts[z, frame].max(axis=1) > 1)
            kspace[z, frame][:, rows] /= np.maximum(counts[z, frame, rows], 1)
    return kspace, counts

"""Placing radial and spiral readouts side by side, with their stored or generated trajectory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import occurrences
from dmri.core.limits import check_axes
from dmri.core.notes import note, tell, warn
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.io.scanner.measurement import Encoding, Kind, Measurement, kept_samples
from dmri.io.scanner.placing.centres import settle_echo_centres
from dmri.io.scanner.placing.grid import GridAxis, check_filled, partition_axis
from dmri.io.scanner.sorting.counters import Selection
from dmri.io.scanner.sorting.spoke_order import Numbering
from dmri.io.spokes import fills_grid, generated_trajectory, to_cycles_per_pixel

_RADIAL = ("radial", "goldenangle")


def has_spokes(selection: Selection, options: ReadOptions) -> bool:
    """Whether the readouts lie off the Cartesian grid, by the user's word or else by the file's."""
    if options.angle_step is not None or options.trajectory is not None:
        return True
    kind = selection.encoding.trajectory
    return kind in (*_RADIAL, "spiral") or (kind != "cartesian" and bool(selection.rows["trajectory_axes"].any()))


@dataclass(frozen=True)
class SpokeLayout:
    """Frames of `shape` = (spoke, sample). Shorter frames and readouts are padded, and the mask is clear there."""

    measurement: Measurement
    options: ReadOptions
    frame_count: int
    z: GridAxis
    shape: tuple[int, int]
    image_shape: tuple[int, int]
    pixel_size: tuple[float, float]
    fov_shapes: tuple[tuple[int, int], ...]  # in pixels, the header's fields of view that "1/fov" could mean
    stored: bool
    numbering: Numbering

    @classmethod
    def plan(
        cls, measurement: Measurement, selection: Selection, numbering: Numbering, options: ReadOptions
    ) -> "SpokeLayout":
        rows, encoding = selection.rows, selection.encoding
        if options.centre_line is not None:
            raise measurement.error(f"{option('centre_line')} is for Cartesian data, not for spokes; leave it out")
        given = options.trajectory is not None
        stored = not given and options.angle_step is None and bool((rows["trajectory_axes"] >= 2).all())
        if stored or given:
            samples = int(rows["samples"].max())
            rows["centre_sample"], rows["reversed"] = samples // 2, False  # the trajectory says where each sample is
        elif options.angle_step is not None or encoding.trajectory in _RADIAL:
            samples = _align_echoes(measurement, rows)
        else:
            raise measurement.error(
                f"the readouts are not Cartesian, but lack a trajectory; add {option('trajectory', 'FILE')}"
            )
        distinct = rows[occurrences(rows["slice"], rows["spoke"]) == 0]
        shape = (int(occurrences(distinct["slice"], distinct["frame"]).max()) + 1, samples)
        image_shape, pixel_size = _image_grid(encoding, stored, int(rows["line"].max()) + 1, samples)
        encoded = (round((encoding.y.fov or encoding.x.fov) / pixel_size[0]), round(encoding.x.fov / pixel_size[1]))
        fov_shapes = (image_shape, encoded, (encoded[1], encoded[1])) if all(encoded) else ()
        image_shape = options.image_shape or image_shape
        z = partition_axis(measurement, selection)
        check_axes(str(measurement.path), {"slice": z.size, "spoke": shape[0], "sample": samples})
        check_axes(str(measurement.path), dict(zip("yx", image_shape, strict=True)))
        check_filled(measurement, rows, (selection.frame_count, z.size, *shape))
        if (measurement.rows["kind"] == Kind.CALIBRATION).any():
            note(
                "calibration-unused", "calibration-only readouts are left out; coil maps come from all spokes together"
            )
        frames = selection.frame_count
        return cls(measurement, options, frames, z, shape, image_shape, pixel_size, fov_shapes, stored, numbering)

    def acceleration(self, units: list[Array]) -> float:
        spokes = sum(map(len, units)) / (len(units) * self.frame_count * self.z.size)
        return float(np.pi / 2 * max(self.image_shape) / spokes)

    def place(self, rows: Array) -> dict[str, Any]:
        """The fields of the Readouts of one slice or volume."""
        gathered = np.zeros((len(rows), rows["coils"][0], self.shape[1]), np.complex64)
        measured = np.zeros((len(rows), self.shape[1]), bool)
        points = np.zeros((*measured.shape, 2), np.float32)
        for block, samples, stored in self.measurement.blocks(rows):
            samples, first = kept_samples(samples, rows[block[0]])
            start = first - int(rows["centre_sample"][block[0]]) + self.shape[1] // 2
            columns = slice(start, start + samples.shape[-1])
            gathered[block, :, columns], measured[block, columns] = samples, True
            if self.stored and stored is not None:
                points[block, columns] = self._in_plane(stored[:, columns])
        if self.stored:
            fov = next((shape for shape in self.fov_shapes if fills_grid(points, shape)), self.image_shape)
            points, units = to_cycles_per_pixel(points, self.options.trajectory_units, fov)
            tell(units)
        elif self.options.trajectory is None:
            points = self._generated(rows)
        return {"samples": gathered, "measured": measured, "lines": rows["spoke"], "points": points}

    def _in_plane(self, points: Array) -> Array:
        """(ky, kx) of MRD's (kx, ky[, third]). The third axis may hold kz of a stack, or density weights."""
        if not np.isfinite(points).all():
            raise self.measurement.error("the trajectory holds NaN or infinite values; convert the file again")
        third = points[..., 2:3].astype(float)
        if third.size and np.ptp(third, axis=1).max() > 1e-4 * np.abs(third).max():
            if third.min() < 0:
                raise self.measurement.error("the trajectory is 3-D; only 2-D ones and stacks of them are read")
            note(
                "trajectory-weights", "the trajectory's third column is taken as density weights, which are not needed"
            )
        return points[..., 1::-1]

    def _generated(self, rows: Array) -> Array:
        turns, turn = np.unique(rows["turn"], return_inverse=True)
        step, sweep, rule = self.numbering
        points, how = generated_trajectory(turns, sweep, self.shape[1], self.options, step, rule)
        tell(how)
        return np.asarray(points[turn])


def _align_echoes(measurement: Measurement, rows: Array) -> int:
    """The length of a spoke that holds every readout with its centre sample in the middle."""
    settle_echo_centres(measurement, rows, 0)
    centres = rows["centre_sample"]
    samples = int(max(2 * centres.max(), 2 * (rows["samples"] - centres).max() - 1))
    return samples + samples % 2 if samples > rows["samples"].max() else samples


def _image_grid(
    encoding: Encoding, stored: bool, spokes: int, samples: int
) -> tuple[tuple[int, int], tuple[float, float]]:
    """(image shape, pixel size). Headers often count spokes along y, so pixels are square unless clearly not."""
    x, y = encoding.x, encoding.y
    if not (x.size and x.fov):
        warn("no-field-of-view", "the header gives no matrix or no field of view; pixels are taken as 1 mm")
        size = x.recon_size or x.size or samples
        return (size, size), (1.0, 1.0)
    width = x.recon_fov or x.fov
    dx = dy = max(x.fov / x.size, width / x.recon_size if x.recon_size else 0)
    if stored and y.size not in (0, spokes) and 0.5 < y.fov / y.size / dx < 2:
        dy = y.fov / y.size
    return (round((y.recon_fov or width) / dy), round(width / dx)), (dy, dx)

"""Placing radial and spiral readouts side by side, with their stored or generated trajectory."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.limits import check_axes
from dmri.core.notes import caution
from dmri.io.options import ReadOptions
from dmri.io.raw.placement_centres import settle_echo_centres
from dmri.io.raw.placement_grid import GridAxis, check_filled, partition_axis
from dmri.io.raw.readouts import Encoding, Kind, Measurement, kept_samples
from dmri.io.raw.readouts_sorting import Selection
from dmri.io.raw.readouts_spokes import Numbering
from dmri.io.raw.spokes import fills_grid, generated_trajectory, to_cycles_per_pixel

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
        cls,
        measurement: Measurement,
        selection: Selection,
        numbering: Numbering,
        options: ReadOptions,
        notes: list[str],
    ) -> "SpokeLayout":
        rows, encoding = selection.rows, selection.encoding
        if options.centre_line is not None:
            raise measurement.error("--centre-line is for Cartesian data, and these have a trajectory; leave it out")
        given = options.trajectory is not None
        stored = not given and options.angle_step is None and bool((rows["trajectory_axes"] >= 2).all())
        if stored or given:
            samples = int(rows["samples"].max())
            rows["centre_sample"], rows["reversed"] = samples // 2, False  # the trajectory says where each sample is
        elif options.angle_step is not None or encoding.trajectory in _RADIAL:
            samples = _align_echoes(measurement, rows, notes)
        else:
            raise measurement.error("the readouts are not Cartesian, but lack a trajectory; add --trajectory FILE")
        shape = (int(rows["slot"].max()) + 1, samples)
        image_shape, pixel_size = _image_grid(encoding, stored, int(rows["line"].max()) + 1, samples, notes)
        encoded = (round((encoding.y.fov or encoding.x.fov) / pixel_size[0]), round(encoding.x.fov / pixel_size[1]))
        fov_shapes = (image_shape, encoded, (encoded[1], encoded[1])) if all(encoded) else ()
        image_shape = options.image_shape or image_shape
        z = partition_axis(measurement, selection, notes)
        check_axes(str(measurement.path), {"slice": z.size, "spoke": shape[0], "sample": samples})
        check_axes(str(measurement.path), dict(zip("yx", image_shape, strict=True)))
        check_filled(measurement, rows, (selection.frame_count, z.size, *shape))
        if (measurement.readouts["kind"] == Kind.CALIBRATION).any():
            notes.append("calibration-only readouts are left out; coil maps come from all spokes together")
        return cls(
            measurement,
            options,
            selection.frame_count,
            z,
            shape,
            image_shape,
            pixel_size,
            fov_shapes,
            stored,
            numbering,
        )

    def acceleration(self, units: list[Array]) -> float:
        spokes = sum(map(len, units)) / (len(units) * self.frame_count * self.z.size)
        return float(np.pi / 2 * max(self.image_shape) / spokes)

    def place(self, rows: Array) -> dict[str, Any]:
        """The fields of the Scan of one unit. The k-space and mask have a leading partition axis."""
        kspace = np.zeros((self.z.size, self.frame_count, rows["coils"][0], *self.shape), np.complex64)
        mask = np.zeros((self.z.size, self.frame_count, *self.shape), bool)
        points = np.zeros((self.frame_count, *self.shape, 2), np.float32)
        z, frame, slot = rows["partition"] + self.z.offset, rows["frame"], rows["slot"]
        notes: list[str] = []
        for block, samples, stored in self.measurement.blocks(rows, z):
            row = rows[block[0]]
            samples, first = kept_samples(samples, row)
            start = first - int(row["centre_sample"]) + self.shape[1] // 2
            columns = slice(start, start + samples.shape[-1])
            if self.stored and stored is not None:
                plane = self._in_plane(stored[:, columns], notes)
                seen = mask[:, frame[block], slot[block], columns].any(axis=0)
                if not np.allclose(points[frame[block], slot[block], columns][seen], plane[seen], atol=1e-4):
                    raise self.measurement.error("the partitions differ in trajectory; only aligned stacks are read")
                points[frame[block], slot[block], columns] = plane
            kspace[z[block], frame[block], :, slot[block], columns] = samples
            mask[z[block], frame[block], slot[block], columns] = True
        if self.stored:
            fov = next((shape for shape in self.fov_shapes if fills_grid(points, shape)), self.image_shape)
            trajectory, note = to_cycles_per_pixel(points, self.options.trajectory_units, fov)
        else:
            trajectory, note = self._generated(rows)
        return {"kspace": kspace, "mask": mask, "trajectory": trajectory, "notes": [*dict.fromkeys(notes), note]}

    def _in_plane(self, points: Array, notes: list[str]) -> Array:
        """(ky, kx) of MRD's (kx, ky[, third]). The third axis may hold kz of a stack, or density weights."""
        if not np.isfinite(points).all():
            raise self.measurement.error("the trajectory holds NaN or infinite values; convert the file again")
        third = points[..., 2:3].astype(float)
        if third.size and np.ptp(third, axis=1).max() > 1e-4 * np.abs(third).max():
            if third.min() < 0:
                raise self.measurement.error("the trajectory is 3-D; only 2-D ones and stacks of them are read")
            notes.append("the trajectory's third column is taken as density weights, which are not needed")
        return points[..., 1::-1]

    def _generated(self, rows: Array) -> tuple[Array, str]:
        turns = np.zeros((self.frame_count, self.shape[0]), int)
        turns[rows["frame"], rows["slot"]] = rows["turn"]
        options = replace(self.options, angle_step=self.numbering.step)
        trajectory, note = generated_trajectory(turns, self.numbering.sweep, self.shape[1], options)
        note = f"{note}; spokes are numbered {self.numbering.rule}"
        if self.options.angle_step is None:
            note = caution(f"{note}; if that is wrong, set --angle-step and --angle-start, or give --trajectory FILE")
        return trajectory, note


def _align_echoes(measurement: Measurement, rows: Array, notes: list[str]) -> int:
    """The length of a spoke that holds every readout with its centre sample in the middle."""
    settle_echo_centres(measurement, rows, 0, notes)
    centres = rows["centre_sample"]
    samples = int(max(2 * centres.max(), 2 * (rows["samples"] - centres).max() - 1))
    return samples + samples % 2 if samples > rows["samples"].max() else samples


def _image_grid(
    encoding: Encoding, stored: bool, spokes: int, samples: int, notes: list[str]
) -> tuple[tuple[int, int], tuple[float, float]]:
    """(image shape, pixel size). Headers often count spokes along y, so pixels are square unless clearly not."""
    x, y = encoding.x, encoding.y
    if not (x.size and x.fov):
        notes.append(caution("the header gives no matrix or no field of view; pixels are taken as 1 mm"))
        size = x.recon_size or x.size or samples
        return (size, size), (1.0, 1.0)
    width = x.recon_fov or x.fov
    dx = dy = max(x.fov / x.size, width / x.recon_size if x.recon_size else 0)
    if stored and y.size not in (0, spokes) and 0.5 < y.fov / y.size / dx < 2:
        dy = y.fov / y.size
    return (round((y.recon_fov or width) / dy), round(width / dx)), (dy, dx)

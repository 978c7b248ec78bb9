"""Placing readouts on a Cartesian grid, with the readout oversampling removed on the way."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import groups, occurrences
from dmri.core.limits import check_axes
from dmri.core.notes import note
from dmri.io.options import ReadOptions
from dmri.io.scanner.measurement import Measurement, kept_samples
from dmri.io.scanner.placing.calibration import calibration_rows, embedded_rows
from dmri.io.scanner.placing.centres import check_peak, settle_echo_centres
from dmri.io.scanner.placing.grid import GridAxis, check_filled, line_axis, partition_axis, sample_axis
from dmri.io.scanner.sorting.counters import Selection
from dmri.records.readouts import average_repeats


@dataclass(frozen=True)
class CartesianLayout:
    """The grid, and each slice's calibration-only readouts, renumbered like the image's."""

    measurement: Measurement
    frame_count: int
    z: GridAxis
    y: GridAxis
    x: GridAxis
    calibration: dict[int, Array]

    @classmethod
    def plan(cls, measurement: Measurement, selection: Selection, options: ReadOptions) -> "CartesianLayout":
        rows = selection.rows
        settle_echo_centres(measurement, rows, selection.encoding.x.size)
        z = partition_axis(measurement, selection)
        y = line_axis(measurement, selection, options.centre_line)
        x = sample_axis(selection)
        check_axes(str(measurement.path), {"slice": z.size, "y": y.size, "x": x.size})
        check_filled(measurement, rows, (selection.frame_count, z.size, y.size, x.size))
        if x.kept < x.size:
            note("readout-oversampling", f"readout oversampling is removed: {x.size} samples to {x.kept}")
        calibration = calibration_rows(measurement, selection, z, y)
        by_slice = {int(calibration["slice"][group[0]]): calibration[group] for group in groups(calibration["slice"])}
        return cls(measurement, selection.frame_count, z, y, x, by_slice)

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.size, self.x.kept

    @property
    def image_shape(self) -> tuple[int, int]:
        return self.y.kept, self.x.kept

    @property
    def pixel_size(self) -> tuple[float, float]:
        return self.y.step, self.x.step

    def acceleration(self, units: list[Array]) -> float:
        rows = np.concatenate(units)
        rows = rows[occurrences(*(rows[name] for name in ("slice", "frame", "partition", "line"))) == 0]
        grid_points = len(units) * self.frame_count * self.z.size * self.y.size * self.x.size
        return grid_points / int((rows["stop"] - rows["first"]).sum())

    def place(self, rows: Array) -> dict[str, Any]:
        """The fields of the Readouts of one slice or volume."""
        samples, measured = self._gathered(rows)
        lines = rows["line"] + self.y.offset
        central = (rows["partition"] == self.z.centre) & measured.any(axis=1)
        check_peak(samples if central.all() else samples[central], lines[central], self.y.size, self.y.centre)
        return {"samples": samples, "measured": measured, "lines": lines, "calibration": self._calibration(rows)}

    def _calibration(self, rows: Array) -> Array | None:
        own = self.calibration.get(int(rows["slice"][0]), rows[:0])
        own = own[own["coils"] == rows["coils"][0]]
        if not len(own):
            return None
        block = np.concatenate([own, embedded_rows(rows, own)])
        places = (block["partition"] + self.z.offset, np.zeros(len(block), int), block["line"] + self.y.offset)
        kspace, _ = average_repeats(
            *self._gathered(block), np.arange(len(block)), places, (self.z.size, 1, self.y.size)
        )
        return kspace[:, 0] if self.z.size > 1 else kspace[0, 0]

    def _gathered(self, rows: Array) -> tuple[Array, Array]:
        """The samples (row, coil, column) on the grid's columns, and which (row, column) were measured."""
        gathered = np.zeros((len(rows), rows["coils"][0], self.x.kept), np.complex64)
        measured = np.zeros((len(rows), self.x.kept), bool)
        for block, samples, _ in self.measurement.blocks(rows):
            block, samples, row = _without_filling(block, samples, rows[block[0]])
            if len(block):
                lines, columns = self._on_grid(samples, row)
                gathered[block, :, columns], measured[block, columns] = lines, True
        return gathered, measured

    def _on_grid(self, samples: Array, row: Any) -> tuple[Array, slice]:
        """The measured part of (row, coil, sample) readouts like `row`, and the columns that it covers."""
        size, kept = self.x.size, self.x.kept
        samples, first = kept_samples(samples, row)
        start = first - int(row["centre_sample"]) + self.x.offset
        samples = samples[..., max(-start, 0) : max(size - start, 0)]  # calibration may reach beyond the grid
        start = max(start, 0)
        stop = start + samples.shape[-1]
        if kept == size:
            return samples, slice(start, stop)
        padded = np.zeros((*samples.shape[:-1], size), np.complex64)
        padded[..., start:stop] = samples
        lines = _cropped(padded, kept)
        # The crop smears samples into columns that were never measured, so those are left out again.
        positions = (np.arange(kept) - kept // 2) * size / kept + size // 2
        columns = slice(
            int(np.searchsorted(positions, start)) if start else 0,
            int(np.searchsorted(positions, stop - 1, "right")) if stop < size else kept,
        )
        return lines[..., columns], columns


def _without_filling(block: Array, samples: Array, row: Any) -> tuple[Array, Array, Any]:
    """Some converters store what was not measured as zeros: whole readouts, or the missing side of an echo."""
    first, stop = int(row["first"]), int(row["stop"])
    if samples[:, 0, first].all() and samples[:, 0, stop - 1].all():
        return block, samples, row
    filled = np.asarray(samples[..., first:stop].any(axis=1))
    columns, kept, row = np.flatnonzero(filled.any(axis=0)), filled.any(axis=1), row.copy()
    if len(columns):
        row["first"], row["stop"] = first + columns[0], first + columns[-1] + 1
    return block[kept], samples[kept], row


def _cropped(lines: Array, kept: int) -> Array:
    """Centred k-space of the middle `kept` pixels of `lines`, which are overwritten.

    One phase ramp stands for the four shifts of two centred transforms, which would take as long as the transforms.
    """
    size = lines.shape[-1]
    pixels = np.fft.ifftshift(np.arange(kept) - kept // 2)
    profiles = np.fft.ifft(lines, norm="ortho", out=lines).take(pixels, axis=-1)
    profiles *= np.exp(2j * np.pi * pixels * (kept // 2 / kept - size // 2 / size)).astype(np.complex64)
    return np.asarray(np.fft.fft(profiles, norm="ortho", out=profiles))

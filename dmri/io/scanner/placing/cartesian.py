"""Placing readouts on a Cartesian grid, with the readout oversampling removed on the way."""

from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import commonest, occurrences
from dmri.core.limits import check_axes
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.io.scanner.measurement import FREE_COUNTERS, Kind, kept_samples
from dmri.io.scanner.placing.centres import check_peak, settle_echo_centres
from dmri.io.scanner.placing.grid import GridAxis, line_axis, partition_axis, sample_axis, sampled_encoding
from dmri.io.scanner.sorting.counters import Selection
from dmri.records.readouts import average_repeats

_MOST_CROPPED = 0.1  # of the energy of the central lines, in which noise has little part


class CartesianLayout:
    """Frames of `shape` = (line, column), whose images are cropped to `image_shape` pixels of `pixel_size` mm."""

    def __init__(self, selection: Selection) -> None:
        self.measurement = selection.measurement
        kind = selection.encoding.trajectory
        if kind not in ("cartesian", "epi", "") and not selection.rows["trajectory_axes"].any():
            warn(
                "no-trajectory", f"the trajectory is {kind[:40]!r} and is not stored; taking the readouts as Cartesian"
            )
        settle_echo_centres(self.measurement, selection.rows, selection.encoding.x.size)
        selection.encoding, self._crop_is_guess = sampled_encoding(selection)
        self.z, self.y, self.x = z, y, x = partition_axis(selection), line_axis(selection), sample_axis(selection)
        self.shape, self.image_shape, self.pixel_size = (y.size, x.kept), (y.kept, x.kept), (y.step, x.step)
        check_axes(str(self.measurement.path), {"x": x.size})
        if x.kept < x.size:
            note("readout-oversampling", f"readout oversampling is removed: {x.size} samples to {x.kept}")
        self.calibration = _calibration_rows(selection, z, y)
        rows = selection.rows
        rows = rows[occurrences(*(rows[name] for name in ("slice", "frame", "partition", "line"))) == 0]
        grid_points = len(np.unique(rows["slice"])) * selection.frame_count * z.size * y.size * x.size
        self.acceleration = grid_points / int((rows["stop"] - rows["first"]).sum())

    def place(self, rows: Array) -> dict[str, Any]:
        """The fields of the Readouts of one slice or volume."""
        samples, measured = self._gathered(rows)
        lines = rows["line"] + self.y.offset
        central = (rows["partition"] == self.z.centre) & measured.any(axis=1)
        if self._crop_is_guess and self.x.kept < self.x.size:
            self._check_crop(rows[central & (np.abs(rows["line"] - self.y.centre) <= 2)][:32])
        check_peak(samples if central.all() else samples[central], lines[central], self.y.size, self.y.centre)
        return {"samples": samples, "measured": measured, "lines": lines, "calibration": self._calibration(rows)}

    def _check_crop(self, rows: Array) -> None:
        """Warn if much of the signal lies in what is only presumed to be oversampling."""
        whole = self.measurement.energies(rows).sum()
        if whole and (lost := 1 - np.linalg.norm(self._gathered(rows)[0].astype(complex)) ** 2 / whole) > _MOST_CROPPED:
            text = f"{lost:.0%} of the signal lies outside the image, in what is taken as readout oversampling"
            warn(
                "cropped-signal",
                f"{text}; {option('keep_oversampling', True)} keeps the full width",
                "keep_oversampling",
            )

    def _calibration(self, rows: Array) -> Array | None:
        own = self.calibration[self.calibration[["slice", "coils"]] == rows[["slice", "coils"]][0]]
        if not len(own):
            return None
        block = np.concatenate([own, _embedded_rows(rows, own)])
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


def _calibration_rows(selection: Selection, z: GridAxis, y: GridAxis) -> Array:
    """The calibration-only readouts of all slices, with lines and partitions numbered like the image's."""
    measurement, image, readouts = selection.measurement, selection.rows, selection.measurement.rows
    flagged = np.isin(readouts["kind"], (Kind.CALIBRATION, Kind.EMBEDDED_CALIBRATION))
    rows: Array = readouts[flagged & (readouts["first"] < readouts["stop"])]
    for name in ("encoding", "set", "contrast", *FREE_COUNTERS):
        if len(rows):  # a separate scan serves every set and contrast, but is filed under one
            rows = rows[rows[name] == (image[name][0] if image[name][0] in rows[name] else rows[name].min())]
    if not len(rows):
        return rows
    encodings = measurement.protocol.encodings
    wanted = encodings[image["encoding"][0]]
    encoding = encodings[rows["encoding"][0]] if rows["encoding"][0] < len(encodings) else None
    if encoding is None or not np.allclose([encoding.y.fov, encoding.x.fov], [wanted.y.fov, wanted.x.fov], rtol=0.01):
        warn(
            "calibration-left-out",
            "the calibration readouts are left out, since their field of view is not the image's",
        )
        return rows[:0]
    settle_echo_centres(measurement, rows, 0)
    inside = np.ones(len(rows), bool)
    for counter, axis, stated in (("partition", z, encoding.z.centre), ("line", y, encoding.y.centre)):
        own = commonest(rows[f"centre_{counter}"])
        if measurement.protocol.conventions.states_centres and own not in (0, commonest(image[f"centre_{counter}"])):
            stated = own
        elif rows["encoding"][0] == image["encoding"][0] or stated is None:
            stated = _block_centre(rows, image, counter, axis.centre)
        rows[counter] += axis.centre - stated
        inside &= (rows[counter] + axis.offset >= 0) & (rows[counter] + axis.offset < axis.size)
    return rows[inside]


def _block_centre(rows: Array, image: Array, counter: str, image_centre: int) -> int:
    """The image's centre, unless the block is a separate scan with a numbering of its own."""
    low, high = int(rows[counter].min()), int(rows[counter].max())
    middle = low + (high - low + 1) // 2
    separate = (image["kind"] == Kind.IMAGE).all()
    from_zero = separate and low == 0 and high < image[counter].max() and middle < image_centre - 1
    if low - 1 <= image_centre <= high + 1 and not from_zero:
        return image_centre
    note(
        "calibration-centred",
        f"the calibration {counter}s {low} to {high} have their own numbering, and are centred on k = 0",
    )
    return middle


def _embedded_rows(image: Array, calibration: Array) -> Array:
    """The image readouts that complete the block of calibration-only ones."""

    def places(rows: Array) -> Array:
        return np.asarray((rows["partition"].astype(np.int64) << 32) + rows["line"])

    inside = np.ones(len(image), bool)
    for counter in ("partition", "line"):
        inside &= (image[counter] >= calibration[counter].min()) & (image[counter] <= calibration[counter].max())
    wanted = inside | (image["kind"] == Kind.IMAGE_AND_CALIBRATION)
    embedded: Array = image[wanted & ~np.isin(places(image), places(calibration))]
    return embedded

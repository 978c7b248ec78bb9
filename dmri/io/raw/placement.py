"""From the readouts of a scanner's measurement to scans, one slice at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.limits import check_scan_size
from dmri.core.notes import caution
from dmri.io.options import ReadOptions
from dmri.io.raw.placement_cartesian import CartesianLayout
from dmri.io.raw.placement_spokes import SpokeLayout, has_spokes
from dmri.io.raw.readouts import Kind, Measurement, kept_samples
from dmri.io.raw.readouts_geometry import frame_interval, partition_places, slice_places, spoke_interval
from dmri.io.raw.readouts_sorting import (
    Selection,
    count_kinds,
    note_thin_frames,
    select_rows,
    split_slices,
    undecided_error,
)
from dmri.io.raw.readouts_spokes import number_spokes
from dmri.io.source import ScanSource
from dmri.records import Geometry, Scan

_NOISE_SAMPLES = 1 << 16  # ample for the covariance of any coil array, and read again for every slice
_USED_KINDS = (Kind.IMAGE, Kind.IMAGE_AND_CALIBRATION, Kind.CALIBRATION, Kind.NOISE)


def open_measurement(measurement: Measurement, options: ReadOptions) -> ScanSource:
    """Work out the series from the readouts' headers. Samples are read only to settle a doubtful k-space centre."""
    notes = list(measurement.notes)
    if _conjugate(measurement, options, notes):
        noise_scan = measurement.noise_scan and replace(measurement.noise_scan, conjugate=True)
        measurement = replace(measurement, conjugate=True, noise_scan=noise_scan)
    selection, layout = _layout(measurement, select_rows(measurement, options, notes), options, notes)
    units = split_slices(selection.rows, notes)
    coils = _coil_count(measurement, units)
    planes = layout.z.size if selection.volume else len(units)
    shape = (planes, selection.frame_count, coils, *layout.shape)
    cartesian = isinstance(layout, CartesianLayout)
    check_scan_size(str(measurement.path), shape, layout.image_shape, cartesian=cartesian, volume=selection.volume)
    note_thin_frames(units, selection.frame_count, notes)
    geometry = _geometry(measurement, selection, layout, units, notes)
    kinds = count_kinds(measurement.readouts)
    if unused := [
        f"{kinds[kind.label]} {kind.label}" for kind in Kind if kind not in _USED_KINDS and kind.label in kinds
    ]:
        notes.append(f"readouts left out: {', '.join(unused)}")
    reader = _UnitReader(measurement, selection, layout, units, geometry, tuple(dict.fromkeys(notes)))
    return ScanSource(
        format=measurement.format,
        shape=shape,
        image_shape=layout.image_shape,
        cartesian=cartesian,
        volume=selection.volume,
        geometry=geometry,
        acceleration=layout.acceleration(units),
        counters=selection.counters,
        details={"readouts": kinds} | ({"time counter": selection.time} if selection.frame_count > 1 else {}),
        notes=reader.notes,
        read=reader.read,
    )


@dataclass(frozen=True)
class _UnitReader:
    measurement: Measurement
    selection: Selection
    layout: CartesianLayout | SpokeLayout
    units: list[Array]
    geometry: Geometry
    notes: tuple[str, ...]

    def read(self, index: int) -> Scan:
        if self.selection.undecided:
            raise undecided_error(self.measurement, self.selection.undecided)
        rows, volume = self.units[index], self.selection.volume
        with np.errstate(over="ignore", invalid="ignore"):  # Scan refuses what overflowed
            fields: dict[str, Any] = self.layout.place(rows)
            notes, averages = fields.pop("notes"), fields.pop("averages", 1.0)
            fields["noise"] = _noise(self.measurement, rows, averages, notes)
        if averages > 1:
            notes.append("readouts that repeat a line of a frame are averaged")
        if not volume:
            fields |= {name: fields[name][0] for name in ("kspace", "mask", "calibration") if name in fields}
        return Scan(
            **fields,
            image_shape=self.layout.image_shape,
            geometry=self.geometry if volume else self.geometry.select([index]),
            volume=volume,
            name=self.measurement.path.name,
            identifiers=self.measurement.protocol.identifiers,
            notes=(*self.notes, *notes),
        )


def _layout(
    measurement: Measurement, selection: Selection, options: ReadOptions, notes: list[str]
) -> tuple[Selection, CartesianLayout | SpokeLayout]:
    if has_spokes(selection, options):
        selection, numbering = number_spokes(selection, options)
        return selection, SpokeLayout.plan(measurement, selection, numbering, options, notes)
    kind = selection.encoding.trajectory
    if kind == "epi":
        notes.append(caution("EPI readouts are placed as Cartesian lines, with no ghost or ramp-sampling correction"))
    elif kind not in ("cartesian", ""):
        notes.append(caution(f"the trajectory is {kind[:40]!r} and is not stored; taking the readouts as Cartesian"))
    return selection, CartesianLayout.plan(measurement, selection, options, notes)


def _coil_count(measurement: Measurement, units: list[Array]) -> int:
    for rows in units:
        if np.ptp(rows["coils"]):
            raise measurement.error(
                f"the image readouts of one slice have from {rows['coils'].min()} to {rows['coils'].max()} coils; "
                "flag those that are not image data, or convert the file again"
            )
    return max(int(rows["coils"][0]) for rows in units)


def _geometry(
    measurement: Measurement,
    selection: Selection,
    layout: CartesianLayout | SpokeLayout,
    units: list[Array],
    notes: list[str],
) -> Geometry:
    centres, directions = slice_places(units, layout.z.step, notes)
    if selection.volume and centres is not None and directions is not None:
        centres = partition_places(centres[0], directions[0], layout.z.size, layout.z.step)
    if isinstance(layout, SpokeLayout) and layout.options.spokes_per_frame:
        interval = spoke_interval(units[0], measurement.protocol, notes)
        interval = interval and interval * layout.shape[0]  # of the one long frame, which binning then divides
    else:
        interval = frame_interval(units[0], selection.time, measurement.protocol, notes)
    return Geometry(
        pixel_size=layout.pixel_size,
        thickness=layout.z.step,
        frame_interval=interval,
        centres=centres,
        directions=directions,
    )


def _conjugate(measurement: Measurement, options: ReadOptions, notes: list[str]) -> bool:
    if options.conjugate is None and measurement.protocol.siemens:
        notes.append(
            "Siemens k-space is conjugated, so that images follow the slice directions; --no-conjugate stops it"
        )
        return True
    if options.conjugate:
        notes.append("k-space is conjugated, as asked")
    return bool(options.conjugate)


def _noise(measurement: Measurement, image: Array, averages: float, notes: list[str]) -> Array | None:
    """(coil, sample) noise at the level of the placed samples, whose variance goes as 1 / (dwell time x averages)."""
    sources = [measurement] if measurement.noise_scan is None else [measurement, measurement.noise_scan]
    for source in sources:
        rows = source.readouts[(source.readouts["kind"] == Kind.NOISE) & (source.readouts["samples"] > 0)]
        if len(rows):
            break
    else:
        return None
    rows = rows[rows["coils"] == image["coils"][0]]
    parts = [np.zeros((image["coils"][0], 0), np.complex64)]
    for block, samples, _ in source.blocks(rows[np.cumsum(rows["samples"]) <= _NOISE_SAMPLES]):
        ratios = rows["dwell"][block].astype(float) / max(float(image["dwell"][0]), 1e-30)
        ratios[~((ratios > 1e-3) & (ratios < 1e3))] = 1  # a dwell time was not set
        scales = np.sqrt(ratios / (averages * measurement.protocol.noise_bandwidth)).astype(np.float32)
        parts.append(np.hstack(list(kept_samples(samples, rows[block[0]])[0] * scales[:, None, None])))
    noise = np.hstack(parts)
    if noise.any():
        return noise
    notes.append("the noise readouts are left out: they are zero, or come from other coils than the image")
    return None

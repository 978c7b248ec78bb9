"""From the readouts of a scanner's measurement to scans, one slice at a time."""

from dataclasses import dataclass, replace

import numpy as np

from dmri.core.arrays import Array
from dmri.core.limits import check_scan_size
from dmri.core.notes import Note, collecting, note, warn
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.io.scanner.geometry import frame_interval, partition_places, seconds, slice_places, spoke_interval
from dmri.io.scanner.measurement import Kind, Measurement, kept_samples
from dmri.io.scanner.placing.cartesian import CartesianLayout
from dmri.io.scanner.placing.spokes import SpokeLayout, has_spokes
from dmri.io.scanner.sorting.counters import (
    Selection,
    check_repeats,
    count_kinds,
    note_thin_frames,
    select_rows,
    split_slices,
    undecided_error,
)
from dmri.io.scanner.sorting.spoke_order import number_spokes
from dmri.io.source import ScanSource
from dmri.records import Geometry, Scan
from dmri.records.readouts import Readouts

_NOISE_SAMPLES = 1 << 16  # ample for the covariance of any coil array, and read again for every slice
_USED_KINDS = (Kind.IMAGE, Kind.IMAGE_AND_CALIBRATION, Kind.CALIBRATION, Kind.NOISE)


def open_measurement(measurement: Measurement, options: ReadOptions) -> ScanSource:
    """Work out the series from the readouts' headers. Samples are read only to settle a doubtful k-space centre."""
    if _conjugate(measurement, options):
        noise_scan = measurement.noise_scan and replace(measurement.noise_scan, conjugate=True)
        measurement = replace(measurement, conjugate=True, noise_scan=noise_scan)
    selection, layout = _layout(measurement, select_rows(measurement, options), options)
    units = split_slices(selection.rows)
    coils = _coil_count(measurement, units)
    planes = layout.z.size if selection.volume else len(units)
    shape = (planes, selection.frame_count, coils, *layout.shape)
    cartesian = isinstance(layout, CartesianLayout)
    check_scan_size(str(measurement.path), shape, layout.image_shape, cartesian=cartesian, volume=selection.volume)
    note_thin_frames(units, selection.frame_count)
    geometry = _geometry(measurement, selection, layout, units)
    kinds = count_kinds(measurement.rows)
    if unused := [
        f"{kinds[kind.label]} {kind.label}" for kind in Kind if kind not in _USED_KINDS and kind.label in kinds
    ]:
        note("left-out", f"readouts left out: {', '.join(unused)}")
    reader = _SliceReader(measurement, selection, layout, units, geometry)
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
        read=reader.scan,
        readouts=reader.readouts,
    )


@dataclass(frozen=True)
class _SliceReader:
    measurement: Measurement
    selection: Selection
    layout: CartesianLayout | SpokeLayout
    units: list[Array]
    geometry: Geometry

    def scan(self, index: int) -> Scan:
        """In the frames that the time counter gives."""
        rows = self.units[index]
        with collecting() as notes:
            if isinstance(self.layout, CartesianLayout):
                check_repeats(rows, self.selection.frame_count)
        return self._placed(index, notes).binned(rows["frame"], self.selection.frame_count)

    def readouts(self, index: int) -> Readouts:
        """With all that tells when each was taken, for frames of the caller's choice."""
        rows, tick = self.units[index], self.measurement.protocol.conventions.tick
        return replace(
            self._placed(index, []),
            times=seconds(rows["clock"], self.measurement) if np.ptp(rows["clock"]) else None,
            since_trigger=rows["since_trigger"] * tick if rows["since_trigger"].any() else None,
        )

    def _placed(self, index: int, earlier: list[Note]) -> Readouts:
        if self.selection.undecided:
            raise undecided_error(self.measurement, self.selection.undecided)
        rows, layout, volume = self.units[index], self.layout, self.selection.volume
        with collecting(earlier) as notes, np.errstate(over="ignore", invalid="ignore"):  # Scan refuses overflows
            placed, noise = layout.place(rows), _noise(self.measurement, rows)
        return Readouts(
            **placed,
            grid=(layout.z.size, layout.shape[0]),
            partitions=rows["partition"] + layout.z.offset,
            noise=noise,
            image_shape=layout.image_shape,
            geometry=self.geometry if volume else self.geometry.select([index]),
            volume=volume,
            name=self.measurement.path.name,
            identifiers=self.measurement.protocol.identifiers,
            notes=tuple(notes),
        )


def _layout(
    measurement: Measurement, selection: Selection, options: ReadOptions
) -> tuple[Selection, CartesianLayout | SpokeLayout]:
    if has_spokes(selection, options):
        selection, numbering = number_spokes(selection, options)
        return selection, SpokeLayout.plan(measurement, selection, numbering, options)
    kind = selection.encoding.trajectory
    if kind == "epi":
        warn("epi", "EPI readouts are placed as Cartesian lines, with no ghost or ramp-sampling correction")
    elif kind not in ("cartesian", ""):
        warn(
            "trajectory-missing",
            f"the trajectory is {kind[:40]!r} and is not stored; taking the readouts as Cartesian",
            "trajectory",
        )
    return selection, CartesianLayout.plan(measurement, selection, options)


def _coil_count(measurement: Measurement, units: list[Array]) -> int:
    for rows in units:
        if np.ptp(rows["coils"]):
            raise measurement.error(
                f"the image readouts of one slice have from {rows['coils'].min()} to {rows['coils'].max()} coils; "
                "flag those that are not image data, or convert the file again"
            )
    return max(int(rows["coils"][0]) for rows in units)


def _geometry(
    measurement: Measurement, selection: Selection, layout: CartesianLayout | SpokeLayout, units: list[Array]
) -> Geometry:
    centres, directions = slice_places(units, layout.z.step)
    if selection.volume and centres is not None and directions is not None:
        centres = partition_places(centres[0], directions[0], layout.z.size, layout.z.step)
    if isinstance(layout, SpokeLayout) and layout.options.spokes_per_frame:
        interval = spoke_interval(units[0], measurement.protocol)
        interval = interval and interval * layout.shape[0]  # of the one long frame, which binning then divides
    else:
        interval = frame_interval(units[0], selection.time, measurement.protocol)
    return Geometry(
        pixel_size=layout.pixel_size,
        thickness=layout.z.step,
        frame_interval=interval,
        centres=centres,
        directions=directions,
    )


def _conjugate(measurement: Measurement, options: ReadOptions) -> bool:
    conventions = measurement.protocol.conventions
    if options.conjugate is None and conventions.opposite_sign:
        text = f"{conventions.vendor} k-space is conjugated, so that images follow the slice directions"
        note("conjugated", f"{text}; {option('conjugate', False)} stops it", "conjugate")
        return True
    if options.conjugate:
        note("conjugated", "k-space is conjugated, as asked")
    return bool(options.conjugate)


def _noise(measurement: Measurement, image: Array) -> Array | None:
    """(coil, sample) noise at the level of the placed samples, whose variance goes as 1 / dwell time."""
    sources = [measurement] if measurement.noise_scan is None else [measurement, measurement.noise_scan]
    for source in sources:
        rows = source.rows[(source.rows["kind"] == Kind.NOISE) & (source.rows["samples"] > 0)]
        if len(rows):
            break
    else:
        return None
    rows = rows[rows["coils"] == image["coils"][0]]
    parts = [np.zeros((image["coils"][0], 0), np.complex64)]
    for block, samples, _ in source.blocks(rows[np.cumsum(rows["samples"]) <= _NOISE_SAMPLES]):
        ratios = rows["dwell"][block].astype(float) / max(float(image["dwell"][0]), 1e-30)
        ratios[~((ratios > 1e-3) & (ratios < 1e3))] = 1  # a dwell time was not set
        scales = np.sqrt(ratios / measurement.protocol.noise_bandwidth).astype(np.float32)
        parts.append(np.hstack(list(kept_samples(samples, rows[block[0]])[0] * scales[:, None, None])))
    noise = np.hstack(parts)
    if noise.any():
        return noise
    note("noise-left-out", "the noise readouts are left out: they are zero, or come from other coils than the image")
    return None

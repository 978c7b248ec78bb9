"""From the readouts of a scanner's measurement to scans, one slice at a time."""

import math
from dataclasses import replace

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import groups
from dmri.core.limits import check_scan_size
from dmri.core.notes import collecting, note, warn
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.io.scanner.geometry import geometry_of, seconds
from dmri.io.scanner.measurement import Conventions, Kind, Measurement, kept_samples, noise_rows
from dmri.io.scanner.placing.cartesian import CartesianLayout
from dmri.io.scanner.placing.spokes import SpokeLayout, has_spokes
from dmri.io.scanner.sorting.counters import Selection, count_kinds, note_thin_frames, split_slices
from dmri.io.source import ScanSource
from dmri.records.readouts import Readouts

_NOISE_SAMPLES = 1 << 16  # ample for the covariance of any coil array, and read again for every slice
_SPARSEST = 2000  # grid points for each sample; no scan is near it, so only a damaged header asks for more
_UNUSED = [kind.label for kind in Kind if Kind.NOISE < kind < Kind.IMAGE_AND_CALIBRATION]


def open_measurement(measurement: Measurement, options: ReadOptions) -> ScanSource:
    """Work out the series from the readouts' headers. Samples are read only to settle a doubtful k-space centre."""
    measurement = replace(measurement, conjugate=_conjugate(measurement.protocol.conventions, options))
    selection = Selection(measurement, options)
    layout = SpokeLayout(selection) if has_spokes(selection) else CartesianLayout(selection)
    cartesian, volume, frame_count = isinstance(layout, CartesianLayout), selection.volume, selection.frame_count
    slices = split_slices(selection.rows)
    shape = (layout.z.size if volume else len(slices), frame_count, _coil_count(measurement, slices), *layout.shape)
    check_scan_size(str(measurement.path), shape, layout.image_shape, cartesian=cartesian, volume=volume)
    grid = (layout.z.size, *layout.shape)
    if frame_count * math.prod(grid) > _SPARSEST * int(selection.rows["samples"].sum()):
        raise measurement.error(
            f"{len(selection.rows)} readouts cannot belong to {frame_count} frames of {' x '.join(map(str, grid))}; "
            "correct the header, or convert the file again"
        )
    note_thin_frames(slices, frame_count)
    geometry = geometry_of(selection, slices, layout.z, layout.pixel_size)
    kinds = count_kinds(measurement.rows)
    if unused := [f"{kinds[kind]} {kind}" for kind in _UNUSED if kind in kinds]:
        note("left-out", f"readouts left out: {', '.join(unused)}")
    if cartesian and frame_count == 1:
        _check_repeats(slices[0])

    def readouts(index: int) -> Readouts:
        selection.refuse_undecided()
        rows, tick = slices[index], measurement.protocol.conventions.tick
        with collecting() as notes, np.errstate(over="ignore", invalid="ignore"):  # Scan refuses what overflowed
            placed, noise = layout.place(rows), _noise(measurement, rows)
        return Readouts(
            **placed,
            grid=grid[:2],
            partitions=rows["partition"] + layout.z.offset,
            times=seconds(rows["clock"], measurement) if np.ptp(rows["clock"]) else None,
            since_trigger=rows["since_trigger"] * tick if rows["since_trigger"].any() else None,
            noise=noise,
            image_shape=layout.image_shape,
            geometry=geometry if volume else geometry.select([index]),
            volume=volume,
            name=measurement.path.name,
            identifiers=measurement.protocol.identifiers,
            notes=tuple(notes),
        )

    return ScanSource(
        format=measurement.format,
        shape=shape,
        image_shape=layout.image_shape,
        cartesian=cartesian,
        volume=volume,
        geometry=geometry,
        acceleration=layout.acceleration,
        counters=selection.counters,
        details={"readouts": kinds} | ({"time counter": selection.time} if frame_count > 1 else {}),
        read=lambda index: readouts(index).binned(slices[index]["frame"], frame_count),
        readouts=readouts,
    )


def _conjugate(conventions: Conventions, options: ReadOptions) -> bool:
    if options.conjugate is None and conventions.opposite_sign:
        text = f"{conventions.vendor} k-space is conjugated, so that images follow the slice directions"
        note("conjugated", f"{text}; {option('conjugate', False)} stops it", "conjugate")
        return True
    if options.conjugate:
        note("conjugated", "k-space is conjugated, as asked")
    return bool(options.conjugate)


def _coil_count(measurement: Measurement, slices: list[Array]) -> int:
    for rows in slices:
        if np.ptp(rows["coils"]):
            raise measurement.error(
                f"the image readouts of one slice have from {rows['coils'].min()} to {rows['coils'].max()} coils; "
                "flag those that are not image data, or convert the file again"
            )
    return max(int(rows["coils"][0]) for rows in slices)


def _check_repeats(rows: Array) -> None:
    """Warn where a single Cartesian image has more repeats than its average counter explains."""
    repeats = [len(group) for group in groups(rows["partition"], rows["line"])]
    if np.median(repeats) >= 2 * len(np.unique(rows["average"])):
        text = "most lines recur with no counter to tell them apart; if they are frames, number them by repetition"
        warn("uncounted-repeats", text)


def _noise(measurement: Measurement, image: Array) -> Array | None:
    """(coil, sample) noise at the level of the placed samples, whose variance goes as 1 / dwell time."""
    source = replace(measurement.noise_scan or measurement, conjugate=measurement.conjugate)
    rows = noise_rows(source.rows)
    if not len(rows):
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

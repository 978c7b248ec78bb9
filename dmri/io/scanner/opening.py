"""From the readouts of a scanner's measurement to scans, one slice at a time."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_axes, check_scan_size
from dmri.core.notes import collecting, note, warn
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.io.plausible import check_sizes, range_of
from dmri.io.scanner.facts import acquisition_of, in_words
from dmri.io.scanner.geometry import geometry_of, output_grid
from dmri.io.scanner.measurement import Conventions, Kind, Measurement
from dmri.io.scanner.noise import read_noise, with_noise_file
from dmri.io.scanner.placing.cartesian import CartesianLayout
from dmri.io.scanner.placing.spokes import SpokeLayout, has_spokes
from dmri.io.scanner.signals import timing
from dmri.io.scanner.sorting.counters import Selection, count_kinds, split_slices
from dmri.io.scanner.sorting.kinds import settle_kinds
from dmri.io.scanner.sorting.suspicions import check_sequence, frame_sizes
from dmri.io.source import ScanSource
from dmri.records import Scan
from dmri.records.readouts import Readouts

_SPARSEST = 2000  # grid points for each sample; no scan is near it, so only a damaged header asks for more
_UNUSED = [kind.label for kind in Kind if Kind.NOISE < kind < Kind.IMAGE_AND_CALIBRATION]


def choose_measurement(path: Path, count: int, options: ReadOptions) -> tuple[int, ReadOptions]:
    """The last of a file's measurements unless `select` names one, and the options that are left."""
    select = dict(options.select)
    index = select.pop("measurement", count - 1)
    if index >= count:
        raise InputError(f"{path} has no measurement {index}; select one from 0 to {count - 1}")
    if count > 1:
        remedy = f"{option('select', {'measurement': 'N'})} chooses another"
        note("measurement", f"reading measurement {index} of 0 to {count - 1}; {remedy}", "select")
    return index, replace(options, select=select)


def open_measurement(measurement: Measurement, options: ReadOptions) -> ScanSource:
    """Work out the series from the readouts' headers. Only a few samples are read, to settle doubts."""
    measurement = replace(measurement, conjugate=_conjugate(measurement.protocol.conventions, options))
    if not measurement.complete:
        warn("stopped-early", "the measurement has no end mark, so it may have been stopped early")
    check_axes(str(measurement.path), {"coil": int(measurement.rows["coils"].max(initial=1))})  # before any is read
    settle_kinds(measurement, options)
    if options.noise_scan:
        measurement = with_noise_file(measurement, options.noise_scan)
    elif measurement.protocol.noise_elsewhere and measurement.noise_scan is None:
        text = f"the header names a noise scan that is not in this file; {option('noise_scan', 'FILE')} adds it"
        note("noise-elsewhere", text, "noise_scan")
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
    check_sequence(selection, slices[0], cartesian=cartesian)
    geometry = geometry_of(selection, slices, layout.z, layout.pixel_size)
    check_sizes(geometry, layout.image_shape)
    acquisition = acquisition_of(measurement.protocol, selection.rows["contrast"])
    wanted_grid = output_grid(selection, layout.z)

    def placed(index: int, *, timed: bool = True) -> Readouts:
        selection.refuse_undecided()
        rows = slices[index]
        with collecting() as notes, np.errstate(over="ignore", invalid="ignore"):  # Scan refuses what overflowed
            fields, noise = layout.place(rows), read_noise(measurement, rows)
            fields |= timing(measurement, rows) if timed else {}
        return Readouts(
            **fields,
            grid=grid[:2],
            partitions=rows["partition"] + layout.z.offset,
            noise=noise,
            image_shape=layout.image_shape,
            geometry=geometry if volume else geometry.select([index]),
            volume=volume,
            name=measurement.path.name,
            identifiers=measurement.protocol.identifiers,
            acquisition=acquisition,
            output_grid=wanted_grid,
            notes=tuple(notes),
        )

    def read(index: int) -> Scan:
        frames = np.where(slices[index]["rejected"], -1, slices[index]["frame"])
        return placed(index, timed=False).binned(frames, frame_count)

    return ScanSource(
        format=measurement.format,
        shape=shape,
        image_shape=layout.image_shape,
        cartesian=cartesian,
        volume=volume,
        geometry=geometry,
        acceleration=layout.acceleration,
        counters=selection.counters,
        details=({"acquisition": in_words(acquisition)} if acquisition else {}) | _details(selection, slices),
        read=read,
        readouts=placed,
    )


def _details(selection: Selection, slices: list[Array]) -> dict[str, object]:
    """The facts for `dmri info`. Also says what is left out, and which frames are thin."""
    kinds = count_kinds(selection.measurement.rows)
    details: dict[str, object] = {"readouts": kinds}
    if unused := [f"{kinds[kind]} {kind}" for kind in _UNUSED if kind in kinds]:
        note("left-out", f"readouts left out: {', '.join(unused)}")
    if rejected := np.count_nonzero(selection.rows["rejected"]):
        note("beats-repeated", f"{rejected} readouts are left out, from heartbeats that the scanner measured again")
    if selection.frame_count > 1 and not selection.options.rebins:
        details |= {"time counter": selection.time} | range_of(frame_sizes(slices, selection.frame_count))
    phases = selection.measurement.protocol.gated_phases
    # Unless the user asks for a gate, a trajectory file is laid out like the frames that were acquired.
    as_acquired = selection.options.trajectory is not None and not selection.options.gated
    if phases and not as_acquired and np.ptp(selection.rows["phase"]) and np.ptp(selection.rows["since_trigger"]):
        details["gated phases"] = phases
    return details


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
                f"leave out leading ones with {option('skip_readouts', 'N')}, or flag those that are not image data"
            )
    return max(int(rows["coils"][0]) for rows in slices)

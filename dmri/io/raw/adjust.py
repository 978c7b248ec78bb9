"""What the read options do to any opened file. Each step takes a ScanSource and gives one, and reads nothing yet."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dmri.arrays import Array, resize_centred
from dmri.errors import InputError, caution
from dmri.io.raw.companions import Companion, Grid
from dmri.io.raw.spokes import CONVERTED, GENERATED, bin_spokes
from dmri.io.source import ScanSource
from dmri.records import Geometry, Scan

_EMPTY_SHARE = 0.25  # of a mask's samples; padding and asymmetric echoes leave fewer than this empty


def _changed(source: ScanSource, change: Callable[[Scan, int], Scan], *notes: str, **fields: Any) -> ScanSource:
    """`source` with `change(scan, unit index)` applied on reading."""

    def read(index: int) -> Scan:
        scan = change(source.read(index), index)
        return _with_notes(scan, (*scan.notes, *notes))

    return replace(source, read=read, notes=(*source.notes, *notes), **fields)


def _with_notes(scan: Scan, notes: tuple[str, ...]) -> Scan:
    """As `replace`, which would check every sample again."""
    result = copy.copy(scan)
    object.__setattr__(result, "notes", notes)
    return result


def noted(source: ScanSource, *notes: str) -> ScanSource:
    return _changed(source, lambda scan, _: scan, *notes)


def with_companions(source: ScanSource, mask: Companion | None, maps: Companion | None) -> ScanSource:
    source = _with_mask(source, mask) if mask else source
    return _with_maps(source, maps) if maps else source


def _read_unit(companion: Companion, source: ScanSource, index: int, axes: tuple[str, ...]) -> Array:
    return companion.array.read(("z", *axes)) if source.volume else companion.array.read(axes, {"slice": index})


def _with_mask(source: ScanSource, mask: Companion) -> ScanSource:
    """Keep the samples that both the mask and the file have."""

    def change(scan: Scan, index: int) -> Scan:
        values = _read_unit(mask, source, index, Grid.of(source).names[1:])
        if not np.isin(values, (0, 1)).all():
            raise InputError(f"the mask {mask.array.stored} holds values other than 0 and 1; give 1 for sampled")
        marked = np.broadcast_to(values.any(axis=-3), scan.point_mask.shape)
        kept = marked & scan.point_mask
        notes = scan.notes
        if (empty := 1 - kept.sum() / max(1, marked.sum())) > _EMPTY_SHARE:
            notes += (caution(f"{empty:.0%} of the samples that the mask marks hold no data; check its axes"),)
        kspace = scan.kspace if (kept == scan.point_mask).all() else scan.kspace * kept[..., None, :, :]
        return replace(scan, kspace=kspace, mask=kept, notes=notes)

    return _changed(source, change, mask.note, acceleration=None)


def _with_maps(source: ScanSource, maps: Companion) -> ScanSource:
    def change(scan: Scan, index: int) -> Scan:
        values = _read_unit(maps, source, index, ("set",) * (maps.array.size("set") > 1) + ("coil", "y", "x"))
        if source.volume:
            values = np.broadcast_to(values, (scan.slice_count, *values.shape[1:]))
        return replace(scan, maps=np.ascontiguousarray(values))

    return _changed(source, change, maps.note)


def with_trajectory(source: ScanSource, points: Array, *notes: str) -> ScanSource:
    """Replace the trajectory by `points`, which broadcast to (slice, frame, spoke, sample, 2)."""
    every = np.broadcast_to(points, (*source.shape[:2], *source.shape[3:], 2))

    def still_true(old: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(note for note in old if GENERATED not in note and CONVERTED not in note)

    def change(scan: Scan, index: int) -> Scan:
        return replace(scan, trajectory=every if scan.volume else every[index], notes=still_true(scan.notes))

    return _changed(replace(source, notes=still_true(source.notes)), change, *notes)


def _along_grid(scan: Scan, move: Callable[[Array, int, bool], Array]) -> Scan:
    """Apply `move(array, axis, holds samples)` along each Fourier axis of every array on the k-space grid."""
    arrays = {"kspace": scan.kspace, "mask": scan.point_mask, "calibration": scan.calibration}
    moved: dict[str, Any] = {}
    for name, array in arrays.items():
        if array is not None:
            for axis in (-1, -2, 0) if scan.volume else (-1, -2):
                array = move(array, axis, name != "mask")
            moved[name] = array
    return replace(scan, **moved)


def centred(source: ScanSource) -> ScanSource:
    """For k-space from a plain FFT, whose origin is index 0 in both domains: move both origins to N // 2."""
    if not source.cartesian:
        raise InputError("--uncentred is for Cartesian data, and these have a trajectory; leave it out")

    def move(array: Array, axis: int, holds_samples: bool) -> Array:
        size = array.shape[axis]
        shifted = np.roll(array, size // 2, axis)
        if holds_samples:
            turns = (np.arange(size) - size // 2) * (size // 2) % size / size
            np.moveaxis(shifted, axis, -1)[...] *= np.exp(2j * np.pi * turns).astype(np.complex64)
        return shifted

    return _changed(source, lambda scan, _: _along_grid(scan, move))


def mirrored(source: ScanSource, *notes: str) -> ScanSource:
    """Put each sample at -k. This undoes the opposite FFT sign, and leaves the maps and the image's phase right."""

    def move(array: Array, axis: int, _: bool) -> Array:
        size = array.shape[axis]
        return np.asarray(array.take((2 * (size // 2) - np.arange(size)) % size, axis))

    return _changed(source, lambda scan, _: _along_grid(scan, move), *notes)


def conjugated(source: ScanSource) -> ScanSource:
    """Conjugate all the data, maps included. This undoes the opposite FFT sign, and negates the image's phase."""

    def change(scan: Scan, _: int) -> Scan:
        names = ("kspace", "maps", "noise", "calibration", "reference")
        return replace(scan, **{name: array.conj() for name in names if (array := getattr(scan, name)) is not None})

    return _changed(source, change, "k-space and any coil maps are conjugated")


def with_image_shape(source: ScanSource, shape: tuple[int, int]) -> ScanSource:
    """Another field of view at the same pixel size."""
    if source.cartesian and (shape[0] > source.shape[3] or shape[1] > source.shape[4]):
        raise InputError(f"the image shape {shape} exceeds the k-space grid {source.shape[3:]}; give a smaller one")

    def cropped(images: Array | None) -> Array | None:
        if images is None or shape[0] > images.shape[-2] or shape[1] > images.shape[-1]:
            return None
        return resize_centred(images, shape)

    def change(scan: Scan, _: int) -> Scan:
        maps = scan.maps if source.cartesian else cropped(scan.maps)
        lost = maps is None and scan.maps is not None
        notes = scan.notes + ("the file's coil maps are smaller than the images, and are left out",) * lost
        return replace(scan, image_shape=shape, maps=maps, reference=cropped(scan.reference), notes=notes)

    return _changed(source, change, image_shape=shape)


def binned(source: ScanSource, spokes_per_frame: int) -> ScanSource:
    if source.cartesian:
        raise InputError("--spokes-per-frame is for radial and spiral data, and these are Cartesian; leave it out")
    slices, old_frames, coils, old_spokes, samples = source.shape
    frames, dropped = divmod(old_frames * old_spokes, spokes_per_frame)
    if not frames:
        raise InputError(f"--spokes-per-frame is {spokes_per_frame}, but there are {dropped} spokes in all; give fewer")
    note = f"{old_frames * old_spokes} spokes are binned into {frames} frames of {spokes_per_frame}"
    ratio = spokes_per_frame / old_spokes
    result = _changed(
        source,
        lambda scan, _: bin_spokes(scan, spokes_per_frame),
        note + f"; the last {dropped} are left out" * bool(dropped),
        shape=(slices, frames, coils, spokes_per_frame, samples),
        acceleration=source.acceleration and source.acceleration / ratio,
    )
    interval = source.geometry.frame_interval
    return with_frame_interval(result, interval * ratio) if interval else result


def with_frame_interval(source: ScanSource, seconds: float) -> ScanSource:
    def timed(geometry: Geometry) -> Geometry:
        return replace(geometry, frame_interval=seconds)

    return _changed(
        source, lambda scan, _: replace(scan, geometry=timed(scan.geometry)), geometry=timed(source.geometry)
    )


def one_slice(source: ScanSource, index: int) -> ScanSource:
    if source.volume:
        raise InputError("this is a volume, whose partitions are not slices; leave out --select slice")
    if index >= source.shape[0]:
        raise InputError(f"there is no slice {index}; with --select slice=N, give 0 to {source.shape[0] - 1}")
    return replace(
        source,
        shape=(1, *source.shape[1:]),
        geometry=source.geometry.select([index]),
        read=lambda unit: source.read([index][unit]),
    )

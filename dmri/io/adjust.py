"""What the read options do to any opened file. Each step takes a ScanSource and gives one, and reads nothing yet."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array, resize_centred
from dmri.core.errors import InputError
from dmri.core.frames import outer_steps
from dmri.core.notes import note
from dmri.core.spelling import option
from dmri.io.source import ScanSource
from dmri.records import Geometry, Scan
from dmri.records.readouts import Readouts


def changed(source: ScanSource, change: Callable[[Scan, int], Scan], **fields: Any) -> ScanSource:
    """`source` with `change(scan, unit index)` applied on reading."""
    return replace(source, read=lambda index: change(source.read(index), index), **fields)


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


def centred(source: ScanSource, domains: set[str]) -> ScanSource:
    """Move the origin from index 0 to N // 2 in `domains`, of "kspace" and "image". A plain FFT needs both."""
    if not domains:
        return source
    if not source.cartesian:
        raise InputError(f"{option('uncentred')} is for Cartesian data, and these have a trajectory; leave it out")

    def move(array: Array, axis: int, holds_samples: bool) -> Array:
        size = array.shape[axis]
        shifted = np.roll(array, size // 2 if "kspace" in domains else 0, axis)
        if holds_samples and "image" in domains:
            turns = (np.arange(size) - size // 2) * (size // 2) % size / size
            np.moveaxis(shifted, axis, -1)[...] *= np.exp(2j * np.pi * turns).astype(np.complex64)
        return shifted

    return changed(source, lambda scan, _: _along_grid(scan, move))


def mirrored(source: ScanSource) -> ScanSource:
    """Put each sample at -k. This undoes the opposite FFT sign, and leaves the maps and the image's phase right."""

    def move(array: Array, axis: int, _: bool) -> Array:
        size = array.shape[axis]
        return np.asarray(array.take((2 * (size // 2) - np.arange(size)) % size, axis))

    return changed(source, lambda scan, _: _along_grid(scan, move))


def conjugated(source: ScanSource) -> ScanSource:
    """Conjugate all the data, maps included. This undoes the opposite FFT sign, and negates the image's phase."""

    def change(scan: Scan, _: int) -> Scan:
        names = ("kspace", "maps", "noise", "calibration", "reference")
        return replace(scan, **{name: array.conj() for name in names if (array := getattr(scan, name)) is not None})

    note("conjugated", "k-space and any coil maps are conjugated", "conjugate")
    return changed(source, change)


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
        if maps is None and scan.maps is not None:
            note("maps-left-out", "the file's coil maps are smaller than the images, and are left out", "maps")
        return replace(scan, image_shape=shape, maps=maps, reference=cropped(scan.reference))

    return changed(source, change, image_shape=shape)


def binned(source: ScanSource, spokes_per_frame: int) -> ScanSource:
    if source.cartesian:
        raise InputError(
            f"{option('spokes_per_frame')} is for radial and spiral data, and these are Cartesian; leave it out"
        )
    slices, old_frames, coils, old_spokes, samples = source.shape
    frames, dropped = divmod(old_frames * old_spokes, spokes_per_frame)
    if not frames:
        raise InputError(
            f"{option('spokes_per_frame', spokes_per_frame)} exceeds the {dropped} spokes in all; give fewer"
        )
    if spokes_per_frame != old_spokes and len(outer_steps(source.frame_axes)) > 1:
        raise InputError(
            f"the frames are sorted by {source.frame_axes[0].name}, which {option('spokes_per_frame')} would blend; "
            "bin the scanner's own file, or leave it out"
        )
    binning = f"{old_frames * old_spokes} spokes are binned into {frames} frames of {spokes_per_frame}"
    note("spokes-binned", f"{binning}; the last {dropped} are left out" if dropped else binning, "spokes_per_frame")
    ratio = spokes_per_frame / old_spokes

    def regroup(scan: Scan, _: int) -> Scan:
        if ratio == 1:
            return scan
        readouts = Readouts.of(scan)
        labels = readouts.lines // spokes_per_frame
        return readouts.binned(np.where(labels < frames, labels, -1), frames)

    result = changed(
        source,
        regroup,
        shape=(slices, frames, coils, spokes_per_frame, samples),
        frame_axes=source.frame_axes if ratio == 1 else (),
        acceleration=source.acceleration and source.acceleration / ratio,
    )
    interval = source.geometry.frame_interval
    return with_frame_interval(result, interval * ratio) if interval else result


def with_frame_interval(source: ScanSource, seconds: float) -> ScanSource:
    def timed(geometry: Geometry) -> Geometry:
        return replace(geometry, frame_interval=seconds)

    return changed(
        source, lambda scan, _: replace(scan, geometry=timed(scan.geometry)), geometry=timed(source.geometry)
    )


def one_slice(source: ScanSource, index: int) -> ScanSource:
    if source.volume:
        raise InputError(
            f"this is a volume, whose partitions are not slices; leave the slice out of {option('select')}"
        )
    if index >= source.shape[0]:
        raise InputError(
            f"there is no slice {index}; with {option('select', {'slice': 'N'})}, give 0 to {source.shape[0] - 1}"
        )
    readouts = source.readouts

    def read(unit: int) -> Scan:
        if unit != 0:
            raise IndexError(f"one slice is selected, so there is no slice {unit}")
        return source.read(index)

    return replace(
        source,
        shape=(1, *source.shape[1:]),
        geometry=source.geometry.select([index]),
        read=read,
        readouts=readouts and (lambda _: readouts(index)),
    )

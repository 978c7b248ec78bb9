"""What is scanned: a phantom or an image series, as complex images; or k-space that was measured in full."""

from dataclasses import replace
from typing import Any

import numpy as np

import phantoms
from dmri.coils.calibration import cartesian_still
from dmri.coils.channels import orthonormalise
from dmri.coils.maps import estimate_maps
from dmri.core.arrays import Array, fftc, ifftc, resize_centred
from dmri.core.errors import InputError
from dmri.core.frames import FrameAxis
from dmri.core.limits import check_axes, check_memory
from dmri.core.notes import Note
from dmri.records import Geometry, Scan, Series
from phantoms.flow import FlowPhantom
from phantoms.imaging import background_phase

_PHANTOM_THICKNESS = 8.0  # mm
BREATHING_PHANTOMS = ("cine", "perfusion", "abdomen")
_PHANTOM_OPTIONS = {
    "breathing": BREATHING_PHANTOMS,
    "held": BREATHING_PHANTOMS,
    "rank": ("low-rank",),
    "venc": ("flow",),
}


def make_phantom(name: str, shape: tuple[int, int], frames: int, seed: int, **options: Any) -> phantoms.Phantom:
    """The phantom of this name. Options that are None keep its defaults."""
    options = {option: value for option, value in options.items() if value is not None}
    for option in options:
        if name not in _PHANTOM_OPTIONS[option]:
            raise InputError(f"{name} has no {option}; leave it out, or choose {' or '.join(_PHANTOM_OPTIONS[option])}")
    check_axes("the phantom", {"frame": frames, "y": shape[0], "x": shape[1]})
    check_memory("the phantom", (9.0 * frames + 800) * shape[0] * shape[1])
    try:
        return phantoms.PHANTOMS[name](shape, frames, seed=seed, **options)
    except ValueError as error:
        raise InputError(str(error)) from error


def series_of(phantom: phantoms.Phantom, name: str) -> Series:
    geometry = Geometry(
        pixel_size=phantom.pixel_size, thickness=_PHANTOM_THICKNESS, frame_interval=phantom.frame_interval
    )
    series = Series(phantom.images, geometry=geometry, name=name)
    if isinstance(phantom, FlowPhantom):
        axes = (FrameAxis("set", 2), FrameAxis("time", len(phantom.images)))
        sets = np.concatenate([phantom.images, phantom.encoded])
        return replace(series, images=sets, frame_axes=axes, acquisition={"VENC": phantom.venc})
    return series


def as_subject(series: Series, shape: tuple[int, int], seed: int) -> Series:
    """complex64 images of `shape` over the same field of view, on their own scale. Real ones get a smooth phase."""
    images, geometry, notes = series.images, series.geometry, series.notes
    if not images.any():
        raise InputError("the images are zero everywhere, so there is nothing to scan; check how they were saved")
    is_real = not np.iscomplexobj(images) or not images.imag.any()
    ny, nx = images.shape[-2:]
    if shape != (ny, nx):
        resampled = ifftc(resize_centred(fftc(images), shape)) * np.sqrt(shape[0] * shape[1] / (ny * nx))
        images = resampled.real if is_real else resampled
        dy, dx = geometry.pixel_size
        geometry = replace(geometry, pixel_size=(dy * ny / shape[0], dx * nx / shape[1]))
        notes += (Note("resampled", f"resampled in k-space from {ny} x {nx} to {shape[0]} x {shape[1]}"),)
    images = images.astype(np.complex64)
    if is_real:
        images *= background_phase(np.random.default_rng(seed), shape)
        notes += (Note("phase-added", "the images are real, so they were given a smooth phase"),)
    return replace(series, images=images, geometry=geometry, notes=notes)


def acquired_lines(scan: Scan) -> Array:
    """bool (y,): the lines of a fully sampled scan. Partial Fourier and zero padding may leave some out at the ends."""
    if scan.trajectory is not None:
        raise InputError("only Cartesian k-space can be undersampled; reconstruct this scan, and simulate from that")
    lines = scan.point_mask.any(axis=-1).reshape(-1, scan.kspace.shape[-2])
    acquired = np.asarray(lines.all(axis=0))
    rows = np.flatnonzero(lines.any(axis=0))
    block = scan.point_mask[..., rows[0] : rows[-1] + 1, :]
    # An asymmetric echo or an elliptical shutter leaves out points too, but in one piece at each end of a line.
    runs = np.count_nonzero(np.diff(block, prepend=False, append=False)) / 2 / block[..., 0].size
    if not acquired[rows[0] : rows[-1] + 1].all() or len(rows) <= len(acquired) / 4 or runs > 1.5:
        raise InputError(
            f"this k-space is already undersampled (acceleration {scan.acceleration:.3g}), so it holds no truth; "
            "give fully sampled k-space, or images"
        )
    return acquired


def with_truth(scan: Scan) -> Scan:
    """A fully sampled scan as slices with maps and a reference: the least-squares image from all of its samples."""
    if scan.volume:
        notes = (
            *scan.notes,
            Note("partitions-to-slices", "the partitions were transformed to slices, which are all sampled alike"),
        )
        calibration = None if scan.calibration is None else ifftc(scan.calibration, (0,))
        mask = np.broadcast_to(scan.mask.any(axis=0), scan.mask.shape)
        scan = replace(
            scan, kspace=ifftc(scan.kspace, (0,)), mask=mask, calibration=calibration, volume=False, notes=notes
        )
    if scan.has_slice_axis:
        # Slices can be stacked only if they have the same number of map sets.
        return Scan.stack([_slice_with_truth(scan.slice(index), sets=1) for index in range(scan.slice_count)])
    return _slice_with_truth(scan, sets=None)


def _slice_with_truth(scan: Scan, sets: int | None) -> Scan:
    if scan.maps is None:
        notes = (*scan.notes, Note("maps-estimated", "the coil maps were estimated from all of the samples"))
        maps = estimate_maps(cartesian_still(scan.kspace.mean(axis=0), scan.point_mask[0]), sets)
        scan = replace(scan, maps=maps[0] if len(maps) == 1 else maps, notes=notes)
    if scan.reference is not None:
        return scan
    assert scan.maps is not None
    maps, gain = orthonormalise(scan.maps.reshape(-1, scan.coil_count, *scan.grid_shape))
    parts = np.array([np.einsum("scyx,cyx->syx", maps.conj(), ifftc(frame)) for frame in scan.kspace])
    images = (parts[:, 0] if len(maps) == 1 else np.linalg.norm(parts, axis=1)) * (1 if gain is None else gain)
    return replace(scan, reference=resize_centred(images, scan.image_shape))

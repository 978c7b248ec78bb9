"""From a scan of one slice to the arrays that an operator is built from."""

from dataclasses import dataclass, replace

import numpy as np

from dmri.coils.averaging import central_window, time_average
from dmri.coils.calibration import calibration_box, cartesian_still, gridded_still
from dmri.coils.channels import (
    FEW_COILS,
    Mix,
    compression_matrix,
    covariance,
    mix_coils,
    mix_samples,
    orthonormalise,
    whitening,
)
from dmri.coils.maps import continue_phase, estimate_maps, overlaps_in_the_middle
from dmri.core.arrays import Array, resize_centred
from dmri.core.frames import separate_series
from dmri.core.notes import collecting, note, warn
from dmri.core.spelling import option
from dmri.recon.basis import Basis
from dmri.recon.mending import mend
from dmri.recon.noise import scanned_noise, uneven_noise
from dmri.recon.settings import Settings
from dmri.recon.sufficiency import check_sampling
from dmri.records import Scan

_CENTRE = 32  # lines and columns of k-space that compression is fitted to
_CALIBRATED_COILS = 20  # maps for more coils are found among this many of their mixes, since the cost is cubic


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """One slice, ready to solve.

    Attributes:
        kspace: (frame, coil, y, x) or (frame, coil, spoke, sample), whitened and compressed. It is the scan's own
            array if nothing changed it. Values outside the mask mean nothing.
        mask: as in the Scan, less any spikes.
        trajectory: as in the Scan, or corrected for gradient delays. Samples that the correction moves out of range
            are cut from it, from `kspace` and from `mask`.
        maps: (set, coil, y, x) on the grid to solve on, which may be larger than the scan's. The sets are
            orthogonal, with norm 1 or 0 over the coils.
        gain: float32 (y, x) that takes a solved image to the scale of the input; None for 1.
        noise: standard deviation of one complex sample of `kspace`, if there is a noise scan.
        mix: that took the scan's coils to the channels of `kspace` and `maps`; None if they are the same.
        series: the frames of each echo or flow encoding, or of the one series.
        basis: that the series is to lie in, if any.
    """

    kspace: Array
    mask: Array
    trajectory: Array | None
    maps: Array
    gain: Array | None
    noise: float | None
    mix: Mix | None
    series: tuple[slice, ...]
    basis: Basis | None = None


def prepare(scan: Scan, settings: Settings) -> Prepared:
    """Mend, whiten, compress, and normalise or estimate the maps, for a scan with no slice axis."""
    check_sampling(scan, settings)
    mended = mend(scan, settings)
    scan, grid = mended.scan, mended.grid_shape
    kspace, mask, trajectory = scan.kspace, scan.mask, scan.trajectory
    series = separate_series(scan.frame_axes)

    mix = choose_mix(scan, settings)
    calibration, noise = scan.calibration, scan.noise
    if mix is not None:
        kspace = mix_samples(mix.matrix, kspace, mask)
        calibration = None if calibration is None else mix_coils(mix.matrix, calibration)
        noise = None if noise is None else mix.matrix @ noise

    if scan.maps is None or settings.estimate_maps:
        courses = settings.basis.for_frames(scan.frame_count) if isinstance(settings.basis, Basis) else None
        maps = find_maps(kspace, mask, trajectory, calibration, grid, settings.map_sets, series[0], courses)
        gain = None if mix is None else unmixed_gain(mix, maps)
    else:
        maps = given_maps(scan.maps, settings)
        maps = maps if mix is None else mix_coils(mix.matrix, maps)
        maps, gain = orthonormalise(extended_maps(maps, kspace, mask, trajectory, grid))
    if mended.gain != 1:
        gain = np.full(grid, mended.gain, np.float32) * (1 if gain is None else gain)
    level = None if noise is None or not noise.any() else scanned_noise(noise)
    return Prepared(
        kspace=kspace, mask=mask, trajectory=trajectory, maps=maps, gain=gain, noise=level, mix=mix, series=series
    )


def given_maps(maps: Array, settings: Settings) -> Array:
    """A slice's own maps as (set, coil, y, x), with no more sets than were asked for."""
    sets = maps.reshape(-1, *maps.shape[-3:])
    return sets[: settings.map_sets] if sets[0].any() else sets[1:]


def extended_maps(maps: Array, kspace: Array, mask: Array, trajectory: Array | None, grid: tuple[int, int]) -> Array:
    """Given (set, coil, y, x) maps on a grid that may be larger, with estimated ones beyond their edge."""
    if maps.shape[-2:] == grid:
        return maps
    extended = resize_centred(maps, grid)
    with collecting():
        estimated = find_maps(kspace, mask, trajectory, None, grid, 1)
    peak = np.abs(maps).max()
    continue_phase(estimated, extended / peak)
    outside = resize_centred(np.ones(maps.shape[-2:]), grid) == 0
    extended[0][:, outside] = estimated[0][:, outside] * peak
    return extended


def choose_mix(scan: Scan, settings: Settings) -> Mix | None:
    """The mix that whitens and compresses a slice or a volume; None if it would do neither."""
    mix, coils = None, scan.coil_count
    if settings.whiten and coils > 1:
        mix = _whitening(scan)
    channels, inverse = mix or (np.eye(coils), np.eye(coils))
    if settings.virtual_coils == 0 or len(channels) <= (settings.virtual_coils or FEW_COILS):
        return mix
    signal = channels @ _signal_covariance(scan) @ channels.conj().T
    compression, share = compression_matrix(signal, settings.virtual_coils)
    if len(compression) == len(channels):
        return mix
    text = f"{coils} coils compressed to {len(compression)}, which keep {share:.1%} of the signal's energy"
    note("compressed", text, "virtual_coils")
    return Mix(compression @ channels, inverse @ compression.conj().T)


def find_maps(
    kspace: Array,
    mask: Array,
    trajectory: Array | None,
    calibration: Array | None,
    shape: tuple[int, int],
    sets: int | None,
    first: slice = slice(None),
    courses: Array | None = None,
) -> Array:
    """(set, coil, y, x) maps of one slice, from its calibration lines if they suffice or else from its frames.

    Echoes and flow encodings differ in phase, so the frames of the `first` are taken alone if they can calibrate.
    `courses` is a (frame, component) basis of the series over time, if one is known.
    """
    if kspace.shape[1] == 1:
        return np.ones((1, 1, *shape), np.complex64)
    seen = np.broadcast_to(mask[first].any(axis=0).reshape(mask.shape[1], -1), kspace.shape[2:])
    if seen.any() and (trajectory is not None or calibration_box(seen) is not None):
        kspace, mask, trajectory = kspace[first], mask[first], None if trajectory is None else trajectory[first]
        courses = None if courses is None else courses[first]
    if trajectory is not None:
        still, source = gridded_still(kspace, mask, trajectory, shape), "all readouts together"
        sets = sets or 1  # only a Cartesian grid folds
        basis = _calibration_basis(still.images)
        still = replace(still, images=mix_coils(basis, still.images))
    else:
        if calibration is not None and calibration_box(sampled := np.asarray(calibration.any(axis=0))) is not None:
            mean, error, source = calibration, 0.0, "the calibration lines"
        else:
            mean, sampled, error = time_average(kspace, mask, courses)
            source = "the time-averaged k-space" if len(kspace) > 1 else "the centre of k-space"
        basis = _calibration_basis(mean)
        still = cartesian_still(mix_coils(basis, mean), sampled, error)
    maps = estimate_maps(still, sets)
    folds = ", in two sets for where the body folds" if len(maps) > 1 else ""
    note("maps-estimated", f"coil maps estimated from {source}{folds}", "maps")
    if not still.sufficient:
        cause = "too little of the centre of k-space was sampled to calibrate the coils, so aliasing may remain"
        warn("little-calibration", f"{cause}; give maps with {option('maps')}", "maps")
    elif len(maps) > 1 and overlaps_in_the_middle(still, maps):
        found = "the coils see two images on top of each other even in the middle, so expect ghosts"
        causes = "lines that are misplaced or reversed, echoes that differ, motion, or far too small a field of view"
        warn("ghosts", f"{found}. Likely causes: {causes}; check {option('axes')} and {option('mask')}")
    return maps if len(basis) == kspace.shape[1] else mix_coils(basis.conj().T, maps)


def unmixed_gain(mix: Mix, maps: Array) -> Array | None:
    """For maps of unit norm after a mix: the gain to the image whose maps have unit norm in the coils themselves."""
    gain = np.linalg.norm(mix_coils(mix.inverse, maps[0]), axis=0)
    return None if np.allclose(gain, 1, rtol=0, atol=1e-4) else gain


def _whitening(scan: Scan) -> Mix | None:
    noise, source = scan.noise, "samples"
    if noise is not None and not noise.any():
        note("empty-noise-scan", "the noise scan is empty, and was not used")
    if noise is None or not noise.any():
        noise, source = uneven_noise(scan), "values at the edge of k-space, for want of a noise scan"
    if noise is None:
        return None
    mix = whitening(noise)
    dropped = scan.coil_count - len(mix.matrix)
    remark = f", leaving out {dropped} dead or duplicate channels" if dropped else ""
    note("whitened", f"noise whitened from {noise.shape[1]} {source}{remark}", "whiten")
    return mix


def _calibration_basis(coil_data: Array) -> Array:
    if len(coil_data) <= _CALIBRATED_COILS:
        return np.eye(len(coil_data))
    return compression_matrix(covariance(coil_data.reshape(len(coil_data), -1)), _CALIBRATED_COILS)[0]


def _signal_covariance(scan: Scan) -> Array:
    """Of the coils, from the samples near the centre of k-space, where noise matters least."""
    taken = scan.point_mask
    if scan.trajectory is None:
        central = np.zeros(taken.shape[-2:], bool)
        central[central_window(central.shape, _CENTRE)] = True
    else:
        central = np.abs(scan.trajectory * np.array(scan.image_shape, np.float32)).max(axis=-1) < _CENTRE / 2
    if (taken & central).any():
        taken = taken & central
    frames = (scan.kspace[frame][:, taken[frame]] for frame in np.ndindex(taken.shape[:-2]))
    return np.asarray(sum(covariance(samples) * samples.shape[1] for samples in frames))

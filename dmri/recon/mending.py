"""Faults of real scans that can be put right before solving. A slice and a whole volume are mended alike."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dmri.coils.delays import LARGEST_DELAY, delayed, estimate_delays, phase_correction
from dmri.coils.fading import fade_of
from dmri.core.arrays import Array
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.recon.extent import grid_for
from dmri.recon.settings import Settings
from dmri.recon.spikes import find_spikes
from dmri.records import Scan

_WORTH_CORRECTING = 0.05  # samples; smaller delays are within the error of their estimate
_WORTH_TURNING = 0.02  # radians; likewise
_MAGNIFIED = 1.4  # a trajectory that reaches 0.5 only in the corners of k-space is no shorter than this
_BETTER = 0.8  # how far delays must lower the disagreement of crossing spokes, to be corrected unasked


@dataclass(frozen=True, eq=False)
class Mended:
    """A scan with its mask, trajectory and maps put right, and the grid that it needs.

    Attributes:
        grid_shape: (ny, nx) to solve on; the result is cropped to the scan's `image_shape`.
    """

    scan: Scan
    grid_shape: tuple[int, int]

    @property
    def gain(self) -> float:
        """Takes an image on `grid_shape` to the scale of the scan's own grid, since the transform is unitary."""
        return math.sqrt(math.prod(self.scan.grid_shape) / math.prod(self.grid_shape))


def mend(scan: Scan, settings: Settings) -> Mended:
    """Leave out spikes, correct gradient delays, undo a fade of the maps, and find a grid that holds the body."""
    if settings.is_plane:
        return Mended(scan, scan.grid_shape)
    if settings.remove_spikes:
        scan = _without_spikes(scan)
    if settings.correct_delays is not False:
        scan = _without_delays(scan, asked=bool(settings.correct_delays))
    if scan.maps is not None and not settings.estimate_maps:
        scan = _without_fade(scan, scan.maps)
    grid = scan.grid_shape
    if scan.trajectory is not None and settings.enlarge_grid:
        grid = grid_for(*_through_centre(scan, scan.trajectory), scan.image_shape, mapped=scan.maps is not None)
    if grid != scan.grid_shape:
        text = f"the body is wider than the image, so it was solved on a grid of {grid[0]} x {grid[1]} and cropped"
        note("grid-enlarged", f"{text}; {option('image_shape', grid)} shows all of it", "enlarge_grid")
        _doubt_magnification(scan, grid)
    return Mended(scan, grid)


def _doubt_magnification(scan: Scan, grid: tuple[int, int]) -> None:
    """A short trajectory may be meant to interpolate, and a body may be wide. Both at once suggest a wrong unit."""
    assert scan.trajectory is not None
    reach = float(np.abs(scan.trajectory).max())
    wide = min(np.divide(grid, scan.image_shape)) > _MAGNIFIED
    if wide and reach * _MAGNIFIED < 0.5 and all(remark.code != "misread" for remark in scan.notes):
        found = f"the trajectory reaches only {reach:.2g} of 0.5 cycles per pixel, and the body overflows the image"
        warn("misread", f"{found}; if it looks magnified, check the trajectory's units", "trajectory_units")


def _without_spikes(scan: Scan) -> Scan:
    found = find_spikes(scan)
    if found is None:
        return scan
    spoilt, count, faint = found
    frames = np.unique(np.nonzero(spoilt)[-3])
    where = ", ".join(map(str, frames if len(frames) <= 8 else [*frames[:8], "..."]))
    what = "a spike was" if count == 1 else f"{count} spikes were"
    advice = f"have the scanner checked if this recurs, or keep every sample with {option('remove_spikes', False)}"
    if faint:
        note("spikes", f"{what} left out of k-space, in frame {where}, though too faint to show", "remove_spikes")
    else:
        warn("spikes", f"{what} left out of k-space, in frame {where}; {advice}", "remove_spikes")
    return replace(scan, mask=scan.point_mask & ~spoilt)


def _without_delays(scan: Scan, asked: bool) -> Scan:
    """Samples that the correction moves out of range are cut from the ends of the spokes."""
    found = None if scan.trajectory is None else estimate_delays(*_through_centre(scan, scan.trajectory))
    if scan.trajectory is None or found is None:
        if asked:
            warn("delays-left", "gradient delays were not corrected: that needs radial spokes that cross at the centre")
        return scan
    delays, phases, disagreement = found
    turned = np.hypot(*phases) > _WORTH_TURNING
    if not asked and (disagreement > _BETTER or not (turned or np.abs(delays).max() > _WORTH_CORRECTING)):
        return scan
    moved = delayed(scan.trajectory, delays)
    inside = np.flatnonzero(np.abs(moved).max(axis=(*range(moved.ndim - 2), -1)) <= 0.5)
    if np.abs(delays).max() > LARGEST_DELAY or len(inside) < moved.shape[-2] / 2:
        if asked:
            warn("delays-left", "gradient delays were not corrected: the spokes do not meet; check the trajectory")
        return scan
    (yy, xy), (_, xx) = delays
    text = f"gradient delays corrected: {xx:.2f} samples in x, {yy:.2f} in y and {xy:.2f} across"
    if turned:
        text += f", with a phase of up to {np.hypot(*phases):.2f} rad from eddy currents"
    note("delays", text if asked else f"{text}; {option('correct_delays', False)} leaves them", "correct_delays")
    kept = slice(inside[0], inside[-1] + 1)
    arrays = {"kspace": scan.kspace[..., kept], "mask": scan.point_mask[..., kept], "trajectory": moved[..., kept, :]}
    if turned:
        arrays["kspace"] = arrays["kspace"] * phase_correction(scan.trajectory, phases)[..., None, :, None]
    return replace(scan, calibration=None, **arrays)  # type: ignore[arg-type]


def _without_fade(scan: Scan, maps: Array) -> Scan:
    sets = maps if maps.ndim == scan.kspace.ndim else np.expand_dims(maps, -4)
    strength = np.linalg.norm(np.abs(sets[..., 0, :, :, :]).astype(float), axis=-3)
    fade = fade_of(strength) if strength.any() else None
    if fade is None:
        return scan
    note("soft-maps", "the coil maps fade towards zero in places; the image was not divided by that fade", "maps")
    return replace(scan, maps=(sets / fade[..., None, None, :, :]).reshape(maps.shape))


def _through_centre(scan: Scan, trajectory: Array) -> tuple[Array, Array, Array]:
    """K-space, mask and trajectory of a slice, or of a stack's strongest partition: the sum of its slices."""
    arrays = scan.kspace, scan.point_mask, trajectory
    if not scan.volume:
        return arrays
    peaks = [np.abs(part).max(axis=1)[taken].max(initial=0) for part, taken in zip(*arrays[:2], strict=True)]
    kspace, taken, trajectory = (array[np.argmax(peaks)] for array in arrays)
    return kspace, taken, trajectory

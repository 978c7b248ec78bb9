"""One 2-D problem, from Scan to Series: a slice, or a plane of a volume."""

from collections.abc import Callable

import numpy as np

from dmri.core.arrays import Array, resize_centred
from dmri.core.errors import InputError
from dmri.core.notes import collecting
from dmri.recon.prepare import prepare
from dmri.recon.problem import pose
from dmri.recon.settings import Settings
from dmri.recon.solve import solve
from dmri.records import Scan, Series
from dmri.version import __version__

_SMALLEST_PEAK = 1e-33


def solve_slice(scan: Scan, settings: Settings, progress: Callable[[float], None] | None = None) -> Series:
    """Prepare, solve and check a scan with no slice axis. The result does not depend on the number of threads.

    Args:
        progress: is called with the fraction that is done.
    """
    refuse_faint(scan)
    image_shape = scan.image_shape
    kept = {name: getattr(scan, name) for name in ("geometry", "mask", "trajectory")} | scan.description()
    with collecting(kept.pop("notes")) as notes:
        prepared = prepare(scan, settings)
        maps, gain = prepared.maps, prepared.gain
        problem = pose(prepared)
        del scan, prepared  # zero-filled k-space is the largest array, and the solver needs only the samples
        solution = solve(problem, settings, progress, frame_axes=kept["frame_axes"])

    def finish(frames: Array) -> Array:
        images = _combine_sets(frames) * np.float32(problem.scale)
        return np.ascontiguousarray(resize_centred(images if gain is None else images * gain, image_shape))

    return Series(
        **solution.finished(finish),
        zero_filled=np.abs(finish(problem.zero_filled)),
        maps=resize_centred(maps[0], image_shape),
        settings={**settings.record(), "version": __version__},
        notes=tuple(notes),
        **kept,
    )


def refuse_faint(scan: Scan) -> None:
    if not any(np.abs(scan.kspace[frame]).max() > _SMALLEST_PEAK for frame in np.ndindex(scan.kspace.shape[:-3])):
        raise InputError(f"k-space is zero, or below {_SMALLEST_PEAK:g} where single precision fails; scale it up")


def _combine_sets(frames: Array) -> Array:
    """(frame, set, y, x) -> (frame, y, x), with the magnitude of all sets and the phase of the first."""
    if frames.shape[1] == 1:
        return frames[:, 0]
    return np.asarray(np.linalg.norm(frames, axis=1) * np.exp(1j * np.angle(frames[:, 0])), np.complex64)

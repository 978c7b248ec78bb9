"""One 2-D problem, from Scan to Series: a slice, or a plane of a volume."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dmri.core.arrays import resize_centred
from dmri.core.errors import InputError
from dmri.core.notes import collecting
from dmri.recon.basis_learning import choose_basis
from dmri.recon.checks import with_fit
from dmri.recon.finish import Finish
from dmri.recon.judging import Judge
from dmri.recon.prepare import prepare
from dmri.recon.problem import pose
from dmri.recon.settings import Settings
from dmri.recon.shading import without_shading
from dmri.recon.solve import solve
from dmri.records import Scan, Series
from dmri.version import __version__

_SMALLEST_PEAK = 1e-33


def solve_slice(
    scan: Scan,
    settings: Settings,
    progress: Callable[[float], None] | None = None,
    index: int = 0,
    subject: str | None = None,
) -> Series:
    """Prepare, solve and check a scan with no slice axis. The result does not depend on the number of threads.

    Args:
        progress: is called with the fraction that is done.
        index: of the slice or plane, for the user's callback.
        subject: names the slice in warnings about its fit, where there are several.
    """
    refuse_faint(scan)
    image_shape = scan.image_shape
    kept = {name: getattr(scan, name) for name in ("geometry", "mask", "trajectory")} | scan.description()
    with collecting(kept.pop("notes")) as notes:
        prepared = prepare(scan, settings)
        maps, gain = prepared.maps, prepared.gain
        basis = choose_basis(settings, [prepared], scan.frame_count, scan.frame_axes)
        prepared = replace(prepared, basis=basis)
        problem = pose(prepared)
        finish = Finish(problem, gain, image_shape)
        judge, for_checks = Judge.of(scan, settings), prepared if settings.check else None
        del scan, prepared  # zero-filled k-space is the largest array, and the solver needs only the samples
        steering = finish.steering(settings, index)
        solution = solve(problem, settings, progress, frame_axes=kept["frame_axes"], **steering)
        solution = with_fit(solution, problem, for_checks, settings, kept["frame_axes"])
        if solution.run.fit and not settings.is_plane:
            judge(solution.run.fit, subject)

    series = Series(
        **solution.finished(finish, basis),
        zero_filled=np.abs(finish.frames(problem.zero_filled)),
        maps=resize_centred(maps[0], image_shape),
        settings={**settings.record(), "version": __version__},
        notes=tuple(notes),
        **kept,
    )
    return without_shading(series) if settings.correct_shading and not settings.is_plane else series


def refuse_faint(scan: Scan) -> None:
    if not any(np.abs(scan.kspace[frame]).max() > _SMALLEST_PEAK for frame in np.ndindex(scan.kspace.shape[:-3])):
        raise InputError(f"k-space is zero, or below {_SMALLEST_PEAK:g} where single precision fails; scale it up")

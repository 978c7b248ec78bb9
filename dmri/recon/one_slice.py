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
from dmri.recon.head_start import pose_with_head_start
from dmri.recon.judging import Judge
from dmri.recon.prepare import prepare
from dmri.recon.problem import Problem, rescaled
from dmri.recon.settings import Settings
from dmri.recon.shading import without_shading
from dmri.recon.solve import Solution, solve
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
    posed = PosedSlice(scan, settings, subject)
    del scan  # zero-filled k-space is the largest array, and the solver needs only the samples
    with collecting(posed.notes) as posed.notes:
        steering = posed.finish.steering(settings, index)
        solution = solve(posed.problem, settings, progress, frame_axes=posed.frame_axes, **steering)
    return posed.result(solution)


class PosedSlice:
    """A slice or plane that is ready to solve, and the way from its solution to a Series. It holds no k-space."""

    def __init__(self, scan: Scan, settings: Settings, subject: str | None = None) -> None:
        refuse_faint(scan)
        self._settings, self._subject, self.frame_axes = settings, subject, scan.frame_axes
        self._kept = {name: getattr(scan, name) for name in ("geometry", "mask", "trajectory")} | scan.description()
        with collecting(self._kept.pop("notes")) as self.notes:
            prepared = prepare(scan, settings)
            prepared = replace(prepared, basis=choose_basis(settings, [prepared], scan.frame_count, scan.frame_axes))
            prepared, problem = pose_with_head_start(prepared, settings, scan.maps is None or settings.estimate_maps)
            self.finish = Finish(problem, prepared.gain, scan.image_shape)
            self._maps = resize_centred(prepared.maps[0], scan.image_shape)
            self._judge, self._for_checks = Judge.of(scan, settings), prepared if settings.check else None

    @property
    def problem(self) -> Problem:
        return self.finish.problem

    def rescale(self, scale: float) -> None:
        self.finish = replace(self.finish, problem=rescaled(self.problem, scale))

    def result(self, solution: Solution) -> Series:
        settings, problem, finish = self._settings, self.problem, self.finish
        with collecting(self.notes) as notes:
            solution = with_fit(solution, problem, self._for_checks, settings, self.frame_axes)
            if solution.run.fit and not settings.is_plane:
                self._judge(solution.run.fit, self._subject)
        series = Series(
            **solution.finished(finish, problem.basis),
            zero_filled=finish.magnitudes(problem.zero_filled),
            maps=self._maps,
            settings={**settings.record(), "version": __version__},
            notes=tuple(notes),
            **self._kept,
        )
        return without_shading(series) if settings.correct_shading and not settings.is_plane else series


def refuse_faint(scan: Scan) -> None:
    if not any(np.abs(scan.kspace[frame]).max() > _SMALLEST_PEAK for frame in np.ndindex(scan.kspace.shape[:-3])):
        raise InputError(f"k-space is zero, or below {_SMALLEST_PEAK:g} where single precision fails; scale it up")

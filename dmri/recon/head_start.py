"""A head start for a Cartesian series that leaves much of k-space unsampled in every frame.

Only the coils and the penalties can fill such gaps, as under partial Fourier or a fixed mask, and they do it slowly.
What is missing is mostly the same in all frames. So the time average is first reconstructed alone, at the cost of one
frame, and the series starts from that. Under a fixed mask the sharp average also serves to correct estimated maps.
"""

import math
from dataclasses import replace

import numpy as np

from dmri.coils.averaging import plain_mean
from dmri.coils.refining import refined_maps
from dmri.core.arrays import Array
from dmri.operators.cartesian import Cartesian
from dmri.recon.prepare import Prepared
from dmri.recon.problem import Problem, pose
from dmri.recon.settings import Settings
from dmri.recon.solve import solve

_LEAST_UNSAMPLED = 0.2  # of k-space; partial Fourier of 6/8 leaves 0.25, and gains a tenth in error
_MOST_VARIETY = 1.1  # the k-space that all frames sample together, over that of one; a few spikes may be left out
_AVERAGE_NOISE = 0.7  # of a frame's: the average has far less, but the maps' errors do not average out
_PER_ACTIVITY = 1.5  # a mean over only some frames holds ghosts of what moves, which must not be taken for detail
_ITERATIONS = 50  # times the unsampled share, where the mask varies; twice as many gained 2% in error at most


def pose_with_head_start(prepared: Prepared, settings: Settings, maps_are_estimated: bool) -> tuple[Prepared, Problem]:
    """`pose`, and where k-space has gaps with better stills and perhaps better maps."""
    problem = pose(prepared)
    is_series = prepared.trajectory is None and prepared.basis is None and problem.frame_count > len(prepared.series)
    if not (is_series and problem.unsampled > _LEAST_UNSAMPLED and "patch" in settings.chosen_model.names):
        return prepared, problem
    is_fixed = problem.rests_on_coils and 1 - problem.unsampled < _MOST_VARIETY * problem.sampled
    if not (is_fixed and len(prepared.series) == 1):
        brief = Settings(iterations=max(round(_ITERATIONS * problem.unsampled * settings.effort), 1))
        stills = [_solved_average(prepared, problem, index, brief) for index in range(len(prepared.series))]
        return prepared, replace(problem, stills=np.stack(stills))

    still, scale = _solved_average(prepared, problem, 0, Settings(effort=settings.effort)), problem.scale
    sets, coils = prepared.maps.shape[:2]
    if maps_are_estimated and sets == 1 and coils > 1:
        mean, counts = plain_mean(prepared.kspace, prepared.mask)
        maps = refined_maps(prepared.maps[0], still[0], mean / np.float32(scale), counts > 0)
        prepared = replace(prepared, maps=maps[None])
        problem = pose(prepared)
    return prepared, replace(problem, stills=still[None] * np.float32(scale / problem.scale), stills_are_solved=True)


def _solved_average(prepared: Prepared, problem: Problem, index: int, settings: Settings) -> Array:
    """The (set, y, x) time average of one echo or flow encoding, or of the one series, on the problem's scale."""
    frames = prepared.series[index]
    mask = np.any(prepared.mask[frames], axis=0, keepdims=True)
    if not mask.any():
        return np.asarray(problem.stills[index])
    mean, counts = plain_mean(prepared.kspace[frames], prepared.mask[frames])
    missed = 1 - problem.sampled / (1 - problem.unsampled)  # the share of the frames that a point's mean lacks
    average = replace(
        problem,
        operator=Cartesian(mask, counts.shape, prepared.maps),
        measurements=mean[:, counts > 0] * np.float32(1 / problem.scale),
        mask=mask,
        stills=problem.stills[index : index + 1],
        noise=math.hypot(_AVERAGE_NOISE * problem.noise, _PER_ACTIVITY * problem.activity * missed),
    )
    return np.asarray(solve(average, settings).frames[0])

"""A head start for a series whose frames all have the same Cartesian mask.

Its time average is as aliased as any frame, and a series that starts from it keeps some of that aliasing as false
change. So the average is first reconstructed alone, which costs little, and also serves to correct estimated maps.
"""

from dataclasses import replace

import numpy as np

from dmri.coils.averaging import plain_mean
from dmri.coils.refining import refined_maps
from dmri.operators.cartesian import Cartesian
from dmri.recon.prepare import Prepared
from dmri.recon.problem import Problem, pose
from dmri.recon.settings import Settings
from dmri.recon.solve import solve

_MOST_VARIETY = 1.1  # the k-space that all frames sample together, over that of one; a few spikes may be left out
_AVERAGE_NOISE = 0.7  # of a frame's: the average has far less, but the maps' errors do not average out


def pose_with_head_start(prepared: Prepared, settings: Settings, maps_are_estimated: bool) -> tuple[Prepared, Problem]:
    """`pose`, and under a fixed mask with better stills and perhaps better maps."""
    problem = pose(prepared)
    is_fixed = problem.rests_on_coils and 1 - problem.unsampled < _MOST_VARIETY * problem.sampled
    is_plain = prepared.trajectory is None and prepared.basis is None and len(prepared.series) == 1
    if not (is_fixed and is_plain and problem.frame_count > 1 and "patch" in settings.chosen_model.names):
        return prepared, problem
    mean, counts = plain_mean(prepared.kspace, prepared.mask)
    mean /= np.float32(problem.scale)
    mask = np.any(prepared.mask, axis=0, keepdims=True)
    operator = Cartesian(mask, counts.shape, prepared.maps)
    average = replace(
        problem, operator=operator, measurements=mean[:, counts > 0], mask=mask, noise=_AVERAGE_NOISE * problem.noise
    )
    stills, scale = solve(average, Settings(effort=settings.effort)).frames, problem.scale
    sets, coils = prepared.maps.shape[:2]
    if maps_are_estimated and sets == 1 and coils > 1:
        prepared = replace(prepared, maps=refined_maps(prepared.maps[0], stills[0, 0], mean, counts > 0)[None])
        problem = pose(prepared)
    return prepared, replace(problem, stills=stills * np.float32(scale / problem.scale), stills_are_solved=True)

"""Giving back the small changes over time that a shrinkage takes for noise.

A change near the noise level loses a third of its size to any threshold, which shifts whatever is fitted to it. What
is lost stays in the residual of the data. There it is smooth in space and time, while the noise is not.
"""

import numpy as np

from dmri.core.arrays import Array, to_frames
from dmri.core.parallel import map_tiles
from dmri.recon.problem import Problem

# The shortest filter that halves the band and is flat at zero frequency. Along three axes it passes 14% of the noise's
# variance, and 83% of a change in 4 x 4 pixels that lasts ten frames.
_TAPS = np.array([-1, 4, 10, 4, -1], np.float32) / 16
_GAIN = 1.1  # what a shrinkage takes is mostly a region's edge, which the filter passes less of
# Sampled fractions between which the step fades in. Below them it gave back little, and added error.
_SPARSE, _DENSE = 0.25, 0.5
_NOISY = 0.08  # in a scan with more noise than this, what the filter passes would show, so the step fades out


def restored(matrix: Array, problem: Problem, length: int, strength: float) -> Array:
    """Z + strength lowpass(A^H (y - A Z) less its mean over time), for series of `length` frames each."""
    strength *= _GAIN * float(np.clip((problem.sampled - _SPARSE) / (_DENSE - _SPARSE), 0, 1))
    strength *= min(_NOISY / problem.noise, 1) ** 2
    if not strength or length < len(_TAPS):
        return matrix
    operator, shape = problem.operator, problem.still.shape
    residuals = to_frames(operator.adjoint(problem.measurements - operator.forward(matrix)), shape)
    result = matrix.copy("F")
    series = to_frames(result, shape).reshape(-1, length, *shape)
    residuals, neighbours = np.ascontiguousarray(residuals).reshape(series.shape), _neighbours(length)
    residuals -= residuals.mean(axis=1, keepdims=True)

    def restore(place: tuple[int, ...]) -> None:
        smooth = _filtered([residuals[place[0], frame] for frame in neighbours[place[1]]], strength)
        smooth = np.pad(smooth, [(0, 0), (2, 2), (2, 2)], "symmetric")
        smooth = _filtered([smooth[:, tap : tap + shape[-2]] for tap in range(len(_TAPS))])
        series[place] += _filtered([smooth[..., tap : tap + shape[-1]] for tap in range(len(_TAPS))])

    map_tiles(restore, np.ndindex(series.shape[:2]))
    return result


def _filtered(shifted: list[Array], gain: float = 1.0) -> Array:
    """The sum of the taps times five complex arrays. It is quicker on their parts, and with the taps paired."""
    far, near, own, next_near, next_far = (array.view(array.real.dtype) for array in shifted)
    taps = gain * _TAPS
    return np.asarray(taps[0] * (far + next_far) + taps[1] * (near + next_near) + taps[2] * own).view(shifted[0].dtype)


def _neighbours(size: int) -> Array:
    """(place, tap) indices, mirrored at the ends."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(np.arange(size), len(_TAPS) // 2, "symmetric"), len(_TAPS))

"""Using the phase of the images as far as the data bear it out.

Most of an MR image's phase is smooth and does not change. With that part taken out, the imaginary part holds little,
and shrinking it apart from the real part lets one half of k-space stand in for the other. But fat, flow and a poor
shim leave a phase that is rough or that changes, so how little it holds is measured, block by block.
"""

import numpy as np

from dmri.core.arrays import Array
from dmri.penalties.windows import pooled

_PHASE_WINDOW = 2.2  # pixels; narrower windows take up noise, and wider ones leave more phase behind
_DETAIL_WINDOW = 1.5  # pixels: detail is what a patch holds beyond its mean
_ENERGY_WINDOW = 6.0  # pixels: about a block and its neighbours
_FLOOR = 0.3  # of the expected error: parts that are both smaller than this say little about the phase
_EMPTY_RATIO = 0.25  # the ratio that is assumed there
# Fitted; the error changed by under 1% on average between 0.7 and 2 for the first, and 0.5 and 0.8 for the second.
_POOLING_EXPONENT = 0.7
_THRESHOLD_EXPONENT = 0.5
# Of the imaginary part's squared threshold. 8 gained 0.5% on simulations, but on a real scan it held back a phase that
# changes, and cost 14%.
_MOST_RAISED = 2.0


def smooth_phase(images: Array) -> Array:
    """(set, y, x) numbers of size 1, with the phase of the smoothed mean of (frame, set, y, x) images."""
    mean = images.mean(axis=0)
    real, imaginary = pooled(np.stack([mean.real, mean.imag]), _PHASE_WINDOW)
    return np.asarray(np.exp(1j * np.arctan2(imaginary, real)), np.complex64)


def imaginary_ratio(images: Array, error: float, cell: int) -> Array:
    """For each cell of (frame, set, y, x) images, the imaginary part's energy over the real part's, as (set, y, x).

    It is taken of the change over time and of the mean's detail, and the larger counts: in a vessel with sharp, still
    walls the flow shows in the first alone.
    """
    parts = images.view(np.float32).reshape(*images.shape, 2)
    mean = parts.mean(axis=0)
    squares = np.asarray(sum(np.square(frame - mean) for frame in parts))
    change = np.moveaxis(squares / np.float32(len(parts)), -1, 0)
    mean = np.moveaxis(mean, -1, 0)
    detail = np.square(mean - pooled(mean, _DETAIL_WINDOW))
    real, imaginary = pooled(np.stack([change, detail], axis=1), _ENERGY_WINDOW, cell)
    floor = (_FLOOR * error) ** 2
    return np.asarray(((imaginary + _EMPTY_RATIO * floor) / (real + floor)).max(axis=0))


def part_mixes(ratio: Array) -> Array:
    """(..., 2, 2) weights of a coefficient's real and imaginary energies, in judging its real and its imaginary part.

    At a ratio of 1 all four are 1, which is the shrinkage of a complex number. The more the parts differ, the more
    each is judged alone, and the smaller the imaginary part is, the more it is shrunk.
    """
    other = np.minimum(ratio, 1 / ratio) ** _POOLING_EXPONENT
    own, raised = 2 - other, np.clip(ratio**-_THRESHOLD_EXPONENT, 1, _MOST_RAISED)
    mixes = np.stack([own, other, other / raised, own / raised], axis=-1)
    return mixes.astype(np.float32, order="C").reshape(*ratio.shape, 2, 2)

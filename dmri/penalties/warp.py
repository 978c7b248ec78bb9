"""Moving the pixels of an image by a smooth field of displacements, and moving them back.

A warp is two passes, along x and then along y. Each reads six neighbours, since a shorter interpolation blurs a frame
by an amount that depends on its displacement, and that would pass for change over time. kernels/warp.c does the same.

The `shifts` of a frame are float32 (4, row of nodes, x) pixels: along y and x, and then those that undo them. Between
two rows of nodes they are linear. They are never rounded, since the solver would amplify the steps.
"""

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.kernels.sharing import call_shared
from dmri.penalties.windows import spreading_matrix

Y, X = -2, -1
NODE = 4  # pixels between the nodes at which displacements are given
# With p the neighbours, the value at the fraction f between p[0] and p[1] is the straight line plus
# f (1 - f) sum over k of even[k] (p[1 + k] + p[-k]) + (2 f - 1) odd[k] (p[1 + k] - p[-k]).
# The rows are even and odd: a least-squares fit to an exact shift, up to three quarters of the highest frequency.
_CURVATURE = np.array([[0.4643, -0.6263, 0.162], [0.4443, -0.1929, 0.0287]], np.float32)
_INVERSION_STEPS = 3  # each multiplies the error by the field's slope, which is seldom above 0.3


def shifts_of(nodes: Array, width: int) -> Array:
    """Each frame's shifts, from (frame, 2, y, x) displacements in pixels at the nodes of images of that width."""
    back = np.stack([_undoing(nodes[:, 0], Y), _undoing(nodes[:, 1], X)], axis=1)
    return np.asarray(np.concatenate([nodes, back], axis=1) @ spreading_matrix(width, NODE / 2, NODE))


def resample(images: Array, displacements: Array, axis: int) -> Array:
    """One pass: complex (image, y, x) values at each position plus its displacement along `axis`. Edges repeat."""
    displacements = np.ascontiguousarray(np.broadcast_to(displacements, images.shape), np.float32)
    if _is_compiled(images):
        result = np.empty_like(images)
        _call("resample", images[:, None], displacements, int(axis == Y), result)
        return result
    result, moving = images.copy(), np.flatnonzero(displacements != 0)
    shifts, size = displacements.take(moving), images.shape[axis]
    stride, wholes = images.shape[X] if axis == Y else 1, np.floor(shifts)
    line_start = moving - moving // stride % size * stride
    line_end, first = line_start + (size - 1) * stride, moving + wholes.astype(int) * stride

    def neighbour(step: int) -> Array:
        return np.asarray(result.take(np.minimum(np.maximum(first + step * stride, line_start), line_end)))

    pairs = [(neighbour(-k), neighbour(1 + k)) for k in range(len(_CURVATURE.T))]
    even = sum(weight * (after + before) for weight, (before, after) in zip(_CURVATURE[0], pairs, strict=True))
    odd = sum(weight * (after - before) for weight, (before, after) in zip(_CURVATURE[1], pairs, strict=True))
    (before, after), fraction = pairs[0], (shifts - wholes).astype(images.dtype)
    bend = (1 - fraction) * (even + (2 * fraction - 1) * odd)
    result.reshape(-1)[moving] = before + fraction * (after - before + bend)
    return result


def align(images: Array, bregman: Array | None, turns: Array, shifts: Array | None, out: Array) -> None:
    """out = warp((images + bregman) / turns), for (frame, set, y, x) images and (set, y, x) turns of size 1."""
    if _is_compiled(images, out) and (bregman is None or _is_compiled(bregman)):
        _call("align", images, bregman, turns, shifts, out)
        return

    def align_frame(frame: int) -> None:
        out[frame] = (images[frame] if bregman is None else images[frame] + bregman[frame]) * turns.conj()
        if shifts is not None:
            along_y, along_x = _on_every_row(shifts[frame, :2], images.shape[Y])
            out[frame] = resample(resample(out[frame], along_x, X), along_y, Y)

    map_tiles(align_frame, range(len(images)))


def unaligned(images: Array, turns: Array, shifts: Array | None, frame: int) -> Array:
    """One frame's way back from `align`."""
    image = images[frame]
    if shifts is not None:
        along_y, along_x = _on_every_row(shifts[frame, 2:], image.shape[Y])
        image = resample(resample(image, along_y, Y), along_x, X)
    return np.asarray(turns * image)


def update_from_aligned(
    removed: Array,
    images: Array,
    turns: Array,
    shifts: Array | None,
    bregman: Array,
    target: Array,
    lost_share: float,
    gain: float,
) -> float:
    """B = unaligned(removed) + lost_share (images + B before), and target -= gain (2 B - B before).

    Returns |B - B before|^2.
    """
    if _is_compiled(removed, images, bregman, target):
        gaps = np.zeros(removed.shape[:2])
        _call("update_from_aligned", removed, images, turns, shifts, bregman, target, lost_share, gain, gaps)
        return float(gaps.sum())

    def update_frame(frame: int) -> float:
        latest = unaligned(removed, turns, shifts, frame) + lost_share * (images[frame] + bregman[frame])
        gap = latest - bregman[frame]
        bregman[frame] = latest
        target[frame] -= gain * (latest + gap)
        return float(np.vdot(gap, gap).real)

    return sum(map_tiles(update_frame, range(len(removed))))


def _undoing(nodes: Array, axis: int) -> Array:
    """The displacements v that undo a pass by u: the solution of v = -u(position + v)."""
    field, back = nodes.astype(np.complex64), -nodes
    for _ in range(_INVERSION_STEPS):
        back = -resample(field, back / NODE, axis).real
    return back


def _on_every_row(shifts: Array, height: int) -> Array:
    last = shifts.shape[Y] - 1
    places = ((np.arange(height, dtype=np.float32) - (NODE - 1) / 2) / NODE).clip(0, last)
    rows = places.astype(int)
    above, below = shifts[:, rows], shifts[:, np.minimum(rows + 1, last)]
    return np.asarray(above + (places % 1)[:, None] * (below - above))


def _is_compiled(*arrays: Array) -> bool:
    return kernels.suit(*arrays) and arrays[0].shape[X] >= kernels.LINE


def _call(kernel: str, images: Array, *arguments: object) -> None:
    frames, sets, ny, nx = images.shape
    memory = 7 * kernels.padded(nx) + 4 * kernels.LINE + ny * nx  # for the `Work` of warp.c
    call_shared(kernel, frames * sets, kernels.struct(sets, ny, nx, _CURVATURE), images, *arguments, scratch=[memory])

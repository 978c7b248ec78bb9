"""A body that seems to turn during a radial scan, as it does when the angle between spokes is slightly wrong.

Each frame is then a fair image, so the fit does not show it. But a late spoke resembles an early one at another angle.
"""

import numpy as np

from dmri.core.arrays import Array

_EARLY, _LATE = 32, 160  # spokes that are compared; the late ones set the resolution
_FEWEST = 24  # at each end of the scan
_REACH = 12  # cycles per field of view, within which the signal is strong
_LEAST_TURN = 2.5  # degrees; a subject may move by less
_AGREEING = 0.9  # share of the early spokes that must see the same sense of turning


def apparent_turn(kspace: Array, taken: Array, trajectory: Array, shape: tuple[int, int]) -> float | None:
    """The degrees by which (frame, coil, spoke, sample) k-space turns from first spoke to last; None if it does not."""
    frames, spokes = np.nonzero(taken.all(axis=-1))
    quarter = len(frames) // 4
    if quarter < _FEWEST:
        return None
    radii = np.linalg.norm(trajectory[frames[0], spokes[0]] * shape, axis=-1)
    centre = int(radii.argmin())
    half = min(int(np.sum(radii < _REACH)) // 2, centre, len(radii) - 1 - centre)
    if half < _REACH // 3:
        return None
    near = slice(centre - half, centre + half + 1)

    def looks(chosen: slice) -> tuple[Array, Array]:
        """Unit (spoke, coil, sample) values, less their common peak, and each spoke's direction as x + i y."""
        at = frames[chosen], spokes[chosen]
        values = kspace[at[0], :, at[1], near].astype(complex) * radii[near]
        ends = trajectory[at][:, near]
        sizes = np.linalg.norm(values, axis=(1, 2), keepdims=True)
        return values / np.where(sizes, sizes, 1), (ends[:, -1] - ends[:, 0]) @ [1j, 1]

    first, last = min(quarter, _EARLY), min(quarter, _LATE)
    (early, early_ways), (late, late_ways) = looks(slice(first)), looks(slice(-last, None))
    late, late_ways = np.concatenate([late, late[..., ::-1]]), np.concatenate([late_ways, -late_ways])
    likeness = np.abs(early.reshape(first, -1) @ late.reshape(2 * last, -1).conj().T)
    turns = np.degrees(np.angle(late_ways[likeness.argmax(axis=1)] * early_ways.conj()))
    turn = float(np.median(turns))
    if abs(turn) < _LEAST_TURN or np.mean((turns / turn > 0) & (turns / turn < 2)) < _AGREEING:
        return None
    return turn * len(frames) / (len(frames) - (first + last) / 2)

"""Temporal variation taken along the motion of the tissue."""

from collections.abc import Collection, Sequence
from functools import cache

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.penalties.base import squared_magnitude
from dmri.penalties.terms import Term
from dmri.penalties.variation import TemporalVariation

_FLOW_UPDATES = (10, 20, 40, 80)
_CELL = 2  # the flow is smooth, so it is fitted on cells of this many pixels a side
_WINDOW = 2.5  # pixels: standard deviation of the window that a flow vector is fitted in
_DAMPING = 3e-4  # squared slope, for images of intensity 1, below which the flow is drawn to zero
_LARGEST_FLOW = 1.5  # |vy| + |vx| in pixels a frame; the first-order model holds no further


class MotionVariation(TemporalVariation):
    """weight * sum of |Z(t + 1) - Z(t) + v . grad (Z(t + 1) + Z(t)) / 2|^p, with the optical flow v in pixels a frame.

    That is the change that motion does not explain, to second order in v. It takes only neighbouring pixels, and so
    costs far less than warping.

    Args:
        updates: the iterations at which v is fitted to the iterate. Before the first, v is zero.
        rough_change: where edges jump about, the differences are not sparse and shrinking them does harm. So t^2 is
            divided by 1 + (r / rough_change)^4, with r the local root mean square slope of Z(t + 1) - Z(t).
    """

    norm_squared = 4 + _LARGEST_FLOW**2

    def __init__(
        self,
        weight: float,
        image_shape: Sequence[int],
        p: float,
        updates: Collection[int],
        rough_change: float,
        pairs: Array | None = None,
    ) -> None:
        super().__init__(weight, image_shape, p, pairs)
        self._updates, self._rough_change = updates, rough_change
        # v / 4 as (difference, 2, set, y, x); complex, which multiplies faster than real.
        self._factors: Array | None = None

    def transform(self, matrix: Array) -> Array:
        change = super().transform(matrix)
        if self._factors is not None:
            factors = self._factors[self.frames]
            total = np.add(*self._pairs(matrix))
            for axis, stride in self._strides():
                slope = _central_difference(total, stride)
                slope *= factors[:, axis]
                change += slope
        return change

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        if self._factors is None:
            return super().add_adjoint(matrix, coefficients)
        factors = self._factors[self.frames]
        along_y, along_x = (
            _central_difference(coefficients * factors[:, axis], stride) for axis, stride in self._strides()
        )
        along_y += along_x
        for frames in (self.earlier, self.later):
            self.images(matrix)[frames] -= along_y
        return super().add_adjoint(matrix, coefficients)

    def learn(self, matrix: Array, iteration: int) -> None:
        if iteration in self._updates and min(self.image_shape[1:]) > 2 * _CELL:
            self._fit(*self._pairs(matrix))

    def _fit(self, earlier_frames: Array, later_frames: Array) -> None:
        if self._factors is None:
            self._factors = np.zeros((len(earlier_frames), 2, *self.image_shape), np.complex64)
        factors = self._factors

        def fit_pair(frame: int) -> Array:
            earlier, later = earlier_frames[frame], later_frames[frame]
            # No flow on the border, where a central difference would wrap around.
            factors[frame, ..., 1:-1, 1:-1] = optical_flow(earlier, later)[..., 1:-1, 1:-1] / 4
            change, steps = later - earlier, np.zeros(earlier.shape, np.float32)
            steps[..., 1:, :] = squared_magnitude(np.diff(change, axis=-2))
            steps[..., 1:] += squared_magnitude(np.diff(change, axis=-1))
            return _window(steps) / 2

        roughness = np.mean(map_tiles(fit_pair, range(len(factors))), axis=0)
        self._strength = _to_pixels(1 / (1 + (roughness / self._rough_change**2) ** 2), self.image_shape)

    def _strides(self) -> tuple[tuple[int, int], ...]:
        return (0, self.image_shape[-1]), (1, 1)


def optical_flow(earlier: Array, later: Array) -> Array:
    """(2, ..., y, x) displacements (vy, vx) from one complex image to the next, by Lucas and Kanade's least squares.

    A local change of brightness is fitted too, so that arriving contrast agent is not taken for motion.
    """
    mean, change = (earlier + later) / 2, later - earlier
    slope_y, slope_x = np.gradient(mean, axis=(-2, -1))

    def window(left: Array, right: Array) -> Array:
        return _window((left.conj() * right).real)

    fields = (slope_y, slope_x, change)
    shared = [window(field, mean) for field in fields]
    energy = window(mean, mean) + np.float32(1e-6)
    yy, xx, xy, yt, xt = (
        window(fields[a], fields[b]) - shared[a] * shared[b] / energy
        for a, b in ((0, 0), (1, 1), (0, 1), (0, 2), (1, 2))
    )
    yy, xx = np.maximum(yy, 0) + _DAMPING, np.maximum(xx, 0) + _DAMPING
    flow = np.stack([xy * xt - xx * yt, xy * yt - yy * xt]) / np.maximum(yy * xx - xy * xy, _DAMPING**2)
    flow *= _LARGEST_FLOW / np.maximum(np.abs(flow).sum(axis=0), _LARGEST_FLOW)
    return _to_pixels(flow, earlier.shape)


def _window(values: Array) -> Array:
    """The local mean around each cell."""
    return np.asarray(_pooling(values.shape[-2]) @ np.ascontiguousarray(values) @ _pooling(values.shape[-1]).T)


def _to_pixels(cells: Array, shape: Sequence[int]) -> Array:
    return cells.repeat(_CELL, -2).repeat(_CELL, -1)[..., : shape[-2], : shape[-1]]


def _central_difference(values: Array, stride: int) -> Array:
    """values[i + stride] - values[i - stride] on the flattened array, with zeros beyond it; minus its own adjoint."""
    flat = values.reshape(-1)
    difference = np.empty_like(flat)
    np.subtract(flat[2 * stride :], flat[: -2 * stride], out=difference[stride:-stride])
    difference[:stride] = flat[stride : 2 * stride]
    difference[-stride:] = -flat[-2 * stride : -stride]
    return difference.reshape(values.shape)


@cache
def _pooling(size: int) -> Array:
    """(cell, pixel) Gaussian windows that each sum to 1."""
    distances = (np.arange(0, size, _CELL)[:, None] + (_CELL - 1) / 2 - np.arange(size)) / _WINDOW
    weights = np.where(np.abs(distances) < 4, np.exp(-(distances.clip(-4, 4) ** 2) / 2), 0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


MOTION = Term(
    "motion",
    lambda weight, context: MotionVariation(
        weight, context.image_shape, context.p, _FLOW_UPDATES, context.error, context.neighbours()
    ),
    threshold=0.8,
    share=0.9,
    non_convex=True,
    along_axes=True,
)

"""Temporal variation taken along the motion of the tissue."""

import math
from collections.abc import Collection, Sequence
from functools import cache

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.penalties.base import squared_magnitude
from dmri.penalties.terms import Term
from dmri.penalties.variation import TemporalVariation

_FLOW_UPDATES = (12, 24, 40, 80)
_CELL = 2  # the flow is smooth, so it is fitted on cells of this many pixels a side
_WINDOW = 2.5  # pixels: standard deviation of the window that a flow vector is fitted in
_REACH = 4  # standard deviations, at which the window is cut. flow.c counts its taps from these three
_DAMPING = 3e-4  # squared slope, for images of intensity 1, below which the flow is drawn to zero
_PRODUCTS = ((0, 0), (1, 1), (0, 1), (0, 2), (1, 2))  # of the slope along y, that along x, and the change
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

    def transform(self, matrix: Array) -> Array:
        change = super().transform(matrix)
        if self._flow is not None:
            factors = self._flow[self.frames]
            total = np.add(*self._pairs(matrix))
            for axis, stride in self._strides():
                slope = _central_difference(total, stride)
                slope *= factors[:, axis]
                change += slope
        return change

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        if self._flow is None:
            return super().add_adjoint(matrix, coefficients)
        factors = self._flow[self.frames]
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
        if self._flow is None:
            self._flow = np.zeros((len(earlier_frames), 2, *self.image_shape), np.float32)
        factors = self._flow

        def fit_pair(frame: int) -> Array:
            flow, roughness = optical_flow(earlier_frames[frame], later_frames[frame])
            _fill_cells(factors[frame], flow / 4)
            # No flow on the border, where a central difference would wrap around.
            factors[frame, ..., [0, -1], :] = factors[frame, ..., [0, -1]] = 0
            return roughness

        roughness = np.mean(map_tiles(fit_pair, range(len(factors))), axis=0)
        self._strength = np.empty(self.image_shape, np.float32)
        _fill_cells(self._strength, 1 / (1 + (roughness / self._rough_change**2) ** 2))

    def _strides(self) -> tuple[tuple[int, int], ...]:
        return (0, self.image_shape[-1]), (1, 1)


def optical_flow(earlier: Array, later: Array) -> tuple[Array, Array]:
    """From one complex (..., y, x) image to the next, for each cell: the flow, and the mean square slope of the change.

    The flow is (2, ..., y, x) displacements (vy, vx) in pixels, by Lucas and Kanade's least squares. A local change of
    brightness is fitted too, so that arriving contrast agent is not taken for motion.
    """
    moments = _moments(earlier, later)
    shared, energy, products, steps = moments[:3], moments[3] + np.float32(1e-6), moments[4:9], moments[9]
    shares = shared / energy
    yy, xx, xy, yt, xt = (product - shared[a] * shares[b] for product, (a, b) in zip(products, _PRODUCTS, strict=True))
    yy, xx = np.maximum(yy, 0) + _DAMPING, np.maximum(xx, 0) + _DAMPING
    flow = np.stack([xy * xt - xx * yt, xy * yt - yy * xt]) / np.maximum(yy * xx - xy * xy, _DAMPING**2)
    flow *= _LARGEST_FLOW / np.maximum(np.abs(flow).sum(axis=0), _LARGEST_FLOW)
    return flow, steps / 2


def _moments(earlier: Array, later: Array) -> Array:
    """(10, ..., y, x) local means around each cell, of products of the mean image, its slopes and the change."""
    *leading, ny, nx = earlier.shape
    if kernels.suit(earlier, later) and nx >= kernels.LINE:
        windows_y, windows_x = _windows(ny), _windows(nx)
        moments = np.empty((10, math.prod(leading), len(windows_y), len(windows_x)), np.float32)
        taps, pitch = np.trim_zeros(_windows(64)[16]), nx // 16 * 16 + 32
        (memory,) = kernels.scratch(128 * pitch)
        for index, images in enumerate(zip(earlier.reshape(-1, ny, nx), later.reshape(-1, ny, nx), strict=True)):
            memory.view(np.uint8).fill(0)
            kernels.call("flow_moments", *images, ny, nx, taps, moments[0, index], moments[0].size, pitch, memory)
        moments *= 1 / np.outer(windows_y.sum(axis=1), windows_x.sum(axis=1))
        return moments.reshape(10, *leading, *moments.shape[2:])
    mean, change = (earlier + later) / 2, later - earlier
    fields = (*np.gradient(mean, axis=(-2, -1)), change)
    pairs = [*((field, mean) for field in (*fields, mean)), *((fields[a], fields[b]) for a, b in _PRODUCTS)]
    steps = np.zeros(earlier.shape, np.float32)
    steps[..., 1:, :] = squared_magnitude(np.diff(change, axis=-2))
    steps[..., 1:] += squared_magnitude(np.diff(change, axis=-1))
    along_y, along_x = (_windows(size) / _windows(size).sum(axis=1, keepdims=True) for size in (ny, nx))
    products = [np.ascontiguousarray((left.conj() * right).real) for left, right in pairs]
    return np.stack([along_y @ values @ along_x.T for values in (*products, steps)])


def _fill_cells(pixels: Array, cells: Array) -> None:
    for y, x in np.ndindex(_CELL, _CELL):
        part = pixels[..., y::_CELL, x::_CELL]
        part[...] = cells[..., : part.shape[-2], : part.shape[-1]]


def _central_difference(values: Array, stride: int) -> Array:
    """values[i + stride] - values[i - stride] on the flattened array, with zeros beyond it; minus its own adjoint."""
    flat = values.reshape(-1)
    difference = np.empty_like(flat)
    np.subtract(flat[2 * stride :], flat[: -2 * stride], out=difference[stride:-stride])
    difference[:stride] = flat[stride : 2 * stride]
    difference[-stride:] = -flat[-2 * stride : -stride]
    return difference.reshape(values.shape)


@cache
def _windows(size: int) -> Array:
    """(cell, pixel) Gaussian windows of height about 1."""
    distances = (np.arange(0, size, _CELL)[:, None] + (_CELL - 1) / 2 - np.arange(size)) / _WINDOW
    return np.where(np.abs(distances) < _REACH, np.exp(-(distances.clip(-_REACH, _REACH) ** 2) / 2), 0).astype(
        np.float32
    )


MOTION = Term(
    "motion",
    lambda weight, context: MotionVariation(
        weight, context.image_shape, context.p, _FLOW_UPDATES, context.error, context.neighbours()
    ),
    threshold=0.5,
    share=0.6,
    non_convex=True,
    along_axes=True,
)

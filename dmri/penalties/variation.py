"""Total variation in time and in space."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.parallel import spans
from dmri.kernels.sharing import call_shared
from dmri.penalties.base import TILE_POINTS, ImagePenalty, Penalty, squared_magnitude
from dmri.penalties.terms import Term

_CHUNK = 1024  # as in variation.c
_SHARED_RUNS = 32  # of differences: enough to keep the threads even, and few enough that most frames are fetched once


class TemporalVariation(ImagePenalty):
    """weight * sum of |Z(t + 1) - Z(t)|^p over pixels and frames, where t counts along one frame axis.

    The last step is tied to the first only if that axis is cyclic.

    Attributes:
        earlier, later: the two frames of each difference. A tile covers some differences, and has slices.
    """

    norm_squared = 4.0
    # A subclass may set these: a float32 (set, y, x) factor of the shrinkage's t^2, and the `flow` of variation.c.
    _strength: Array | None = None
    _flow: Array | None = None

    def __init__(self, weight: float, image_shape: Sequence[int], p: float = 1.0, pairs: Array | None = None) -> None:
        """`pairs` is from `Context.neighbours`. By default the frames are successive times."""
        super().__init__(weight, image_shape, p)
        self.earlier: Array | slice = slice(None, -1) if pairs is None else _as_index(pairs[0])
        self.later: Array | slice = slice(1, None) if pairs is None else _as_index(pairs[1])
        self._shared: tuple[Array, list[Array]] | None = None

    def transform(self, matrix: Array) -> Array:
        earlier, later = self._pairs(matrix)
        return np.asarray(later - earlier)

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        images = self.images(matrix)
        images[self.later] += coefficients
        images[self.earlier] -= coefficients

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        scales, value = self.scales(
            squared_magnitude(coefficients), step, 1.0 if self._strength is None else self._strength
        )
        return coefficients * scales, value

    def tiles(self, frame_count: int) -> Sequence[Sequence[Penalty]]:
        if self._can_compile():
            return [[self]]
        pairs = self._frame_numbers(frame_count)

        def tile(run: slice) -> Penalty:
            part = self.restricted(run)
            part.earlier, part.later = (slice(side[0], side[-1] + 1) for side in pairs[:, run].tolist())
            return part

        return [list(map(tile, wave)) for wave in _waves(pairs, 3 * TILE_POINTS // math.prod(self.image_shape))]

    def update(self, matrix: Array, bregman: Array, target: Array, gain: float, eta: float) -> tuple[float, float]:
        if not (self._can_compile() and kernels.suit(matrix.T, bregman, target.T)):
            return super().update(matrix, bregman, target, gain, eta)
        if self._shared is None:
            pairs = self._frame_numbers(matrix.shape[1])
            waves = _waves(pairs, len(bregman) // _SHARED_RUNS)
            self._shared = pairs, [np.array([(run.start, run.stop) for run in wave], np.int32) for wave in waves]
        sums, nx, floor = np.zeros((len(bregman), 2)), self.image_shape[2], self.threshold(1 / (eta * gain)) ** 2
        numbers = len(matrix), int(nx), int(self.p), floor, float(gain)
        arrays = self._strength, self._flow, *self._shared[0], matrix.T, bregman, target.T, sums
        differences, memory = kernels.struct(*numbers, *arrays), 3 * kernels.padded(_CHUNK + 2 * nx)
        for runs in self._shared[1]:
            call_shared("update_differences", len(runs), runs, differences, scratch=[memory])
        value, squared_gap = sums.sum(axis=0)
        return self.weight * float(value), math.sqrt(squared_gap)

    def _can_compile(self) -> bool:
        return self.p in (0, 1) and kernels.available()

    def _frame_numbers(self, frame_count: int) -> Array:
        """int32 (2, difference)."""
        return np.stack([np.arange(frame_count, dtype=np.int32)[side] for side in (self.earlier, self.later)])

    def _pairs(self, matrix: Array) -> tuple[Array, Array]:
        images = self.images(matrix)
        return images[self.earlier], images[self.later]


def _as_index(frames: Array) -> Array | slice:
    """A slice where the frames are successive, since indexing by that copies nothing."""
    return slice(int(frames[0]), int(frames[-1]) + 1) if len(frames) and (np.diff(frames) == 1).all() else frames


def _waves(pairs: Array, longest: int) -> list[list[slice]]:
    """Runs of the (2, difference) `pairs`, in waves within which no two have a frame in common."""
    waves: list[tuple[set[int], list[slice]]] = []
    for run in _runs(pairs, longest):
        touched = set(pairs[:, run].ravel().tolist())
        if not any(touched.isdisjoint(taken) for taken, _ in waves):
            waves.append((set(), []))
        taken, wave = next(each for each in waves if touched.isdisjoint(each[0]))
        taken |= touched
        wave.append(run)
    return [wave for _, wave in waves]


def _runs(pairs: Array, longest: int) -> Iterator[slice]:
    """Cut (2, difference) frame numbers where either row jumps, so that each run's frames can be viewed, not copied."""
    jumps = np.flatnonzero((np.diff(pairs) != 1).any(axis=0)) + 1
    for first, end in pairwise([0, *jumps.tolist(), pairs.shape[1]]):
        for span in spans(end - first, longest):
            yield slice(first + span.start, first + span.stop)


class SpatialVariation(ImagePenalty):
    """weight * sum of |(Z(y + 1) - Z(y), Z(x + 1) - Z(x))|^p: isotropic, and not wrapped around the edges."""

    norm_squared = 8.0

    def transform(self, matrix: Array) -> Array:
        images = self.images(matrix)[self.frames]
        gradient = np.zeros((len(images), 2, *self.image_shape), images.dtype)
        np.subtract(images[..., 1:, :], images[..., :-1, :], out=gradient[:, 0, :, :-1])
        np.subtract(images[..., 1:], images[..., :-1], out=gradient[:, 1, ..., :-1])
        return gradient

    def add_adjoint(self, matrix: Array, coefficients: Array) -> None:
        images = self.images(matrix)[self.frames]
        along_y, along_x = coefficients[:, 0, :, :-1], coefficients[:, 1, ..., :-1]
        images[..., 1:, :] += along_y
        images[..., :-1, :] -= along_y
        images[..., 1:] += along_x
        images[..., :-1] -= along_x

    def shrink(self, coefficients: Array, step: float) -> tuple[Array, float]:
        scales, value = self.scales(squared_magnitude(coefficients).sum(axis=1, keepdims=True), step)
        return coefficients * scales, value

    def tiles(self, frame_count: int) -> Sequence[Sequence[Penalty]]:
        runs = spans(frame_count, TILE_POINTS // math.prod(self.image_shape))
        return [[self.restricted(frames) for frames in runs]]


TEMPORAL = Term(
    "temporal",
    lambda weight, context: TemporalVariation(weight, context.image_shape, pairs=context.neighbours()),
    threshold=0.1,
    coupling=19.0,
    support=0.7,
    share=0.5,
    along_axes=True,
)
SPATIAL = Term(
    "spatial",
    lambda weight, context: SpatialVariation(weight, context.image_shape),
    threshold=0.08,
    share=0.15,
    on_components=True,
)

"""The data step of Cartesian encoding."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.operators.columns import ColumnEncoding
from dmri.operators.fftw import transform_for_kernels
from dmri.operators.virtual_coils import principal_mixes

if TYPE_CHECKING:
    from dmri.operators.cartesian import Cartesian

# With points, what the virtual coils leave out is not only lost but leaks into other columns, as an error.
_SHARE_FOR_POINTS = 0.03


class CartesianStep:
    """One warm-started step on the multiplier u of the constraint Z = target - A^H u, at one FFT pair a call:

        u += (A (target - A^H u) - y - eta u) / (|A|^2 + eta).

    It is exact for one uniform coil, and otherwise becomes exact as the target settles. Only the pull A^H u is kept.

    Each column has virtual coils of its own, within the operator's `tolerance`. Whole lines are mixed into them
    once, and the misfit takes the coils that are left out to fit as well as the others. Points cannot be mixed, since
    the mixes vary along the line, so there each prediction is taken back to the real coils.
    """

    def __init__(self, operator: "Cartesian", measurements: Array) -> None:
        self._operator, maps = operator, operator.maps
        sets, coils, ny, nx = maps.shape
        by_column = maps.transpose(3, 1, 0, 2).reshape(nx, coils, -1)
        self._has_points = operator.mask.ndim == 3
        self._mixes = principal_mixes(by_column, operator.tolerance * (_SHARE_FOR_POINTS if self._has_points else 1))
        self._encoding, self._misfit_gain = operator.encoding, 1.0
        if self._mixes is not None:
            used = self._mixes.any(axis=2).sum(axis=1)
            mixed = (self._mixes @ by_column).reshape(nx, -1, sets, ny).transpose(2, 1, 3, 0)
            self._encoding = ColumnEncoding(mixed, used)
            self._misfit_gain = 1.0 if self._has_points else coils / (used.mean() or coils)
        self._compiled = self._encoding.for_kernels() is not None
        self._measured = operator.map_hybrid(self._hold, measurements)
        frame_shape = (nx, sets, kernels.padded(ny)) if self._compiled else (sets, ny, nx)
        self._pull = kernels.aligned_zeros(len(operator.mask), *frame_shape)

    def __call__(self, target: Array, eta: float, out: Array) -> float:
        targets, outs = self._operator.frames(target), self._operator.frames(out)
        rate = float(1 / (self._operator.norm_squared + eta))
        fit, decay = self._fit_by_kernel() if self._compiled else self._fit, float(1 - eta * rate)

        def fit_frame(frame: int) -> float:
            image = outs[frame] if kernels.suit(outs[frame]) else np.empty(outs.shape[1:], np.complex64)
            misfit = fit(frame, np.ascontiguousarray(targets[frame], np.complex64), image, decay, rate)
            outs[frame] = image  # which costs nothing where the two are the same memory
            return misfit

        return math.sqrt(sum(map_tiles(fit_frame, range(len(targets)))) * self._misfit_gain)

    def _hold(self, frame: int, hybrid: Array) -> Array:
        """A frame's measurements as the step reads them."""
        if self._has_points:
            return np.ascontiguousarray(hybrid.transpose(2, 0, 1)) if self._compiled else hybrid
        return hybrid if self._mixes is None else _mix(self._mixes, hybrid)

    def _fit(self, frame: int, target: Array, image: Array, decay: float, rate: float) -> float:
        bins, pull = self._operator.bins[frame], self._pull[frame]
        mixes = self._mixes if self._has_points else None
        residual = self._encoding.encode(bins, np.subtract(target, pull, out=image))
        if mixes is not None:
            residual = _mix(mixes.conj().mT, residual)
        self._operator.keep_sampled(frame, residual)
        residual -= self._measured[frame]
        misfit = float(np.vdot(residual, residual).real)
        residual *= rate
        self._encoding.decode(bins, residual if mixes is None else _mix(mixes, residual), image)
        pull *= decay
        pull += image
        np.subtract(target, pull, out=image)
        return misfit

    def _fit_by_kernel(self) -> Callable[[int, Array, Array, float, float], float]:
        """`_fit` in one compiled call a frame."""
        operator, encoding = self._operator, self._encoding
        compiled, pitch = encoding.for_kernels(), kernels.padded(encoding.nx)
        name, readout, sizes = "fit_lines", None, [encoding.work_size]
        if self._has_points:
            mixes = None
            if self._mixes is not None:
                mixes = kernels.aligned_zeros(operator.encoding.coils, encoding.coils, pitch)
                mixes[..., : encoding.nx] = self._mixes.T
            name = "fit_points"
            readout = kernels.struct(operator.encoding.coils, mixes, transform_for_kernels(encoding.nx))
            sizes.append((3 + 2 * kernels.LINE * encoding.coils) * pitch)

        def fit(frame: int, target: Array, image: Array, decay: float, rate: float) -> float:
            bins = operator.bins[frame]
            sampling = (*(() if readout is None else (readout, operator.sampled[frame])), bins, len(bins))
            arrays = self._measured[frame], target, self._pull[frame], image
            buffers = kernels.scratch(encoding.coils * encoding.nx * len(bins), *sizes)
            return kernels.call(name, compiled, *sampling, *arrays, decay, rate, *buffers)

        return fit


def _mix(mixes: Array, hybrid: Array) -> Array:
    """(x, new coil, coil) matrices on (coil, x, line) data."""
    mixed = np.empty((mixes.shape[1], *hybrid.shape[1:]), np.complex64)
    np.matmul(mixes, hybrid.swapaxes(0, 1), out=mixed.swapaxes(0, 1))
    return mixed

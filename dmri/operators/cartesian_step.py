"""The data step of Cartesian encoding."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.kernels.sharing import call_shared
from dmri.operators.columns import ColumnEncoding, mix_by_column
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
        self._operator, self._has_points = operator, operator.mask.ndim == 3
        self._choose_coils()
        self._starts = np.cumsum([0, *map(len, operator.lines)], dtype=np.int32)
        self._hold(measurements)
        sets, _, ny, nx = operator.maps.shape
        self._compiled = self._encoding.for_kernels() is not None
        frame_shape = (kernels.padded(nx), sets, ny) if self._compiled else (sets, ny, nx)
        self._pull = kernels.aligned_zeros(len(operator.mask), *frame_shape)

    def __call__(self, target: Array, eta: float, out: Array) -> float:
        targets, outs = np.ascontiguousarray(self._operator.frames(target), np.complex64), self._operator.frames(out)
        images = outs if kernels.suit(outs) or not self._compiled else np.empty_like(targets)
        rate = float(1 / (self._operator.norm_squared + eta))
        misfits = (self._fit_by_kernel if self._compiled else self._fit)(targets, images, float(1 - eta * rate), rate)
        outs[...] = images  # which costs nothing where the two are the same memory
        return math.sqrt(sum(misfits) * self._misfit_gain)

    def _choose_coils(self) -> None:
        """Set the (virtual coil, coil, x) mixes, if any coil can be spared, and the encoding in those coils."""
        operator = self._operator
        sets, coils, ny, nx = operator.maps.shape
        rows = np.ascontiguousarray(operator.maps.swapaxes(0, 1)).reshape(coils, sets * ny, nx)
        tolerance = operator.tolerance * (_SHARE_FOR_POINTS if self._has_points else 1)
        mixes = principal_mixes(rows.transpose(2, 0, 1), tolerance, together=kernels.LINE)
        self._mixes, self._encoding, self._misfit_gain = None, operator.encoding, 1.0
        if mixes is not None:
            self._mixes = np.ascontiguousarray(mixes.transpose(1, 2, 0))
            mixed = mix_by_column(self._mixes, rows).reshape(-1, sets, ny, nx).swapaxes(0, 1)
            self._encoding = ColumnEncoding(mixed, operator.mean_line_count)
            if not self._has_points:
                self._misfit_gain = coils / (mixes.any(axis=2).sum(axis=1).mean() or coils)

    def _hold(self, measurements: Array) -> None:
        """Keep the measurements as (coil, line, x) hybrid data, one frame after another in one array."""
        mixes = None if self._has_points else self._mixes
        coils, nx = len(measurements if mixes is None else mixes), self._encoding.nx
        self._all_measured = kernels.aligned_zeros(int(self._starts[-1]) * coils, nx)
        self._measured = [
            part.reshape(coils, -1, nx) for part in np.split(self._all_measured, self._starts[1:-1] * coils)
        ]

        def hold(frame: int, hybrid: Array) -> None:
            self._measured[frame][...] = hybrid if mixes is None else mix_by_column(mixes, hybrid)

        self._operator.map_hybrid(hold, measurements)

    def _fit(self, targets: Array, images: Array, decay: float, rate: float) -> list[float]:
        """Write the step to `images`, and return each frame's squared misfit."""
        mixes = self._mixes if self._has_points else None

        def fit_frame(frame: int) -> float:
            lines, pull, image = self._operator.lines[frame], self._pull[frame], images[frame]
            residual = self._encoding.encode(lines, np.subtract(targets[frame], pull, out=image))
            if mixes is not None:
                residual = mix_by_column(mixes.conj().swapaxes(0, 1), residual)
            self._operator.keep_sampled(frame, residual)
            residual -= self._measured[frame]
            misfit = float(np.vdot(residual, residual).real)
            residual *= rate
            self._encoding.decode(lines, residual if mixes is None else mix_by_column(mixes, residual), image)
            pull *= decay
            pull += image
            np.subtract(targets[frame], pull, out=image)
            return misfit

        return map_tiles(fit_frame, range(len(targets)))

    def _fit_by_kernel(self, targets: Array, images: Array, decay: float, rate: float) -> list[float]:
        encoding, misfits = self._encoding, np.zeros(len(targets))
        sampling = np.concatenate(self._operator.lines), self._starts
        step = kernels.struct(*sampling, self._all_measured, targets, images, self._pull, decay, rate, misfits)
        shared = len(targets), encoding.for_kernels(), step
        if self._has_points:
            pitch, most_lines = kernels.padded(encoding.nx), int(np.diff(self._starts).max())
            sizes = encoding.work_size, most_lines * encoding.coils * pitch, (3 + encoding.coils) * pitch
            call_shared("fit_points", *shared, self._readout, scratch=sizes)
        else:
            call_shared("fit_lines", *shared, scratch=[encoding.work_size])
        return list(misfits)

    @cached_property
    def _readout(self) -> object:
        """The `Readout` of cartesian.c."""
        coils, nx, mixes = self._operator.encoding.coils, self._encoding.nx, None
        if self._mixes is not None:
            mixes = kernels.aligned_zeros(coils, self._encoding.coils, kernels.padded(nx))
            mixes[..., :nx] = self._mixes.swapaxes(0, 1)
        return kernels.struct(coils, mixes, np.concatenate(self._operator.sampled), transform_for_kernels(nx))

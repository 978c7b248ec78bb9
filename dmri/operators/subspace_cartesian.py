"""Cartesian encoding of a series that lies in a temporal basis, at a cost that follows the components."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles, spans
from dmri.operators.base import DataStep, Operator, check_shape
from dmri.operators.cartesian import Cartesian

_PLACES_A_TASK = 4096
_SAMPLES_A_RUN = 256  # about a line, so that few frames are multiplied in vain
_LEAST_SPARE = 0.2  # the share of a sample's noise that a fit must leave
_UNSEEN = 1e-6  # of the largest eigenvalue, below which a direction counts as not measured


class _Run(NamedTuple):
    """A few places, which go between frames and components in one matrix product.

    Attributes:
        basis: the rows of the frames that sample any of them.
        visits: (those frames, place).
        order: where each visit stands among the measurements.
    """

    places: slice
    basis: Array
    visits: Array
    order: Array


class CartesianSubspace(Operator):
    """A C = `series`.forward(C basis^T), for (pixels, component) coefficients C and a (frame, component) basis.

    Time and space commute, so only the components are transformed. A frame's sample is then a sum over them.
    A place is a line that any frame samples, or such a point if the mask is one of points.
    """

    def __init__(self, series: Cartesian, basis: Array) -> None:
        self.basis, self.dtype = np.asarray(basis, np.complex64), series.dtype
        count, pooled = self.basis.shape[1], series.mask.any(axis=0)
        self.components = Cartesian(np.broadcast_to(pooled, (count, *pooled.shape)), series.image_shape, series.maps)
        self.visits = series.mask[:, pooled]  # (frame, place)
        self.matrix_shape, self.measurement_shape = self.components.matrix_shape, series.measurement_shape
        self._samples_a_place = series.image_shape[1] if pooled.ndim == 1 else 1

    def forward(self, matrix: Array) -> Array:
        return self._expand(self.components.forward(matrix).reshape(self._spectra_shape()))

    def adjoint(self, measurements: Array) -> Array:
        return self.components.adjoint(self.project(measurements))

    def project(self, measurements: Array) -> Array:
        """At each place, basis^H of its samples over time, as measurements of `components`."""
        check_shape("the measurement array", measurements, self.measurement_shape)
        sums = np.empty(self._spectra_shape(), self.dtype)
        coils, _, _, samples = sums.shape
        by_visit = measurements.reshape(coils, -1, samples)

        def project_run(run: _Run) -> None:
            filled = np.zeros((coils, *run.visits.shape, samples), self.dtype)
            filled[:, run.visits] = by_visit[:, run.order]
            products = run.basis.conj().T @ filled.reshape(coils, len(run.basis), -1)
            sums[:, :, run.places] = products.reshape(coils, -1, run.visits.shape[1], samples)

        map_tiles(project_run, self._runs)
        return sums.reshape(coils, -1)

    def outside_span(self, measurements: Array) -> Array:
        """Each sample less the best fit of the basis to its place, scaled so that noise keeps its variance.

        It is 0 for a sample that has too few others at its place to be checked by them.
        """
        inverses = np.linalg.pinv(self.grams, _UNSEEN, hermitian=True).astype(self.dtype)
        sums = self.project(measurements).reshape(self._spectra_shape())
        fitted = self._expand((inverses @ sums.swapaxes(1, 2)).swapaxes(1, 2))
        spare = 1 - np.concatenate([(row @ inverses[seen] @ row.conj()).real for row, seen in self._frames()])
        gains = np.where(spare > _LEAST_SPARE, np.maximum(spare, _LEAST_SPARE) ** -0.5, 0)
        return np.asarray((measurements - fitted) * gains.repeat(self._samples_a_place))

    def data_step(self, measurements: Array) -> DataStep:
        return _Step(self, measurements)

    @cached_property
    def grams(self) -> Array:
        """(place, component, component): basis^H basis over the frames that sample each place."""
        count = self.basis.shape[1]
        products = (self.basis.conj()[:, :, None] * self.basis[:, None]).reshape(len(self.basis), -1)
        return np.asarray(self.visits.T @ products.astype(np.complex128)).reshape(-1, count, count)

    def _expand(self, spectra: Array) -> Array:
        """The adjoint of `project`."""
        coils, count, _, samples = spectra.shape
        by_visit = np.empty((coils, self.measurement_shape[1] // samples, samples), self.dtype)

        def expand_run(run: _Run) -> None:
            filled = run.basis @ spectra[:, :, run.places].reshape(coils, count, -1)
            by_visit[:, run.order] = filled.reshape(coils, *run.visits.shape, samples)[:, run.visits]

        map_tiles(expand_run, self._runs)
        return by_visit.reshape(coils, -1)

    @cached_property
    def _runs(self) -> list[_Run]:
        order = self.visits.cumsum().reshape(self.visits.shape) - 1

        def run(places: slice) -> _Run:
            frames = self.visits[:, places].any(axis=1)
            visits = self.visits[frames, places]
            return _Run(places, self.basis[frames], visits, order[frames, places][visits])

        return list(map(run, spans(self.visits.shape[1], _SAMPLES_A_RUN // self._samples_a_place)))

    def _frames(self) -> list[tuple[Array, Array]]:
        return [(row, np.flatnonzero(seen)) for row, seen in zip(self.basis, self.visits, strict=True)]

    def _spectra_shape(self) -> tuple[int, ...]:
        return self.measurement_shape[0], self.basis.shape[1], self.visits.shape[1], self._samples_a_place


class _Step:
    """One warm-started step on the multiplier u of the constraint C = target - A^H u, at one FFT pair a component.

    With a place's Gram matrix as V diag(d) V^H, its samples say no more than the K numbers y' = d^-1/2 V^H basis^H y,
    which measure d^1/2 V^H of the components' k-space. In that form A A^H is at most |maps|^2 d, so each entry takes
    a step of its own length, however unevenly the frames sampled it:

        u += (A (target - A^H u) - y' - eta u) / (|maps|^2 d + eta).

    Values are held as (place, component, coil and sample).
    """

    def __init__(self, operator: CartesianSubspace, measurements: Array) -> None:
        self._components = components = operator.components
        strengths, vectors = np.linalg.eigh(operator.grams)
        seen = strengths > _UNSEEN * strengths.max()
        roots = np.sqrt(np.where(seen, strengths, 1))[..., None]
        self._measure = np.asarray(vectors.conj().mT * roots * seen[..., None], np.complex64)
        self._spread = np.ascontiguousarray(self._measure.conj().mT)
        self._bounds = np.asarray(components.norm_squared * roots**2, np.float32)
        hybrids = components.map_hybrid(lambda _, hybrid: self._to_places(hybrid), operator.project(measurements))
        self._measured = np.asarray(self._measure / roots**2, np.complex64) @ np.stack(hybrids, axis=1)
        self._outside_span = max(_energy(measurements) - _energy(self._measured), 0.0)
        self._multiplier, self._values = np.zeros_like(self._measured), np.empty_like(self._measured)
        self._pull = components.frames(np.zeros(components.matrix_shape, np.complex64, order="F"))

    def __call__(self, target: Array, eta: float, out: Array) -> float:
        components, values = self._components, self._values
        targets, outs, lines = components.frames(target), components.frames(out), components.lines[0]

        def encode(index: int) -> None:
            values[:, index] = self._to_places(components.encoding.encode(lines, targets[index] - self._pull[index]))

        def fit(places: slice) -> float:
            residual, multiplier = self._measure[places] @ values[places], self._multiplier[places]
            residual -= self._measured[places]
            misfit, rate = float(np.vdot(residual, residual).real), 1 / (self._bounds[places] + np.float32(eta))
            residual *= rate
            multiplier *= 1 - np.float32(eta) * rate
            multiplier += residual
            np.matmul(self._spread[places], multiplier, out=values[places])
            return misfit

        def decode(index: int) -> None:
            components.encoding.decode(lines, self._to_hybrid(values[:, index]), self._pull[index])
            np.subtract(targets[index], self._pull[index], out=outs[index])

        map_tiles(encode, range(len(targets)))
        misfits = map_tiles(fit, spans(len(values), _PLACES_A_TASK * components.encoding.coils // values.shape[2]))
        map_tiles(decode, range(len(targets)))
        return math.sqrt(sum(misfits) + self._outside_span)

    def _to_places(self, hybrid: Array) -> Array:
        """(coil, line, x) hybrid data as (line, coil and x), or for points as (point, coil) in k-space."""
        if self._components.mask.ndim == 2:
            return hybrid.swapaxes(0, 1).reshape(hybrid.shape[1], -1)
        return np.fft.fft(hybrid, norm="ortho")[:, *self._points].T

    def _to_hybrid(self, values: Array) -> Array:
        """The adjoint of `_to_places`."""
        encoding, lines = self._components.encoding, len(self._components.lines[0])
        if self._components.mask.ndim == 2:
            return np.ascontiguousarray(values.reshape(lines, encoding.coils, encoding.nx).swapaxes(0, 1))
        hybrid = np.zeros((encoding.coils, lines, encoding.nx), np.complex64)
        hybrid[:, *self._points] = values.T
        return np.ascontiguousarray(np.fft.ifft(hybrid, norm="ortho"))

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        """Each sampled point's line, and its index of the FFT along x."""
        mask = self._components.mask[0]
        lines, columns = np.nonzero(mask[mask.any(axis=1)])
        return lines, (columns - mask.shape[1] // 2) % mask.shape[1]


def _energy(values: Array) -> float:
    return float(np.square(np.abs(values)).sum(dtype=np.float64))

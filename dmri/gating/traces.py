"""Signals over time on an even grid, and the filters that gating applies to them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmri.core.arrays import Array

FASTEST_RATE = 13.0  # a mouse's heart at 780 beats a minute
_FINEST_STEP = 0.008  # seconds; ten points to the beat of a mouse
_EDGE_ORDER = 12  # of a filter's edges, which fall from 90% to 10% over half an octave; sharper ones would ring


@dataclass(frozen=True, eq=False)
class Traces:
    """Real `values` (time, channel), at `times` that are evenly spaced.

    Attributes:
        brightness: (time,) energy of the image, where the values come from k-space.
        scanner_rates: at which the scanner itself repeats, and so may leave a rhythm in the values.
        precision: the least variance that means anything, however free of noise the values are.
    """

    times: Array
    values: Array
    brightness: Array | None = None
    scanner_rates: tuple[float, ...] = ()
    precision: float = 0.0

    @classmethod
    def resampled(cls, times: Array, values: Array) -> "Traces":
        """From (sample, channel) values at any rising times. Close samples are averaged, and gaps are bridged."""
        from scipy import fft, sparse

        span = times[-1] - times[0]
        steps = min(len(times) - 1, span / _FINEST_STEP)
        grid, step = np.linspace(times[0], times[-1], fft.next_fast_len(int(steps) + 1, real=True), retstep=True)
        place = np.minimum((times - times[0]) / step, len(grid) - 1 - 1e-9)
        left, samples = place.astype(int), np.arange(len(times))
        shares = np.r_[left + 1 - place, place - left]
        spread = sparse.csr_array((shares, (np.r_[left, left + 1], np.r_[samples, samples])), (len(grid), len(times)))
        weights = spread.sum(axis=1)
        filled = weights > 1e-6
        means = (spread @ values)[filled] / weights[filled, None]
        if not filled.all():
            means = np.column_stack([np.interp(grid, grid[filled], channel) for channel in means.T])
        return cls(grid, means - means.mean(axis=0))

    @property
    def step(self) -> float:
        return float(self.times[1] - self.times[0])

    @property
    def duration(self) -> float:
        return self.step * len(self.times)

    @cached_property
    def frequencies(self) -> Array:
        return np.arange(len(self.times)) / (2 * self.duration)

    @cached_property
    def spectrum(self) -> Array:
        """(frequency, channel) cosine coefficients. Cosines mirror the ends, so that a trend does not ring."""
        from scipy import fft

        return np.asarray(fft.dct(self.values, axis=0, norm="ortho"))

    def holding(self, values: Array) -> "Traces":
        return replace(self, values=values.reshape(len(self.times), -1))

    def coarse(self, highest: float, mix: Array) -> "Traces":
        """`values @ mix` at no more times than frequencies up to `highest` need."""
        from scipy import fft

        count = min(len(self.times), fft.next_fast_len(int(2 * highest * self.duration) + 2, real=True))
        values = fft.idct(self.spectrum[:count] @ mix, norm="ortho") * np.sqrt(count / len(self.times))
        times = self.times[0] - self.step / 2 + (np.arange(count) + 0.5) * self.duration / count
        return Traces(times, values[:, None])

    def covariance(self, low: float, high: float) -> Array:
        """(channel, channel) of what lies between two frequencies."""
        inside = self.spectrum[slice(*np.searchsorted(self.frequencies, (low, high)))]
        return np.asarray(inside.T @ inside / len(self.times))

    def band(self, low: float, high: float, mix: Array | None = None) -> Array:
        """The values, or `values @ mix`, between two frequencies and with no delay."""
        from scipy import fft

        return np.asarray(fft.idct(self._passed(low, high, mix), axis=0, norm="ortho"))

    def analytic(self, low: float, high: float) -> Array:
        """(time,) complex signal of the first channel in a band, whose angle rises by 2 pi in each cycle."""
        count = len(self.times)
        turned = self._passed(low, high, None)[:, 0] * np.exp(0.5j * np.pi * np.arange(count) / count)
        return np.asarray(np.fft.ifft(turned, 2 * count)[:count] * np.sqrt(8 * count))

    @cached_property
    def noise(self) -> float:
        """The variance of the noise in one coefficient of the noisiest channel, from the highest frequencies."""
        highest = self.spectrum[len(self.times) // 2 :]
        return max(float(np.median(highest**2, axis=0).max()) / 0.455, self.precision)  # 0.455: median of chi-squared

    def principal(self, count: int) -> "Traces":
        """The `count` mixes of the channels that are strongest at the rates of a living body."""
        return self.holding(self.values @ leading(self.covariance(0, FASTEST_RATE), count))

    def _passed(self, low: float, high: float, mix: Array | None) -> Array:
        gain = 1 / (1 + (self.frequencies / high) ** _EDGE_ORDER)
        if low:
            gain *= 1 - 1 / (1 + (self.frequencies / low) ** _EDGE_ORDER)
        return np.asarray(((self.spectrum if mix is None else self.spectrum @ mix).T * gain).T)


def leading(covariance: Array, count: int) -> Array:
    """(channel, count) eigenvectors, the strongest first."""
    return np.asarray(np.linalg.eigh(covariance)[1][:, ::-1][:, :count])


def damping(unwanted: Array, level: float) -> Array:
    """(I + unwanted / level)^(-1/2): damps each mix of channels in which the covariance `unwanted` exceeds `level`."""
    powers, mixes = np.linalg.eigh(unwanted)
    return np.asarray(mixes / np.sqrt(1 + np.maximum(powers, 0) / max(level, 1e-300)) @ mixes.T)


def harmonics(turns: Array, count: int) -> Array:
    """(time, 2 count) cosines and sines of 2 pi k turns, for k from 1 to `count`."""
    first = np.exp(2j * np.pi * turns)
    return np.cumprod(np.broadcast_to(first[:, None], (len(first), count)), axis=1).view(float)


def coefficients(design: Array, values: Array) -> Array:
    """The least-squares fit of `values` by the columns of `design`, which need not be independent."""
    gram = design.T @ design
    return np.asarray(np.linalg.solve(gram + (1e-9 * gram.trace() + 1e-300) * np.eye(len(gram)), design.T @ values))


def unexplained(design: Array, values: Array) -> Array:
    return np.asarray(values - design @ coefficients(design, values))

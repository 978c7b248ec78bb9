"""Heartbeats from triggers: where each readout lies in its own beat, and which beats to trust."""

from dataclasses import dataclass

import numpy as np

from dmri.core.arrays import Array

REGULAR, IRREGULAR, MISSED = "regular", "irregular", "missed trigger"
TOLERANCE = 0.25  # of the usual length, as in Gadgetron; a beat that differs by more has another shape
_NEIGHBOURS = 10  # beats on either side that set the usual length, so that the rate may drift
_CLOCK_ERROR = 0.015  # seconds; several ticks of a scanner's clock, and far less than any beat
LONGEST_BEAT = 3.0  # seconds
_SPIKY = 8.0  # kurtosis of the slope; that of noise is 3, of a pulse wave about 5, and of an ECG 20 or more


@dataclass(frozen=True, eq=False)
class Beats:
    """(beat,) `starts` and `lengths`, with the `usual` length around each."""

    starts: Array
    lengths: Array
    usual: Array

    @classmethod
    def of(cls, starts: Array, lengths: Array) -> "Beats":
        padded = np.pad(lengths, _NEIGHBOURS, "symmetric")
        around = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1), axis=1)
        usual = around[:, _NEIGHBOURS]
        # Where most triggers were missed, the median is itself two beats.
        lower = around[:, _NEIGHBOURS // 2]
        return cls(starts, lengths, np.where(np.abs(usual / lower - 2) < 0.2, lower, usual))

    @classmethod
    def between(cls, triggers: Array) -> "Beats":
        return cls.of(triggers[:-1], np.diff(triggers))

    @classmethod
    def around(cls, triggers: Array) -> "Beats":
        """As `between`, with a beat of the median length before the first trigger and after the last."""
        median = np.median(np.diff(triggers))
        return cls.between(np.r_[triggers[0] - median, triggers, triggers[-1] + median])

    @classmethod
    def stamped(cls, times: Array, since_trigger: Array) -> "Beats | None":
        """From each readout's time since the last trigger. None if the stamps show no heartbeat."""
        gaps, rises = np.diff(times), np.diff(since_trigger)
        first = np.r_[0, np.flatnonzero((rises < -_CLOCK_ERROR) | (gaps - rises > _CLOCK_ERROR + 0.5 * gaps)) + 1]
        last = np.r_[first[1:], len(times)] - 1
        starts = times[first] - since_trigger[first]
        covered = since_trigger[last] + usual_gap(times)
        lengths = np.r_[since_trigger[last[:-1]] + gaps[last[:-1]] - since_trigger[first[1:]], covered[-1]]
        median = np.median(lengths[:-1]) if len(lengths) > 1 else lengths[0]
        if not np.ptp(since_trigger) or not 2 * _CLOCK_ERROR < median < LONGEST_BEAT or lengths.min() <= 0:
            return None
        # The end of a beat is not seen if the scan ends in it, or pauses until a later trigger.
        unseen = (lengths > (1 + TOLERANCE) * median) & (lengths - covered > median / 2)
        unseen[-1] = True
        return cls.of(starts, np.where(unseen, np.maximum(median, covered), lengths))

    def during(self, times: Array) -> "Beats":
        """Those in which any of `times` lie."""
        beat, inside = self.holding(times)
        used = np.unique(beat[inside])
        return Beats(self.starts[used], self.lengths[used], self.usual[used])

    @property
    def verdicts(self) -> Array:
        """REGULAR, IRREGULAR or MISSED for each beat."""
        ratios = self.lengths / self.usual
        whole = np.rint(ratios)
        after_false_trigger = np.r_[False, (ratios[:-1] < 0.5) & (ratios[:-1] + ratios[1:] < 1 + TOLERANCE)]
        irregular = (np.abs(ratios - 1) > TOLERANCE) | after_false_trigger
        missed = (whole >= 2) & (np.abs(ratios - whole) <= TOLERANCE)
        return np.where(missed, MISSED, np.where(irregular, IRREGULAR, REGULAR))

    @property
    def length(self) -> float:
        """The mean length of the regular beats, without the first and the last, which were not seen whole."""
        regular = self.verdicts == REGULAR
        regular[[0, -1]] = False
        return float(self.lengths[regular].mean() if regular.any() else np.median(self.lengths))

    def turns(self, times: Array) -> Array:
        """The fraction of its beat at each time. Where triggers were missed, the beats are taken as equally long."""
        beat, _ = self.holding(times)
        counts = np.where(self.verdicts == MISSED, np.rint(self.lengths / self.usual), 1)
        return np.asarray(np.clip((times - self.starts[beat]) / self.lengths[beat], 0, 1 - 1e-9) * counts[beat] % 1)

    def regular(self, times: Array) -> Array:
        """Whether each time lies in a regular beat."""
        beat, inside = self.holding(times)
        return np.asarray(inside & (self.verdicts == REGULAR)[beat])

    def holding(self, times: Array) -> tuple[Array, Array]:
        """The index of the last beat to start before each time, and whether it still lasts then."""
        beat = np.maximum(np.searchsorted(self.starts, times + 1e-9, "right") - 1, 0)
        late = times - self.starts[beat]
        return beat, (late >= -1e-9) & (late <= self.lengths[beat] + _CLOCK_ERROR)


def usual_gap(times: Array) -> float:
    """The mean time between readouts, leaving out pauses. The median would be a whole number of the clock's ticks."""
    gaps = np.diff(times)
    steps = gaps[gaps > 0]  # all readouts of a frame may share one stamp
    return float(gaps[gaps <= 3 * np.quantile(steps, 0.9)].mean()) if len(steps) else 0.0


def spike_times(times: Array, signal: Array) -> Array | None:
    """The steepest rise of each spike in an ECG or a train of pulses. None for a signal that is not spiky."""
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import find_peaks

    gap = usual_gap(times)
    slope = np.diff(uniform_filter1d(signal.astype(float), max(1, round(0.006 / gap))), prepend=np.nan)
    slope[0] = 0
    if not slope.any() or np.mean(slope**4) < _SPIKY * np.mean(slope**2) ** 2:
        return None
    centred = signal - np.median(signal)
    slope *= np.sign(np.sum(centred**3))
    # Any heart beats within two seconds, and an artefact spoils only a few such stretches.
    stretches = np.array_split(slope, max(1, int((times[-1] - times[0]) / 2)))
    height = 0.5 * np.median([stretch.max() for stretch in stretches])
    peaks = find_peaks(slope, height, distance=max(1, 0.05 / gap))[0]
    return np.asarray(times[peaks]) if len(peaks) >= 2 and height > 0 else None

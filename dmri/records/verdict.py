"""Whether a result can be trusted: the figures of each solve, and what they come to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import Note

POOR_FIT = "poor-fit"  # the code of the warning that the images do not explain the data
_MOST_FLOOR = 1.5  # the estimate of the noise is not too low by more than this


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """How one solve fits its samples. Sizes are root mean squares over the noise, so 1 is the noise itself.

    Attributes:
        noise: standard deviation of one sample, in the units of the input.
        signal: (frame,) size of the samples.
        by_frame: (frame,) size of the residual; 0 for a frame with no samples.
        by_place: (ky, kx) size of the residual on a coarse grid over k-space; 0 where there are no samples.
        picture: (y, x) coarse image of the residual in the worst frame, relative to the brightness of the images.
        held_out: with `check`, the size of the error on readouts that a second solve did not see.
        sampling_error: with `check`, the relative error of the images that this implies.
        change_kept: with `check`, the share of a small change in one frame that shows in that frame.
    """

    noise: float
    signal: Array
    by_frame: Array
    by_place: Array
    picture: Array
    held_out: float | None = None
    sampling_error: float | None = None
    change_kept: float | None = None

    @property
    def misfit(self) -> float:
        """The size of the residual over all frames."""
        return _size(self.by_frame)

    @property
    def floor(self) -> float:
        """The size of the residual that is taken for noise. A misfit gathers where the signal is; noise does not."""
        return float(np.clip(np.median(self.by_place[self.by_place > 0]), 1, _MOST_FLOOR)) if self.by_place.any() else 1

    @property
    def unexplained(self) -> float:
        """The residual beyond the noise, as a share of the samples."""
        return math.sqrt(max(self.misfit**2 - self.floor**2, 0)) / max(_size(self.signal), 1)

    @staticmethod
    def pool(fits: Sequence["Fit"]) -> "Fit":
        """The planes of a volume as one. The picture is that of the plane with most residual."""
        weights = (np.array([fit.noise for fit in fits]) / max(fit.noise for fit in fits)) ** 2
        sizes: dict[str, Any] = {}
        for name in ("signal", "by_frame", "by_place", "held_out"):
            values = [getattr(fit, name) for fit in fits]
            if all(value is not None for value in values):
                sizes[name] = np.sqrt(np.average(np.square(values), axis=0, weights=weights))
        energies = weights * [_size(fit.signal) ** 2 for fit in fits]  # planes of air have little say
        for name in ("sampling_error", "change_kept"):
            values = [getattr(fit, name) for fit in fits]
            if None not in values:
                sizes[name] = np.average(values, weights=energies)
        return Fit(
            noise=_size(np.array([fit.noise for fit in fits])),
            picture=max(fits, key=lambda fit: fit.noise * fit.misfit).picture,
            **sizes,
        )


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What the checks of a result come to. With several slices, each figure is that of the worst.

    Attributes:
        level: "good" if the images explain the data and nothing was warned of; "bad" if they do not explain it;
            "doubtful" if they do, but another warning says that they may still be wrong.
        misfit: the residual over the noise. Near 1 is ideal, and real scans reach about 2.
        unexplained: the residual beyond the noise, as a share of the data.
        held_out: with `check`, the error on readouts that were left out of a second solve, over the noise.
        sampling_error: with `check`, the relative error of the images that this implies for the samples never taken.
        change_kept: with `check`, the share of a small change in a single frame that survives.
    """

    level: Literal["good", "doubtful", "bad"]
    misfit: float
    unexplained: float
    held_out: float | None = None
    sampling_error: float | None = None
    change_kept: float | None = None

    @staticmethod
    def of(fits: Sequence[Fit], notes: Sequence[Note]) -> "Verdict":
        codes = {note.code for note in notes if note.is_warning}
        worst = fits[worst_of(fits)]
        return Verdict(
            level="bad" if POOR_FIT in codes else "doubtful" if codes else "good",
            misfit=worst.misfit,
            unexplained=worst.unexplained,
            held_out=max((fit.held_out for fit in fits if fit.held_out is not None), default=None),
            sampling_error=max((fit.sampling_error for fit in fits if fit.sampling_error is not None), default=None),
            change_kept=min((fit.change_kept for fit in fits if fit.change_kept is not None), default=None),
        )

    @property
    def headline(self) -> str:
        return {
            "good": "the images explain the data",
            "doubtful": "the images explain the data, but a warning says that they may still be wrong",
            "bad": "the images do not explain the data",
        }[self.level]

    def __str__(self) -> str:
        figures = [f"the residual is {self.misfit:.2f} times the noise"]
        if self.unexplained >= 0.005:
            figures.append(f"{self.unexplained:.0%} of the signal is unexplained")
        if self.sampling_error is not None:
            size = f"at {self.sampling_error:.0%}" if self.sampling_error >= 0.005 else "below the noise"
            figures.append(f"held-out readouts put the error from undersampling {size}")
        if self.change_kept is not None:
            figures.append(f"{self.change_kept:.0%} of a brief, small change survives")
        return f"{self.headline} ({'; '.join(figures)})"


def worst_of(fits: Sequence[Fit]) -> int:
    """The index of the fit that leaves most unexplained."""
    return max(range(len(fits)), key=lambda index: (fits[index].unexplained, fits[index].misfit))


def _size(values: Array) -> float:
    """The root mean square of those that are not 0."""
    return math.hypot(*values.tolist()) / math.sqrt(max(int(np.count_nonzero(values)), 1))

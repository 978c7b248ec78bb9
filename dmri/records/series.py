"""The reconstructed side: images, their geometry and how they were made."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError, first_index
from dmri.core.frames import FrameAxis, frames_at
from dmri.records.description import Description, joined_gating
from dmri.records.geometry import Geometry
from dmri.records.verdict import Fit, Verdict

_BY_FRAME = ("images", "zero_filled", "mask", "trajectory", "basis")  # whose first axis after any slice is the frame


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """How one slice was solved.

    Attributes:
        weights: of each penalty, relative to the data. Passing them as `weights` repeats the run.
        scale: the image intensity that the weights are relative to, in the units of the input.
        noise: estimated standard deviation of one sample, relative to `scale`.
        iterations: that the solver took.
        stop_reason: why it took no more.
        history: "objective", "misfit", "residual" and "change", each with one value an iteration.
        fit: how the images fit the samples; None for zero filling, and in results of the first release.
    """

    weights: Mapping[str, float]
    scale: float
    noise: float
    iterations: int
    stop_reason: str
    history: Mapping[str, Array]
    fit: Fit | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Series(Description):
    """Images over time. With several slices, every array has a leading slice axis.

    Attributes:
        images: (frame, y, x); complex64 on the scale of the input when reconstructed.
        geometry: size, place and timing.
        parts: terms that sum to the images, by name, where the model has them ("low_rank" and "sparse").
        basis: the (frame, component) temporal basis that was given or learned, if any. A volume has one for all.
        coefficients: complex64 (component, y, x) images in that basis: images[t] = sum of basis[t, k] coefficients[k].
        zero_filled: float32 (frame, y, x) magnitude of the adjoint reconstruction, for comparison.
        mask: the sampling, as in the Scan.
        trajectory: the sampling, as in the Scan.
        maps: complex64 (coil, y, x) sensitivities that were used: the first set, after any compression.
        settings: what was asked for, and the version of dmri; plain values that JSON can hold.
        volume: whether the slices were encoded together. The leading axis of `mask` and `trajectory` is then kz.
        runs: one for each slice, or for each plane that a volume was solved in.
    """

    images: Array
    _: KW_ONLY
    geometry: Geometry = field(default_factory=Geometry)
    parts: Mapping[str, Array] = field(default_factory=dict)
    basis: Array | None = None
    coefficients: Array | None = None
    zero_filled: Array | None = None
    mask: Array | None = None
    trajectory: Array | None = None
    maps: Array | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    volume: bool = False
    runs: tuple[Run, ...] = ()

    def __post_init__(self) -> None:
        images = np.asarray(self.images)
        if images.ndim not in (3, 4) or not images.size or images.dtype.kind not in "biufc":
            raise InputError(
                f"images are {images.dtype} of shape {images.shape}; "
                "give numbers as (frame, y, x) or (slice, frame, y, x)"
            )
        if not np.isfinite(images).all():
            where = first_index(~np.isfinite(images))
            raise InputError(f"the images hold NaN or infinite values ({where}); remove them where they were made")
        object.__setattr__(self, "images", images)
        self.geometry.check_slice_count(self.slice_count)
        self._check_description(self.frame_count)

    @property
    def slice_count(self) -> int:
        return len(self.images) if self.images.ndim == 4 else 1

    @property
    def frame_count(self) -> int:
        return int(self.images.shape[-3])

    @property
    def slices(self) -> Array:
        """The images as (slice, frame, y, x), however many slices there are."""
        return self.images if self.images.ndim == 4 else self.images[None]

    @property
    def has_run_per_slice(self) -> bool:
        """A Cartesian volume is solved in planes across its slices, even where they are as many."""
        return len(self.runs) == self.slice_count and not (self.volume and self.trajectory is None)

    @property
    def fits(self) -> list[Fit]:
        """How each slice fits its samples, or for a volume how the whole does."""
        fits = [run.fit for run in self.runs if run.fit]
        return [Fit.pool(fits)] if self.volume and fits else fits

    @property
    def verdict(self) -> Verdict | None:
        """Whether the images explain the data; None where nothing was solved."""
        return Verdict.of(fits, self.notes) if (fits := self.fits) else None

    def runs_of(self, slices: Sequence[int]) -> tuple[Run, ...]:
        """The runs that made some of the slices."""
        return tuple(self.runs[index] for index in slices) if self.has_run_per_slice else self.runs

    def slice(self, index: int) -> "Series":
        """One slice, without the slice axis. In a volume no slice has a sampling of its own, so that is left out."""
        if self.images.ndim == 3:
            return [self][index]
        names = (
            "images",
            "basis",
            "coefficients",
            "zero_filled",
            "maps",
            *(() if self.volume else ("mask", "trajectory")),
        )
        arrays: dict[str, Any] = {"mask": None, "trajectory": None}
        # An array that all slices share may hold just one.
        arrays |= {name: array[index % len(array)] for name in names if (array := getattr(self, name)) is not None}
        return replace(
            self,
            geometry=self.geometry.select([index]),
            parts={name: part[index] for name, part in self.parts.items()},
            volume=False,
            runs=self.runs_of([index]),
            gating=self._gating_of(index),
            **arrays,
        )

    def step(self, **step: int) -> "Series":
        """The frames at one step of some of the `frame_axes`, as in `series.step(set=1)` or `series.step(breath=0)`."""
        part = self.take_frames(*frames_at(self.frame_axes, step)) if step else self
        times, echo = self.acquisition.get("EchoTimes"), step.get("contrast", -1)
        if isinstance(times, list | tuple) and 0 <= echo < len(times):
            return replace(part, acquisition={**self.acquisition, "EchoTime": times[echo]})
        return part

    def take_frames(self, frames: Array, axes: tuple[FrameAxis, ...]) -> "Series":
        """Some of the frames by index, which then have these axes."""
        along = self.images.ndim - 3
        arrays: dict[str, Any] = {
            name: array.take(frames, along) for name in _BY_FRAME if (array := getattr(self, name)) is not None
        }
        parts = {name: part.take(frames, along) for name, part in self.parts.items()}
        return replace(self, parts=parts, frame_axes=axes, **arrays)

    @staticmethod
    def join_steps(steps: Sequence["Series"], axes: tuple[FrameAxis, ...]) -> "Series":
        """The inverse of `step`: the series with `axes`, from the steps of all but the last of them in order."""
        first, along = steps[0], steps[0].images.ndim - 3
        names = [name for name in _BY_FRAME if getattr(first, name) is not None]
        arrays: dict[str, Any] = {name: np.concatenate([getattr(one, name) for one in steps], along) for name in names}
        parts = {name: np.concatenate([one.parts[name] for one in steps], along) for name in first.parts}
        return replace(first, parts=parts, frame_axes=axes, **arrays)

    @staticmethod
    def stack(slices: Sequence["Series"]) -> "Series":
        """Join series of one slice each along a new slice axis. Side arrays that differ in shape are dropped."""
        first = slices[0]
        arrays: dict[str, Any] = {}
        for name in ("basis", "coefficients", "zero_filled", "mask", "trajectory", "maps"):
            values = [getattr(series, name) for series in slices]
            alike = all(value is not None and value.shape == values[0].shape for value in values)
            arrays[name] = np.stack(values) if alike else None
        return replace(
            first,
            images=np.stack([series.images for series in slices]),
            geometry=Geometry.join([series.geometry for series in slices]),
            parts={name: np.stack([series.parts[name] for series in slices]) for name in first.parts},
            gating=joined_gating([series.gating for series in slices]),
            runs=tuple(run for series in slices for run in series.runs),
            notes=tuple(dict.fromkeys(note for series in slices for note in series.notes)),
            **arrays,
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.images, dtype, copy=copy)

    def _repr_html_(self) -> str:
        """A notebook plays the series. The viewer is named and not imported, since it builds on this record."""
        return str(resolve_name("dmri.view.notebook:series_html")(self))

    def __repr__(self) -> str:
        ny, nx = self.images.shape[-2:]
        lines = [
            f"Series {self.name}".rstrip(),
            f"{ny} x {nx} pixels; slices: {self.slice_count}, frames: {self.frame_count}; {self.images.dtype}",
            self.geometry.describe(),
        ]
        if self.runs:
            iterations = max(run.iterations for run in self.runs)
            lines.append(f"model {self.settings.get('model', 'unknown')}, {iterations} iterations")
        if verdict := self.verdict:
            lines.append(f"verdict: {verdict}")
        return "\n  ".join([*lines, *self.notes])

"""A sampling pattern, and the figures that patterns are compared by."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dmri.core.arrays import Array, ifftc
from dmri.records.masks import acceleration
from dmri.sampling.protocol import Timing


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pattern:
    """Where k-space is sampled in each frame. It has either a mask or a trajectory.

    Attributes:
        name: of the pattern, or of its file.
        image_shape: (ny, nx).
        mask: bool (frame, y) or (frame, y, x).
        trajectory: float32 (frame, spoke, sample, 2) as (ky, kx) in cycles per pixel.
    """

    name: str
    image_shape: tuple[int, int]
    mask: Array | None = None
    trajectory: Array | None = None
    timing: Timing = field(default_factory=Timing)  # the protocol's times, as far as they were given

    @property
    def readouts(self) -> int:
        """The lines, points, spokes or arms in the first frame."""
        return int(self.cells[0].sum()) if self.trajectory is None else int(self.trajectory.shape[1])

    @property
    def frame_time(self) -> float | None:
        """The ms that one frame takes, if the TR is known."""
        return self.timing.frame_duration(self.readouts) if self.timing.tr else None

    @property
    def scan_time(self) -> float | None:
        """The seconds that all frames take, if the TR is known."""
        return self.timing.scan_seconds(self.readouts, len(self.cells)) if self.timing.tr else None

    @cached_property
    def cells(self) -> Array:
        """bool (frame, y, x) grid cells that hold a sample, with x of length 1 for whole lines."""
        if self.mask is not None:
            return self.mask if self.mask.ndim == 3 else self.mask[..., None]
        assert self.trajectory is not None
        sizes = np.array(self.image_shape)
        y, x = np.moveaxis((np.rint(self.trajectory * sizes).astype(int) + sizes // 2) % sizes, -1, 0)
        cells = np.zeros((len(y), *self.image_shape), bool)
        cells[np.arange(len(y))[:, None, None], y, x] = True
        return cells

    @property
    def acceleration(self) -> float:
        """Grid points per sample; for a trajectory, the gap between readouts at the edge, in Nyquist gaps."""
        return acceleration(self.mask, self.trajectory, self.image_shape)

    @property
    def unsampled_lines(self) -> tuple[int, ...]:
        """The lines in which no frame has a sample."""
        return tuple(np.flatnonzero(~self.cells.any(axis=(0, 2))).tolist())

    @property
    def unsampled_fraction(self) -> float:
        """The fraction of the grid that no frame samples."""
        return float(1 - self.cells.any(axis=0).mean())

    @cached_property
    def point_spread(self) -> Array:
        """(temporal frequency, y, x) magnitude of the Fourier transform of `cells`, centred, with a peak of 1."""
        spread = np.abs(ifftc(self.cells.astype(np.complex64), (0, 1, 2)))
        return np.asarray(spread / spread.max())

    @property
    def peak_side_lobe(self) -> float:
        """The largest value of `point_spread` outside its main lobe: 1 is coherent aliasing, and 0 is none.

        The main lobe lies at zero frequency, and reaches out as long as each square ring is lower than the last.
        """
        frequencies, ny, nx = self.point_spread.shape
        rings = np.maximum(np.abs(np.arange(ny) - ny // 2)[:, None], np.abs(np.arange(nx) - nx // 2))
        profile = np.zeros(rings.max() + 1)
        np.maximum.at(profile, rings, self.point_spread[frequencies // 2])
        beyond = np.logical_or.accumulate(np.diff(profile) >= 0)
        moving = np.delete(self.point_spread, frequencies // 2, axis=0)
        return float(max(profile[1:][beyond].max(initial=0), moving.max(initial=0)))

    def __repr__(self) -> str:
        ny, nx = self.image_shape
        return f"Pattern {self.name}: {ny} x {nx}, {len(self.cells)} frames, acceleration {self.acceleration:.3g}"

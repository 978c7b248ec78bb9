"""Where the pixels lie in the patient, and when the frames were taken."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Geometry:
    """Size, place and timing of a series. Patient coordinates are LPS, in mm.

    Attributes:
        pixel_size: (dy, dx) in mm.
        thickness: of a slice, in mm.
        frame_interval: seconds between frames, or None if unknown.
        centres: (slice, 3) position of pixel (ny // 2, nx // 2), or None if unknown.
        directions: (slice, 3, 3), whose rows are the unit vectors of x, y and the slice normal, or None if unknown.
    """

    pixel_size: tuple[float, float] = (1.0, 1.0)
    thickness: float = 1.0
    frame_interval: float | None = None
    centres: Array | None = None
    directions: Array | None = None

    def __post_init__(self) -> None:
        lengths = [*self.pixel_size, self.thickness, 1.0 if self.frame_interval is None else self.frame_interval]
        if len(self.pixel_size) != 2 or not all(np.isfinite(value) and value > 0 for value in lengths):
            raise InputError(
                f"pixel size {self.pixel_size}, thickness {self.thickness} and frame interval {self.frame_interval} "
                "must be positive; give (dy, dx) and thickness in mm, and the interval in seconds"
            )
        object.__setattr__(self, "pixel_size", tuple(float(value) for value in self.pixel_size))
        if self.centres is None and self.directions is None:
            return
        centres, directions = np.asarray(self.centres, float), np.asarray(self.directions, float)
        if (
            centres.shape[-1:] != (3,)
            or directions.shape[-2:] != (3, 3)
            or directions.size not in (9, centres.size * 3)
        ):
            raise InputError("centres must be (slice, 3) and directions (slice, 3, 3); give both or neither")
        centres = centres.reshape(-1, 3)
        directions = np.broadcast_to(directions.reshape(-1, 3, 3), (len(centres), 3, 3)).copy()
        if not np.isfinite(centres).all() or not np.allclose(directions @ directions.mT, np.eye(3), atol=1e-2):
            raise InputError("slice centres must be finite and directions orthonormal; correct them or leave both out")
        object.__setattr__(self, "centres", centres)
        object.__setattr__(self, "directions", directions)

    def placement(self, slice_count: int) -> tuple[Array, Array]:
        """(centres, directions). Where they are unknown: touching axial slices, the first at the origin."""
        if self.centres is not None and self.directions is not None:
            return self.centres, self.directions
        return np.outer(np.arange(slice_count), (0.0, 0.0, self.thickness)), np.tile(np.eye(3), (slice_count, 1, 1))

    def select(self, slices: Sequence[int]) -> "Geometry":
        """The geometry of some of the slices."""
        if self.centres is None or self.directions is None:
            return self
        return replace(self, centres=self.centres[list(slices)], directions=self.directions[list(slices)])

    def check_slice_count(self, slice_count: int) -> None:
        if self.centres is not None and len(self.centres) != slice_count:
            raise InputError(
                f"the geometry places {len(self.centres)} slices but the data hold {slice_count}; "
                "give one centre for each slice"
            )

    def describe(self) -> str:
        dy, dx = self.pixel_size
        timing = "unknown" if self.frame_interval is None else f"{self.frame_interval * 1000:.4g} ms"
        if self.frame_interval and self.frame_interval >= 9.99:
            timing = f"{self.frame_interval:.4g} s"
        place = "position unknown" if self.centres is None else "placed in the patient"
        return f"{dy:.4g} x {dx:.4g} mm pixels, {self.thickness:.4g} mm thick, {place}, frame interval {timing}"

    @staticmethod
    def join(parts: Sequence["Geometry"]) -> "Geometry":
        """The geometry of the slices of `parts`, in order."""
        centres = [part.centres for part in parts if part.centres is not None]
        directions = [part.directions for part in parts if part.directions is not None]
        if len(centres) < len(parts):
            return replace(parts[0], centres=None, directions=None)
        return replace(parts[0], centres=np.concatenate(centres), directions=np.concatenate(directions))

"""The record that every phantom comes as."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from phantoms.grid import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Phantom:
    """A series of images with the truth behind it.

    Attributes:
        images: complex64 (frame, y, x); bright tissue is near 1.
        labels: uint8 (frame, y, x) tissue at the centre of each pixel, as an index into `tissues`.
        curves: by tissue, its (frame,) mean signal before blurring at its edges.
        pixel_size: (dy, dx) in mm.
        frame_interval: in seconds.
    """

    images: Array
    labels: Array
    curves: Mapping[str, Array]
    pixel_size: tuple[float, float]
    frame_interval: float

    @property
    def tissues(self) -> tuple[str, ...]:
        return tuple(self.curves)

    def __repr__(self) -> str:
        frames, ny, nx = self.images.shape
        timing = f"{frames} frames {1000 * self.frame_interval:.4g} ms apart"
        return f"Phantom: {ny} x {nx}, {timing}; tissues: {', '.join(self.tissues)}"

    def region(self, *tissues: str) -> Array:
        """bool (frame, y, x): where any of these tissues lies. It moves with them."""
        for name in tissues:
            if name not in self.curves:
                raise ValueError(f"this phantom has no tissue {name!r}; its tissues are: {', '.join(self.tissues)}")
        return np.take([name in tissues for name in self.tissues], self.labels)

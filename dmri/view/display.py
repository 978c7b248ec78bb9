"""How every picture shows a series: one window for all frames, and the way up that radiology uses."""

from dataclasses import dataclass

import numpy as np

from dmri.core.arrays import Array
from dmri.records import Geometry

DEFAULT_FRAME_INTERVAL = 0.05  # seconds, for playing a series whose timing is unknown
_SLOWEST_PLAYED, _WATCHABLE_INTERVAL = 0.5, 0.2  # seconds; frames further apart no longer look like motion
# For the patient axis nearest to a slice's normal, the LPS directions of the screen's right and down.
_SCREEN_AXES = np.array([[(0, 1, 0), (0, 0, -1)], [(1, 0, 0), (0, 0, -1)], [(1, 0, 0), (0, 1, 0)]])
_SIDES = ("RL", "AP", "FH")


def playing_interval(frame_interval: float | None) -> float:
    """Seconds for which a movie shows each frame: the true time, unless that is unknown or too slow to watch."""
    if frame_interval is None:
        return DEFAULT_FRAME_INTERVAL
    return frame_interval if frame_interval <= _SLOWEST_PLAYED else _WATCHABLE_INTERVAL


def to_grey(images: Array, window: tuple[float, float]) -> Array:
    """Real images as uint8."""
    low, high = window
    grey: Array = np.rint(255 * np.clip((images - low) / (high - low), 0, 1)).astype(np.uint8)
    return grey


@dataclass(frozen=True)
class View:
    """The turn and flips that put one slice on the screen.

    Attributes:
        transposed: whether y runs across the screen.
        steps: (down, right), -1 for an axis that is flipped after any transposition.
        pixel_size: (down, right) in mm.
        sides: the patient's side at the left, right, top and bottom edge; empty if the position is unknown.
    """

    transposed: bool
    steps: tuple[int, int]
    pixel_size: tuple[float, float]
    sides: str

    def apply(self, images: Array) -> Array:
        """A view of (..., y, x) as (..., row, column)."""
        return (images.mT if self.transposed else images)[..., :: self.steps[0], :: self.steps[1]]

    @property
    def aspect(self) -> float:
        """A pixel's height over its width."""
        return self.pixel_size[0] / self.pixel_size[1]


def view_of(geometry: Geometry, index: int) -> View:
    """Head up, or anterior up for an axial slice, with the patient's left (or back) on the screen's right.

    With no known position, the images are shown as stored: y down and x to the right.
    """
    dy, dx = geometry.pixel_size
    if geometry.directions is None:
        return View(False, (1, 1), (dy, dx), "")
    x, y, normal = geometry.directions[index]
    right, down = _SCREEN_AXES[np.abs(normal).argmax()]
    transposed = bool(abs(y @ right) + abs(x @ down) > abs(x @ right) + abs(y @ down))
    across, along = (y, x) if transposed else (x, y)
    steps = (1 if along @ down >= 0 else -1, 1 if across @ right >= 0 else -1)
    sides = _side_letters(steps[1] * across) + _side_letters(steps[0] * along)
    return View(transposed, steps, (dx, dy) if transposed else (dy, dx), sides)


def _side_letters(direction: Array) -> str:
    axis = int(np.abs(direction).argmax())
    return _SIDES[axis] if direction[axis] > 0 else _SIDES[axis][::-1]


def tile(images: Array, columns: int) -> Array:
    """(count, y, x, ...) pictures as one picture, row after row, filled up with zeros."""
    count, height, width, *rest = images.shape
    rows = -(-count // columns)
    padded = np.zeros((rows * columns, *images.shape[1:]), images.dtype)
    padded[:count] = images
    return padded.reshape(rows, columns, height, width, *rest).swapaxes(1, 2).reshape(rows * height, -1, *rest)

"""What a viewer needs beside the pixels: a window, and a word on which of the header's values are stand-ins."""

import numpy as np

from dmri.core.arrays import Array
from dmri.records import Geometry
from dmri.version import __version__

UNKNOWN_POSITION = "position unknown"
UNKNOWN_TIMING = "frame interval unknown"
_WINDOW_PERCENTILE = 99  # so that a few bright pixels do not darken the rest
_HEADROOM = 1.25  # so that a uniformly bright blood pool keeps its texture
_WINDOW_SAMPLES = 1 << 21


def default_window(images: Array, part: str = "magnitude") -> tuple[float, float]:
    """The values shown as black and as white."""
    if part == "phase":
        return -np.pi, np.pi
    if part == "velocity":  # still tissue is mid-grey
        peak = float(np.abs(images).max()) or 1.0
        return -peak, peak
    step = -(-images.size // _WINDOW_SAMPLES)
    rows = images.reshape(-1, images.shape[-1])[:: step | 1]
    peak = float(images.max()) or 1.0
    white = max(_HEADROOM * float(np.percentile(rows, _WINDOW_PERCENTILE)), _bolus_level(images))
    return 0.0, min(white, peak) or peak


def _bolus_level(images: Array) -> float:
    """The brightest that a 2 x 2 patch of (..., frame, y, x) gets where the signal at least doubles over time.

    A bolus fills too few pixels and frames to reach a percentile. Asking for a patch keeps out noise and moving edges.
    """
    top = images.max(axis=-3).astype(float)
    top[top < 2 * images.min(axis=-3).astype(float)] = 0
    tall = np.minimum(top[..., 1:, :], top[..., :-1, :])
    return _HEADROOM * float(np.minimum(tall[..., 1:], tall[..., :-1]).max(initial=0))


def describe_source(geometry: Geometry) -> str:
    """A header's comment. Viewers need a position and a time step in any case, so it says when they are stand-ins."""
    unknown = {UNKNOWN_POSITION: geometry.centres, UNKNOWN_TIMING: geometry.frame_interval}
    return "; ".join([f"dmri {__version__}", *(text for text, value in unknown.items() if value is None)])

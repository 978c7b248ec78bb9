"""The named models: which penalties each has, and how strong they are for a given scan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Model:
    """A setting of the one solver. The constants were fitted on phantoms and real series; see docs/methods/models.md.

    Attributes:
        thresholds: by the name of each penalty's weight, its threshold in units of the expected error.
        coupling: the solver's eta in units of (noise / expected error)^2.
        p: of the penalties in NON_CONVEX, unless the user gives one.
        drift: over a cycle of iterations, in units of the expected error, at which a run has settled.
        pools_frames: whether a frame may draw on the others, and so start from the time average.
    """

    thresholds: Mapping[str, float]
    coupling: float = 2.1
    p: float = 1.0
    drift: float = 0.08
    pools_frames: bool = True


NON_CONVEX = ("patch", "motion", "local", "global")
BLOCK_SIZE = 8

MODELS = {
    "default": Model(thresholds={"patch": 0.8, "motion": 0.8}, p=0.0, drift=0.25),
    "global": Model(thresholds={"global": 0.28}),
    "local": Model(thresholds={"local": 0.2}, drift=0.15),
    "local-tv": Model(thresholds={"local": 0.35, "temporal": 0.025, "spatial": 0.02}, p=0.0, drift=0.2),
    "low-rank-sparse": Model(thresholds={"global": 0.28, "sparse": 0.6}),
    "kt-slr": Model(thresholds={"global": 0.3, "temporal": 0.1, "spatial": 0.02}, p=0.1),
    "temporal-tv": Model(thresholds={"temporal": 0.1}, coupling=19.0),
    "temporal-fourier": Model(thresholds={"fourier": 0.075}, coupling=9.6),
    "sense": Model(thresholds={"ridge": 0.1}, coupling=0.6, pools_frames=False),
    "zero-filled": Model(thresholds={}, pools_frames=False),
}


def noise_gain(name: str, pixels: int, frames: int) -> float:
    """The size of what a penalty shrinks, for noise of unit variance: sqrt(rows) + sqrt(columns) for a matrix."""
    rows = {"global": pixels, "local": BLOCK_SIZE**2}.get(name)
    return 1.0 if rows is None else math.sqrt(rows) + math.sqrt(frames)

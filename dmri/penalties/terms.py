"""A penalty as a part of a model: its name, its traits, and how to build it for a scan."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace

from dmri.penalties.base import Penalty


@dataclass(frozen=True)
class Context:
    """What a penalty may know of the scan: a frame's (set, y, x) shape, the model's p, and a pixel's expected error."""

    image_shape: tuple[int, ...]
    frame_count: int
    p: float
    error: float


@dataclass(frozen=True)
class Term:
    """Each penalty's file ends with one of these, and a model is a list of them.

    Attributes:
        name: of its weight.
        build: makes the penalty from its weight.
        threshold: of its shrinkage, in units of the expected error. For a quadratic term, the images' prior variance.
        share: its part of the solver's coupling weight, relative to the other terms'.
        non_convex: whether it takes the model's p. Otherwise its p is 1.
        noise_gain: the size of what it shrinks, for noise of unit variance.
        needs_frames: whether it is left out for a single frame.
        part: if given, it acts on the part of this name alone, and the images are the sum of the parts.
    """

    name: str
    build: Callable[[float, Context], Penalty]
    _: KW_ONLY
    threshold: float
    share: float = 1.0
    non_convex: bool = False
    quadratic: bool = False
    noise_gain: Callable[[Context], float] = lambda context: 1.0
    needs_frames: bool = False
    part: str | None = None

    def at(self, threshold: float) -> "Term":
        return replace(self, threshold=threshold)

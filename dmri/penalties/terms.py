"""A penalty as a part of a model: its name, its traits, and how to build it for a scan."""

import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from dmri.core.arrays import Array
from dmri.core.frames import SEPARATE_AXES, FrameAxis
from dmri.penalties.base import Penalty

# A slower axis, such as the breath, has few and large steps. At the full threshold and share it blurred them.
_SLOW_AXIS = 0.3


@dataclass(frozen=True)
class Context:
    """What a penalty may know of the scan.

    Attributes:
        image_shape: (set, y, x) of a frame.
        frame_axes: that the frames flatten, slowest first. There is always at least one.
        p: of the non-convex terms.
        error: that a pixel is expected to hold during the solve, for images of intensity 1.
        axis: which of `frame_axes` a term with `along_axes` is being built for.
        holds_components: whether the frames are the coefficient images of a temporal basis.
    """

    image_shape: tuple[int, ...]
    frame_axes: tuple[FrameAxis, ...]
    p: float
    error: float
    axis: int = -1
    holds_components: bool = False

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.frame_axes)

    @property
    def frame_count(self) -> int:
        return math.prod(self.frame_shape)

    def neighbours(self) -> Array:
        """(2, pair): the number of each frame, and of the next along `axis`. A cyclic axis leads back to its start."""
        axis = self.frame_axes[self.axis]
        frames = np.arange(self.frame_count).reshape(self.frame_shape)
        steps = np.arange(axis.size if axis.cyclic and axis.size > 2 else axis.size - 1)
        return np.stack([frames.take(side, self.axis, mode="wrap").ravel() for side in (steps, steps + 1)])


@dataclass(frozen=True)
class Term:
    """Each penalty's file ends with one of these, and a model is a list of them.

    Attributes:
        name: of its weight.
        build: makes the penalty from its weight.
        threshold: of its shrinkage, in units of the expected error. For a quadratic term, the images' prior variance.
        coupling: the solver's eta in units of (noise / expected error)^2, in a model that this term leads.
        support: multiplies the threshold if the term `supports`: if it was joined to a model that another leads.
        share: its part of the solver's coupling weight, relative to the other terms'.
        p: of its shrinkage, unless it is `non_convex` and so takes the model's.
        noise_gain: the size of what it shrinks, for noise of unit variance.
        along_axes: whether it compares neighbouring frames, and so is built once for each frame axis.
        on_components: whether under a temporal basis it may take the coefficient images for frames.
        part: if given, it acts on the part of this name alone, and the images are the sum of the parts.
    """

    name: str
    build: Callable[[float, Context], Penalty]
    _: KW_ONLY
    threshold: float
    coupling: float = 2.1
    support: float = 0.25
    supports: bool = False
    share: float = 1.0
    p: float = 1.0
    non_convex: bool = False
    quadratic: bool = False
    noise_gain: Callable[[Context], float] = lambda context: 1.0
    along_axes: bool = False
    on_components: bool = False
    part: str | None = None

    def __repr__(self) -> str:
        return f"<penalty {self.name}>"

    @property
    def takes_components(self) -> bool:
        """The parts of a sum are shrunk together, and so all on frames."""
        return self.on_components and not self.part

    def threshold_at(self, coupling: float) -> float:
        """Weights grow with the model's coupling, but those that only support measured best at about its root."""
        return self.threshold * (self.support * math.sqrt(Term.coupling / coupling) if self.supports else 1)

    def at(self, threshold: float) -> "Term":
        return replace(self, threshold=threshold)

    def placed(self, context: Context) -> Iterator[tuple["Term", Context]]:
        """Itself, and if it acts along frame axes a weaker term for each slower axis, such as "motion-breath"."""
        yield self, context
        for index, axis in enumerate(context.frame_axes[:-1] if self.along_axes else ()):
            if axis.size > 1 and axis.name not in SEPARATE_AXES:
                weaker = replace(self.at(_SLOW_AXIS * self.threshold), share=_SLOW_AXIS * self.share)
                yield replace(weaker, name=f"{self.name}-{axis.name}"), replace(context, axis=index)

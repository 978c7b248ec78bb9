"""The named models: which penalties each has, and how strong they are for a given scan."""

from dataclasses import dataclass, replace

from dmri.penalties.local_low_rank import LOCAL
from dmri.penalties.low_rank import GLOBAL
from dmri.penalties.motion import MOTION
from dmri.penalties.patches import PATCH
from dmri.penalties.sparsity import FOURIER, RIDGE
from dmri.penalties.terms import Term
from dmri.penalties.variation import SPATIAL, TEMPORAL


@dataclass(frozen=True)
class Model:
    """A setting of the one solver. The constants were fitted on phantoms and real series; see docs/methods/models.md.

    Attributes:
        terms: its penalties, each with its threshold.
        coupling: the solver's eta in units of (noise / expected error)^2.
        p: of the non-convex terms, unless the user gives one.
        drift: over a cycle of iterations, in units of the expected error, at which a run has settled.
        pools_frames: whether a frame may draw on the others, and so start from the time average.
    """

    terms: tuple[Term, ...]
    coupling: float = 2.1
    p: float = 1.0
    drift: float = 0.08
    pools_frames: bool = True


MODELS = {
    "default": Model((PATCH, MOTION), p=0.0, drift=0.25),
    "global": Model((GLOBAL,)),
    "local": Model((LOCAL,), drift=0.15),
    "local-tv": Model((LOCAL.at(0.35), TEMPORAL.at(0.025), SPATIAL), p=0.0, drift=0.2),
    "low-rank-sparse": Model(
        (replace(GLOBAL, part="low_rank"), replace(FOURIER.at(0.6), name="sparse", part="sparse"))
    ),
    "kt-slr": Model((GLOBAL.at(0.3), TEMPORAL, SPATIAL), p=0.1),
    "temporal-tv": Model((TEMPORAL,), coupling=19.0),
    "temporal-fourier": Model((FOURIER,), coupling=9.6),
    "sense": Model((RIDGE,), coupling=0.6, pools_frames=False),
    "zero-filled": Model((), pools_frames=False),
}

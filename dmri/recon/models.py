"""The named models, and the joining of any penalties into a new one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dmri.core.errors import InputError
from dmri.penalties.built_in import built_in_terms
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
        terms: its penalties, each with its threshold. The first leads: it sets the solver's coupling.
        p: of the non-convex terms, unless the user gives one.
        drift: over a cycle of iterations, in units of the expected error, at which a run has settled.
        pools_frames: whether a frame may draw on the others, and so start from the time average.
        restores: whether a last step gives back small changes over time; see restoring.py.
    """

    terms: tuple[Term, ...]
    p: float = 1.0
    drift: float = 0.08
    pools_frames: bool = True
    restores: bool = False

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]


MODELS = {
    "default": Model((PATCH, MOTION), p=0.0, drift=0.38, restores=True),
    "global": Model((GLOBAL,)),
    "local": Model((LOCAL,), drift=0.15),
    "local-tv": Model((LOCAL.at(0.35), TEMPORAL.at(0.025), SPATIAL.at(0.02)), p=0.0, drift=0.2),
    "low-rank-sparse": Model(
        (replace(GLOBAL, part="low_rank"), replace(FOURIER.at(0.6), name="sparse", part="sparse"))
    ),
    "kt-slr": Model((GLOBAL.at(0.3), TEMPORAL, SPATIAL.at(0.02)), p=0.1),
    "temporal-tv": Model((TEMPORAL,)),
    "temporal-fourier": Model((FOURIER,)),
    "sense": Model((RIDGE,), pools_frames=False),
    "zero-filled": Model((), pools_frames=False),
}

# The default under a temporal basis. The basis does what `motion` would, whose cost follows the number of frames.
IN_A_BASIS = replace(MODELS["default"], terms=(PATCH.at(0.8 * PATCH.threshold), replace(SPATIAL.at(0.04), share=0.3)))

# Joined penalties are built round the first of these that they hold in full. Beside others, a low-rank term measures
# best when it is not convex.
_CORES = (
    MODELS["default"],
    Model((PATCH,), p=0.0, drift=0.25),
    MODELS["local-tv"],
    Model((LOCAL.at(0.35), SPATIAL.at(0.02)), p=0.0, drift=0.2),
    Model((LOCAL.at(0.3),), p=0.5, drift=0.2),
    Model((replace(MOTION, threshold=TEMPORAL.threshold, coupling=TEMPORAL.coupling),)),
    MODELS["kt-slr"],
    MODELS["temporal-tv"],
    MODELS["temporal-fourier"],
    Model((GLOBAL.at(0.3),), p=0.1),
)


def join(pieces: Sequence[str | Term]) -> Model:
    """One model from named models, names of built-in penalties and users' terms. Only a name alone keeps its own p."""
    if len(pieces) == 1 and isinstance(pieces[0], str) and pieces[0] in MODELS:
        return MODELS[pieces[0]]
    asked = [term for piece in pieces for term in _terms_of(piece)]
    names = [term.name for term in asked]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the model has the penalty {name} twice; leave one out, or give yours another name")
    # A user's own term may bear a built-in's name, but takes nothing else from it.
    built_in = {term.name for piece in pieces if isinstance(piece, str) for term in _terms_of(piece)}
    named = [MODELS[piece] for piece in pieces if isinstance(piece, str) and piece not in built_in_terms()]
    cores = [*named, *(core for core in _CORES if built_in >= set(core.names))]
    # Otherwise a user's term leads, since the built-in ones that are in no core act on each frame alone.
    leader = max(asked, key=lambda term: (term.name not in built_in, not term.quadratic))
    core = cores[0] if cores else Model((leader,))
    others = (replace(term, supports=True) for term in asked if term.name not in core.names)
    return replace(core, terms=(*core.terms, *others), pools_frames=True)


def _terms_of(piece: str | Term) -> tuple[Term, ...]:
    if isinstance(piece, Term):
        return (piece,)
    if piece in built_in_terms():
        return (built_in_terms()[piece],)
    if piece not in MODELS:
        choices = f"one of {', '.join(MODELS)}, or join with + any of {', '.join(sorted(built_in_terms()))}"
        raise InputError(f"there is no model {piece!r}; choose {choices}")
    if not MODELS[piece].terms:
        raise InputError(f"the model {piece} solves nothing, so no penalty can join it; leave it out")
    return MODELS[piece].terms

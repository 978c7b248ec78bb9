"""What a user can ask of a reconstruction."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.options import Options, count, declare, number
from dmri.penalties.built_in import built_in_terms
from dmri.penalties.custom import DENOISER, denoiser_term
from dmri.penalties.terms import Term
from dmri.recon.basis import Basis, check_basis, parse_basis
from dmri.recon.models import IN_A_BASIS, MODELS, Model, join
from dmri.recon.steering import Iterate, check_start

MOST_EFFORT = 100
_LARGEST = 1e6  # weights are relative to images near 1, so this already leaves nothing
_MODEL = "model (all is chosen from the data unless given)"
_COILS = "coils and corrections"


def _parse_weight(text: str) -> list[tuple[str, float]]:
    name, _, value = text.partition("=")
    try:
        return [(name.strip(), float(value))]
    except ValueError:
        raise InputError(f"{text!r} is not of the form NAME=VALUE, such as global=0.01") from None


def _check_model(model: Any) -> Any:
    pieces = model if isinstance(model, list | tuple) else [model]
    if not pieces or not all(isinstance(piece, str | Term) for piece in pieces):
        raise ValueError("a name, a penalty from dmri.penalty, or a list of them")
    # A built-in penalty goes by its name, since its copy on a worker would pass for a user's.
    named = [
        each.name if isinstance(each, Term) and each is built_in_terms().get(each.name) else each for each in pieces
    ]
    return tuple(named) if pieces is model else named[0]


def _function(remedy: str) -> Callable[[Any], Any]:
    def check(function: Any) -> Any:
        if not callable(function):
            raise ValueError(remedy)
        return function

    return check


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """Everything that can change the result, checked."""

    model: str | Term | Sequence[str | Term] = declare(
        "default",
        f"one of {', '.join(MODELS)}; or penalties joined by +, such as local+spatial",
        "NAME",
        _check_model,
        group=_MODEL,
    )
    denoiser: Callable[[Array, float], Array] | None = declare(
        None,
        "a function f(images, sigma) that denoises complex (frame, y, x) images of intensity near 1. It takes the "
        "place of the default model, and joins any other",
        check=_function("a function f(images, sigma) that returns the denoised images"),
    )
    basis: Array | int | Basis | Path | None = declare(
        None,
        "a temporal basis as (frame, component), in whose span the result lies; or a number of components to learn",
        "FILE|RANK",
        check_basis,
        parse_basis,
        _MODEL,
    )
    weights: Mapping[str, float] = declare(
        {},
        "fixes the weight of a penalty by its name, relative to the data, as a run reports it",
        "NAME=VALUE",
        parse=_parse_weight,
        group=_MODEL,
    )
    p: float | None = declare(
        None,
        "the low-rank shrinkage, from 1 (the nuclear norm) to 0 (non-convex); each model has its own default",
        "P",
        number(0, 1, "1 for the nuclear norm, or down to 0 for non-convex shrinkage"),
        float,
        _MODEL,
    )
    smoothness: float = declare(
        1.0,
        "multiplies the automatic weights: above 1 is smoother, and below 1 keeps more detail and more noise",
        "FACTOR",
        number(1 / _LARGEST, _LARGEST, "a positive factor, such as 0.5 or 2"),
        float,
        _MODEL,
    )
    effort: float = declare(
        1.0,
        "above 1 spends more time on quality, and below 1 gives a quick look",
        "FACTOR",
        number(0.01, MOST_EFFORT, f"a factor from 0.01 to {MOST_EFFORT}, where 1 is the default"),
        float,
        _MODEL,
    )
    join_planes: bool = declare(
        True, "whether the default model solves neighbouring planes of a 3-D scan together, as it does", group=_MODEL
    )
    iterations: int | None = declare(None, "run exactly this many iterations", "N", count(1), int, _MODEL)
    start: Array | None = declare(
        None, "a Series or images to start from, on the scale of the result, or one (y, x) image", check=check_start
    )
    callback: Callable[[Iterate], object] | None = declare(
        None,
        "is called after each iteration with a record of its `images`, its `iteration` and the slice's `index`. "
        "It may return True to stop there",
        check=_function("a function of one argument"),
    )

    estimate_maps: bool = declare(False, "estimate coil maps even if the scan has some")
    map_sets: int | None = declare(
        None,
        "sets of maps: 1, or 2 where the body folds into the image; by default found from the data",
        "N",
        number(1, 2, "1 or 2, or leave it to be chosen", whole=True),
        int,
        _COILS,
    )
    whiten: bool = declare(True, "whether to decorrelate the coils' noise, as is done by default", group=_COILS)
    virtual_coils: int | None = declare(
        None,
        "compress to this many coils, or with 0 keep them all; by default found from the data",
        "N",
        count(0),
        int,
        _COILS,
    )
    correct_delays: bool | None = declare(
        None,
        "whether to correct the gradient delays of radial spokes; by default where that fits the data better",
        group=_COILS,
    )
    remove_spikes: bool = declare(True, "whether to leave spikes out of k-space, as is done by default", group=_COILS)
    enlarge_grid: bool = declare(
        True, "whether to solve on a grid that holds all of a radial or spiral scan's signal, and crop", group=_COILS
    )
    correct_shading: bool = declare(False, "even out the brightness that surface coils give the images", group=_COILS)
    check: bool = declare(
        False,
        "solve again, to measure the error on held-out readouts and how much of a brief change survives",
        group="checks",
    )
    is_plane: bool = False  # of a volume, which is mended and judged as a whole; no option of the user's

    @property
    def chosen_model(self) -> Model:
        return IN_A_BASIS if self.basis is not None and self._pieces() == ["default"] else join(self._pieces())

    @property
    def model_name(self) -> str:
        return "+".join(piece if isinstance(piece, str) else piece.name for piece in self._pieces())

    def degree(self, term: Term) -> float:
        """The power of the images' scale that a term of the model grows with."""
        model_p = self.chosen_model.p if self.p is None else self.p
        return 2.0 if term.quadratic else model_p if term.non_convex else term.p

    def record(self) -> dict[str, Any]:
        record = super().record() | {"model": self.model_name}
        if isinstance(self.basis, Basis):
            record["basis"] = str(self.basis.file or f"an array of shape {self.basis.matrix.shape}")
        return record

    def _pieces(self) -> list[str | Term]:
        pieces: list[str | Term] = []
        for given in [self.model] if isinstance(self.model, str | Term) else self.model:
            pieces += [given] if isinstance(given, Term) else [name.strip() for name in given.split("+")]
        if self.denoiser is None:
            if DENOISER in pieces:
                raise InputError("the model names a denoiser, but there is none; give one as denoiser= in Python")
            return pieces
        others = [] if pieces == ["default"] else [piece for piece in pieces if piece != DENOISER]
        return [*others, denoiser_term(self.denoiser)]

    def __post_init__(self) -> None:
        super().__post_init__()
        names = self.chosen_model.names
        along_axes = tuple(f"{term.name}-" for term in self.chosen_model.terms if term.along_axes)
        known, weights = ", ".join(names) or "none", {}
        if not isinstance(self.weights or {}, Mapping):
            raise InputError(f"weights is {self.weights!r}; give a dict by name, from: {known}")
        for name, weight in (self.weights or {}).items():
            if name not in names and not str(name).startswith(along_axes):
                raise InputError(f"the model {self.model_name} has no weight {name!r}; its weights are: {known}")
            try:
                weights[name] = number(0, _LARGEST, f"a number of 0 or more, up to {_LARGEST:g}")(weight)
            except ValueError as remedy:
                raise InputError(f"the weight {name} is {weight}; give {remedy}") from None
        object.__setattr__(self, "weights", weights)
        if self.p is not None and not any(term.non_convex for term in self.chosen_model.terms):
            raise InputError(f"the model {self.model_name} has no p; leave it out, or choose a low-rank model")

"""Comparing patterns, accelerations and models: simulate each, reconstruct it, and score it against the truth."""

import itertools
import math
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import Note, collecting, tell
from dmri.core.progress import Progress, reporting
from dmri.core.spelling import flag_prefix, spelling
from dmri.recon.cluster import Cluster
from dmri.recon.reconstruct import reconstruct
from dmri.recon.settings import Settings
from dmri.records import Scan, Series
from dmri.sampling.analysis import Pattern
from dmri.sampling.patterns import DEFAULT_PATTERN, PATTERNS
from dmri.scoring import compare
from dmri.simulation import simulate
from dmri.simulation.experiment import Source
from dmri.simulation.subjects import make_phantom
from dmri.study.sweep_results import Sweep
from phantoms import PHANTOMS, Phantom

_MOST_SHOWN_FRAMES = 60  # of each run in the report, which keeps it small enough to mail


def sweep(
    source: Source = "cine",
    *,
    pattern: Any = DEFAULT_PATTERN,
    accel: float | Iterable[float] | None = None,
    model: Any = "default",
    seed: int | Iterable[int] = 0,
    region: Series | Array | str | os.PathLike[str] | None = None,
    label: int | None = None,
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
    **options: Any,
) -> Sweep:
    """Simulate, reconstruct and score every combination of some patterns, accelerations, models and seeds.

    A combination that cannot be run gets a warning and a row that says why, and does not stop the rest.

    Args:
        source: a phantom, images or fully sampled k-space, as for `dmri.simulate`.
        pattern: a pattern as `dmri.simulate` takes it, or a list of them.
        accel: an acceleration, or a list.
        model: a model as `dmri.reconstruct` takes it, or a list. A dict gives settings by name, such as
            {"smooth": {"smoothness": 2}, "mine": {"denoiser": f}}.
        seed: a seed, or a list. Every model gets the very same scans.
        region: where to score, as for `dmri.compare`; or tissues of a phantom, such as "myocardium,defect".
        label: the region is where it holds this value.
        threads: for each reconstruction. By default every core, or one on a cluster.
        progress: True shows a bar. A function is called with the fraction that is done.
        client: a `distributed.Client`, whose workers then take one scan each.
        options: those of `dmri.simulate` and `dmri.reconstruct`, for every run alike.

    Returns:
        The results. `rows` has a dict for each run, `figure()` plots them, and `save(path)` writes a table, the plot
        or a report with the movies side by side.
    """
    shared = Settings.take_from(options)
    models = _named_models(model, shared)
    seeds = _listed("seed", seed)
    trials = [
        _Trial(source, name, given, factor, draw, options, models, region, label, is_shown=draw == seeds[0])
        for (name, given), factor, draw in itertools.product(_named_patterns(pattern), _listed("accel", accel), seeds)
    ]
    with reporting(progress, "sweeping") as report:
        outcomes = _run(trials, threads, client, report or (lambda fraction: None))
    rows = [row for outcome in outcomes for row in outcome.rows]
    if all(row["error"] for row in rows):
        raise InputError(rows[0]["error"])
    _warn_of(rows)
    movies = [movie for outcome in outcomes for movie in outcome.movies]
    truth = next(outcome.truth for outcome in outcomes if outcome.truth)
    return Sweep(rows, truth, movies)


def _run(
    trials: list["_Trial"], threads: int | None, client: Any, progress: Callable[[float], None]
) -> list["_Outcome"]:
    outcomes: dict[_Trial, _Outcome] = {}
    if client is None:
        for trial in trials:
            outcomes[trial] = trial(threads)
            progress(len(outcomes) / len(trials))
        return list(outcomes.values())
    cluster = Cluster[_Trial](client, threads)
    try:
        for trial in trials:
            cluster.submit(trial)
        while len(outcomes) < len(trials):
            done = cluster.next_done()
            outcomes[done] = cluster.result(done)
            progress(len(outcomes) / len(trials))
    finally:
        for trial in trials:
            cluster.cancel(trial)
    return [outcomes[trial] for trial in trials]


def _warn_of(rows: list[dict[str, Any]]) -> None:
    """Each text once, for the first run that met it."""
    first_rows = {text: row for row in reversed(rows) if (text := row["error"] or row["warnings"])}
    for text, row in reversed(first_rows.items()):
        run = ", ".join(f"{name} {row[name]}" for name in ("pattern", "accel", "model") if row[name] is not None)
        tell(Note("run-failed" if row["error"] else "run-warned", text, "warning").about(run))


def _listed(name: str, values: Any) -> list[Any]:
    """A mask or a trajectory is one value, and a row of numbers is several."""
    is_one = isinstance(values, str | os.PathLike | Pattern | Real | None) or (
        name == "pattern" and isinstance(values, np.ndarray)
    )
    listed = [values] if is_one else list(values)
    if not listed:
        raise InputError(f"{name} is an empty list; give at least one value")
    return listed


def _named_patterns(pattern: Any) -> list[tuple[str, Any]]:
    named = []
    for number, given in enumerate(_listed("pattern", pattern)):
        if isinstance(given, str | os.PathLike):
            if given not in PATTERNS and not os.path.exists(os.path.expanduser(given)):
                raise InputError(f"{given} is neither a file nor a pattern; choose from {', '.join(PATTERNS)}")
            named.append((os.fspath(given), given))
        else:
            named.append((f"{given.name if isinstance(given, Pattern) else 'array'} {number}", given))
    return named


def _named_models(model: Any, shared: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The keywords of `reconstruct` for each model, checked before the long work."""
    if isinstance(model, dict):
        models = {str(name): shared | keywords for name, keywords in model.items()}
    else:
        listed = model if isinstance(model, list | tuple) else [model]
        models = {Settings(model=one).record()["model"]: shared | {"model": one} for one in listed}
    if not models:
        raise InputError("model is empty; give at least one")
    for keywords in models.values():
        Settings(**keywords)
    return models


@dataclass(frozen=True)
class _Outcome:
    """A row for each model, and for the report the middle slice of the truth and of each result."""

    rows: list[dict[str, Any]]
    movies: list[Series | None]
    truth: Series | None


@dataclass(frozen=True, eq=False)
class _Trial:
    """One simulated scan, and the models that it is given to."""

    source: Source
    pattern_name: str
    pattern: Any
    accel: float | None
    seed: int
    simulation: dict[str, Any]
    models: dict[str, dict[str, Any]]
    region: Any
    label: int | None
    is_shown: bool
    flag_prefix: str | None = field(default_factory=flag_prefix.get)

    @property
    def has_callback(self) -> bool:
        return any(keywords.get("callback") is not None for keywords in self.models.values())

    def __call__(self, threads: int | None) -> _Outcome:
        with spelling(self.flag_prefix):
            return self._run(threads)

    def _region_in(self, scan: Scan) -> Any:
        """Each seed draws its own phantom, so the names of tissues are looked up for each scan."""
        phantom = self.source
        if not isinstance(self.region, str) or os.path.exists(os.path.expanduser(self.region)):
            return self.region
        if isinstance(phantom, str) and phantom in PHANTOMS:
            options = {name: self.simulation.get(name) for name in ("breathing", "rank", "venc")}
            phantom = make_phantom(phantom, scan.image_shape, scan.frame_count, self.seed, **options)
        if not isinstance(phantom, Phantom):
            return self.region
        names = [name.strip() for name in self.region.split(",")]
        if not set(names) <= set(phantom.tissues):
            raise InputError(f"{self.region} is neither a file nor a tissue; choose from {', '.join(phantom.tissues)}")
        return phantom.region(*names)

    def _run(self, threads: int | None) -> _Outcome:
        rows = [
            {"pattern": self.pattern_name, "accel": self.accel, "model": model, "seed": self.seed}
            for model in self.models
        ]
        movies: list[Series | None] = [None] * len(rows)
        try:
            with collecting() as simulation_notes:
                scan = simulate(self.source, pattern=self.pattern, accel=self.accel, seed=self.seed, **self.simulation)
        except InputError as error:
            return _Outcome([row | _failure(error) for row in rows], movies, None)
        for index, keywords in enumerate(self.models.values()):
            try:
                figures, series = self._solve(scan, keywords, threads, simulation_notes)
            except InputError as error:
                rows[index] |= _failure(error)
                continue
            rows[index] |= figures
            movies[index] = _preview(series) if self.is_shown else None
        assert scan.reference is not None
        return _Outcome(rows, movies, _preview(Series(scan.reference, geometry=scan.geometry, name=scan.name)))

    def _solve(
        self, scan: Scan, keywords: dict[str, Any], threads: int | None, earlier: list[Note]
    ) -> tuple[dict[str, Any], Series]:
        region, start = self._region_in(scan), time.perf_counter()
        with collecting(earlier) as notes:
            series = reconstruct(scan, threads=threads, **keywords)
            seconds = time.perf_counter() - start
            scores = compare(series, scan, region, label=self.label)
        warnings = " | ".join(note.text for note in notes if note.is_warning)
        return {
            "acceleration": scan.acceleration,
            **scores.figures(),
            "seconds": seconds,
            "warnings": warnings,
            "error": "",
        }, series


def _failure(error: InputError) -> dict[str, Any]:
    return {"acceleration": math.nan, "nrmse": math.nan, "warnings": "", "error": str(error)}


def _preview(series: Series) -> Series:
    middle = series.slice_count // 2
    images = np.abs(series.slices[middle, :_MOST_SHOWN_FRAMES]).astype(np.float32)
    return Series(images, geometry=series.geometry.select([middle]), name=series.name)

"""What is asked of a study, and the jobs that it comes to."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from dmri.core.errors import InputError
from dmri.core.frames import SEPARATE_AXES, outer_steps
from dmri.core.limits import check_memory
from dmri.core.notes import Note
from dmri.core.options import checked_window
from dmri.core.spelling import option
from dmri.io.formats import RESULT, format_of
from dmri.io.images.parts import TERMS
from dmri.io.loading import open_joined
from dmri.io.names import files_of, split_name, step_path
from dmri.io.options import ReadOptions
from dmri.io.source import ScanSource
from dmri.recon.settings import Settings
from dmri.recon.velocity import FlowOptions, velocity_axes
from dmri.records import Scan
from dmri.study.fingerprint import checksums, fingerprint

NAME = "{name}"


@dataclass(frozen=True)
class Request:
    """What is asked for, of every input alike. `dmri.reconstruct_files` documents each."""

    inputs: Sequence[Path]
    outputs: Sequence[Path]
    settings: Settings
    options: ReadOptions
    flow: FlowOptions
    part: str | None = None
    overwrite: bool = False
    resume: bool = False
    window: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not self.inputs or not self.outputs:
            raise InputError("there is nothing to do; give at least one input and one output")
        # A wildcard names both halves of a BART pair, which are one input.
        distinct = {tuple(files_of(path.absolute())): path for path in map(Path.expanduser, self.inputs)}
        object.__setattr__(self, "inputs", tuple(distinct.values()))
        object.__setattr__(self, "outputs", tuple(map(Path.expanduser, self.outputs)))
        checked_window(self.window)
        for pattern in self.outputs:
            format_of(pattern)
            if len(self.inputs) > 1 and NAME not in str(pattern):
                raise InputError(
                    f"{len(self.inputs)} inputs would all be written to {pattern}; "
                    f"put {NAME} in the output path, which stands for each input's name"
                )
            folder = next(parent for parent in pattern.parents if NAME not in str(parent))
            if not folder.is_dir():
                raise InputError(f"cannot write {pattern}: there is no folder {folder}; create it, or choose another")
        if self.part in TERMS and all(term.part != self.part for term in self.settings.chosen_model.terms):
            remedy = f"use {option('model', 'low-rank-sparse')}"
            raise InputError(f"the model {self.settings.model_name} has no {self.part} part; {remedy}")
        if self.part != "velocity" and self.flow != FlowOptions():
            given = option("venc") if self.flow.venc else option("remove_offset", False)
            raise InputError(f"{given} applies only to velocity; add {option('part', 'velocity')}, or leave it out")
        if self.part == "coefficients" and self.settings.basis is None:
            raise InputError(f"there are no coefficients without a temporal basis; give one with {option('basis')}")
        if isinstance(self.settings.basis, Path):
            from dmri.io.basis import read_basis

            object.__setattr__(self, "settings", replace(self.settings, basis=read_basis(self.settings.basis)))
        if self.options.skip_maps:
            object.__setattr__(self, "settings", replace(self.settings, estimate_maps=True))

    @property
    def product(self) -> Any:
        """What is written of the images, in values that JSON can hold."""
        return {"velocity": self.flow.record()} if self.part == "velocity" else self.part


class Job:
    """One series to make: an input, or the part of it that `choice` names, such as {"encoding": 1}.

    Attributes:
        steps: the paths to write, each with the step of the outer frame axes that it holds, such as {"set": 0}.
    """

    def __init__(
        self, path: Path, choice: Mapping[str, int], request: Request, options: ReadOptions, source: ScanSource
    ) -> None:
        self.path, self.choice, self.request, self.options = path, choice, request, options
        # A source may hold a large index, so a batch opens each one again when its turn comes.
        self._opened = source if len(request.inputs) == 1 and not choice else None
        self.slice_count, self.fingerprint = source.shape[0], fingerprint(path, self.options, request.settings)
        self.frame_axes = source.frame_axes
        steps = outer_steps(velocity_axes(self.frame_axes) if request.part == "velocity" else self.frame_axes)
        self.steps = {self.path_of(pattern, step): step for step in steps for pattern in request.outputs}
        self.outputs = tuple(self.steps)
        if any(format_of(output) is not RESULT for output in self.outputs):
            pixels = math.prod(map(float, (*source.shape[:2], *source.image_shape)))
            check_memory(f"writing all the slices of {path} at once, in a format other than .h5,", 2 * 8 * pixels)

    def path_of(self, pattern: Path, step: Mapping[str, int]) -> Path:
        return Path(str(step_path(pattern, {**self.choice, **step})).replace(NAME, split_name(self.path)[0]))

    def source(self) -> ScanSource:
        return self._opened or open_joined(self.path, self.options)

    def reader_for_workers(self) -> Callable[[int], Scan]:
        """Reads a slice on another machine. That has its own working folder, so it is told this one."""
        expected = {file.absolute(): checksums(file) for file in (self.path, *self.options.files.values())}
        return partial(_read_on_worker, Path.cwd(), self.path, self.options, expected)


@dataclass(kw_only=True)
class Outcome:
    """What became of one input, or of one set or contrast of it.

    Attributes:
        input: its path.
        choice: which set or contrast, such as {"set": 1}; empty where the file holds only one.
        written: the files of the result; empty after a failure.
        skipped: whether `resume` found them finished already.
        error: why it failed, or None.
        notes: what was assumed or needs attention.
    """

    input: Path
    choice: Mapping[str, int] = field(default_factory=dict)
    written: tuple[Path, ...] = ()
    skipped: bool = False
    error: Exception | None = None
    notes: tuple[Note, ...] = ()

    @property
    def label(self) -> str:
        return " ".join([str(self.input), *(f"{counter} {value}" for counter, value in self.choice.items())])

    @property
    def failure(self) -> str:
        """The error in one line that names the input; empty if there is none."""
        if self.error is None:
            return ""
        expected = isinstance(self.error, InputError | OSError)
        text = " ".join((str(self.error) if expected else repr(self.error)).split())
        return text if text.startswith(self.label) else f"{self.label}: {text}"


def _read_on_worker(home: Path, path: Path, options: ReadOptions, expected: dict[Path, list[int]], index: int) -> Scan:
    for file, sums in expected.items():
        if checksums(file) != sums:
            raise InputError(
                f"a worker finds {file} missing or different; keep it unchanged, "
                "on storage that every worker sees under the same path"
            )
    sides: dict[str, Any] = {name: home / side for name, side in options.files.items()}
    scan = open_joined(home / path, replace(options, **sides)).read(index)
    return scan.described(reading={**scan.reading, **options.record()})


def plan_jobs(path: Path, request: Request, choice: Mapping[str, int]) -> list[Job]:
    """The jobs of one input, from its header alone. `choice` holds the counters that are settled so far."""
    options = replace(request.options, select={**request.options.select, **choice})
    source = open_joined(path, options)
    # Sets and contrasts are joined within each choice of the other counters, unless they cannot be.
    apart = {name: values for name, values in source.counters.items() if name not in SEPARATE_AXES}
    apart = apart or dict(source.counters)
    if not apart:
        return [Job(path, choice, request, options, source)]
    choices = ({**choice, **dict(zip(apart, each, strict=True))} for each in itertools.product(*apart.values()))
    return [job for each in choices for job in plan_jobs(path, request, each)]


def check_distinct_outputs(jobs: Iterable[Job]) -> None:
    owners: dict[Path, Job] = {}
    for job in jobs:
        for output in job.outputs:
            owner = owners.setdefault(Path(os.path.realpath(output)), job)
            if owner is not job:
                raise InputError(
                    f"{owner.path} and {job.path} would both be written to {output}; "
                    "rename one, or run them apart with different outputs"
                )

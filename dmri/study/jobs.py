"""Turning inputs and output patterns into jobs, and refusing names that would destroy data."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from dmri.core.errors import InputError
from dmri.core.limits import check_memory
from dmri.core.spelling import option
from dmri.io.formats import RESULT, files_written, format_of
from dmri.io.images.parts import TERMS
from dmri.io.loading import open_scan
from dmri.io.names import files_of, split_name
from dmri.io.options import ReadOptions
from dmri.io.source import ScanSource
from dmri.recon.pipeline import check_threads
from dmri.recon.settings import Settings
from dmri.records import Scan
from dmri.study.fingerprint import Fingerprint, checksums, fingerprint

NAME = "{name}"


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is asked for, of every input alike. `dmri.reconstruct_files` documents each."""

    inputs: Sequence[Path]
    outputs: Sequence[Path]
    settings: Settings = field(default_factory=Settings)
    options: ReadOptions = field(default_factory=ReadOptions)
    part: str | None = None
    overwrite: bool = False
    resume: bool = False
    threads: int | None = None

    def __post_init__(self) -> None:
        if not self.inputs or not self.outputs:
            raise InputError("there is nothing to do; give at least one input and one output")
        # A wildcard names both halves of a BART pair, which are one input.
        distinct = {tuple(files_of(path.absolute())): path for path in map(Path.expanduser, self.inputs)}
        object.__setattr__(self, "inputs", tuple(distinct.values()))
        object.__setattr__(self, "outputs", tuple(map(Path.expanduser, self.outputs)))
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
            raise InputError(f"the model {self.settings.model} has no {self.part} part; {remedy}")
        check_threads(self.threads)
        if self.options.skip_maps:
            object.__setattr__(self, "settings", replace(self.settings, estimate_maps=True))


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """One series to make: an input, or one set or contrast of it.

    Attributes:
        path: the input.
        choice: the value of each counter that was split, such as {"set": 1}.
        options: how to read it, with `choice` among the selections.
        outputs: the paths to write.
        slice_count: of its images.
        fingerprint: of everything that the result depends on.
        opened: the source, where it is worth keeping until the job runs.
    """

    path: Path
    choice: Mapping[str, int]
    options: ReadOptions
    outputs: tuple[Path, ...]
    slice_count: int
    fingerprint: Fingerprint
    opened: ScanSource | None = None

    def source(self) -> ScanSource:
        return self.opened or open_scan(self.path, self.options)

    def reader_for_workers(self) -> Callable[[int], Scan]:
        """Reads a slice on another machine. That has its own working folder, so paths are made absolute."""
        path = self.path.absolute()
        sides: dict[str, Any] = {name: side.absolute() for name, side in self.options.files.items()}
        expected = {file: checksums(file) for file in (path, *sides.values())}
        return partial(_read_on_worker, path, replace(self.options, **sides), expected)

    @property
    def files_written(self) -> list[Path]:
        """The outputs and their companions, as far as they are known before writing."""
        return [file for path in self.outputs for file in files_written(path)]


def _read_on_worker(path: Path, options: ReadOptions, expected: dict[Path, list[int]], index: int) -> Scan:
    for file, sums in expected.items():
        if checksums(file) != sums:
            raise InputError(
                f"a worker finds {file} missing or different; keep it unchanged, "
                "on storage that every worker sees under the same path"
            )
    return open_scan(path, options).read(index)


def plan_jobs(path: Path, request: Request) -> list[Job]:
    """The jobs of one input, from its header alone."""
    source = open_scan(path, request.options)
    jobs = []
    for values in itertools.product(*source.counters.values()):
        choice = dict(zip(source.counters, values, strict=True))
        options = replace(request.options, select={**request.options.select, **choice})
        chosen = open_scan(path, options) if choice else source
        if any(format_of(pattern) is not RESULT for pattern in request.outputs):
            pixels = math.prod(map(float, (*chosen.shape[:2], *chosen.image_shape)))
            check_memory(f"writing all the slices of {path} at once, in a format other than .h5,", 2 * 8 * pixels)
        suffix = "".join(f"_{counter}{value}" for counter, value in choice.items())
        jobs.append(
            Job(
                path=path,
                choice=choice,
                options=options,
                outputs=tuple(dict.fromkeys(_output_path(pattern, path, suffix) for pattern in request.outputs)),
                slice_count=chosen.shape[0],
                fingerprint=fingerprint(path, options, request.settings),
                # A source may hold a large index, so a batch opens each one again when its turn comes.
                opened=source if len(request.inputs) == 1 and not choice else None,
            )
        )
    return jobs


def _output_path(pattern: Path, source: Path, suffix: str) -> Path:
    stem, extension = split_name(pattern)
    named = pattern.with_name(stem + suffix + extension)
    return Path(str(named).replace(NAME, split_name(source)[0]))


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

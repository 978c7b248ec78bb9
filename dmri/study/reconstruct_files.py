"""Whole studies from Python, from files to files."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

from dmri.core.notes import Note, emit_warnings
from dmri.core.options import refuse_unknown, takes
from dmri.core.progress import Progress, reporting
from dmri.io.options import ReadOptions
from dmri.recon.pipeline import Pipeline
from dmri.recon.settings import Settings
from dmri.recon.velocity import FlowOptions
from dmri.study.jobs import Outcome, Request
from dmri.study.runner import Observer, run_study

Paths: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@takes(ReadOptions, Settings, FlowOptions)
def reconstruct_files(
    inputs: Paths,
    outputs: Paths,
    *,
    part: str | None = None,
    window: tuple[float, float] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
    **options: Any,
) -> list[Outcome]:
    """What `dmri recon` does: read, solve and write each input, a few slices at a time.

    Args:
        inputs: a k-space file, or several.
        outputs: a path to write, or several, as for `dmri.save`. "{name}" in a path stands for each input's name
            without its extension.
        part: what to write of the images, as for `dmri.save`.
        window: the grey scale of pictures, as for `dmri.save`.
        overwrite: whether existing outputs may be replaced. An input never is.
        resume: whether to keep the slices and inputs that an interrupted run finished.
        threads: in all, by default every core. On a cluster, for each slice, by default one.
        progress: True shows a bar. A function is called with the fraction that is done.
        client: a `distributed.Client`, whose workers then read and solve the slices. It is left open.
        {options}

    Returns:
        An Outcome for each input in order, or for each of its sets and contrasts, with the paths `written`, the
        `notes`, and the `error` or None. An input that fails gives a warning, and does not stop the rest.

    Raises:
        InputError: where the request is wrong as a whole. If no input succeeds, the first one's error is raised.
    """
    reading, settings = ReadOptions(**ReadOptions.take_from(options)), Settings(**Settings.take_from(options))
    flow = FlowOptions(**FlowOptions.take_from(options))
    refuse_unknown("reconstruct_files", options)
    request = Request(_as_paths(inputs), _as_paths(outputs), settings, reading, flow, part, overwrite, resume, window)
    with reporting(progress, "reconstructing") as report:
        outcomes = run_study(request, Pipeline(threads, client, report), Observer())
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if len(errors) == len(outcomes):
        raise errors[0]
    for outcome in outcomes:  # only now, where a warning that is set to be an error loses no work
        emit_warnings(note.about(outcome.label) for note in outcome.notes)
        emit_warnings([Note("input-failed", outcome.failure, "warning")] if outcome.error else [])
    return outcomes


def _as_paths(paths: Paths) -> list[Path]:
    return [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]

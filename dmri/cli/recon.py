"""`dmri recon`: k-t data to images."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from dmri.cli import EXIT_BAD_INPUT, printable
from dmri.cli.flags import add_flags, given_flags
from dmri.cli.writing import add_write_arguments
from dmri.core.notes import Note
from dmri.core.progress import ProgressBar
from dmri.io.options import ReadOptions
from dmri.recon.cluster import connect
from dmri.recon.pipeline import Pipeline
from dmri.recon.settings import Settings
from dmri.recon.velocity import FlowOptions
from dmri.records import Run, Series
from dmri.study.jobs import NAME, Outcome, Request
from dmri.study.runner import Observer, run_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN [IN ...] -o OUT [-o OUT] [options]"
    parser.add_argument(
        "inputs",
        metavar="IN",
        nargs="+",
        type=Path,
        help="k-space: a dmri .h5, MRD, Siemens twix, MATLAB, BART cfl, NumPy, HDF5 or NIfTI file, "
        "or a Bruker folder. "
        f"With several, put {NAME} in each output path, for the input's name without its extension",
    )
    add_write_arguments(parser)
    add_flags(parser, Settings)
    add_flags(parser, FlowOptions)
    add = parser.add_argument_group("running").add_argument
    add("--threads", metavar="N", type=int, help="how many to use (default: every core; on a scheduler, 1 a slice)")
    add("--resume", action="store_true", help="keep the slices and inputs that an interrupted run finished")
    add("--scheduler", metavar="ADDRESS", help="solve on the workers of this Dask scheduler, such as tcp://HOST:8786")
    add("-q", "--quiet", action="store_true", help="print only the written paths, warnings and errors")
    add_flags(parser, ReadOptions)


def run(arguments: argparse.Namespace) -> int:
    settings, reading = Settings(**given_flags(arguments, Settings)), ReadOptions(**given_flags(arguments, ReadOptions))
    flow = FlowOptions(**given_flags(arguments, FlowOptions))
    asked = {
        "part": arguments.part,
        "overwrite": arguments.force,
        "resume": arguments.resume,
        "window": arguments.window,
    }
    request = Request(arguments.inputs, arguments.outputs, settings, reading, flow, **asked)
    scheduler = nullcontext() if arguments.scheduler is None else connect(arguments.scheduler)
    with scheduler as client, ProgressBar("reconstructing", quiet=arguments.quiet) as bar:
        printer = _Printer(bar, many_inputs=len(request.inputs) > 1, quiet=arguments.quiet)
        outcomes = run_study(request, Pipeline(arguments.threads, client, bar), printer)
    if printer.lone_error:
        raise printer.lone_error
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if len(outcomes) > 1 and (errors or not arguments.quiet):
        print(_summary(outcomes), file=sys.stderr)
    return EXIT_BAD_INPUT if errors else 0


class _Printer(Observer):
    """Paths go to stdout, and all else to stderr. Lines name their input only where there are several."""

    def __init__(self, bar: ProgressBar, *, many_inputs: bool, quiet: bool) -> None:
        self._bar, self._many_inputs, self._quiet = bar, many_inputs, quiet
        self.lone_error: Exception | None = None  # of the only job, which ends the command as any error does

    def note(self, outcome: Outcome, note: Note) -> None:
        if note.is_warning or not self._quiet:
            self._bar.print(printable(f"{outcome.label}: {note}" if self._is_named(outcome) else note), sys.stderr)

    def solved(self, outcome: Outcome, index: int | None, series: Series) -> None:
        remarks = [Note("weights", _describe_weights(series.runs))] if any(run.weights for run in series.runs) else []
        if verdict := series.verdict:
            remarks.append(Note("verdict", f"verdict: {verdict}"))
        for remark in remarks:
            self.note(outcome, remark if index is None else remark.about(f"slice {index}"))

    def ended(self, outcome: Outcome) -> None:
        if outcome.skipped:
            self.note(outcome, Note("skipped", "finished already, so skipped"))
        for path in outcome.written:
            self._bar.print(str(path), sys.stdout)
        if outcome.error and self._is_named(outcome):
            self._bar.print(f"dmri: {printable(outcome.failure)}", sys.stderr)
        elif outcome.error:
            self.lone_error = outcome.error

    def _is_named(self, outcome: Outcome) -> bool:
        return self._many_inputs or bool(outcome.choice)


def _describe_weights(runs: Sequence[Run]) -> str:
    """With every digit, so that pasting them back repeats the run."""
    medians = {
        name: float(sorted(run.weights.get(name, 0.0) for run in runs)[len(runs) // 2]) for name in runs[0].weights
    }
    title = "weights" if all(run.weights == medians for run in runs) else f"median weights of {len(runs)} planes"
    return f"{title}: " + " ".join(f"--weight {name}={value!r}" for name, value in medians.items())


def _summary(outcomes: Sequence[Outcome]) -> str:
    failed = [outcome.label for outcome in outcomes if outcome.error]
    skipped = sum(outcome.skipped for outcome in outcomes)
    counts = [f"{len(outcomes) - len(failed) - skipped} of {len(outcomes)} reconstructed"]
    if skipped:
        counts.append(f"{skipped} finished already")
    if failed:
        counts.append(f"{len(failed)} failed: {', '.join(failed)}")
    return ", ".join(counts)

"""dmri sweep: compare patterns, accelerations and models on simulated scans."""

import argparse
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from dmri.cli.flags import add_flags, add_optional_outputs, flag_type, given_flags
from dmri.cli.pattern import add_pattern_arguments, pattern_options
from dmri.cli.simulate import add_subject_arguments, subject_options
from dmri.cli.tables import print_table
from dmri.core.errors import InputError
from dmri.core.progress import ProgressBar
from dmri.io.guard import InputGuard
from dmri.recon.cluster import connect
from dmri.recon.settings import Settings
from dmri.sampling.patterns import DEFAULT_ACCEL, DEFAULT_PATTERN
from dmri.study.sweep import sweep
from dmri.study.sweep_results import checked_outputs

_SWEPT = ("pattern", "accel", "model", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_subject_arguments(parser)
    add_optional_outputs(parser, "the table (.csv, .tsv, .json), the plot (.png, .pdf, .svg) or the report (.html)")
    add = parser.add_argument_group("what is swept, each as a list with commas").add_argument
    add("--pattern", type=_list_of(str), action="extend", metavar="A,B", help=f"patterns (default: {DEFAULT_PATTERN})")
    for flag, holds in (("--mask", "a mask"), ("--trajectory", "a trajectory")):
        add(flag, dest="pattern", type=Path, action="append", metavar="FILE", help=f"{holds}, as one more pattern")
    add(
        "--accel",
        type=_list_of(float),
        action="extend",
        metavar="R,S",
        help=f"accelerations (default: {DEFAULT_ACCEL:g})",
    )
    add("--model", type=_list_of(str), action="extend", metavar="X,Y", help="models, as for dmri recon")
    add("--seed", "--seeds", type=_list_of(int), action="extend", metavar="K,L", help="seeds (default: 0)")
    add_pattern_arguments(parser, swept=True)

    add = parser.add_argument_group("scoring and running").add_argument
    add("--region", metavar="FILE|TISSUES", help="score only in this mask, or in these tissues of a phantom")
    add("--label", type=int, metavar="N", help="the region is where its file holds this value")
    add("--threads", type=int, metavar="N", help="for each run (default: every core; on a scheduler, 1)")
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler, such as tcp://HOST:8786")
    add_flags(parser, Settings, only=set(Settings.declared()) - {"model"})


def run(arguments: argparse.Namespace) -> int:
    outputs = checked_outputs(arguments.outputs, arguments.force)
    named = [arguments.source, arguments.region, arguments.maps, *(arguments.pattern or ())]
    InputGuard(Path(name) for name in named if name).check(outputs)
    options = subject_options(arguments) | pattern_options(arguments) | given_flags(arguments, Settings)
    options |= {name: values for name in _SWEPT if (values := getattr(arguments, name))}
    scheduler = nullcontext() if arguments.scheduler is None else connect(arguments.scheduler)
    with scheduler as client, ProgressBar("sweeping") as bar:
        running = {"threads": arguments.threads, "progress": bar, "client": client}
        results = sweep(arguments.source, region=arguments.region, label=arguments.label, **running, **options)
    written = results.save(*outputs, overwrite=arguments.force)
    print_table(
        [{name: value for name, value in row.items() if name not in ("warnings", "error")} for row in results.rows]
    )
    for path in written:
        print(path)
    return 0


def _list_of(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    def parse(text: str) -> list[Any]:
        try:
            return [kind(word.strip()) for word in text.split(",")]
        except ValueError:
            raise InputError(f"{text!r} is not a list of numbers, such as 4,8") from None

    return flag_type(parse)

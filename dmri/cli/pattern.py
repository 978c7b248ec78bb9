"""dmri pattern: save or draw a sampling pattern."""

import argparse
import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from dmri.cli.flags import add_flags, add_optional_outputs, flag_type, given_flags, given_values
from dmri.core.errors import InputError
from dmri.core.options import parse_shape
from dmri.io.atomic import check_writable, staged
from dmri.io.masks import PATTERN_EXTENSIONS, write_pattern
from dmri.sampling.analysis import Pattern
from dmri.sampling.patterns import DEFAULT_FRAMES, DEFAULT_SIZE, PATTERNS, Sampling, pattern
from dmri.sampling.protocol import Timing

_PICTURES = (".png", ".pdf", ".svg")


def add_pattern_arguments(parser: argparse.ArgumentParser, *, swept: bool = False) -> None:
    """The flags that `dmri simulate` shares. A sweep has its own for the acceleration and the seed."""
    add = parser.add_argument
    add_flags(parser, Sampling, only=set(Sampling.declared()) - ({"accel", "seed"} if swept else set()))
    add("--shape", type=flag_type(parse_shape), metavar="NY,NX", help=f"size of the images (default: {DEFAULT_SIZE})")
    add("--frames", type=int, metavar="N", help=f"number of frames (default: {DEFAULT_FRAMES})")
    add("--force", action="store_true", help="replace outputs that exist")


def pattern_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those of the shared flags that were given, as keywords."""
    return given_flags(arguments, Sampling) | given_values(arguments, ("shape", "frames"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help=", ".join(PATTERNS))
    add_optional_outputs(
        parser, "the array (.npy, .h5), a table of frame and line (.txt, .csv, .tsv) or a picture (.png, .pdf, .svg)"
    )
    add_pattern_arguments(parser)
    add_flags(parser, Timing)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def run(arguments: argparse.Namespace) -> int:
    outputs = list(dict.fromkeys(path.expanduser() for path in arguments.outputs))
    for path in outputs:
        if path.suffix.lower() not in (known := (*PATTERN_EXTENSIONS, *_PICTURES)):
            raise InputError(f"the name {path} does not say which format to write; end it in one of {', '.join(known)}")
        check_writable(path, arguments.force)
    made = pattern(arguments.name, **pattern_options(arguments), **given_flags(arguments, Timing))
    with ExitStack() as drafts:  # none is put in place until all are written
        for path in outputs:
            _write(drafts.enter_context(staged(path)), made)
    if arguments.json:
        names = ("name", "acceleration", "peak_side_lobe", "unsampled_lines", "unsampled_fraction")
        times = ("readouts", "frame_time", "scan_time") if made.timing.tr else ()
        print(json.dumps({name: getattr(made, name) for name in (*names, *times)}))
    else:
        print(*_summary(made), *outputs, sep="\n")
    return 0


def _write(path: Path, made: Pattern) -> None:
    if path.suffix.lower() in _PICTURES:
        from dmri.view.patterns import pattern_figure

        pattern_figure(made).savefig(path, dpi=130)
    else:
        write_pattern(path, made)


def _summary(made: Pattern) -> list[str]:
    ny, nx = made.image_shape
    if made.trajectory is not None:
        taken = "{} readouts of {} samples".format(*made.trajectory.shape[1:3])
    else:
        taken = f"{made.cells[0].sum()} {'lines' if made.cells.shape[-1] == 1 else 'points'}"
    return [
        f"{made.name}: {ny} x {nx}, {len(made.cells)} frames, each with {taken}",
        f"acceleration         {made.acceleration:.4g}",
        f"peak side lobe       {made.peak_side_lobe:.3f}",
        f"lines never sampled  {len(made.unsampled_lines)} of {ny}",
        f"grid never sampled   {made.unsampled_fraction:.1%}",
        *_times(made),
    ]


def _times(made: Pattern) -> list[str]:
    if made.frame_time is None:
        return []
    lines = [f"frame time           {made.frame_time:.4g} ms, at a TR of {made.timing.tr:g} ms"]
    if rate := made.timing.heart_rate:
        share = len(made.cells) * made.frame_time * rate / 60_000
        lines.append(
            f"heartbeats           {made.timing.beats} of {60_000 / rate:.0f} ms; the frames cover {share:.0%} of each"
        )
    return [*lines, f"scan time            {made.scan_time:.3g} s"]

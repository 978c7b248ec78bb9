"""dmri simulate: make k-t data from a phantom, an image series or fully sampled k-space."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from dmri.cli import printable
from dmri.cli.flags import add_flags, given_flags, given_values
from dmri.cli.pattern import add_pattern_arguments, pattern_options
from dmri.core.errors import InputError
from dmri.core.notes import collecting
from dmri.io.masks import read_pattern
from dmri.io.options import ReadOptions
from dmri.io.saving import check_outputs, save
from dmri.records import Scan, Series
from dmri.sampling.patterns import DEFAULT_PATTERN, PATTERNS
from dmri.simulation import simulate
from dmri.simulation.continuous import Continuous
from dmri.simulation.experiment import DEFAULT_COILS, DEFAULT_NOISE
from dmri.simulation.files import KINDS, READ_OPTIONS
from dmri.simulation.subjects import BREATHING_PHANTOMS, make_phantom
from phantoms import PHANTOMS

_OPTIONS = ("coils", "noise", "noise_correlation", "breathing", "rank", "venc")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_subject_arguments(parser)
    add("-o", "--output", type=Path, required=True, metavar="OUT.h5", help="the k-t file, with maps and reference")
    one_of = parser.add_mutually_exclusive_group().add_argument
    one_of("--pattern", default=DEFAULT_PATTERN, metavar="NAME", help=f"{', '.join(PATTERNS)} (default: the first)")
    one_of("--mask", type=Path, metavar="FILE", help="a mask (frame, y) or (frame, y, x), or a table of frame and line")
    one_of("--trajectory", type=Path, metavar="FILE", help="(frame, spoke, sample, 2) as (ky, kx) in cycles per pixel")
    add(
        "--labels", type=Path, metavar="OUT.npy", help="also write a phantom's tissue labels, for dmri compare --region"
    )
    add_pattern_arguments(parser)
    add_flags(parser, Continuous)


def add_subject_arguments(parser: argparse.ArgumentParser) -> None:
    """What is scanned, and through which coils and noise. `dmri sweep` shares these."""
    add = parser.add_argument
    add("source", metavar="PHANTOM|FILE", help=f"{', '.join(PHANTOMS)}; or images; or fully sampled k-space")
    add("--coils", type=int, metavar="N", help=f"number of coils (default: {DEFAULT_COILS})")
    add(
        "--noise",
        type=float,
        metavar="LEVEL",
        help=f"standard deviation of a sample, relative to bright tissue (default: {DEFAULT_NOISE}; 0 for k-space)",
    )
    add("--noise-correlation", type=float, metavar="C", help="between neighbouring coils; adds a noise scan")

    add = parser.add_argument_group("phantoms").add_argument
    add(
        "--breathing",
        type=float,
        metavar="MM",
        help="travel of the diaphragm (default: 12 for abdomen or with --duration, else 0)",
    )
    add("--rank", type=int, metavar="N", help="of the phantom low-rank (default: 5)")
    add("--venc", type=float, metavar="CM_PER_S", help="of the phantom flow (default: 150)")

    parser.add_argument("--kind", choices=KINDS, help="what a file holds, where it does not say")
    add_flags(parser, ReadOptions, only=READ_OPTIONS)


def subject_options(arguments: argparse.Namespace) -> dict[str, Any]:
    reading = {name: value for name, value in given_flags(arguments, ReadOptions).items() if name in READ_OPTIONS}
    return given_values(arguments, (*_OPTIONS, "kind")) | reading


def run(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    options = pattern_options(arguments) | subject_options(arguments) | given_flags(arguments, Continuous)
    pattern = read_pattern(arguments.trajectory, "trajectory") if arguments.trajectory else arguments.mask
    with collecting():  # the scan's notes hold them all, and are printed below
        scan = simulate(arguments.source, pattern=arguments.pattern if pattern is None else pattern, **options)
    print(*map(printable, scan.notes), sep="\n", file=sys.stderr)
    written = save(arguments.output, scan, overwrite=arguments.force)
    print(replace(scan, name=printable(scan.name), notes=()))
    if arguments.labels:
        written += _write_labels(arguments, scan)
    print(*written, sep="\n")
    return 0


def _check_outputs(arguments: argparse.Namespace) -> None:
    if arguments.output.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError(f"{arguments.output}: k-t data are written as HDF5; end the name in .h5")
    if arguments.labels:
        if arguments.source not in PHANTOMS:
            raise InputError("only a phantom has tissue labels; leave out --labels")
        if arguments.labels.suffix.lower() != ".npy":
            raise InputError(f"{arguments.labels}: labels are written as NumPy; end the name in .npy")
    source = None if arguments.source in PHANTOMS else Path(arguments.source)
    inputs = source, arguments.mask, arguments.trajectory, ReadOptions(maps=arguments.maps).files.get("maps")
    check_outputs(
        [path for path in (arguments.output, arguments.labels) if path], overwrite=arguments.force, inputs=inputs
    )


def _write_labels(arguments: argparse.Namespace, scan: Scan) -> list[Path]:
    options = given_values(arguments, ("breathing", "rank", "venc"))
    if arguments.duration and arguments.source in BREATHING_PHANTOMS:
        options["breathing"] = 0  # the truth is at expiration
    assert scan.reference is not None
    phantom = make_phantom(arguments.source, scan.image_shape, len(scan.reference), arguments.seed or 0, **options)
    print("labels:", ", ".join(f"{index} {name}" for index, name in enumerate(phantom.tissues)))
    return save(arguments.labels, Series(phantom.labels), overwrite=arguments.force)

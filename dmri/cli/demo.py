"""dmri demo: the whole job on a beating-heart phantom."""

import argparse
import sys
from pathlib import Path

from dmri.demo import ACCELERATION, COILS, OUTPUTS, run_demo


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default="dmri-demo", metavar="DIR", help="the folder to write (default: dmri-demo)"
    )
    parser.add_argument("--force", action="store_true", help="also replace files that an earlier demo did not write")


def run(arguments: argparse.Namespace) -> int:
    folder = arguments.output.expanduser().absolute()
    errors = run_demo(folder, overwrite=arguments.force, announce=lambda step: print(step, file=sys.stderr))
    print(f"Error against the truth (NRMSE), with {COILS} coils and acceleration {ACCELERATION}:")
    for name, error in errors.items():
        print(f"  {name:<14} {error:.3f}")
    print("Files:")
    for name, purpose in OUTPUTS.items():
        print(f"  {folder / name.ljust(12)}  {purpose}")
    return 0

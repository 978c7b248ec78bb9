"""The `dmri` command: argument parsing and printing only."""

import argparse
import codecs
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from dmri import kernels
from dmri.core.errors import InputError
from dmri.core.spelling import spelling
from dmri.version import __version__

# Each is a module here with add_arguments(parser) and run(arguments) -> exit code. Only the one in use is imported.
COMMANDS = {
    "demo": "simulate a beating heart, reconstruct it, and write files and pictures",
    "recon": "reconstruct k-t data",
    "info": "say what was understood of a file",
    "simulate": "make k-t data from a phantom, an image series or fully sampled k-space",
    "pattern": "save or draw a sampling pattern",
    "sweep": "compare patterns, accelerations and models on simulated scans",
    "export": "convert an image series for a viewer, or k-space for BART, MATLAB or NumPy",
    "compare": "score images against a reference",
}
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(EXIT_BAD_INPUT, f"{self.prog}: {message}; see {self.prog} --help\n")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="dmri", description="Dynamic MRI reconstruction. For research, not for diagnosis.")
    parser.add_argument("--version", action="version", version=f"dmri {__version__} ({kernels.describe()})")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # No abbreviations: a flag added later must not make an old script ambiguous.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in words[:1]:
            module = import_module(f"dmri.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    if not words:
        parser.error(f"give a command: {', '.join(COMMANDS)}")
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        commands.choices[arguments.command].error(f"unrecognized arguments: {' '.join(unknown)}")
    return arguments


def printable(text: str) -> str:
    """Names and notes come from files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _prepare_streams() -> None:
    """Neither a closed stream nor a file name in another encoding may end a run."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w", errors="replace"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        exact = codecs.lookup(sys.stdout.encoding).name == "utf-8"
        sys.stdout.reconfigure(errors="surrogateescape" if exact else "backslashreplace")


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {printable(str(message))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    _prepare_streams()
    try:
        with warnings.catch_warnings(), spelling("--"):
            warnings.showwarning = _show_warning
            arguments = _parse(sys.argv[1:] if argv is None else argv)
            code = int(arguments.run(arguments))
            sys.stdout.flush()
            return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again on exit
        return 1
    except (InputError, OSError) as error:
        print("dmri:", printable(" ".join(str(error).split())), file=sys.stderr)
        return EXIT_BAD_INPUT
    except MemoryError as error:
        print(f"dmri: out of memory ({error}); close other programs, or use a larger machine", file=sys.stderr)
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        print("dmri: interrupted", file=sys.stderr)
        return EXIT_INTERRUPTED

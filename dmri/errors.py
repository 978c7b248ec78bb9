"""How dmri tells a user that something is wrong."""

import warnings
from collections.abc import Iterable
from importlib import import_module
from typing import Any

WARNING_PREFIX = "warning: "


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


def caution(text: str) -> str:
    """Mark a note of a Scan or Series as one that needs the user's attention."""
    return WARNING_PREFIX + text


def emit_warnings(notes: Iterable[str]) -> None:
    """Raise the cautions among `notes` as Python warnings, pointing at the caller of a public function."""
    for note in notes:
        if note.startswith(WARNING_PREFIX):
            warnings.warn(note.removeprefix(WARNING_PREFIX), stacklevel=3)


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f'{purpose} needs the package {package}; install it with: pip install "dmri[{extra}]"'
        ) from error

"""How dmri refuses what it cannot work with."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f'{purpose} needs the package {package}; install it with: pip install "dmri[{extra}]"'
        ) from error


def first_index(wrong: NDArray[np.bool_]) -> str:
    """For a message: how many values are wrong, and where the first of them is."""
    index = tuple(map(int, np.unravel_index(wrong.argmax(), wrong.shape)))
    return f"{np.count_nonzero(wrong)}, the first at index {index}"


def listed(values: Iterable[object], most: int = 8) -> str:
    """Values for a message, cut short if they are many."""
    words = [str(value) for value in values]
    return ", ".join(words if len(words) <= most else [*words[: most - 1], "...", words[-1]])

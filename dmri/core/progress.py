"""Showing how much of a long job is done."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self, TextIO, TypeAlias

from dmri.core.errors import InputError

Progress: TypeAlias = Callable[[float], None] | bool | None

_STEPS = 1000


class ProgressBar:
    """Call it with the fraction done. It appears at the first call, and is wiped at the end of a `with` block.

    Unless `always`, it shows only on a terminal, and not in a pipe.
    """

    def __init__(self, label: str, *, quiet: bool = False, always: bool = False) -> None:
        self._label = label
        self._wanted = always or (not quiet and sys.stderr.isatty())
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def __call__(self, fraction: float) -> None:
        steps = round(_STEPS * min(fraction, 1.0))
        if self._wanted and self._bar is None:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
            self._bar = tqdm(desc=self._label, total=_STEPS, initial=steps, bar_format=layout, leave=False)
        if self._bar is not None and steps > self._bar.n:
            self._bar.update(steps - self._bar.n)

    def print(self, line: str, file: TextIO) -> None:
        """Print a line without tearing the bar."""
        if self._bar is not None:
            self._bar.clear()
        print(line, file=file, flush=True)
        if self._bar is not None:
            self._bar.refresh()


def reporting(progress: Progress, label: str) -> AbstractContextManager[Callable[[float], None] | None]:
    """What a function's `progress` stands for: the user's own function, for True a bar, or else None."""
    if progress is True:
        return ProgressBar(label, always=True)  # a notebook is no terminal
    if progress and not callable(progress):
        raise InputError(f"progress is {progress!r:.80}; give True for a bar, or a function of the fraction done")
    return nullcontext(progress or None)

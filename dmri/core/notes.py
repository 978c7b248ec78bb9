"""What dmri tells a user along the way: what it assumed, and what needs attention.

Any code may call `note` or `warn`. Whoever builds a Scan or a Series gathers what was said with `collecting`.
"""

import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from typing import Literal, Self

WARNING_PREFIX = "warning: "
UNCODED = "uncoded"


class Note(str):
    """One remark. As a string it reads `text`, after "warning: " if it is one; code looks only at its attributes.

    Attributes:
        code: the kind of remark, such as "empty-frame". It stays the same when the wording changes.
        text: the sentence for people.
        level: "warning" if the result may be wrong, or else "info".
        option: the keyword of the option that answers it, if there is one.
    """

    code: str
    text: str
    level: Literal["info", "warning"]
    option: str | None

    def __new__(
        cls, code: str, text: str, level: Literal["info", "warning"] = "info", option: str | None = None
    ) -> Self:
        self = super().__new__(cls, WARNING_PREFIX + text if level == "warning" else text)
        self.code, self.text, self.level, self.option = code, text, level, option
        return self

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Note, (self.code, self.text, self.level, self.option)

    @property
    def is_warning(self) -> bool:
        return self.level == "warning"

    def about(self, subject: str) -> "Note":
        """The same remark, led by the file or slice that it concerns."""
        return Note(self.code, f"{subject}: {self.text}", self.level, self.option)


def as_note(line: str, code: str = UNCODED, option: str | None = None) -> Note:
    """A Note from a line that a user gave or a file stored, where only the prefix marks a warning."""
    if isinstance(line, Note):
        return line
    text = line.removeprefix(WARNING_PREFIX)
    return Note(code, text, "info" if text == line else "warning", option)


_collected: ContextVar[list[Note] | None] = ContextVar("collected_notes", default=None)


@contextmanager
def collecting(earlier: Iterable[Note] = ()) -> Iterator[list[Note]]:
    """A list of `earlier` and all that is said inside the block, each once. An enclosing block hears none of it."""
    notes = list(dict.fromkeys(earlier))
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def tell(*notes: Note) -> None:
    """Pass notes to the nearest `collecting` block. Outside any, warnings become Python warnings."""
    collected = _collected.get()
    if collected is None:
        emit_warnings(notes)
    else:
        collected.extend(remark for remark in dict.fromkeys(notes) if remark not in collected)


def note(code: str, text: str, option: str | None = None) -> None:
    """Say what was assumed or done."""
    tell(Note(code, text, "info", option))


def warn(code: str, text: str, option: str | None = None) -> None:
    """Say that the result may be wrong, and what to do about it."""
    tell(Note(code, text, "warning", option))


def emit_warnings(notes: Iterable[str]) -> None:
    """Raise the warnings among `notes` as Python warnings, pointing at the caller of a public function."""
    for remark in map(as_note, notes):
        if remark.is_warning:
            warnings.warn(remark.text, stacklevel=_levels_inside() + 1)


def _levels_inside() -> int:
    """How many calls within dmri lead to the caller of this function."""
    frames = (frame.f_globals.get("__package__") or "" for frame, _ in traceback.walk_stack(sys._getframe(1)))
    return sum(1 for _ in takewhile(lambda package: package.partition(".")[0] == "dmri", frames))

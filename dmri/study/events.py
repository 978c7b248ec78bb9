"""What a run tells its caller, along the way and at the end."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from dmri.core.errors import InputError
from dmri.core.notes import Note
from dmri.records import Series


@dataclass(kw_only=True)
class Outcome:
    """What became of one input, or of one set or contrast of it.

    Attributes:
        input: its path.
        choice: which set or contrast, such as {"set": 1}; empty where the file holds only one.
        written: the files of the result; empty after a failure.
        skipped: whether `resume` found them finished already.
        error: why it failed, or None.
        notes: what was assumed or needs attention.
    """

    input: Path
    choice: Mapping[str, int] = field(default_factory=dict)
    written: tuple[Path, ...] = ()
    skipped: bool = False
    error: Exception | None = None
    notes: tuple[Note, ...] = ()

    @property
    def label(self) -> str:
        return " ".join([str(self.input), *(f"{counter} {value}" for counter, value in self.choice.items())])

    @property
    def failure(self) -> str:
        """The error in one line that names the input; empty if there is none."""
        if self.error is None:
            return ""
        expected = isinstance(self.error, InputError | OSError)
        text = " ".join((str(self.error) if expected else repr(self.error)).split())
        return text if text.startswith(self.label) else f"{self.label}: {text}"


@dataclass
class Observer:
    """Hears of a run as it goes. This one ignores all but the fraction done, which it passes to `progress`."""

    progress: Callable[[float], None] | None

    def note(self, outcome: Outcome, note: Note) -> None:
        """A note on one input, given once."""

    def solved(self, outcome: Outcome, index: int | None, series: Series) -> None:
        """A slice is done. `index` is None where there is only one."""

    def ended(self, outcome: Outcome) -> None:
        """An input was written, skipped or given up."""

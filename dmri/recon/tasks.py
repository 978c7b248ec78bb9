"""The pieces that a scan is split into. Each can be solved alone, here or on another machine."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from dmri.core.errors import InputError
from dmri.core.parallel import use_threads
from dmri.core.spelling import flag_prefix, spelling
from dmri.recon.one_slice import solve_slice
from dmri.recon.settings import Settings
from dmri.records import Scan, Series
from dmri.version import __version__

# A scan, or a function that reads it when its turn comes, so that waiting takes no memory.
Fetchable: TypeAlias = Scan | Callable[[], Scan]
# For each finished slice or plane by index, a function that gives it from memory or from its file.
Solved: TypeAlias = dict[int, Callable[[], Series]]


@dataclass(frozen=True, eq=False)
class Task:
    """Slice or plane number `index`. It writes nothing, so a scheduler may repeat it if its worker dies."""

    index: int
    scan: Fetchable
    settings: Settings
    flag_prefix: str | None = field(default_factory=flag_prefix.get)
    version: str = field(default_factory=lambda: __version__)

    def __call__(self, progress: Callable[[float], None] | None = None, threads: int | None = None) -> Series:
        if self.version != __version__:
            raise InputError(f"a worker has dmri {__version__} and this machine {self.version}; install one version")
        with spelling(self.flag_prefix), use_threads(threads):
            # No name holds a scan that is read here, so the solver can free its k-space.
            return solve_slice(self.scan() if callable(self.scan) else self.scan, self.settings, progress)


class Slices:
    """Slices that share nothing. Their result has a slice axis if `stacked`."""

    noun = "slice"

    def __init__(self, scans: Sequence[Fetchable], settings: Settings, *, stacked: bool) -> None:
        self._scans, self._settings, self._stacked = scans, settings, stacked
        self.count = len(scans)

    def tasks(self, finished: Container[int]) -> Iterator[Task]:
        return (Task(index, scan, self._settings) for index, scan in enumerate(self._scans) if index not in finished)

    def join(self, solved: Solved) -> Series:
        return Series.stack([solved[index]() for index in range(self.count)]) if self._stacked else solved[0]()

"""The pieces that a scan is split into. Each can be solved alone, here or on another machine."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from dmri.core.errors import InputError
from dmri.core.parallel import Threads, use_threads
from dmri.core.spelling import flag_prefix, spelling
from dmri.recon.one_slice import solve_slice
from dmri.recon.output_grid import on_output_grid
from dmri.recon.settings import Settings
from dmri.recon.slabs import solve_slab
from dmri.recon.steering import spread_start
from dmri.records import Scan, Series
from dmri.version import __version__

_KSPACE_COPIES = 2  # as it is read, and as it is prepared
_IMAGE_COPIES = 16  # the iterate, the Bregman variables and the like

# A scan, or a function that reads it when its turn comes, so that waiting takes no memory.
Fetchable: TypeAlias = Scan | Callable[[], Scan]
# For each finished slice or plane by index, a function that gives it from memory or from its file.
Solved: TypeAlias = dict[int, Callable[[], Series]]


@dataclass(frozen=True, eq=False)
class Task:
    """Slice or plane number `index`. It writes nothing, so a scheduler may repeat it if its worker dies.

    Attributes:
        memory: about how many bytes it needs while it runs.
        neighbours: the planes that follow it in its slab. The result then has them all as slices.
        subject: what warnings call it, if it is one of several slices.
    """

    index: int
    scan: Fetchable
    settings: Settings
    memory: float
    subject: str | None = None
    neighbours: tuple[Scan, ...] = ()
    flag_prefix: str | None = field(default_factory=flag_prefix.get)
    version: str = field(default_factory=lambda: __version__)

    @property
    def has_callback(self) -> bool:
        return self.settings.callback is not None

    @property
    def runs_users_code(self) -> bool:
        """Such code may not be safe to call from several threads at once."""
        model = self.settings.model
        named = all(isinstance(piece, str) for piece in (model if isinstance(model, tuple) else [model]))
        return not named or any(map(callable, vars(self.settings).values()))

    @property
    def indices(self) -> range:
        return range(self.index, self.index + 1 + len(self.neighbours))

    def __call__(self, progress: Callable[[float], None] | None = None, threads: Threads = None) -> Series:
        if self.version != __version__:
            raise InputError(f"a worker has dmri {__version__} and this machine {self.version}; install one version")
        with spelling(self.flag_prefix), use_threads(threads):
            if self.neighbours:
                assert isinstance(self.scan, Scan)
                return solve_slab((self.scan, *self.neighbours), self.settings, progress)
            # No name holds a scan that is read here, so the solver can free its k-space.
            series = solve_slice(
                self.scan() if callable(self.scan) else self.scan, self.settings, progress, self.index, self.subject
            )
            return on_output_grid(series)


def memory_needed(kspace_shape: Sequence[int], image_shape: Sequence[int]) -> float:
    """Bytes to solve one slice of (..., frame, coil, row, column) k-space."""
    frames, *frame_shape = kspace_shape[-4:]
    return 8.0 * frames * (_KSPACE_COPIES * math.prod(frame_shape) + _IMAGE_COPIES * math.prod(image_shape))


def _for_slice(settings: Settings, index: int, count: int) -> Settings:
    """With only that slice of the starting images."""
    start = settings.start
    if start is None or start.ndim < 4:
        return settings
    return replace(settings, start=spread_start(start, (count, *start.shape[1:]))[index])


class Slices:
    """Slices that share nothing. Their result has a slice axis if `stacked`."""

    noun = "slice"

    def __init__(self, scans: Sequence[Fetchable], settings: Settings, memory: float, *, stacked: bool) -> None:
        self._tasks = [
            Task(
                index,
                scan,
                _for_slice(settings, index, len(scans)),
                memory,
                f"slice {index}" if len(scans) > 1 else None,
            )
            for index, scan in enumerate(scans)
        ]
        self.count, self._stacked = len(scans), stacked

    def tasks(self, finished: Container[int]) -> Iterator[Task]:
        return (task for task in self._tasks if task.index not in finished)

    def join(self, solved: Solved) -> Series:
        return Series.stack([solved[index]() for index in range(self.count)]) if self._stacked else solved[0]()

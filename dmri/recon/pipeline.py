"""The one way from scans to series: split each into slices or planes, solve those, and join the results.

`dmri.reconstruct` brings one scan that is in memory, and a study brings files.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from dmri.core.errors import InputError
from dmri.core.parallel import use_threads
from dmri.recon.tasks import Slices, Task
from dmri.recon.volumes import Volume
from dmri.recon.workers import Cluster, ThisMachine, Workers
from dmri.records import Series

# A scan as `count` tasks, each of which is a `noun`, and the way to `join` their results.
Split: TypeAlias = Slices | Volume

_MOST_OPEN = 128  # each open reconstruction may hold a lock, and some systems allow a process only 256 open files


class Reconstruction(ABC):
    """One scan on its way through the pipeline. A subclass says where it comes from, and where its result goes.

    Attributes:
        weight: its share of the progress, in slices.
        split: from `start`, until it has ended.
        solved: the finished slices or planes, by index.
    """

    def __init__(self, weight: int = 1) -> None:
        self.weight, self.has_ended = weight, False
        self.split: Split | None = None
        self.solved: MutableMapping[int, Series] = {}

    @abstractmethod
    def start(self) -> Split | None:
        """Prepare and split the scan. None if there turns out to be nothing to solve."""

    def keep(self, index: int, series: Series) -> None:
        self.solved[index] = series

    @abstractmethod
    def finish(self) -> None:
        """Join what is `solved`, which by now is everything."""

    def fail(self, error: Exception) -> None:
        """Give up. The other reconstructions go on unless this raises."""
        raise error


def run_pipeline(
    reconstructions: Sequence[Reconstruction],
    *,
    threads: int | None = None,
    client: Any = None,
    progress: Callable[[float], None] | None = None,
) -> None:
    """Take each through to its end, on this machine or on the workers of a Dask `client`."""
    if reconstructions:
        workers = ThisMachine(threads) if client is None else Cluster(client, threads)
        with use_threads(threads), workers:
            _Pipeline(reconstructions, workers, progress).run()


def check_threads(threads: int | None) -> None:
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}; give 1 or more")


class _Pipeline:
    def __init__(
        self, reconstructions: Sequence[Reconstruction], workers: Workers, progress: Callable[[float], None] | None
    ) -> None:
        self._all, self._workers, self._progress = reconstructions, workers, progress
        self._owners: dict[Task, Reconstruction] = {}  # of the tasks that the workers have
        self._splitting: Reconstruction | None = None
        self._done: Counter[Reconstruction] = Counter()
        self._shown = 0.0

    def run(self) -> None:
        for reconstruction in self._all:
            self._splitting = reconstruction
            for task in self._tasks_of(reconstruction):
                self._owners[task] = reconstruction
                self._workers.submit(task)
                while self._workers.is_full or len(set(self._owners.values())) >= _MOST_OPEN:
                    self._collect()
                if reconstruction.has_ended:
                    break
            self._splitting = None
            self._finish_if_solved(reconstruction)
        while self._owners:
            self._collect()

    def _tasks_of(self, reconstruction: Reconstruction) -> Iterator[Task]:
        with self._guarded(reconstruction):
            reconstruction.split = reconstruction.start()
            if reconstruction.split:
                self._done[reconstruction] = len(reconstruction.solved)
                yield from reconstruction.split.tasks(set(reconstruction.solved))

    def _collect(self) -> None:
        """Wait for any task, and keep its result."""
        task, result = self._workers.next_done(self._show_progress)
        owner = self._owners[task]
        with self._guarded(owner):
            with _naming(owner.split, task):
                series = result()
            owner.keep(task.index, series)
            self._done[owner] += 1
        self._owners.pop(task, None)
        self._finish_if_solved(owner)

    def _finish_if_solved(self, reconstruction: Reconstruction) -> None:
        if not (reconstruction.has_ended or reconstruction in (self._splitting, *self._owners.values())):
            with self._guarded(reconstruction):
                reconstruction.finish()
                self._end(reconstruction)
        self._show_progress({})

    @contextmanager
    def _guarded(self, reconstruction: Reconstruction) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            reconstruction.fail(error)
            self._end(reconstruction)

    def _end(self, reconstruction: Reconstruction) -> None:
        reconstruction.has_ended, reconstruction.split, reconstruction.solved = True, None, {}
        for task in [task for task, owner in self._owners.items() if owner is reconstruction]:
            self._workers.cancel(task)
            del self._owners[task]

    def _show_progress(self, under_way: dict[Task, float]) -> None:
        """`under_way` holds the fraction done of the tasks that tell it."""
        if self._progress:
            shares = [(1.0, one) for one in self._all if one.has_ended]
            pieces = [*self._done.items(), *((self._owners[task], part) for task, part in under_way.items())]
            shares += [(count / one.split.count, one) for one, count in pieces if one.split]
            done = sum(share * one.weight for share, one in shares) / sum(one.weight for one in self._all)
            self._shown = max(self._shown, min(done, 1.0))
            self._progress(self._shown)


@contextmanager
def _naming(split: Split | None, task: Task) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if split is None or split.count == 1:
            raise
        raise InputError(f"{split.noun} {task.index}: {error}") from error

"""The one way from scans to series: split each into slices or planes, solve those, and join the results.

`dmri.reconstruct` brings one scan that is in memory, and a study brings files.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from dmri.core.errors import InputError
from dmri.core.parallel import use_threads
from dmri.recon.cluster import Cluster
from dmri.recon.tasks import Slices, Solved, Task
from dmri.recon.this_machine import ThisMachine
from dmri.recon.volumes import Volume
from dmri.records import Series

_MOST_OPEN = 128  # each open reconstruction may hold a lock, and some systems allow a process only 256 open files


class Reconstruction(ABC):
    """One scan on its way through the pipeline. A subclass says where it comes from, and where its result goes.

    Attributes:
        weight: its share of the progress, in slices.
        split: the scan as `count` tasks, each of which is a `noun`; from `start` until it has ended.
    """

    def __init__(self, weight: int = 1) -> None:
        self.weight, self.has_ended = weight, False
        self.split: Slices | Volume | None = None
        self.solved: Solved = {}

    @abstractmethod
    def start(self) -> None:
        """Set `split`, unless there turns out to be nothing to solve, and note what is `solved` already."""

    def keep(self, index: int, series: Series) -> None:
        self.solved[index] = lambda: series

    @abstractmethod
    def finish(self) -> None:
        """Join what is `solved`, which by now is everything."""

    def fail(self, error: Exception) -> None:
        """Give up. The other reconstructions go on unless this raises."""
        raise error


class Pipeline:
    """Takes reconstructions through to their ends, on this machine or on the workers of a Dask `client`."""

    def __init__(self, threads: int | None, client: Any, progress: Callable[[float], None] | None) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"threads is {threads}; give 1 or more")
        self.on_cluster = client is not None
        self._workers = Cluster[Task](client, threads) if self.on_cluster else ThisMachine(threads, self._show_progress)
        self._threads, self._progress, self._shown = threads, progress, 0.0
        self._owners: dict[Task, Reconstruction] = {}  # of the tasks in flight
        self._splitting: Reconstruction | None = None

    def run(self, reconstructions: Sequence[Reconstruction]) -> None:
        self._all = reconstructions
        try:
            with use_threads(self._threads):
                for reconstruction in reconstructions:
                    self._hand_out(reconstruction)
                while self._owners:
                    self._collect()
        finally:
            self._cancel(list(self._owners))
            self._workers.close()

    def _hand_out(self, reconstruction: Reconstruction) -> None:
        self._splitting = reconstruction
        for task in self._tasks_of(reconstruction):
            self._owners[task] = reconstruction
            self._workers.submit(task)
            while not self._workers.has_room_after(task) or len(set(self._owners.values())) >= _MOST_OPEN:
                self._collect()
            if reconstruction.has_ended:
                break
        self._splitting = None
        self._finish_if_solved(reconstruction)
        while isinstance(reconstruction.split, Volume):  # it is held in memory, so the next one waits for its end
            self._collect()

    def _tasks_of(self, reconstruction: Reconstruction) -> Iterator[Task]:
        with self._guarded(reconstruction):
            reconstruction.start()
            yield from reconstruction.split.tasks(set(reconstruction.solved)) if reconstruction.split else ()

    def _collect(self) -> None:
        """Wait for any task, and keep its result."""
        task = self._workers.next_done()
        owner = self._owners[task]
        with self._guarded(owner):
            try:
                series = self._workers.result(task)
            except InputError as error:
                if owner.split and owner.split.count > 1:
                    raise InputError(f"{owner.split.noun} {task.index}: {error}") from error
                raise
            del self._owners[task]
            for place, index in enumerate(task.indices):
                owner.keep(index, series.slice(place) if task.neighbours else series)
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
        self._cancel([task for task, owner in self._owners.items() if owner is reconstruction])

    def _cancel(self, tasks: list[Task]) -> None:
        for task in tasks:
            del self._owners[task]
            self._workers.cancel(task)

    def _show_progress(self, under_way: dict[Task, float]) -> None:
        """`under_way` holds the fraction done of the tasks that tell it."""
        if self._progress:
            counts: list[tuple[Reconstruction, float]] = [(one, len(one.solved)) for one in self._all]
            counts += [(self._owners[task], fraction * len(task.indices)) for task, fraction in under_way.items()]
            done = sum(one.weight * count / one.split.count for one, count in counts if one.split)
            done += sum(one.weight for one in self._all if one.has_ended)
            self._shown = max(self._shown, done / sum(one.weight for one in self._all))
            self._progress(self._shown)

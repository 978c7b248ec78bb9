"""Solving tasks side by side on this machine's cores.

Whole slices keep cores busier than the tiles of one slice do: they share nothing, and one is read while another is
solved. So each core takes a task, and cores that are left over help with the tiles of those that are running.
"""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass

from dmri.core.limits import machine_memory
from dmri.core.parallel import available_cores
from dmri.recon.tasks import Task
from dmri.records import Series

_MEMORY_SHARE = 0.5  # of the machine's, that tasks may take together; one alone is always let through
_PROGRESS_SECONDS = 0.1


@dataclass
class _Flight:
    future: Future[Series] | None = None  # None while the task has no company
    fraction: float = 0.0
    cancelled: bool = False


class ThisMachine:
    """Tasks in flight on `threads` threads in all. A task that has no company is solved in the calling thread.

    `watch` hears the fraction done of each task now and then, always in the calling thread.
    """

    def __init__(self, threads: int | None, watch: Callable[[dict[Task, float]], None]) -> None:
        self._cores, self._watch = threads or available_cores(), watch
        self._memory = _MEMORY_SHARE * machine_memory()
        self._pool = ThreadPoolExecutor(self._cores, thread_name_prefix="dmri-slice")
        self._flights: dict[Task, _Flight] = {}
        self._running: set[Task] = set()

    def has_room_after(self, task: Task) -> bool:
        """Whether another like it fits. One more than there are cores may wait, so that none idles during a write."""
        tasks = [*self._flights, task]
        one_by_one = self._cores == 1 or task.runs_users_code or sum(each.memory for each in tasks) > self._memory
        return len(tasks) <= (1 if one_by_one else self._cores + 1)

    def submit(self, task: Task) -> None:
        self._flights[task] = _Flight()
        for each, flight in self._flights.items():
            if flight.future is None and len(self._flights) > 1:
                flight.future = self._pool.submit(copy_context().run, self._solve, each, flight)

    def next_done(self) -> Task:
        while True:
            for task, flight in self._flights.items():
                if flight.future is None or flight.future.done():
                    return task
            self._watch({task: flight.fraction for task, flight in self._flights.items()})
            wait([each.future for each in self._flights.values() if each.future], _PROGRESS_SECONDS, FIRST_COMPLETED)

    def result(self, task: Task) -> Series:
        future = self._flights.pop(task).future
        return future.result() if future else task(lambda fraction: self._watch({task: fraction}))

    def cancel(self, task: Task) -> None:
        """A task that is running stops after its present iteration."""
        if flight := self._flights.pop(task, None):
            flight.cancelled = True
            if flight.future:
                flight.future.cancel()

    def close(self) -> None:
        self._pool.shutdown()

    def _solve(self, task: Task, flight: _Flight) -> Series:
        def progress(fraction: float) -> None:
            flight.fraction = fraction
            if flight.cancelled:
                raise CancelledError

        self._running.add(task)
        try:
            return task(progress, threads=lambda: max(self._cores // len(self._running), 1))
        finally:
            self._running.remove(task)

"""Where tasks are solved: on this machine, or on the workers of a Dask scheduler."""

import logging
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, Self, TypeAlias

from dmri.core.errors import InputError, import_extra
from dmri.core.notes import warn
from dmri.core.spelling import option
from dmri.recon.tasks import Task
from dmri.records import Series

Watcher: TypeAlias = Callable[[dict[Task, float]], None]

CONNECT_SECONDS = 5.0
HEAD_COUNT_SECONDS = 2.0  # between looks at whether a scheduler has any workers
_POLL_SECONDS = 0.02


class Workers(ABC):
    """Tasks in flight. Those that are left at the end of a `with` block are cancelled."""

    def __init__(self) -> None:
        self._pending: dict[Task, Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for task in list(self._pending):
            self.cancel(task)

    @property
    def is_full(self) -> bool:
        """Whether a result should be collected before the next task is made."""
        return False

    @abstractmethod
    def submit(self, task: Task) -> None: ...

    @abstractmethod
    def next_done(self, watch: Watcher) -> tuple[Task, Callable[[], Series]]:
        """Any task, and a function that gives its result or raises its error. `watch` hears the fractions done."""

    def cancel(self, task: Task) -> None:
        self._pending.pop(task, None)


class ThisMachine(Workers):
    """One task at a time, in the calling thread."""

    def __init__(self, threads: int | None) -> None:
        super().__init__()
        self._threads = threads

    @property
    def is_full(self) -> bool:
        return bool(self._pending)

    def submit(self, task: Task) -> None:
        self._pending[task] = None

    def next_done(self, watch: Watcher) -> tuple[Task, Callable[[], Series]]:
        task, _ = self._pending.popitem()
        return task, partial(task, self._threads, lambda fraction: watch({task: fraction}))


class Cluster(Workers):
    """The workers of a Dask client, which stays open. By default a task keeps to the one thread counted for it."""

    def __init__(self, client: Any, threads: int | None) -> None:
        super().__init__()
        if not isinstance(client, _distributed().Client):
            raise InputError(f"client is a {type(client).__name__}; give a distributed.Client, as Client(address)")
        self._client, self._threads, self._submitted = client, threads or 1, 0
        self._had_workers: bool | None = None
        self._next_head_count = 0.0

    def submit(self, task: Task) -> None:
        self._check_scheduler()
        self._submitted += 1
        # Earlier tasks go first, so that files finish one after another. A scan travels inside its task, since data
        # that were scattered would be lost with their worker.
        key = f"dmri-{uuid.uuid4().hex}"
        self._pending[task] = self._client.submit(task, self._threads, key=key, priority=-self._submitted)

    def next_done(self, watch: Watcher) -> tuple[Task, Callable[[], Series]]:
        while True:
            self._check_scheduler()
            for task, future in self._pending.items():
                if future.status in ("finished", "error", "cancelled"):
                    return task, partial(_result, self._pending.pop(task))
            time.sleep(_POLL_SECONDS)

    def cancel(self, task: Task) -> None:
        if future := self._pending.pop(task, None):
            future.release()

    def _check_scheduler(self) -> None:
        if self._client.status != "running":
            raise _lost_scheduler()
        if time.monotonic() < self._next_head_count:
            return
        try:
            has_workers = bool(self._client.nthreads())
        except OSError as error:
            raise _lost_scheduler() from error
        if not has_workers and self._had_workers is not False:
            state = "has lost its last worker" if self._had_workers else "has no workers yet"
            warn("no-workers", f"the scheduler {state}; waiting for one to join")
        self._had_workers, self._next_head_count = has_workers, time.monotonic() + HEAD_COUNT_SECONDS


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`. It never starts a cluster of its own."""
    distributed = _distributed()
    with ExitStack() as stack:
        # Dask logs a traceback for each lost connection, which we report in one line.
        logger = logging.getLogger("distributed.client")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        try:
            distributed.comm.get_address_host_port(address)  # a client takes 10 s to give up on a malformed one
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address!r} ({error}); start one with `dask scheduler` "
                f"and give its address as tcp://HOST:PORT, or leave out {option('client')}"
            ) from error
        yield stack.enter_context(client)


def _distributed() -> Any:
    return import_extra("distributed", "cluster", "running on a scheduler")


def _result(future: Any) -> Series:
    try:
        series: Series = future.result()
    except _distributed().KilledWorker as error:
        raise InputError(
            "each worker that tried it died, most likely for lack of memory; "
            "raise the workers' --memory-limit, or lower their --nthreads"
        ) from error
    except CancelledError as error:
        raise _lost_scheduler() from error
    finally:
        with suppress(RuntimeError):
            future.release()
    return series


def _lost_scheduler() -> InputError:
    remedy = f"start it again, and for files add {option('resume', True)}"
    return InputError(f"the scheduler went away or cancelled the work; {remedy}")

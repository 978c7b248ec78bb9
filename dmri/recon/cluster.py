"""Solving tasks on the workers of a Dask scheduler. Only a run that asks for one imports Dask."""

import logging
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Generic, Protocol, TypeVar

from dmri.core.errors import InputError, import_extra
from dmri.core.notes import warn
from dmri.core.spelling import option

CONNECT_SECONDS = 5.0
HEAD_COUNT_SECONDS = 2.0  # between looks at whether a scheduler has any workers
_POLL_SECONDS = 0.02


class Work(Protocol):
    """What a worker can be given: a slice, or one scan of a sweep."""

    @property
    def has_callback(self) -> bool: ...

    def __call__(self, *, threads: int) -> Any: ...


Piece = TypeVar("Piece", bound=Work)


class Cluster(Generic[Piece]):
    """The workers of a Dask client, which stays open. By default a task keeps to the one thread counted for it."""

    def __init__(self, client: Any, threads: int | None) -> None:
        if not isinstance(client, _distributed().Client):
            raise InputError(f"client is a {type(client).__name__}; give a distributed.Client, as Client(address)")
        self._client, self._threads, self._submitted, self._next_head_count = client, threads or 1, 0, 0.0
        self._futures: dict[Piece, Any] = {}
        self._had_workers: bool | None = None

    def has_room_after(self, task: Piece) -> bool:
        """The scheduler queues them, and a cluster that adapts grows with its queue."""
        return True

    def submit(self, task: Piece) -> None:
        if task.has_callback:
            raise InputError("the callback would run on the workers, out of sight; leave out it or the client")
        self._check_scheduler()
        self._submitted += 1
        # Earlier tasks go first, so that files finish one after another. A scan travels inside its task, since data
        # that were scattered would be lost with their worker.
        key = f"dmri-{uuid.uuid4().hex}"
        self._futures[task] = self._client.submit(task, threads=self._threads, key=key, priority=-self._submitted)

    def next_done(self) -> Piece:
        while True:
            self._check_scheduler()
            for task, future in self._futures.items():
                if future.status in ("finished", "error", "cancelled"):
                    return task
            time.sleep(_POLL_SECONDS)

    def result(self, task: Piece) -> Any:
        try:
            return self._futures[task].result()
        except _distributed().KilledWorker as error:
            raise InputError(
                "each worker that tried it died, most likely for lack of memory; "
                "raise the workers' --memory-limit, or lower their --nthreads"
            ) from error
        except CancelledError as error:
            raise _lost_scheduler() from error
        finally:
            self.cancel(task)

    def cancel(self, task: Piece) -> None:
        with suppress(KeyError, RuntimeError):
            self._futures.pop(task).release()

    def close(self) -> None:
        """The client is its owner's to close."""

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


def _lost_scheduler() -> InputError:
    remedy = f"start it again, and for files add {option('resume', True)}"
    return InputError(f"the scheduler went away or cancelled the work; {remedy}")

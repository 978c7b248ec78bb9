"""Solving slices on the workers of a Dask scheduler. Only a run that asks for one imports this."""

import logging
import time
import uuid
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from dmri.core.errors import InputError, import_extra
from dmri.core.parallel import use_threads
from dmri.io.loading import open_scan
from dmri.io.options import ReadOptions
from dmri.recon.settings import Settings
from dmri.recon.unit import reconstruct_unit
from dmri.records import Scan, Series
from dmri.study.fingerprint import checksums, side_files
from dmri.study.jobs import Job, Request
from dmri.version import __version__

Key = TypeVar("Key", bound=Hashable)

CONNECT_SECONDS = 5.0
_POLL_SECONDS = 0.02


def _distributed() -> Any:
    return import_extra("distributed", "cluster", "running on a scheduler")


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
                f"cannot reach a Dask scheduler at {address!r} ({error}); "
                "start one with `dask scheduler` and give its address as tcp://HOST:PORT, or leave out --scheduler"
            ) from error
        yield stack.enter_context(client)


def reconstruct_on(
    client: Any,
    scans: Sequence[Scan],
    settings: Settings,
    threads: int | None,
    progress: Callable[[float], None] | None = None,
) -> list[Series]:
    """Solve scans of one slice or volume each, which travel to the workers. The results keep their order."""
    results: dict[int, Series] = {}
    with Tasks[int](client) as tasks:
        for index, scan in enumerate(scans):
            tasks.submit_scan(index, scan, settings, threads)
        while len(results) < len(scans):
            index, collect = tasks.next_done()
            results[index] = collect()
            if progress:
                progress(len(results) / len(scans))
    return [results[index] for index in range(len(scans))]


class Tasks(Generic[Key]):
    """Slices in flight. Those that are left at the end of a `with` block are cancelled; the client stays open.

    Tasks write nothing, so the scheduler is free to repeat one whose worker has died.
    """

    def __init__(self, client: Any) -> None:
        if not isinstance(client, _distributed().Client):
            raise InputError(f"client is a {type(client).__name__}; give a distributed.Client, as Client(address)")
        self._client = client
        self._futures: dict[Key, Any] = {}
        self._submitted = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel(list(self._futures))

    def submit_slice(self, key: Key, job: Job, index: int, request: Request) -> None:
        """The worker reads the slice itself. It has its own working folder, so paths are made absolute."""
        path = job.path.absolute()
        sides: dict[str, Any] = {name: side.absolute() for name, side in side_files(job.options).items()}
        expected = {file: checksums(file) for file in (path, *sides.values())}
        options = replace(job.options, **sides)
        self._submit(key, _Task(_read_slice, (path, options, index, expected), request.settings, request.threads))

    def submit_scan(self, key: Key, scan: Scan, settings: Settings, threads: int | None) -> None:
        """The scan is part of the task: data that were scattered instead would be lost with their worker."""
        self._submit(key, _Task(_given, (replace(scan, reference=None),), settings, threads))

    def next_done(self) -> tuple[Key, Callable[[], Series]]:
        """Wait for any task. Returns its key, and a function that gives its result or raises its error."""
        while True:
            if self._client.status != "running":
                raise _lost_scheduler()
            for key, future in self._futures.items():
                if future.status in ("finished", "error", "cancelled"):
                    del self._futures[key]
                    return key, _collector(future)
            time.sleep(_POLL_SECONDS)

    def cancel(self, keys: Iterable[Key]) -> None:
        for key in keys:
            if key in self._futures:
                self._futures.pop(key).release()

    def _submit(self, key: Key, task: "_Task") -> None:
        if self._client.status != "running":
            raise _lost_scheduler()
        self._submitted += 1
        # Earlier slices go first, so that files finish one after another and not all at the end.
        self._futures[key] = self._client.submit(task, key=f"dmri-{uuid.uuid4().hex}", priority=-self._submitted)


class _Task:
    """One slice's work. As an object, it keeps Dask from searching its arguments for keys."""

    def __init__(self, read: Callable[..., Scan], arguments: tuple[Any, ...], settings: Settings, threads: int | None):
        self.read, self.arguments, self.settings, self.threads = read, arguments, settings, threads
        self.version = __version__

    def __call__(self) -> Series:
        if self.version != __version__:
            raise InputError(f"a worker has dmri {__version__} and this machine {self.version}; install one version")
        # By default a task keeps to the one thread that its worker counts for it.
        with use_threads(self.threads or 1):
            return reconstruct_unit(self.read(*self.arguments), self.settings)


def _given(scan: Scan) -> Scan:
    return scan


def _read_slice(path: Path, options: ReadOptions, index: int, expected: dict[Path, list[int]]) -> Scan:
    for file, sums in expected.items():
        if checksums(file) != sums:
            raise InputError(
                f"a worker finds {file} missing or different; keep it unchanged, "
                "on storage that every worker sees under the same path"
            )
    return open_scan(path, options).read(index)


def _collector(future: Any) -> Callable[[], Series]:
    def collect() -> Series:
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

    return collect


def _lost_scheduler() -> InputError:
    return InputError("the scheduler went away or cancelled the work; start it again, and add --resume")

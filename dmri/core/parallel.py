"""Threads for work that is split into tiles. NumPy and FFTW release the GIL, so tiles run side by side."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import chain
from typing import TypeAlias, TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# A count, or a function that gives it where that changes as other work starts and ends. None means every core.
Threads: TypeAlias = int | Callable[[], int] | None

_thread_count: ContextVar[Threads] = ContextVar("thread_count", default=None)


def available_cores() -> int:
    """The cores that this process may use, which a batch system may have restricted."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _SerialBlas:
    """BLAS has one thread count for the whole process, so only the last caller to leave restores it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = threadpool_limits(1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


_serial_blas = _SerialBlas()


@contextmanager
def use_threads(count: Threads) -> Iterator[None]:
    """Let `map_tiles` use `count` threads (None: as before, at first every core), and hold BLAS to one each."""
    token = _thread_count.set(count or _thread_count.get())
    try:
        with _serial_blas:
            yield
    finally:
        _thread_count.reset(token)


class _Helpers:
    """The threads that work beside a caller. They may use every core of the caller's but the one that it is on.

    Linux tends to wake a thread on the core that woke it, above all in a virtual machine. A tile is over long before it
    would be moved from there, so the two would take turns on one core.
    """

    def __init__(self) -> None:
        self._threads: list[int] = []
        self._cores: set[int] = set()
        self._pool = ThreadPoolExecutor(max(available_cores() - 1, 1), "dmri", initializer=self._enrol)
        self._present_core = getattr(ctypes.CDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None

    def start(self, work: Callable[[int], None], numbers: range) -> list[Future[None]]:
        if self._present_core and (cores := os.sched_getaffinity(0) - {self._present_core()}) != self._cores:
            self._cores = cores
            for thread in self._threads:
                self._place(thread)
        return [self._pool.submit(copy_context().run, work, number) for number in numbers]

    def _enrol(self) -> None:
        self._threads.append(threading.get_native_id())
        self._place(threading.get_native_id())

    def _place(self, thread: int) -> None:
        if cores := self._cores:
            with suppress(OSError):  # a sandbox may forbid it
                os.sched_setaffinity(thread, cores)


@cache
def _helpers(process_id: int) -> _Helpers:
    """One team a process, since threads do not survive a fork."""
    return _Helpers()


def map_tiles(function: Callable[[Item], Result], tiles: Iterable[Item]) -> list[Result]:
    """`[function(tile) for tile in tiles]` on the threads of `use_threads`. Calls inside a tile run serially.

    Each thread starts at a place of its own and goes round, taking the tiles that are still free. So successive passes
    over a series mostly give a core the same frames, which are still in its cache.
    """
    items = list(tiles)
    count = _thread_count.get() or available_cores
    thread_count = min(count() if callable(count) else count, len(items))
    if thread_count < 2:
        return [function(tile) for tile in items]
    results: dict[int, Result] = {}
    takers: dict[int, int] = {}
    failed = threading.Event()

    def work(thread: int) -> None:
        token, first = _thread_count.set(1), len(items) * thread // thread_count
        try:
            for index in chain(range(first, len(items)), range(first)):
                if failed.is_set():
                    return
                if takers.setdefault(index, thread) == thread:
                    results[index] = function(items[index])
        except BaseException:
            failed.set()
            raise
        finally:
            _thread_count.reset(token)

    helpers = _helpers(os.getpid()).start(work, range(1, thread_count))
    try:
        work(0)
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[index] for index in range(len(items))]


def spans(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into the fewest even runs of at most `size`."""
    count = -(-length // max(size, 1))
    return [slice(length * index // count, length * (index + 1) // count) for index in range(count)]

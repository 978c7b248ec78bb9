"""Threads for work that is split into tiles. NumPy and FFTW release the GIL, so tiles run side by side."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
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


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool a process, since threads do not survive a fork."""
    return ThreadPoolExecutor(available_cores(), thread_name_prefix="dmri")


def map_tiles(function: Callable[[Item], Result], tiles: Iterable[Item]) -> list[Result]:
    """`[function(tile) for tile in tiles]` on the threads of `use_threads`. Calls inside a tile run serially."""
    numbered = list(enumerate(tiles))
    count = _thread_count.get() or available_cores
    helper_count = min(count() if callable(count) else count, len(numbered)) - 1
    if helper_count < 1:
        return [function(tile) for _, tile in numbered]
    results: dict[int, Result] = {}
    waiting = iter(numbered)
    failed = threading.Event()

    def work() -> None:
        token = _thread_count.set(1)
        try:
            for index, tile in waiting:
                if failed.is_set():
                    return
                results[index] = function(tile)
        except BaseException:
            failed.set()
            raise
        finally:
            _thread_count.reset(token)

    helpers = [_pool(os.getpid()).submit(copy_context().run, work) for _ in range(helper_count)]
    try:
        work()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[index] for index in range(len(numbered))]


def spans(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into the fewest even runs of at most `size`."""
    count = -(-length // max(size, 1))
    return [slice(length * index // count, length * (index + 1) // count) for index in range(count)]

"""Reusable FFTW plans, each thread with its own, and the per-user cache of FFTW's wisdom."""

import contextlib
import ctypes
import hashlib
import importlib.machinery
import importlib.util
import math
import platform
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dmri import kernels
from dmri.core.arrays import Array
from dmri.core.cache import cache_folder

_PLANNING_SECONDS = 1.0
_PLANS_KEPT = 16
_MEASURE, _ESTIMATE = 0, 64  # FFTW's flags
_planning, _loading = threading.Lock(), threading.Lock()
_local = threading.local()


class Plan:
    """Unscaled FFTs between two complex64 buffers that the plan owns, and that callers copy in and out of.

    `forward()` takes `buffer` to `spectrum`, and `backward()` takes it back; each leaves its input as it was.
    Transforms of the last axis are about twice as fast as those of any other.
    """

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...], timed: bool = True) -> None:
        """A plan that is not `timed` may be a little slower, but takes no time to make."""
        with _planning:
            fftw = _binding()
            known = fftw.export_wisdom()
            self.buffer = fftw.empty_aligned(shape, np.complex64)
            self.spectrum = fftw.empty_aligned(shape, np.complex64)
            options = {"axes": axes, "threads": 1, "planning_timelimit": _PLANNING_SECONDS}
            options["flags"] = ["FFTW_MEASURE" if timed else "FFTW_ESTIMATE"]
            forward = fftw.FFTW(self.buffer, self.spectrum, direction="FFTW_FORWARD", **options)
            backward = fftw.FFTW(self.spectrum, self.buffer, direction="FFTW_BACKWARD", **options)
            if timed and fftw.export_wisdom() != known:
                _store_wisdom(fftw.export_wisdom())
        self.forward = forward.execute
        self.backward = backward.execute


def plan_for(shape: tuple[int, ...], axes: tuple[int, ...], timed: bool = True) -> Plan:
    """This thread's plan for a tile. Operators hold no plans themselves, so they pickle and share them."""
    plans: dict[object, Plan] = _local.__dict__.setdefault("plans", {})
    if (shape, axes, timed) not in plans:
        if len(plans) >= _PLANS_KEPT:
            del plans[next(iter(plans))]
        plans[shape, axes, timed] = Plan(shape, axes, timed)
    return plans[shape, axes, timed]


def fast_size(least: float) -> int:
    """The smallest multiple of 8 from `least` on that FFTW is fast at."""
    return min(odd << max(3, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5, 7, 9, 15, 25))


def transform_for_kernels(length: int, side_by_side: int = 1) -> Any:
    """The `Transform` of kernels/vectors.h, with which compiled code runs FFTW; None if it cannot.

    It takes one row to another, and keeps its input. With `side_by_side`, it transforms the first axis of a
    (length, side_by_side) array in place.
    """
    return _bare_transform(length, side_by_side) if kernels.available() else None


@cache
def _bare_transform(length: int, side_by_side: int) -> Any:
    """pyFFTW does not give its plans away, so these are made in the FFTW that it loaded, from the wisdom of its own."""
    try:
        library = ctypes.CDLL(_binding().__file__)
        make, execute = library.fftwf_plan_many_dft, library.fftwf_execute_dft
    except (OSError, AttributeError):
        return None
    if side_by_side == 1:
        example = Plan((length,), (-1,))
        source, result, effort = example.buffer, example.spectrum, _MEASURE
    else:  # these are one piece of straight code each, so there is nothing to time
        source = result = kernels.aligned_zeros(length, side_by_side)
        effort = _ESTIMATE
    make.restype = ctypes.c_void_p

    def plan(source: Array, result: Array, sign: int) -> int:
        layouts = [part for array in (source, result) for part in (array.ctypes, None, side_by_side, 1)]
        return int(make(1, ctypes.byref(ctypes.c_int(length)), side_by_side, *layouts, sign, effort))

    with _planning:
        plans = plan(source, result, -1), plan(result, source, 1)
    return kernels.struct(ctypes.cast(execute, ctypes.c_void_p).value, *plans)


def _binding() -> Any:
    with _loading:  # the compiled module refuses to be loaded twice, as two threads might
        return _load_binding()


@cache
def _load_binding() -> Any:
    fftw = _import_compiled_module()
    with contextlib.suppress(OSError, RuntimeError):
        digest, _, stored = wisdom_path().read_bytes().partition(b"\n")
        if digest == _digest(stored):
            fftw.import_wisdom(tuple(stored.split(b"\0")))
    return fftw


def _import_compiled_module() -> Any:
    """pyFFTW's compiled module alone: its package imports SciPy and Dask, which takes longer than a small solve."""
    package = None if "pyfftw" in sys.modules else importlib.util.find_spec("pyfftw")
    folders = package.submodule_search_locations if package else None
    spec = importlib.machinery.PathFinder.find_spec("pyfftw.pyfftw", folders) if folders else None
    if spec is not None and spec.loader is not None:
        with contextlib.suppress(ImportError):
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            sys.modules.pop(spec.name, None)  # a later `import pyfftw` attaches only the modules that it loads itself
            return module
    return importlib.import_module("pyfftw.pyfftw")


def wisdom_path() -> Path:
    """One file for each machine, since a home folder may be shared across a cluster."""
    return cache_folder() / f"fftw-wisdom-{_digest(platform.node().encode()).decode()[:12]}"


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _store_wisdom(wisdom: tuple[bytes, ...]) -> None:
    content = b"\0".join(wisdom)
    with contextlib.suppress(OSError, RuntimeError):
        path = wisdom_path()
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch, "wisdom")
            draft.write_bytes(_digest(content) + b"\n" + content)
            draft.replace(path)

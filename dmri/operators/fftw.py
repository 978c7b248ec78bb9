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
from dmri.core.cache import cache_folder

_PLANNING_SECONDS = 1.0
_PLANS_KEPT = 16
_MEASURE = 0  # FFTW_MEASURE, as in pyFFTW's plans
_planning = threading.Lock()
_local = threading.local()


class Plan:
    """Unscaled FFTs between two complex64 buffers that the plan owns, and that callers copy in and out of.

    `forward()` takes `buffer` to `spectrum`, and `backward()` takes it back; each leaves its input as it was.
    Transforms of the last axis are about twice as fast as those of any other.
    """

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...]) -> None:
        with _planning:
            fftw = _binding()
            known = fftw.export_wisdom()
            self.buffer = fftw.empty_aligned(shape, np.complex64)
            self.spectrum = fftw.empty_aligned(shape, np.complex64)
            options = {"axes": axes, "threads": 1, "planning_timelimit": _PLANNING_SECONDS}
            forward = fftw.FFTW(self.buffer, self.spectrum, direction="FFTW_FORWARD", **options)
            backward = fftw.FFTW(self.spectrum, self.buffer, direction="FFTW_BACKWARD", **options)
            if fftw.export_wisdom() != known:
                _store_wisdom(fftw.export_wisdom())
        self.forward = forward.execute
        self.backward = backward.execute


def plan_for(shape: tuple[int, ...], axes: tuple[int, ...]) -> Plan:
    """This thread's plan for a tile. Operators hold no plans themselves, so they pickle and share them."""
    plans: dict[object, Plan] = _local.__dict__.setdefault("plans", {})
    if (shape, axes) not in plans:
        if len(plans) >= _PLANS_KEPT:
            del plans[next(iter(plans))]
        plans[shape, axes] = Plan(shape, axes)
    return plans[shape, axes]


def fast_size(least: float) -> int:
    """The smallest multiple of 8 from `least` on that FFTW is fast at."""
    return min(odd << max(3, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5, 7, 9, 15, 25))


def transform_for_kernels(length: int) -> Any:
    """The `Transform` of kernels/vectors.h, with which compiled code runs FFTW; None if it cannot."""
    return _bare_transform(length) if kernels.available() else None


@cache
def _bare_transform(length: int) -> Any:
    """pyFFTW does not give its plans away, so these are made in the FFTW that it loaded, from the wisdom of its own."""
    example = Plan((length,), (-1,))
    try:
        library = ctypes.CDLL(_binding().__file__)
        make, execute = library.fftwf_plan_dft_1d, library.fftwf_execute_dft
    except (OSError, AttributeError):
        return None
    make.argtypes = ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_uint
    make.restype = ctypes.c_void_p
    buffer, spectrum = example.buffer.ctypes.data, example.spectrum.ctypes.data
    with _planning:
        forward, backward = make(length, buffer, spectrum, -1, _MEASURE), make(length, spectrum, buffer, 1, _MEASURE)
    return kernels.struct(ctypes.cast(execute, ctypes.c_void_p).value, forward, backward)


@cache
def _binding() -> Any:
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

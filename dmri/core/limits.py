"""Sizes that dmri refuses, so that a damaged header cannot exhaust the machine."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from dmri.core.errors import InputError

AXIS_LIMITS = {"slice": 4096, "frame": 65536, "coil": 1024, "y": 8192, "x": 16384, "spoke": 1 << 20, "sample": 1 << 20}
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> float:
    """Bytes of memory on this machine or in this container; infinite where the system does not say."""
    try:
        sizes = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    except (AttributeError, ValueError, OSError):
        return math.inf
    for path in _CONTAINER_LIMITS:
        try:
            sizes.append(float(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(sizes)


def check_memory(what: str, byte_count: float) -> None:
    """Refuse, before allocating it, something larger than the machine's memory."""
    if byte_count > machine_memory():
        raise InputError(
            f"{what} needs {byte_count / 1e9:.3g} GB, but this machine has {machine_memory() / 1e9:.3g} GB; "
            "check that the sizes are right, or use a larger machine"
        )


def check_axes(what: str, sizes: Mapping[str, int]) -> None:
    """Refuse declared sizes, keyed as in AXIS_LIMITS, that are empty or beyond the limits."""
    needed = 8 * math.prod(float(size) for size in sizes.values())
    for axis, size in sizes.items():
        if not 1 <= size <= AXIS_LIMITS[axis]:
            raise InputError(
                f"{what} declares {size} along {axis}, outside the limit of 1 to {AXIS_LIMITS[axis]} "
                f"(it would need {needed / 1e9:.3g} GB); check the header and the axis order"
            )


def check_scan_size(
    what: str, shape: Sequence[int], image_shape: Sequence[int] | None, *, cartesian: bool, volume: bool
) -> None:
    """Refuse (slice, frame, coil, y or spoke, x or sample) k-space, and its images where their size is known."""
    slices, frames, coils, rows, columns = shape
    names = ("slice", "frame", "coil", *(("y", "x") if cartesian else ("spoke", "sample")))
    check_axes(what, dict(zip(names, shape, strict=True)))
    ny, nx = image_shape or (1, 1)
    check_axes(f"the image series of {what}", {"frame": frames, "y": ny, "x": nx})
    largest = max(float(frames) * coils * rows * columns, float(max(frames, coils)) * ny * nx)
    check_memory(f"{'the volume' if volume else 'one slice'} of {what}", 8 * largest * (slices if volume else 1))

"""The sets and echoes of one scan as one Scan, so that they share coils and scale, and their phases can be compared."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dmri.core.frames import FrameAxis
from dmri.core.limits import machine_memory
from dmri.core.notes import Note
from dmri.core.spelling import option
from dmri.io.source import ScanSource
from dmri.records import Scan

JOINED_COUNTERS = ("contrast", "set")
_COPIES = 3  # of a slice's k-space: as it is read, as it is joined, and as the solver works on it


def join_sets(source: ScanSource, open_one: Callable[[Mapping[str, int]], ScanSource]) -> ScanSource:
    """`source` with its sets and contrasts as outer frame axes. `open_one` opens it with some counters chosen.

    It stays as it is while another counter is still to be chosen, and also, with a warning, if they cannot be joined.
    """
    counters = source.counters
    if not counters or not set(counters) <= set(JOINED_COUNTERS):
        return source
    parts = [open_one(dict(zip(counters, step, strict=True))) for step in itertools.product(*counters.values())]
    first = parts[0]
    if obstacle := _obstacle(parts):
        kinds = " and ".join(f"{name}s" for name in counters)
        text = f"the {kinds} {obstacle}, so each is reconstructed alone, and their phases cannot be compared"
        return replace(source, notes=(*source.notes, Note("sets-apart", text, "warning")))
    slices, frames, *sizes = first.shape
    outer = [FrameAxis(name, len(values), numbers=_unless_plain(values)) for name, values in counters.items()]
    axes = (*outer, *(first.frame_axes or [FrameAxis("time", frames)]))
    return replace(
        first,
        shape=(slices, frames * len(parts), sizes[0], sizes[1], sizes[2]),
        frame_axes=axes,
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        read=lambda index: _joined([part.read(index) for part in parts], axes),
    )


def _obstacle(parts: Sequence[ScanSource]) -> str:
    first = parts[0]
    layouts = {(part.shape, part.image_shape, part.cartesian, part.volume, part.frame_axes) for part in parts}
    if len(layouts) > 1:
        return "differ in size"
    places = first.geometry.placement(first.shape[0])
    for part in parts:
        if not all(map(_are_close, part.geometry.placement(first.shape[0]), places)):
            return "lie in different places"
    needed = 8.0 * _COPIES * len(parts) * math.prod(first.shape[0 if first.volume else 1 :])
    return "do not fit in memory together" if needed > machine_memory() else ""


def _are_close(one: Any, other: Any) -> bool:
    return np.allclose(one, other, atol=0.05)


def _unless_plain(values: tuple[int, ...]) -> tuple[int, ...]:
    return () if values == tuple(range(len(values))) else values


def _joined(scans: Sequence[Scan], axes: tuple[FrameAxis, ...]) -> Scan:
    """Coil maps, calibration lines and noise belong to the coils, so those of the first scan that has any serve all."""
    first, fields = scans[0], dict[str, Any]()
    along = first.kspace.ndim - 4
    for name in ("kspace", "point_mask", "trajectory", "reference"):
        arrays = [getattr(scan, name) for scan in scans]
        fields[name] = None if any(array is None for array in arrays) else np.concatenate(arrays, along)
    for name in ("maps", "calibration", "noise"):
        fields[name] = next((array for scan in scans if (array := getattr(scan, name)) is not None), None)
    notes = [note for scan in scans for note in scan.notes]
    if any(scan.maps is not None and not np.array_equal(scan.maps, fields["maps"]) for scan in scans):
        remedy = f"to use each one's own, choose it with {option('select')}"
        notes.append(Note("maps-shared", f"the first of the sets' coil maps serve them all; {remedy}", "warning"))
    selected = {name: index for name, index in first.reading.get("select", {}).items() if name not in JOINED_COUNTERS}
    return replace(
        first,
        mask=fields.pop("point_mask"),
        frame_axes=axes,
        notes=tuple(dict.fromkeys(notes)),
        reading={**first.reading, "select": selected},
        **fields,
    )

"""The sets and echoes of one scan as one Scan, so that they share coils and scale, and their phases can be compared."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array, mostly_zeros
from dmri.core.frames import SEPARATE_AXES, FrameAxis
from dmri.core.limits import machine_memory
from dmri.core.notes import Note
from dmri.core.spelling import option
from dmri.io.adjust import changed
from dmri.io.options import ReadOptions
from dmri.io.source import ScanSource
from dmri.records import Scan

_COPIES = 3  # of a slice's k-space: as it is read, as it is joined, and as the solver works on it


def join_sets(open_one: Callable[[Mapping[str, int]], ScanSource], options: ReadOptions) -> ScanSource:
    """A source with its sets and contrasts as outer frame axes. `open_one` opens it with some more counters chosen.

    They stay counters while another is still to be chosen, and also if they cannot be joined.
    """
    source = open_one({})
    counters = source.counters
    if not counters:
        return _noted_if_alone(source, options)
    if not set(counters) <= set(SEPARATE_AXES):
        return source
    parts = [open_one(dict(zip(counters, step, strict=True))) for step in itertools.product(*counters.values())]
    first = parts[0]
    if not _can_join(parts):
        return source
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


def _noted_if_alone(source: ScanSource, options: ReadOptions) -> ScanSource:
    chosen = [f"{name} {number}" for name, number in options.select.items() if name in SEPARATE_AXES]
    if not chosen:
        return source
    text = f"{' '.join(chosen)} is taken alone, so its phase cannot be compared with that of the others"
    alone = Note("set-alone", text, option="select")
    return changed(source, lambda scan, _: scan.described(notes=(*scan.notes, alone)))


def _can_join(parts: Sequence[ScanSource]) -> bool:
    """Whether they are alike in size and place, and fit in memory together."""
    first = parts[0]
    if len({(part.shape, part.image_shape, part.cartesian, part.volume, part.frame_axes) for part in parts}) > 1:
        return False
    centres, directions = zip(*(part.geometry.placement(first.shape[0]) for part in parts), strict=True)
    in_place = np.allclose(centres, centres[0], atol=0.1) and np.allclose(directions, directions[0], atol=1e-3)
    needed = 8.0 * _COPIES * len(parts) * math.prod(first.shape[0 if first.volume else 1 :])
    return in_place and needed <= machine_memory()


def _unless_plain(values: tuple[int, ...]) -> tuple[int, ...]:
    return () if values == tuple(range(len(values))) else values


def _joined_kspace(scans: Sequence[Scan]) -> Array:
    """Only readouts that were measured are copied, so the rest of an undersampled grid takes no memory."""
    *lead, frames, coils, rows, columns = scans[0].kspace.shape
    joined = mostly_zeros((*lead, len(scans), frames, coils, rows, columns))
    for scan, target in zip(scans, np.moveaxis(joined, -5, 0), strict=True):
        for frame in np.ndindex(*lead, frames):
            taken = scan.point_mask[frame].any(axis=-1)
            target[frame][:, taken] = scan.kspace[frame][:, taken]
    return joined.reshape(*lead, -1, coils, rows, columns)


def _joined(scans: Sequence[Scan], axes: tuple[FrameAxis, ...]) -> Scan:
    """Coil maps, calibration lines and noise belong to the coils, so those of the first scan that has any serve all."""
    first, fields = scans[0], dict[str, Any]()
    along = first.kspace.ndim - 4
    for name in ("point_mask", "trajectory", "reference"):
        arrays = [getattr(scan, name) for scan in scans]
        fields[name] = None if any(array is None for array in arrays) else np.concatenate(arrays, along)
    fields["kspace"] = _joined_kspace(scans)
    for name in ("maps", "calibration", "noise"):
        fields[name] = next((array for scan in scans if (array := getattr(scan, name)) is not None), None)
    notes = [note for scan in scans for note in scan.notes]
    if any(scan.maps is not None and not np.array_equal(scan.maps, fields["maps"]) for scan in scans):
        remedy = f"to use each one's own, choose it with {option('select')}"
        notes.append(Note("maps-shared", f"the first of the sets' coil maps serve them all; {remedy}", "warning"))
    joined = {axis.name for axis in axes}
    selected = {name: number for name, number in first.reading["select"].items() if name not in joined}
    return replace(
        first,
        mask=fields.pop("point_mask"),
        frame_axes=axes,
        notes=tuple(dict.fromkeys(notes)),
        acquisition={
            name: fact
            for name, fact in first.acquisition.items()
            if all(fact == one.acquisition.get(name) for one in scans)
        },
        reading={**first.reading, "select": selected},
        **fields,
    )

"""What a Scan and the Series made from it both say of themselves."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

from dmri.core.errors import InputError
from dmri.core.frames import FrameAxis
from dmri.core.notes import Note, as_note


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Description:
    """The fields that pass from a file to its Scan, its Series and its outputs. JSON can hold them all.

    Attributes:
        name: of the file that the data came from.
        identifiers: patient and study fields by DICOM keyword; empty unless asked for on loading.
        notes: what was assumed, left out or needs attention. Each is a string with a `code`, `level` and `option`.
        acquisition: how the scan was acquired, by DICOM keyword and in DICOM's units, such as "EchoTime" in ms.
            Where a scan has several echoes, "EchoTimes" lists them by contrast.
        reading: the options that the file was read with, as keywords of `dmri.load`, with its name as "path".
        gating: the signals, rates and counts behind a gated scan, under "slices", one record for each.
            A continuous simulation has its "triggers" and its truth here, and any other scan nothing.
        output_grid: what is still to be done to the solved images: how many "planes" of a slab to keep, the
            "voxel_size" (dz, dy, dx) in mm to interpolate to, and whether to turn them "upright". Empty if nothing is.
        frame_axes: where the frames are not simply successive times, the axes that they flatten, slowest first.
    """

    name: str = ""
    identifiers: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    acquisition: Mapping[str, Any] = field(default_factory=dict)
    reading: Mapping[str, Any] = field(default_factory=dict)
    gating: Mapping[str, Any] = field(default_factory=dict)
    output_grid: Mapping[str, Any] = field(default_factory=dict)
    frame_axes: tuple[FrameAxis, ...] = ()

    def description(self) -> dict[str, Any]:
        """These fields, as arguments for another Scan or Series."""
        return {item.name: getattr(self, item.name) for item in fields(Description)}

    def described(self, **changes: Any) -> Self:
        """With some of these fields changed. `dataclasses.replace` would check every sample again."""
        result = copy.copy(self)
        vars(result).update(changes)
        return result

    def _gating_of(self, index: int) -> Mapping[str, Any]:
        """The gating of one slice. The slices of a volume have one record between them."""
        records = self.gating.get("slices")
        return {"slices": [records[index % len(records)]]} if isinstance(records, list) and records else self.gating

    def _check_description(self, frame_count: int) -> None:
        object.__setattr__(self, "notes", tuple(map(as_note, self.notes)))
        axes = [FrameAxis(*axis) for axis in self.frame_axes]
        object.__setattr__(self, "frame_axes", tuple(axis._replace(numbers=tuple(axis.numbers)) for axis in axes))
        if self.frame_axes and math.prod(axis.size for axis in self.frame_axes) != frame_count:
            sizes = " x ".join(f"{axis.size} ({axis.name})" for axis in self.frame_axes)
            raise InputError(f"the frame axes make {sizes} frames, but there are {frame_count}; correct or drop them")


def joined_gating(slices: Sequence[Mapping[str, Any]]) -> Mapping[str, Any]:
    """The `gating` of a stack, from that of each of its slices."""
    records = [record for gating in slices for record in gating.get("slices", ())]
    return {"slices": records} if records else slices[0]

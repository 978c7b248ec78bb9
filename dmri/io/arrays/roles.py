"""What a mask, coil maps and a trajectory look like, and naming the axes of an array by the sizes of its k-space.

An array is tried in the order of the k-space file's axes, and in the order that is usual for its own format.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dmri.core.notes import Note
from dmri.io import formats
from dmri.io.arrays import Container, StoredArray
from dmri.io.arrays.axes import COMPLEX, LabelledArray
from dmri.io.arrays.layouts import MAPS_NAMES, TRAJECTORY_NAMES, bart_axes
from dmri.io.source import ScanSource
from dmri.records.axes import UNNAMED, Fit, scan_axes, split_axes
from dmri.records.masks import mask_fit

_ANY_LENGTH = range(2, 1 << 48)


@dataclass(frozen=True)
class Grid:
    """The k-space that a companion must agree with.

    Attributes:
        sizes: by axis name, in the order (slice or z, frame, coil, y or spoke, x or sample).
        image_shape: (ny, nx) of the maps; None while it is open.
        order: the names of the axes in the k-space file.
        column_major: as in the Container of the k-space.
        kspace: the file and the name of the k-space array, which is no companion of its own.
    """

    sizes: Mapping[str, int]
    image_shape: tuple[int, int] | None
    order: tuple[str, ...]
    column_major: bool = False
    kspace: tuple[Path, str] | None = None

    @staticmethod
    def of(source: ScanSource) -> "Grid":
        names = scan_axes(volume=source.volume, cartesian=source.cartesian)
        shape = source.shape[-2:] if source.cartesian else source.image_shape
        return Grid(dict(zip(names, source.shape, strict=True)), shape, names)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.sizes)


@dataclass(frozen=True)
class Companion:
    """An array with named axes, and the note that says how it is read. A trajectory may be angles, in radians."""

    array: LabelledArray
    note: Note
    holds_angles: bool = False


@dataclass(frozen=True)
class Role:
    """What one kind of companion looks like.

    Attributes:
        keyword: the option that gives it.
        names: a pattern for what its array is usually called.
        fit: the axes that it may have.
        row_major, column_major, bart: its usual orders.
    """

    what: str
    keyword: str
    names: str
    fit: Fit
    row_major: Sequence[tuple[str, ...]]
    column_major: Sequence[tuple[str, ...]]
    bart: tuple[str, ...]


def mask_role(grid: Grid) -> Role:
    lead, _, _, row, column = grid.names
    return Role(
        "mask",
        "mask",
        r"\w*mask\w*|pattern",
        *mask_fit(grid.sizes),
        [(column, row, lead, "frame")],
        bart_axes(("x", "y", "z") if row == "y" else (UNNAMED, "sample", "spoke")),
    )


def maps_role(grid: Grid) -> Role:
    lead = grid.names[0]
    ny, nx = ([size] for size in grid.image_shape) if grid.image_shape else (_ANY_LENGTH, _ANY_LENGTH)
    return Role(
        "coil maps",
        "maps",
        "|".join(MAPS_NAMES),
        Fit(
            {lead: [grid.sizes[lead]], "set": [2], "coil": [grid.sizes["coil"]], "y": ny, "x": nx},
            {"set": False, lead: True},
        ),
        [(lead, "set", "coil", "y", "x"), ("set", "coil", lead, "y", "x")],
        [("x", "y", lead, "coil", "set"), ("x", "y", "coil", lead)],
        bart_axes(("x", "y", "z"), {4: "set", 11: UNNAMED}),
    )


def trajectory_role(grid: Grid) -> Role:
    lead = grid.names[0]
    own = tuple(name for name in grid.order if name in (lead, "frame", "spoke", "sample"))
    usual = (lead, "frame", "spoke", "sample")
    return Role(
        "trajectory",
        "trajectory",
        "|".join(TRAJECTORY_NAMES),
        Fit(
            {name: [grid.sizes[name]] for name in usual} | {"direction": [2, 3]},
            {"direction": True, "frame": True, lead: False},
        ),
        [order for axes in (own, usual) for order in ((*axes, "direction"), ("direction", *axes))],
        [order for axes in (own, usual[::-1]) for order in (("direction", *axes), (*axes, "direction"))],
        bart_axes(("direction", "sample", "spoke")),
    )


def fitting(arrays: Iterable[StoredArray], container: Container, role: Role, grid: Grid) -> list[Companion]:
    """Those of the container's `arrays` that could play the role, each with its axes named."""
    found = []
    for stored in arrays:
        ways = _first_ways(stored, container, role, grid)
        in_parts = _ways_in_parts(stored, container, role, grid) if role.keyword == "maps" else []
        if ways := ways or in_parts:
            doubt = ""
            if in_parts and ways[0].size("set") > 1 and not stored.axes:
                doubt = "; if the two sets are real and imaginary parts, join them in one complex array"
            # A mask that is repeated for each coil gives the same samples when it is read as frames.
            elif others := [way for way in ways[1:] if role.what != "mask" or way.size("coil") == 1]:
                doubt = f", but could be {others[0]}; to be sure, keep its axes of length 1"
            text = f"{role.what}: {stored.name!r} is read as {ways[0]}"
            if ways[0].size(lead := grid.names[0]) < grid.sizes[lead]:
                text += " (the same for every slice)"
            found.append(Companion(ways[0], Note("companion-axes", text + doubt, "warning" if doubt else "info")))
    return found


def usual_shape(container: Container, role: Role) -> str:
    """For a message, such as "(coil, y, x) = (8, 192, 256)"."""
    order = (role.column_major if container.format.column_major else role.row_major)[0]
    lengths = role.fit.lengths
    names = [name for name in order if role.fit.optional.get(name, True) and lengths[name] != [1]]
    sizes = ["any" if lengths[name] is _ANY_LENGTH else str(lengths[name][0]) for name in names]
    return f"({', '.join(names)}) = ({', '.join(sizes)})"


def _first_ways(stored: StoredArray, container: Container, role: Role, grid: Grid) -> list[LabelledArray]:
    """How the array fits the first order that it fits at all."""
    for order in _orders(stored, container, role, grid):
        if ways := _ways(stored, order, role):
            return ways
    return []


def _orders(stored: StoredArray, container: Container, role: Role, grid: Grid) -> Iterator[tuple[str, ...]]:
    if stored.axes:
        lead = grid.names[0]
        yield tuple(lead if name in ("slice", "kz") else name for name in split_axes(stored.axes))
        return
    if container.format is formats.CFL:
        yield role.bart
    usual = role.column_major if container.format.column_major else role.row_major
    own = [tuple(name for name in grid.order if name in role.fit.lengths)]
    yield from (*own, *usual) if container.format.column_major == grid.column_major else (*usual, *own)


def _ways(stored: StoredArray, order: tuple[str, ...], role: Role) -> list[LabelledArray]:
    is_bart_shape = order == role.bart and role.fit.allows(stored.shape, order[: len(stored.shape)])
    namings = [order[: len(stored.shape)]] if is_bart_shape else role.fit.namings(stored.shape, order)
    # A trajectory without an axis of directions holds kx + i ky.
    needs_directions = role.what == "trajectory" and stored.dtype.kind != "c"
    ways = [LabelledArray(stored, axes) for axes in namings]
    return [way for way in ways if not needs_directions or way.size("direction") > 1]


def _ways_in_parts(stored: StoredArray, container: Container, role: Role, grid: Grid) -> list[LabelledArray]:
    """For a real array whose last or first axis holds the real and the imaginary part, as PyTorch users save it."""
    if stored.dtype.kind == "c":
        return []
    for axis in (axis for axis in (len(stored.shape) - 1, 0) if len(stored.shape) > 2 and stored.shape[axis] == 2):
        whole = replace(stored, shape=stored.shape[:axis] + stored.shape[axis + 1 :])
        if ways := _first_ways(whole, container, role, grid):
            return [LabelledArray(stored, (*way.axes[:axis], COMPLEX, *way.axes[axis:])) for way in ways]
    return []

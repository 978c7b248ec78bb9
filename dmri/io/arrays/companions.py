"""Masks, coil maps and trajectories that go with k-space: finding them, and naming their axes by its sizes.

An array is tried in the order of the k-space file's axes, and in the order that is usual for its own format.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dmri.core.errors import InputError
from dmri.core.notes import WARNING_PREFIX, caution
from dmri.io import formats
from dmri.io.arrays import Container, StoredArray, open_container
from dmri.io.arrays.axes import UNNAMED, LabelledArray, label_long_axes
from dmri.io.arrays.layouts import MAPS_NAMES, TRAJECTORY_NAMES, bart_axes, base_name, trajectories_beside
from dmri.io.detect import recognise
from dmri.io.source import ScanSource
from dmri.io.spokes import CYCLES_PER_PIXEL, PER_FOV

_ANY_LENGTH = range(2, 1 << 48)
_FIXED_UNITS = {formats.CFL: PER_FOV, formats.KT: CYCLES_PER_PIXEL, formats.RESULT: CYCLES_PER_PIXEL}


@dataclass(frozen=True)
class Grid:
    """The k-space that a companion must agree with.

    Attributes:
        sizes: by axis name, in the order (slice or z, frame, coil, y or spoke, x or sample).
        image_shape: (ny, nx) of the maps; None while it is open.
        order: the names of the axes in the k-space file.
        column_major: as in the Container of the k-space.
    """

    sizes: Mapping[str, int]
    image_shape: tuple[int, int] | None
    order: tuple[str, ...]
    column_major: bool = False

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
    """An array with named axes, and the note that says how it is read."""

    array: LabelledArray
    note: str


@dataclass(frozen=True)
class _Role:
    """What one kind of companion looks like.

    Attributes:
        names: a pattern for what its array is usually called.
        lengths: those allowed along each axis.
        optional: axes that it may lack, each with whether it usually has it; the later ones are in doubt first.
        row_major, column_major, bart: its usual orders.
    """

    what: str
    names: str
    lengths: Mapping[str, Sequence[int]]
    optional: Mapping[str, bool]
    row_major: Sequence[tuple[str, ...]]
    column_major: Sequence[tuple[str, ...]]
    bart: tuple[str, ...]


def scan_axes(*, volume: bool, cartesian: bool) -> tuple[str, ...]:
    return ("z" if volume else "slice", "frame", "coil", *(("y", "x") if cartesian else ("spoke", "sample")))


def _mask_role(grid: Grid) -> _Role:
    lead, _, _, row, column = grid.names
    return _Role(
        "mask",
        r"\w*mask\w*|pattern",
        {name: [size] for name, size in grid.sizes.items()},
        {"coil": False, "frame": True, lead: lead == "z", column: True},
        [(lead, "frame", row, column), ("frame", lead, row, column)],
        [(column, row, lead, "frame")],
        bart_axes(("x", "y", "z") if row == "y" else (UNNAMED, "sample", "spoke")),
    )


def _maps_role(grid: Grid) -> _Role:
    lead = grid.names[0]
    ny, nx = ([size] for size in grid.image_shape) if grid.image_shape else (_ANY_LENGTH, _ANY_LENGTH)
    return _Role(
        "coil maps",
        "|".join(MAPS_NAMES),
        {lead: [grid.sizes[lead]], "set": [2], "coil": [grid.sizes["coil"]], "y": ny, "x": nx},
        {"set": False, lead: True},
        [(lead, "set", "coil", "y", "x"), ("set", "coil", lead, "y", "x")],
        [("x", "y", lead, "coil", "set"), ("x", "y", "coil", lead)],
        bart_axes(("x", "y", "z"), {4: "set", 11: UNNAMED}),
    )


def _trajectory_role(grid: Grid) -> _Role:
    lead = grid.names[0]
    own = tuple(name for name in grid.order if name in (lead, "frame", "spoke", "sample"))
    usual = (lead, "frame", "spoke", "sample")
    return _Role(
        "trajectory",
        "|".join(TRAJECTORY_NAMES),
        {name: [grid.sizes[name]] for name in usual} | {"direction": [2, 3]},
        {"direction": True, "frame": True, lead: False},
        [order for axes in (own, usual) for order in ((*axes, "direction"), ("direction", *axes))],
        [order for axes in (own, usual[::-1]) for order in (("direction", *axes), (*axes, "direction"))],
        bart_axes(("direction", "sample", "spoke")),
    )


def open_mask(path: Path, grid: Grid) -> Companion:
    """From a file of arrays, or from a text table of frames and lines."""
    if recognise(path) is not None:
        return _choose(open_container(path), _mask_role(grid), grid)
    from dmri.io.masks import read_mask

    _, frames, _, rows, columns = grid.sizes.values()
    table = read_mask(path, (frames, rows, columns))
    stored = StoredArray(name=path.stem, shape=table.shape, dtype=table.dtype, fetch=lambda index: table[index])
    return _choose(
        Container(path, formats.NPY, {stored.name: stored}), _mask_role(grid), replace(grid, order=grid.names)
    )


def open_maps(path: Path, grid: Grid) -> Companion:
    container = open_container(path)
    maps = _choose(container, _maps_role(grid), grid)
    if container.format is not formats.RESULT:
        return maps
    doubt = "a result's maps are those after any whitening and compression; if it had either, use --maps estimate"
    return replace(maps, note=caution(f"{maps.note.removeprefix(WARNING_PREFIX)}, but {doubt}"))


def open_trajectory(path: Path, grid: Grid, units: str | None) -> tuple[Companion, str | None]:
    """The trajectory, and `units` or else those that its format fixes."""
    container = open_container(path)
    return _choose(container, _trajectory_role(grid), grid), units or _FIXED_UNITS.get(container.format)


def find_mask(container: Container, kspace: StoredArray, grid: Grid) -> Companion | None:
    """One that lies beside the k-space. Without frames it could as well outline a region of the image."""
    found = _find(container, kspace, replace(_mask_role(grid), names="mask"), grid)
    return found if found and found.array.size("frame") > 1 else None


def find_maps(container: Container, kspace: StoredArray, grid: Grid) -> Companion | None:
    return _find(container, kspace, _maps_role(grid), grid)


def find_trajectory(container: Container, kspace: StoredArray, grid: Grid) -> Companion | None:
    """One that lies beside the k-space. If it does not fit, generating another would hide the fault."""
    named = trajectories_beside(container, kspace)
    return _choose(replace(container, arrays=named), _trajectory_role(grid), grid) if named else None


def _named(container: Container, role: _Role) -> list[StoredArray]:
    return [array for array in container.arrays.values() if re.fullmatch(role.names, base_name(array))]


def _find(container: Container, kspace: StoredArray, role: _Role, grid: Grid) -> Companion | None:
    found = _fitting((array for array in _named(container, role) if array is not kspace), container, role, grid)
    return found[0] if len(found) == 1 else None


def _choose(container: Container, role: _Role, grid: Grid) -> Companion:
    named = _named(container, role)
    if not named and container.format in (formats.KT, formats.RESULT):
        raise InputError(f"{container.path} holds no {role.what}; give another file")
    found = _fitting(named or container.arrays.values(), container, role, grid)
    if role.what == "mask":  # k-space and maps have shapes that a mask could have
        found = [companion for companion in found if companion.array.stored.dtype.kind != "c"] or found
    if len(found) > 1:
        names = ", ".join(repr(companion.array.stored.name) for companion in found)
        raise InputError(f"in {container.path}, {names} could each be the {role.what}; save one in a file of its own")
    if not found:
        order = (role.column_major if container.format.column_major else role.row_major)[0]
        wanted = [name for name in order if role.optional.get(name, True) and role.lengths[name] != [1]]
        sizes = ", ".join("any" if role.lengths[name] is _ANY_LENGTH else str(role.lengths[name][0]) for name in wanted)
        raise InputError(
            f"{container.path} holds {container.listing()}, which does not agree with the k-space as its {role.what}; "
            f"save that as ({', '.join(wanted)}) = ({sizes}), or check how the k-space is read with dmri info"
        )
    return found[0]


def _fitting(arrays: Iterable[StoredArray], container: Container, role: _Role, grid: Grid) -> list[Companion]:
    found = []
    for stored in arrays:
        ways = next(filter(None, (_ways(stored, order, role) for order in _orders(stored, container, role, grid))), [])
        if ways:
            note = f"{role.what}: {stored.name!r} is read as {ways[0]}"
            if ways[0].size(lead := grid.names[0]) < grid.sizes[lead]:
                note += " (the same for every slice)"
            # A mask that is repeated for each coil gives the same samples when it is read as frames.
            if others := [way for way in ways[1:] if role.what != "mask" or way.size("coil") == 1]:
                note = caution(f"{note}, but could be {others[0]}; to be sure, keep its axes of length 1")
            found.append(Companion(ways[0], note))
    return found


def _orders(stored: StoredArray, container: Container, role: _Role, grid: Grid) -> Iterator[tuple[str, ...]]:
    if stored.axes:
        lead = grid.names[0]
        yield tuple(lead if name in ("slice", "kz") else name for name in stored.axes.replace(",", " ").split())
        return
    if container.format is formats.CFL:
        yield role.bart
    usual = role.column_major if container.format.column_major else role.row_major
    own = [tuple(name for name in grid.order if name in role.lengths)]
    yield from (*own, *usual) if container.format.column_major == grid.column_major else (*usual, *own)


def _ways(stored: StoredArray, order: tuple[str, ...], role: _Role) -> list[LabelledArray]:
    """How the array fits `order`: axis for axis, or else with optional axes and those of length 1 left out."""
    if len(order) == len(stored.shape) or order == role.bart:
        exact = LabelledArray(stored, order[: len(stored.shape)])
        if _fits(exact, role):
            return [exact]
    ways = {}
    for kept in itertools.product(*((usual, not usual) for usual in role.optional.values())):
        absent = {name for name, keep in zip(role.optional, kept, strict=True) if not keep}
        names = tuple(name for name in order if name not in absent and role.lengths.get(name, [1]) != [1])
        if len(names) == sum(size > 1 for size in stored.shape) and _fits(way := label_long_axes(stored, names), role):
            ways[names] = way
    return list(ways.values())


def _fits(array: LabelledArray, role: _Role) -> bool:
    if any(size > 1 and name not in role.lengths for name, size in zip(array.axes, array.stored.shape, strict=True)):
        return False
    if role.what == "trajectory" and array.size("direction") == 1 and array.stored.dtype.kind != "c":
        return False
    sizes = {name: array.size(name) for name in role.lengths}
    return all(size in role.lengths[name] or (size == 1 and name in role.optional) for name, size in sizes.items())

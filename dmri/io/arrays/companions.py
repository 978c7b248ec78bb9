"""Masks, coil maps and trajectories that go with k-space: finding them, and naming their axes by its sizes.

An array is tried in the order of the k-space file's axes, and in the order that is usual for its own format.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import Note, tell
from dmri.core.spelling import option
from dmri.io import formats
from dmri.io.arrays import Container, StoredArray, open_container
from dmri.io.arrays.axes import LabelledArray
from dmri.io.arrays.layouts import MAPS_NAMES, TRAJECTORY_NAMES, bart_axes, base_name, trajectories_beside
from dmri.io.masks import open_masks
from dmri.io.options import GivenArray
from dmri.io.source import ScanSource
from dmri.io.spokes import CYCLES_PER_PIXEL, PER_FOV
from dmri.records.axes import UNNAMED, Fit, scan_axes, split_axes
from dmri.records.masks import mask_fit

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
    note: Note


@dataclass(frozen=True)
class _Role:
    """What one kind of companion looks like.

    Attributes:
        names: a pattern for what its array is usually called.
        fit: the axes that it may have.
        row_major, column_major, bart: its usual orders.
    """

    what: str
    names: str
    fit: Fit
    row_major: Sequence[tuple[str, ...]]
    column_major: Sequence[tuple[str, ...]]
    bart: tuple[str, ...]


def _mask_role(grid: Grid) -> _Role:
    lead, _, _, row, column = grid.names
    return _Role(
        "mask",
        r"\w*mask\w*|pattern",
        *mask_fit(grid.sizes),
        [(column, row, lead, "frame")],
        bart_axes(("x", "y", "z") if row == "y" else (UNNAMED, "sample", "spoke")),
    )


def _maps_role(grid: Grid) -> _Role:
    lead = grid.names[0]
    ny, nx = ([size] for size in grid.image_shape) if grid.image_shape else (_ANY_LENGTH, _ANY_LENGTH)
    return _Role(
        "coil maps",
        "|".join(MAPS_NAMES),
        Fit(
            {lead: [grid.sizes[lead]], "set": [2], "coil": [grid.sizes["coil"]], "y": ny, "x": nx},
            {"set": False, lead: True},
        ),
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
        Fit(
            {name: [grid.sizes[name]] for name in usual} | {"direction": [2, 3]},
            {"direction": True, "frame": True, lead: False},
        ),
        [order for axes in (own, usual) for order in ((*axes, "direction"), ("direction", *axes))],
        [order for axes in (own, usual[::-1]) for order in (("direction", *axes), (*axes, "direction"))],
        bart_axes(("direction", "sample", "spoke")),
    )


def open_mask(given: Path | GivenArray, grid: Grid) -> Companion:
    """From a file of arrays, or from a text table of frames and lines."""
    if isinstance(given, GivenArray):
        return _choose(_opened(given, "mask"), _mask_role(grid), grid)
    _, frames, _, rows, columns = grid.sizes.values()
    container = open_masks(given, (frames, rows, columns))
    is_table = container.format is formats.IN_MEMORY
    return _choose(container, _mask_role(grid), replace(grid, order=grid.names) if is_table else grid)


def _opened(given: Path | GivenArray, name: str) -> Container:
    return open_container(given) if isinstance(given, Path) else Container.of(given.values, name, Path(option(name)))


def open_maps(given: Path | GivenArray, grid: Grid) -> Companion:
    container = _opened(given, "maps")
    maps = _choose(container, _maps_role(grid), grid)
    if container.format is not formats.RESULT:
        return maps
    estimate = option("maps", "estimate")
    doubt = f"a result's maps are those after any whitening and compression; if it had either, use {estimate}"
    return replace(maps, note=Note("maps-of-result", f"{maps.note.text}, but {doubt}", "warning", "maps"))


def open_trajectory(given: Path | GivenArray, grid: Grid, units: str | None) -> tuple[Companion, str | None]:
    """The trajectory, and `units` or else those that its format fixes."""
    container = _opened(given, "trajectory")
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
        wanted = [name for name in order if role.fit.optional.get(name, True) and role.fit.lengths[name] != [1]]
        sizes = ", ".join(
            "any" if role.fit.lengths[name] is _ANY_LENGTH else str(role.fit.lengths[name][0]) for name in wanted
        )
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
            text = f"{role.what}: {stored.name!r} is read as {ways[0]}"
            if ways[0].size(lead := grid.names[0]) < grid.sizes[lead]:
                text += " (the same for every slice)"
            # A mask that is repeated for each coil gives the same samples when it is read as frames.
            if others := [way for way in ways[1:] if role.what != "mask" or way.size("coil") == 1]:
                text += f", but could be {others[0]}; to be sure, keep its axes of length 1"
            found.append(Companion(ways[0], Note("companion-axes", text, "warning" if others else "info")))
    return found


def _orders(stored: StoredArray, container: Container, role: _Role, grid: Grid) -> Iterator[tuple[str, ...]]:
    if stored.axes:
        lead = grid.names[0]
        yield tuple(lead if name in ("slice", "kz") else name for name in split_axes(stored.axes))
        return
    if container.format is formats.CFL:
        yield role.bart
    usual = role.column_major if container.format.column_major else role.row_major
    own = [tuple(name for name in grid.order if name in role.fit.lengths)]
    yield from (*own, *usual) if container.format.column_major == grid.column_major else (*usual, *own)


def _ways(stored: StoredArray, order: tuple[str, ...], role: _Role) -> list[LabelledArray]:
    barts = order == role.bart and role.fit.allows(stored.shape, order[: len(stored.shape)])
    namings = [order[: len(stored.shape)]] if barts else role.fit.namings(stored.shape, order)
    # A trajectory without an axis of directions holds kx + i ky.
    needs_directions = role.what == "trajectory" and stored.dtype.kind != "c"
    ways = [LabelledArray(stored, axes) for axes in namings]
    return [way for way in ways if not needs_directions or way.size("direction") > 1]


def read_points(trajectory: Companion, grid: Grid) -> Array:
    """(slice or z, frame, spoke, sample, 2) as (ky, kx), in the file's units.

    The directions are (kx, ky, kz) where samples come before spokes, as in BART and MATLAB; otherwise the reverse.
    """
    array, said, lead = trajectory.array, trajectory.note, grid.names[0]
    values = array.read((lead, "frame", "spoke", "sample", "direction"))
    if values.shape[-1] == 1:
        tell(Note(said.code, f"{said.text}, holding kx + i ky", said.level))
        return np.concatenate([values.imag, values.real], axis=-1)
    if values.imag.any():
        raise InputError(f"the trajectory {array.stored} has both directions and imaginary parts; save real numbers")
    names = ("kx", "ky", "kz")[: values.shape[-1]]
    if {"spoke", "frame"} & set(array.axes[: array.axes.index("sample")]):
        names = names[::-1]
    if "kz" in names:
        _check_stacked(values.real[..., names.index("kz")], grid)
    tell(Note(said.code, f"{said.text}, with the directions ({', '.join(names)})", said.level))
    return values.real[..., [names.index("ky"), names.index("kx")]]


def _check_stacked(kz: Array, grid: Grid) -> None:
    """kz must be 0, or rise in even steps from one partition to the next, with 0 at index N // 2."""
    partitions = grid.sizes.get("z", 1)
    if not kz.any():
        return
    if len(kz) == partitions > 1:
        steps = np.arange(partitions).reshape(-1, 1, 1, 1) - partitions // 2
        step = kz.flat[0] / steps.flat[0]
        if 0 < step < np.inf and np.allclose(kz / step, steps, atol=1e-3):
            return
    raise InputError(
        "the trajectory leaves the (kx, ky) plane, and is no stack with kz = 0 in its middle partition; "
        f"dmri reads 2-D trajectories, and stacks of them whose partitions {option('axes')} names z"
    )

"""Masks, coil maps and trajectories that go with k-space: finding them, and naming their axes by its sizes.

An array is tried in the order of the k-space file's axes, and in the order that is usual for its own format.
"""

import os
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
from dmri.io.arrays.angles import ANGLE_NAME, lists_spokes, open_trajectory_table, read_angles
from dmri.io.arrays.axes import COMPLEX, LabelledArray
from dmri.io.arrays.exported import is_exported_scan
from dmri.io.arrays.layouts import MAPS_NAMES, TRAJECTORY_NAMES, bart_axes, base_name, trajectories_beside
from dmri.io.detect import recognise
from dmri.io.masks import open_masks
from dmri.io.options import ReadOptions
from dmri.io.source import ScanSource
from dmri.io.spokes import CYCLES_PER_PIXEL, PER_FOV
from dmri.records.axes import UNNAMED, Fit, scan_axes, split_axes
from dmri.records.masks import mask_fit
from dmri.sampling.trajectories import radial_trajectory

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
class _Role:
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


def _mask_role(grid: Grid) -> _Role:
    lead, _, _, row, column = grid.names
    return _Role(
        "mask",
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


def _trajectory_role(grid: Grid) -> _Role:
    lead = grid.names[0]
    own = tuple(name for name in grid.order if name in (lead, "frame", "spoke", "sample"))
    usual = (lead, "frame", "spoke", "sample")
    return _Role(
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


def open_mask(options: ReadOptions, grid: Grid) -> Companion:
    """From an array, a file of arrays, or a text table of frames and lines."""
    if isinstance(options.mask, Path) and not recognise(options.mask):
        options.refuse(["mask_variable"], f"{options.mask} is a text table")
        _, frames, _, rows, columns = grid.sizes.values()
        container = open_masks(options.mask, (frames, rows, columns), grid.sizes[grid.names[0]])
        return _choose(container, _mask_role(grid), replace(grid, order=grid.names))
    return _choose(_opened(options, "mask", grid), _mask_role(grid), grid)


def open_maps(options: ReadOptions, grid: Grid) -> Companion:
    container = _opened(options, "maps", grid)
    maps = _choose(container, _maps_role(grid), grid)
    if container.format is not formats.RESULT:
        return maps
    estimate = option("maps", "estimate")
    doubt = f"a result's maps are those after any whitening and compression; if it had either, use {estimate}"
    return replace(maps, note=Note("maps-of-result", f"{maps.note.text}, but {doubt}", "warning", "maps"))


def open_trajectory(options: ReadOptions, grid: Grid) -> tuple[Companion, str | None]:
    """The points or the spokes' angles, and the options' units or else those that the format fixes."""
    _, frames, _, spokes, samples = grid.sizes.values()
    if isinstance(options.trajectory, Path) and not recognise(options.trajectory):
        options.refuse(["trajectory_variable"], f"{options.trajectory} is a text table")
        container = open_trajectory_table(options.trajectory, spokes, samples)
    else:
        container = _opened(options, "trajectory", grid)
    role, units = _trajectory_role(grid), options.trajectory_units
    if not _fitting(container.arrays.values(), container, role, grid):
        if angles := _angles(container, grid, units, any_name=True):
            return angles, units
        if all(array.dtype.kind != "c" and sum(n > 1 for n in array.shape) < 3 for array in container.arrays.values()):
            each = f", or {spokes} that every frame repeats" if frames > 1 else ""
            raise InputError(
                f"{container.path} holds {container.listing()}, which does not agree with the k-space as its "
                f"trajectory; give {frames * spokes} angles, one for each spoke{each}, "
                f"or points as (frame, spoke, sample, 2) = ({frames}, {spokes}, {samples}, 2)"
            )
    return _choose(container, role, grid), units or fixed_units(container)


def fixed_units(container: Container) -> str | None:
    """The units of a trajectory in this file, where its format or its writer fixes them."""
    return CYCLES_PER_PIXEL if is_exported_scan(container) else _FIXED_UNITS.get(container.format)


def _opened(options: ReadOptions, keyword: str, grid: Grid) -> Container:
    """The arrays that the option `keyword` offers: the one that is named, or else all but the k-space."""
    given, variable = getattr(options, keyword), options.side_variables.get(keyword)
    if isinstance(given, Path):
        container = open_container(given)
    else:
        container = Container.of(given.values, keyword, Path(option(keyword)))
    if variable is not None:
        chosen = container.choose(variable, f"{keyword}_variable")
        return replace(container, arrays={chosen.name: chosen}, header={"chosen": True}, packed=dict)
    if grid.kspace and container.has_names and os.path.realpath(grid.kspace[0]) == os.path.realpath(container.path):
        whole = container.unpacked()
        others = {name: array for name, array in whole.arrays.items() if name != grid.kspace[1]}
        return replace(whole, arrays=others, packed=dict)
    return container


def _angles(container: Container, grid: Grid, units: str | None, *, any_name: bool) -> Companion | None:
    """The only array that has one angle for each spoke."""
    _, frames, _, spokes, _ = grid.sizes.values()
    fitting = [array for array in container.arrays.values() if lists_spokes(array, frames, spokes)]
    found = [array for array in fitting if ANGLE_NAME.fullmatch(base_name(array))] or (fitting if any_name else [])
    if len(found) > 1 and any_name:
        raise _rivals(container, found, _trajectory_role(grid))
    if len(found) != 1:
        return None
    radians, said = read_angles(found[0], frames, spokes, units, column_major=container.format.column_major)
    return Companion(LabelledArray(StoredArray.of(radians, found[0].name), ("frame", "spoke")), said, holds_angles=True)


def find_mask(container: Container, kspace: StoredArray, grid: Grid) -> Companion | None:
    """One that lies beside the k-space. Without frames it could as well outline a region of the image."""
    found = _find(container, kspace, replace(_mask_role(grid), names="mask"), grid)
    return found if found and (found.array.size("frame") > 1 or is_exported_scan(container)) else None


def find_maps(container: Container, kspace: StoredArray, grid: Grid) -> Companion | None:
    return _find(container, kspace, _maps_role(grid), grid)


def find_trajectory(container: Container, kspace: StoredArray, grid: Grid, units: str | None) -> Companion | None:
    """One that lies beside the k-space. If it does not fit, generating another would hide the fault."""
    named = trajectories_beside(container, kspace)
    if named:
        return _choose(replace(container, arrays=named, packed=dict), _trajectory_role(grid), grid)
    return _angles(container, grid, units, any_name=False)


def _named(container: Container, role: _Role) -> list[StoredArray]:
    return [array for array in container.arrays.values() if re.fullmatch(role.names, base_name(array))]


def _find(container: Container, kspace: StoredArray, role: _Role, grid: Grid) -> Companion | None:
    found = _fitting((array for array in _named(container, role) if array is not kspace), container, role, grid)
    return found[0] if len(found) == 1 else None


def _choose(container: Container, role: _Role, grid: Grid) -> Companion:
    named = _named(container, role)
    if not named:
        container = container.unpacked()
        named = _named(container, role)
    is_ours = container.format in (formats.KT, formats.RESULT) and "chosen" not in container.header
    if not container.arrays or (is_ours and not named):
        raise InputError(f"{container.path} holds no {role.what}; give another file")
    found = _fitting(named or container.arrays.values(), container, role, grid)
    if role.what == "mask":  # k-space and maps have shapes that a mask could have
        found = [companion for companion in found if companion.array.stored.dtype.kind != "c"] or found
    if len(found) > 1:
        raise _rivals(container, [companion.array.stored for companion in found], role)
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


def _rivals(container: Container, arrays: Sequence[StoredArray], role: _Role) -> InputError:
    names, remedy = ", ".join(repr(array.name) for array in arrays), option(f"{role.keyword}_variable", "NAME")
    return InputError(f"in {container.path}, {names} could each be the {role.what}; choose with {remedy}")


def _fitting(arrays: Iterable[StoredArray], container: Container, role: _Role, grid: Grid) -> list[Companion]:
    found = []
    for stored in arrays:
        ways = next(filter(None, (_ways(stored, order, role) for order in _orders(stored, container, role, grid))), [])
        if not ways and role.keyword == "maps":
            ways = _ways_in_parts(stored, container, role, grid)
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


def _ways_in_parts(stored: StoredArray, container: Container, role: _Role, grid: Grid) -> list[LabelledArray]:
    """For a real array whose last or first axis holds the real and the imaginary part, as PyTorch users save it."""
    if stored.dtype.kind == "c":
        return []
    for axis in (axis for axis in (len(stored.shape) - 1, 0) if len(stored.shape) > 2 and stored.shape[axis] == 2):
        whole = replace(stored, shape=stored.shape[:axis] + stored.shape[axis + 1 :])
        for order in _orders(whole, container, role, grid):
            if ways := _ways(whole, order, role):
                return [LabelledArray(stored, (*way.axes[:axis], COMPLEX, *way.axes[axis:])) for way in ways]
    return []


def read_points(trajectory: Companion, grid: Grid) -> Array:
    """(slice or z, frame, spoke, sample, 2) as (ky, kx), in the file's units; for angles, in cycles per pixel.

    The directions are (kx, ky, kz) where samples come before spokes, as in BART and MATLAB; otherwise the reverse.
    """
    array, said, lead = trajectory.array, trajectory.note, grid.names[0]
    values = array.read((lead, "frame", "spoke", "sample", "direction"))
    if trajectory.holds_angles:
        tell(said)
        return radial_trajectory(values[..., 0, 0], grid.sizes["sample"])
    array.check_finite("the trajectory")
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

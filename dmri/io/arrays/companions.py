"""Finding the mask, coil maps and trajectory that go with k-space: beside it, or where the options say."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dmri.core.errors import InputError
from dmri.core.notes import Note
from dmri.core.spelling import option
from dmri.io import formats
from dmri.io.arrays import Container, StoredArray, open_container
from dmri.io.arrays.angles import ANGLE_NAME, lists_spokes, open_trajectory_table, read_angles
from dmri.io.arrays.axes import LabelledArray
from dmri.io.arrays.exported import is_exported_scan
from dmri.io.arrays.layouts import base_name, trajectories_beside
from dmri.io.arrays.roles import Companion, Grid, Role, fitting, maps_role, mask_role, trajectory_role, usual_shape
from dmri.io.detect import recognise
from dmri.io.masks import open_masks
from dmri.io.options import ReadOptions
from dmri.io.spokes import CYCLES_PER_PIXEL, PER_FOV

_FIXED_UNITS = {formats.CFL: PER_FOV, formats.KT: CYCLES_PER_PIXEL, formats.RESULT: CYCLES_PER_PIXEL}


def open_mask(options: ReadOptions, grid: Grid) -> Companion:
    """From an array, a file of arrays, or a text table of frames and lines."""
    if isinstance(options.mask, Path) and not recognise(options.mask):
        options.refuse(["mask_variable"], f"{options.mask} is a text table")
        _, frames, _, rows, columns = grid.sizes.values()
        container = open_masks(options.mask, (frames, rows, columns), grid.sizes[grid.names[0]])
        return _choose(container, mask_role(grid), replace(grid, order=grid.names))
    return _choose(_opened(options, "mask", grid), mask_role(grid), grid, by_name=bool(options.mask_variable))


def open_maps(options: ReadOptions, grid: Grid) -> Companion:
    container = _opened(options, "maps", grid)
    maps = _choose(container, maps_role(grid), grid, by_name=bool(options.maps_variable))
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
    role, units = trajectory_role(grid), options.trajectory_units
    if not fitting(container.arrays.values(), container, role, grid):
        if angles := _angles(container, grid, units, any_name=True):
            return angles, units
        if all(array.dtype.kind != "c" and sum(n > 1 for n in array.shape) < 3 for array in container.arrays.values()):
            each = f", or {spokes} that every frame repeats" if frames > 1 else ""
            raise InputError(
                f"{container.path} holds {container.listing()}, which does not agree with the k-space as its "
                f"trajectory; give {frames * spokes} angles, one for each spoke{each}, "
                f"or points as (frame, spoke, sample, 2) = ({frames}, {spokes}, {samples}, 2)"
            )
    return _choose(container, role, grid, by_name=bool(options.trajectory_variable)), units or fixed_units(container)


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
        return replace(container, arrays={chosen.name: chosen}, packed=dict)
    if grid.kspace and container.has_names and os.path.realpath(grid.kspace[0]) == os.path.realpath(container.path):
        whole = container.unpacked()
        others = {name: array for name, array in whole.arrays.items() if name != grid.kspace[1]}
        return replace(whole, arrays=others, packed=dict)
    return container


def _angles(container: Container, grid: Grid, units: str | None, *, any_name: bool) -> Companion | None:
    """The only array that has one angle for each spoke."""
    _, frames, _, spokes, _ = grid.sizes.values()
    lists = [array for array in container.arrays.values() if lists_spokes(array, frames, spokes)]
    found = [array for array in lists if ANGLE_NAME.fullmatch(base_name(array))] or (lists if any_name else [])
    if len(found) > 1 and any_name:
        raise _rivals(container, found, trajectory_role(grid))
    if len(found) != 1:
        return None
    radians, said = read_angles(found[0], frames, spokes, units, column_major=container.format.column_major)
    return Companion(LabelledArray(StoredArray.of(radians, found[0].name), ("frame", "spoke")), said, holds_angles=True)


def find_mask(container: Container, kspace: StoredArray, grid: Grid) -> Companion | None:
    """One that lies beside the k-space. Without frames it could as well outline a region of the image."""
    found = _find(container, kspace, replace(mask_role(grid), names="mask"), grid)
    return found if found and (found.array.size("frame") > 1 or is_exported_scan(container)) else None


def find_maps(container: Container, kspace: StoredArray, grid: Grid) -> Companion | None:
    return _find(container, kspace, maps_role(grid), grid)


def find_trajectory(container: Container, kspace: StoredArray, grid: Grid, units: str | None) -> Companion | None:
    """One that lies beside the k-space. If it does not fit, generating another would hide the fault."""
    named = trajectories_beside(container, kspace)
    if named:
        return _choose(replace(container, arrays=named, packed=dict), trajectory_role(grid), grid)
    return _angles(container, grid, units, any_name=False)


def _named(container: Container, role: Role) -> list[StoredArray]:
    return [array for array in container.arrays.values() if re.fullmatch(role.names, base_name(array))]


def _find(container: Container, kspace: StoredArray, role: Role, grid: Grid) -> Companion | None:
    found = fitting((array for array in _named(container, role) if array is not kspace), container, role, grid)
    return found[0] if len(found) == 1 else None


def _choose(container: Container, role: Role, grid: Grid, *, by_name: bool = False) -> Companion:
    """The one array that fits. `by_name` says that the user has chosen it, so it may have any name."""
    named = _named(container, role)
    if not named:
        container = container.unpacked()
        named = _named(container, role)
    is_ours = container.format in (formats.KT, formats.RESULT) and not by_name
    if not container.arrays or (is_ours and not named):
        raise InputError(f"{container.path} holds no {role.what}; give another file")
    found = fitting(named or container.arrays.values(), container, role, grid)
    if role.what == "mask":  # k-space and maps have shapes that a mask could have
        found = [companion for companion in found if companion.array.stored.dtype.kind != "c"] or found
    if len(found) > 1:
        raise _rivals(container, [companion.array.stored for companion in found], role)
    if not found:
        raise InputError(
            f"{container.path} holds {container.listing()}, which does not agree with the k-space as its {role.what}; "
            f"save that as {usual_shape(container, role)}, or check how the k-space is read with dmri info"
        )
    return found[0]


def _rivals(container: Container, arrays: Sequence[StoredArray], role: Role) -> InputError:
    names, remedy = ", ".join(repr(array.name) for array in arrays), option(f"{role.keyword}_variable", "NAME")
    return InputError(f"in {container.path}, {names} could each be the {role.what}; choose with {remedy}")

"""3-D series, solved plane by plane with coils that are prepared alike in all planes."""

import re
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from dmri.coils.channels import Mix, mix_coils
from dmri.coils.smoothing import gaussian_weights, outwards
from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import Note, collecting
from dmri.recon.planes import Planes, split_volume
from dmri.recon.prepare import choose_mix, correct_delays, find_maps, given_maps, unmixed_gain
from dmri.recon.settings import Settings
from dmri.records import Scan, Series

_FOLD_TRIALS = (0.1, 0.3, 0.5, 0.7, 0.9)  # planes to look for a fold in, as quantiles of the volume's energy


def reconstruct_volume(
    scan: Scan,
    settings: Settings,
    solve_plane: Callable[[Scan, Settings], Series],
    progress: Callable[[float], None] | None = None,
) -> Series:
    """Reconstruct (kz, frame, coil, y, x) k-space as (slice, frame, y, x) images.

    Cartesian data are solved in (z, y) planes, and a stack of stars or spirals in slices. All planes share one
    whitening, one compression and one delay correction, and the phase of their maps runs on from plane to plane.
    `solve_plane` gets the plane of most energy first, then the others by their distance from it, each with its maps.
    Planes with no signal or no sensitivity are not solved, and stay zero.
    """
    with collecting(scan.notes) as notes:
        count, solved = _solve_planes(scan, settings, solve_plane, progress)
    return _assemble(scan, count, solved, settings.record(), notes)


def _solve_planes(
    scan: Scan,
    settings: Settings,
    solve_plane: Callable[[Scan, Settings], Series],
    progress: Callable[[float], None] | None,
) -> tuple[int, dict[int, Series]]:
    mix = choose_mix(scan, settings)
    planes = split_volume(scan, np.eye(scan.coil_count) if mix is None else mix.matrix)
    energies = np.array([np.linalg.norm(samples.astype(np.complex128)) ** 2 for samples in planes.samples])
    start = int(energies.argmax())
    if settings.correct_delays:
        strongest = planes.scan(start)
        trajectory, kept = correct_delays(strongest.kspace, strongest.mask, strongest.trajectory)
        planes = replace(planes, trajectory=trajectory, kept=kept)
    if settings.estimate_maps:
        planes = replace(planes, maps=None)
    if planes.maps is None and settings.map_sets is None:
        settings = replace(settings, map_sets=_set_count(planes, energies))

    as_prepared = replace(settings, estimate_maps=False, whiten=False, virtual_coils=0, correct_delays=False)
    solved: dict[int, Series] = {}
    for done, (index, plane, maps) in enumerate(_with_maps(planes, start, mix, settings), 1):
        if energies[index] and maps.any():
            solved[index] = solve_plane(replace(plane, maps=maps[0] if len(maps) == 1 else maps), as_prepared)
        if progress:
            progress(done / len(energies))
    if not solved:
        raise InputError("the volume has no signal where the coils are sensitive; check its k-space, mask and maps")
    return len(energies), solved


def _set_count(planes: Planes, energies: Array) -> int:
    trials = np.unique(np.searchsorted(energies.cumsum(), np.multiply(_FOLD_TRIALS, energies.sum())))
    with collecting():
        return max(len(_estimate(planes.scan(index), None)) for index in trials)


def _estimate(plane: Scan, sets: int | None) -> Array:
    return find_maps(plane.kspace, plane.mask, plane.trajectory, plane.calibration, plane.grid_shape, sets)


def _with_maps(planes: Planes, start: int, mix: Mix | None, settings: Settings) -> Iterator[tuple[int, Scan, Array]]:
    """Each plane from `start` outwards, with (set, channel, ...) maps that put its image on the scale of the input."""
    latest: dict[int, Array] = {}
    for index, inner in [(start, start), *outwards(len(planes.samples), start)]:
        plane = planes.scan(index)
        if planes.maps is not None:
            maps = given_maps(planes.maps[index], settings)
            yield index, plane, maps if mix is None else mix_coils(mix.matrix, maps)
            continue
        with nullcontext() if index == start else collecting():
            maps = _estimate(plane, settings.map_sets)
        if index != start:
            _continue_phase(maps, latest[inner] if inner == start else latest.pop(inner))
        latest[index] = maps
        gain = None if mix is None else unmixed_gain(mix, maps)
        yield index, plane, maps if gain is None else maps / gain


def _continue_phase(maps: Array, neighbour: Array) -> None:
    """Turn the phase of `maps`, smoothly and in place, to agree with those of the neighbouring plane."""
    blur_y, blur_x = (gaussian_weights(np.arange(size), np.arange(size), size / 8) for size in maps.shape[-2:])
    for own, other in zip(maps, neighbour, strict=False):
        overlap = (other * own.conj()).sum(axis=0)
        # In air the maps are arbitrary and do not overlap, so it has little say.
        overlap *= np.abs(overlap) ** 4
        own *= np.exp(1j * np.angle(blur_y @ overlap @ blur_x.T + 0.1 * overlap.mean()))


def _assemble(scan: Scan, count: int, solved: dict[int, Series], asked: dict[str, Any], notes: list[Note]) -> Series:
    first = next(iter(solved.values()))

    def volume(part_of: Callable[[Series], Array | None]) -> Array | None:
        """(..., rows, columns) of each plane -> (slice, ..., y, x)."""
        if (model := part_of(first)) is None:
            return None
        if scan.trajectory is None:
            whole = np.zeros((model.shape[1], len(model), model.shape[2], count), model.dtype)
            by_plane = whole.transpose(3, 1, 0, 2)
        else:
            by_plane = whole = np.zeros((count, *model.shape), model.dtype)
        for index, series in solved.items():
            by_plane[index] = part_of(series)
        return whole

    # Planes say the same things with different figures; the first of each kind stands for them all.
    kinds: dict[str, str] = {}
    for note in (note for series in solved.values() for note in series.notes):
        kinds.setdefault(re.sub(r"[-+\d.e]*\d", "", note), note)
    arrays: dict[str, Any] = {
        "images": volume(attrgetter("images")),
        "parts": {name: volume(partial(_part, name)) for name in first.parts},
        "zero_filled": volume(attrgetter("zero_filled")),
        "maps": volume(attrgetter("maps")),
    }
    return Series(
        **arrays,
        geometry=scan.geometry,
        mask=scan.mask,
        trajectory=scan.trajectory,
        settings={**first.settings, **asked},
        runs=tuple(run for index in sorted(solved) for run in solved[index].runs),
        **(scan.description() | {"notes": tuple(dict.fromkeys([*notes, *kinds.values()]))}),
    )


def _part(name: str, series: Series) -> Array:
    return series.parts[name]

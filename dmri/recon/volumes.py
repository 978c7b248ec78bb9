"""3-D series, solved plane by plane with coils that are prepared alike in all planes."""

import math
from collections.abc import Container, Iterator
from dataclasses import replace
from itertools import groupby
from typing import cast

import numpy as np

from dmri.coils.channels import mix_coils
from dmri.coils.maps import continue_phase
from dmri.coils.smoothing import outwards
from dmri.core.arrays import Array, resize_centred
from dmri.core.errors import InputError
from dmri.core.frames import separate_series
from dmri.core.notes import Note, collecting
from dmri.core.parallel import spans
from dmri.recon.basis_learning import choose_basis
from dmri.recon.judging import Judge
from dmri.recon.mending import mend
from dmri.recon.one_slice import refuse_faint
from dmri.recon.output_grid import on_output_grid
from dmri.recon.planes import split_volume
from dmri.recon.prepare import Prepared, choose_mix, extended_maps, find_maps, given_maps, prepare, unmixed_gain
from dmri.recon.settings import Settings
from dmri.recon.shading import without_shading
from dmri.recon.slabs import slab_size
from dmri.recon.steering import spread_start
from dmri.recon.tasks import Solved, Task, memory_needed
from dmri.records import Scan, Series

_TRIALS = (0.1, 0.3, 0.5, 0.7, 0.9)  # planes that show a fold or teach a basis, as quantiles of the volume's energy


class Volume:
    """(kz, frame, coil, y, x) k-space as planes, which join into (slice, frame, y, x) images.

    Cartesian data are solved in (z, y) planes, and a stack of stars or spirals in slices. All planes share one
    whitening, one compression and one delay correction, and the phase of their maps runs on from plane to plane.
    The plane of most energy comes first, then the others by their distance from it, each with its maps.
    Neighbours are solved together, in slabs. Planes with no signal or no sensitivity are not solved, and stay zero.
    The scan's own k-space is not kept.
    """

    noun = "plane"

    def __init__(self, scan: Scan, settings: Settings) -> None:
        refuse_faint(scan)
        self._asked, self._judge = settings.record(), Judge.of(scan, settings)
        self._kept = {name: getattr(scan, name) for name in ("geometry", "mask", "trajectory")} | scan.description()
        with collecting(self._kept.pop("notes")) as self._notes:
            mended = mend(scan, settings)
            scan, self._gain = mended.scan, mended.gain
            self.mix = mix = choose_mix(scan, settings)
            planes = split_volume(scan, np.eye(scan.coil_count) if mix is None else mix.matrix)
            self._plane_shape = planes.image_shape
            if scan.trajectory is not None:
                planes = replace(planes, image_shape=mended.grid_shape)
            self._energies = np.array([np.linalg.norm(one.astype(np.complex128)) ** 2 for one in planes.samples])
            self.count, self._strongest = len(planes.samples), int(self._energies.argmax())
        if settings.estimate_maps:
            planes = replace(planes, maps=None)
        if planes.maps is None and settings.map_sets is None and planes.trajectory is None:  # only a grid folds
            trials = self._spread_out()
            settings = replace(settings, map_sets=max(len(_estimate(planes.scan(index), None)[0]) for index in trials))
        self._planes = planes
        # Each plane, with its neighbour on the way to the strongest.
        self._order = [(self._strongest, self._strongest), *outwards(self.count, self._strongest)]
        self._settings = replace(settings, estimate_maps=False, whiten=False, virtual_coils=0, is_plane=True)
        with collecting(self._notes) as self._notes:
            basis = choose_basis(settings, self._examples(), scan.frame_count, scan.frame_axes)
        self._settings = replace(self._settings, basis=basis)
        shape = (scan.slice_count, scan.frame_count, *scan.image_shape)
        self._start = None if settings.start is None else self._by_plane(spread_start(settings.start, shape))

    def tasks(self, finished: Container[int]) -> Iterator[Task]:
        """The slabs that are not yet whole. Finished planes have their maps estimated again, to pass on the phase."""
        values = len(self._planes.mask) * math.prod(self._planes.image_shape)
        slabs = spans(self.count, slab_size(self._settings, self.count, values))
        waiting: dict[int, Task | None] = {}
        for index, task in self._in_order():
            waiting[index] = task
            members = next(range(self.count)[slab] for slab in slabs if index < slab.stop)
            if all(member in waiting for member in members):
                yield from _joined([waiting.pop(member) for member in members], finished)
        self._planes = replace(self._planes, samples=np.zeros(0))  # which leaves room for the result

    def planes(self) -> Iterator[Task]:
        """A task for each plane alone."""
        return (task for _, task in self._in_order() if task)

    def _in_order(self) -> Iterator[tuple[int, Task | None]]:
        """Each plane's index, and its task if it has anything to solve."""
        latest: dict[int, Array] = {}
        for index, inner in self._order:
            plane = self._planes.scan(index)
            if self._planes.maps is not None:
                maps = given_maps(self._planes.maps[index], self._settings)
                maps = maps if self.mix is None else mix_coils(self.mix.matrix, maps)
                maps = extended_maps(maps, plane.kspace, plane.mask, plane.trajectory, plane.grid_shape)
            else:
                maps, notes = _estimate(plane, self._settings.map_sets)
                if index == inner:
                    self._notes += notes
                else:
                    continue_phase(maps, latest[inner] if inner == self._strongest else latest.pop(inner))
                latest[index] = maps
                if self.mix is not None and (gain := unmixed_gain(self.mix, maps)) is not None:
                    maps = maps / gain  # which puts the image on the scale of the input
            if self._energies[index] and maps.any():
                plane = replace(plane, maps=(maps[0] if len(maps) == 1 else maps) / self._gain)
                start = None if self._start is None else resize_centred(self._start[index], plane.image_shape)
                settings = replace(self._settings, start=start)
                yield index, Task(index, plane, settings, memory_needed(plane.kspace.shape, plane.image_shape))
            else:
                yield index, None

    def join(self, solved: Solved) -> Series:
        if not solved:
            raise InputError("the volume has no signal where the coils are sensitive; check its k-space, mask and maps")
        wholes: dict[str, Array] = {}
        runs, kinds = {}, dict[tuple[str, str], Note]()
        for index in (index for index, _ in self._order if index in solved):
            plane = solved[index]()
            arrays = {"images": plane.images, "zero_filled": plane.zero_filled, "maps": plane.maps, **plane.parts}
            for name, array in (arrays | {"coefficients": plane.coefficients}).items():
                if array is not None:
                    self._place(wholes, name, index, resize_centred(array, self._plane_shape))
            runs[index] = plane.runs
            # Planes say the same things with different figures; the first of each kind stands for them all.
            for note in plane.notes:
                kinds.setdefault((note.code, note.level), note)
        whole = Series(
            wholes["images"],
            volume=True,
            parts={name: wholes[name] for name in plane.parts},
            zero_filled=wholes.get("zero_filled"),
            maps=wholes.get("maps"),
            coefficients=wholes.get("coefficients"),
            basis=None if plane.basis is None else plane.basis[None],
            settings={**plane.settings, **self._asked},
            runs=tuple(run for index in sorted(runs) for run in runs[index]),
            notes=tuple(dict.fromkeys([*self._notes, *kinds.values()])),
            **self._kept,
        )
        with collecting(whole.notes) as notes:
            for fit in whole.fits:
                self._judge(fit)
        whole = whole.described(notes=tuple(notes))
        return on_output_grid(without_shading(whole) if self._settings.correct_shading else whole)

    def _place(self, wholes: dict[str, Array], name: str, index: int, array: Array) -> None:
        """Put a plane's (frame or coil, rows, columns) array into the (slice, frame or coil, y, x) one of its name."""
        cartesian = self._planes.trajectory is None
        if name not in wholes:
            count, rows, columns = array.shape
            shape = (rows, count, columns, self.count) if cartesian else (self.count, count, rows, columns)
            wholes[name] = np.zeros(shape, array.dtype)
        self._by_plane(wholes[name])[index] = array

    def _by_plane(self, whole: Array) -> Array:
        """A view of a (slice, frame, y, x) array as (plane, frame, rows, columns)."""
        return whole.transpose(3, 1, 0, 2) if self._planes.trajectory is None else whole

    def _spread_out(self) -> Array:
        """The indices of a few planes that stand for the volume."""
        total = self._energies.cumsum()
        return np.unique(np.searchsorted(total, np.multiply(_TRIALS, total[-1])))

    def _examples(self) -> Iterator[Prepared]:
        """Those planes, each with maps of its own."""
        for index in self._spread_out():
            with collecting():
                prepared = prepare(self._planes.scan(index), self._settings)
            yield prepared


def _joined(planes: list[Task | None], finished: Container[int]) -> Iterator[Task]:
    """One task for each run of planes that can be solved together, unless all of them are `finished`."""
    for shape, group in groupby(planes, lambda task: task and cast(Array, cast(Scan, task.scan).maps).shape):
        first, *others = run = cast(list[Task], list(group))
        if shape and any(task.index not in finished for task in run):
            neighbours = tuple(cast(Scan, task.scan) for task in others)
            yield replace(first, neighbours=neighbours, memory=first.memory * len(run))


def _estimate(plane: Scan, sets: int | None) -> tuple[Array, list[Note]]:
    with collecting() as notes:
        first = separate_series(plane.frame_axes)[0]
        maps = find_maps(plane.kspace, plane.mask, plane.trajectory, plane.calibration, plane.grid_shape, sets, first)
    return maps, notes

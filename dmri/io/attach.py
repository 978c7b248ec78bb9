"""Giving an opened file the mask, coil maps and trajectory that are stored apart from its samples."""

from dataclasses import replace
from functools import partial

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import tell, warn
from dmri.io.adjust import changed
from dmri.io.arrays.companions import open_maps, open_mask, open_trajectory
from dmri.io.arrays.points import read_points
from dmri.io.arrays.roles import Companion, Grid
from dmri.io.options import ReadOptions
from dmri.io.source import ScanSource
from dmri.io.spokes import to_cycles_per_pixel
from dmri.records import Scan
from dmri.records.masks import as_mask, not_binary

_EMPTY_SHARE = 0.25  # of a mask's samples; padding and asymmetric echoes leave fewer than this empty


def with_files(source: ScanSource, options: ReadOptions) -> ScanSource:
    """Attach the files that the options name, in place of what the source has."""
    grid = Grid.of(source)
    if options.trajectory and not source.cartesian:
        found, units = open_trajectory(options, grid)
        points = read_points(found, grid)
        if not found.holds_angles:
            points, conversion = to_cycles_per_pixel(points, units, source.image_shape, source.geometry.pixel_size)
            tell(conversion)
        every = np.broadcast_to(points, (*source.shape[:2], *source.shape[3:], 2))
        source = changed(source, lambda scan, index: replace(scan, trajectory=every if scan.volume else every[index]))
    source = with_mask(source, open_mask(options, grid)) if options.mask else source
    return with_maps(source, open_maps(options, grid)) if options.maps else source


def _read_unit(companion: Companion, source: ScanSource, index: int, axes: tuple[str, ...]) -> Array:
    return companion.array.read(("z", *axes)) if source.volume else companion.array.read(axes, {"slice": index})


def with_mask(source: ScanSource, mask: Companion) -> ScanSource:
    """Keep the samples that both the mask and the file have."""

    def change(scan: Scan, index: int) -> Scan:
        stored = _read_unit(mask, source, index, Grid.of(source).names[1:])
        values = as_mask(stored, f"the mask {mask.array.stored}", partial(mask.array.locate, not_binary))
        marked = np.broadcast_to(values.any(axis=-3), scan.point_mask.shape)
        kept = marked & scan.point_mask
        if (empty := 1 - kept.sum() / max(1, marked.sum())) > _EMPTY_SHARE:
            warn("mask-misfit", f"{empty:.0%} of the samples that the mask marks hold no data; check its axes", "mask")
        kspace = scan.kspace if (kept == scan.point_mask).all() else scan.kspace * kept[..., None, :, :]
        return replace(scan, kspace=kspace, mask=kept)

    tell(mask.note)
    return changed(source, change, acceleration=None)


def with_maps(source: ScanSource, maps: Companion) -> ScanSource:
    def change(scan: Scan, index: int) -> Scan:
        sets = ("set",) if maps.array.size("set") > 1 else ()
        values = _read_unit(maps, source, index, (*sets, "coil", "y", "x"))
        if not np.isfinite(values).all():
            maps.array.check_finite("the coil maps")
        if source.volume:
            values = np.broadcast_to(values, (scan.slice_count, *values.shape[1:]))
        return replace(scan, maps=np.ascontiguousarray(values))

    tell(maps.note)
    return changed(source, change)

"""The coil maps that a reconstruction would estimate, for use elsewhere."""

import numpy as np

from dmri.coils.channels import Mix, mix_coils
from dmri.core.arrays import Array, resize_centred
from dmri.core.errors import InputError
from dmri.core.notes import collecting, emit_warnings
from dmri.core.parallel import use_threads
from dmri.recon.prepare import prepare
from dmri.recon.settings import Settings
from dmri.recon.volumes import Volume
from dmri.records import Scan

_ABOUT_MAPS = ("little-calibration", "spikes")


def estimate_maps(scan: Scan, *, map_sets: int | None = None) -> Array:
    """Estimate coil maps as `dmri.reconstruct` does, in the scan's own coils and whether or not it has maps already.

    Args:
        scan: from `dmri.load`, `dmri.simulate` or `dmri.Scan`.
        map_sets: 1, or 2 where the body folds into the image; by default found from the data.

    Returns:
        complex64 (coil, y, x) on the scan's `grid_shape`, or (set, coil, y, x) with two sets, after a slice axis if
        the scan has one. The first set has a root sum of squares of 1. `Scan` takes them as its `maps`.
    """
    if not isinstance(scan, Scan):
        raise InputError(f"scan is a {type(scan).__name__}; give dmri.load(path) or dmri.Scan(kspace)")
    settings = Settings(estimate_maps=True, map_sets=map_sets)
    with use_threads(None), collecting() as notes:
        if scan.volume:
            maps = _of_volume(scan, settings)
        else:
            slices = (prepare(scan.slice(index), settings) for index in range(scan.slice_count))
            maps = _stacked({index: _in_coils(one.maps, one.mix) for index, one in enumerate(slices)}, scan)
    emit_warnings(note for note in notes if note.code in _ABOUT_MAPS)
    maps = maps[:, 0] if maps.shape[1] == 1 else maps
    return np.ascontiguousarray(maps if scan.has_slice_axis else maps[0])


def _of_volume(scan: Scan, settings: Settings) -> Array:
    volume, planes = Volume(scan, settings), {}
    for task in volume.planes():
        assert isinstance(task.scan, Scan) and task.scan.maps is not None
        planes[task.index] = _in_coils(task.scan.maps.reshape(-1, *task.scan.maps.shape[-3:]), volume.mix)
    if scan.trajectory is not None:
        return _stacked(planes, scan)
    by_x = _stacked(planes, scan, volume.count, (scan.slice_count, scan.grid_shape[0]))
    return resize_centred(by_x.transpose(3, 1, 2, 4, 0), scan.grid_shape)


def _in_coils(maps: Array, mix: Mix | None) -> Array:
    """(set, channel, y, x) -> (set, coil, y, x), with a first set of unit norm."""
    maps = maps if mix is None else mix_coils(mix.inverse, maps)
    return np.asarray(maps / np.linalg.norm(maps[0], axis=0))


def _stacked(parts: dict[int, Array], scan: Scan, count: int = 0, shape: tuple[int, int] | None = None) -> Array:
    """(part, set, coil, rows, columns). Missing parts and sets are filled with zeros."""
    shape = shape or scan.grid_shape
    whole = np.zeros((count or scan.slice_count, max(map(len, parts.values())), scan.coil_count, *shape), np.complex64)
    for index, maps in parts.items():
        whole[index, : len(maps)] = resize_centred(maps, shape)
    return whole

"""From a scan of one slice to the arrays that an operator is built from."""

from dataclasses import dataclass

import numpy as np

from dmri.arrays import Array
from dmri.coils.normalise import orthonormalise
from dmri.errors import InputError
from dmri.recon.settings import Settings
from dmri.records import Scan


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """One slice, ready to solve."""

    kspace: Array
    mask: Array
    trajectory: Array | None
    maps: Array
    gain: Array | None
    noise: float | None
    notes: tuple[str, ...]


def prepare(scan: Scan, settings: Settings) -> Prepared:
    """Normalise the maps."""
    if scan.maps is None and scan.coil_count > 1:
        raise InputError("the scan has no coil maps; give them with --maps")
    given = np.ones((1, *scan.grid_shape), np.complex64) if scan.maps is None else scan.maps
    maps, gain = orthonormalise(given.reshape(-1, scan.coil_count, *scan.grid_shape))
    return Prepared(
        kspace=scan.kspace, mask=scan.mask, trajectory=scan.trajectory, maps=maps, gain=gain, noise=None, notes=()
    )

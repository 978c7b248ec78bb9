"""A Scan as the files that BART's tools take: k-space, pattern, trajectory and sensitivities."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dmri.core.notes import note
from dmri.io.arrays.cfl import write_pair
from dmri.io.arrays.exported import named_arrays
from dmri.io.names import beside
from dmri.recon.planes import split_volume
from dmri.records import Scan


def write_bart_scan(path: Path, scan: Scan) -> None:
    """K-space in `path`, and each other array in a pair beside it."""
    if scan.volume and scan.trajectory is not None:
        scan = _stack_as_slices(scan)
    if scan.grid_shape != scan.image_shape:
        ny, nx = scan.image_shape
        note(
            "export-oversampled", f"k-space is oversampled; bart resize -c 0 {nx} 1 {ny} crops the images as dmri does"
        )
    if scan.trajectory is None and any(size % 2 for size in (*scan.grid_shape, scan.slice_count if scan.volume else 0)):
        note("export-odd-size", "the grid has an odd size, at which pics in BART 0.8 disagrees with BART's own fft")
    for name, (array, axes) in named_arrays(scan).items():
        if name == "mask":
            array, axes = scan.point_mask, (*axes, "x" if scan.trajectory is None else "sample")[: scan.point_mask.ndim]
        elif name == "trajectory":  # (kx, ky, kz) in cycles over the field of view
            ky, kx = np.moveaxis(array * np.array(scan.image_shape, np.float32), -1, 0)
            array = np.stack([kx, ky, np.zeros_like(kx)], axis=-1)
        renamed = {"set": "map", "sample": "x"} if name in ("noise", "maps") else {}
        write_pair(beside(path, name), array, [renamed.get(axis, axis) for axis in axes], name)


def _stack_as_slices(scan: Scan) -> Scan:
    """BART's trajectories have no dimension for partitions, so its users transform along kz first, as dmri does."""
    planes = split_volume(scan, np.eye(scan.coil_count))
    slices = Scan.stack([planes.scan(index) for index in range(scan.slice_count)])
    note("export-stack", "the partitions are transformed along kz, and written as slices in BART's dimension 13")
    reference = scan.reference if scan.reference is not None and scan.reference.shape[1] == scan.frame_count else None
    return replace(slices, maps=scan.maps, reference=reference)

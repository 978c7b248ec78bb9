"""The k-space positions in a stored trajectory, with their directions in dmri's order."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import Note, tell
from dmri.core.spelling import option
from dmri.io.arrays.roles import Companion, Grid
from dmri.sampling.trajectories import radial_trajectory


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

"""A Scan as named arrays in a MATLAB or NumPy file, for other programs, and how dmri knows such a file again."""

from dataclasses import replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.io.arrays.stored import Container
from dmri.records import Geometry, Scan
from dmri.records.axes import Axes, arranged

# A number that says that dmri wrote the file, and so fixes the axes of its arrays.
MARK = "dmri_layout"
GEOMETRY = ("pixel_size", "thickness", "frame_interval", "centres", "directions")
_LARGE = ("noise", "calibration", "reference")
# Besides k-space and the companions that any file may have.
DESCRIPTIVE = (MARK, *GEOMETRY, "image_shape", "volume", *_LARGE)

_PLANE = ("y", "x")
_SPOKES = dict(zip(_PLANE, ("spoke", "sample"), strict=True))
_ON_SAMPLES = ("kspace", "mask", "calibration")  # the others are in image space
# The axes of one slice, as a Scan has them. With fewer, an array lacks the one in brackets.
_AXES = {
    "kspace": "frame,coil,y,x",
    "mask": "frame,y,[x]",
    "trajectory": "frame,spoke,sample,direction",
    "maps": "[set],coil,y,x",
    "noise": "coil,sample",
    "calibration": "coil,y,x",
    "reference": "frame,y,x",
}
# In MATLAB, k-space, mask and maps line up, so that they can be multiplied as they are.
_MATLAB_AXES = {
    **dict.fromkeys(("kspace", "mask", "maps", "calibration"), "x,y,coil,frame,slice,set"),
    "trajectory": "direction,sample,spoke,frame,slice",
    "noise": "sample,coil,slice",
    "reference": "x,y,frame,slice",
}


def named_arrays(scan: Scan) -> dict[str, tuple[Array, Axes]]:
    """The arrays that a scan has, each with its axes. K-space is zero where the mask is clear, as others expect."""
    arrays = {name: array for name in _AXES if (array := getattr(scan, name)) is not None}
    arrays["kspace"] = scan.kspace * scan.point_mask[..., None, :, :]
    if scan.reference is not None and scan.reference.shape[-3] != scan.frame_count:
        del arrays["reference"]  # of a continuous simulation, for frames that only gating will make
    kind = (scan.has_slice_axis, scan.volume, scan.trajectory is None)
    return {
        name: (array, _renamed(name, _axes(name, array.ndim, kind[0]), *kind[1:])) for name, array in arrays.items()
    }


def numpy_variables(scan: Scan) -> dict[str, Any]:
    """In the shapes of a Scan."""
    return {name: array for name, (array, _) in named_arrays(scan).items()} | _description(scan)


def matlab_variables(scan: Scan) -> dict[str, Any]:
    """In the shapes of _MATLAB_AXES, with the directions as (kx, ky)."""
    variables = {}
    for name, (array, axes) in named_arrays(scan).items():
        order = _renamed(name, _MATLAB_AXES[name].split(","), scan.volume, scan.trajectory is None)
        values = arranged(array[..., ::-1] if name == "trajectory" else array, axes, order)
        while values.ndim > 2 and values.shape[-1] == 1:
            values = values[..., 0]
        variables[name] = values
    return variables | _description(scan)


def geometry_variables(geometry: Geometry) -> dict[str, Any]:
    """The mark, and the fields that are known."""
    known = {name: value for name in GEOMETRY if (value := getattr(geometry, name)) is not None}
    return {MARK: 1.0} | {name: np.asarray(value, float) for name, value in known.items()}


def _description(scan: Scan) -> dict[str, Any]:
    sizes = {"image_shape": np.array(scan.image_shape, float), "volume": float(scan.volume)}
    return geometry_variables(scan.geometry) | sizes


def _axes(name: str, ndim: int, has_slices: bool) -> list[str]:
    """Only the noise may lack the slice axis of a scan that has one."""
    lead = ["slice"] if (ndim > 2 if name == "noise" else has_slices) else []
    every = [*lead, *_AXES[name].split(",")]
    return [axis.strip("[]") for axis in every if len(every) == ndim or not axis.startswith("[")]


def _renamed(name: str, axes: list[str], volume: bool, cartesian: bool) -> Axes:
    """A volume has z in place of slices, and the samples of a trajectory have spokes in place of a plane."""
    changes = _SPOKES if name in _ON_SAMPLES and not cartesian else {}
    return tuple("z" if volume and axis == "slice" else changes.get(axis, axis) for axis in axes)


def is_exported_scan(container: Container) -> bool:
    return {MARK, "kspace", "image_shape", "volume"} <= set(container.arrays)


def with_exported_axes(container: Container) -> Container:
    """The container, with the axes of its arrays named if it is a scan that dmri wrote."""
    if not is_exported_scan(container):
        return container
    arrays = dict(container.arrays)
    volume, cartesian = bool(arrays["volume"].read().any()), "trajectory" not in arrays
    has_slices = len(arrays["kspace"].shape) == 5
    for name in set(_AXES) & set(arrays):
        ndim = len(arrays[name].shape)
        axes = _MATLAB_AXES[name].split(",")[:ndim] if container.format.column_major else _axes(name, ndim, has_slices)
        named = _renamed(name, axes, volume and name != "reference", cartesian)
        if len(named) == ndim:  # or else someone has changed it, and its axes are open again
            arrays[name] = replace(arrays[name], axes=",".join(named))
    return replace(container, arrays=arrays)


def read_geometry(container: Container) -> Geometry:
    values: dict[str, Any] = {name: container.arrays[name].read() for name in GEOMETRY if name in container.arrays}
    try:
        values |= {name: float(values[name].item()) for name in ("thickness", "frame_interval") if name in values}
        if "pixel_size" in values:
            values["pixel_size"] = tuple(values["pixel_size"].ravel().tolist())
        return Geometry(**values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{container.path} has a malformed geometry ({error}); correct it, or remove it") from error


def read_image_shape(container: Container) -> tuple[int, int]:
    sizes = container.arrays["image_shape"].read().ravel()
    if len(sizes) != 2 or sizes.dtype.kind == "c" or not (np.isfinite(sizes) & (sizes >= 1)).all():
        raise InputError(f"{container.path} has a malformed image_shape; give it as (ny, nx)")
    return int(sizes[0]), int(sizes[1])


def further_arrays(container: Container, cartesian: bool, volume: bool) -> dict[str, tuple[Axes, Axes]]:
    """The noise, calibration and reference that are there, each with its stored axes and those of one unit."""
    found = {}
    for name in _LARGE:
        if name in container.arrays and (axes := container.arrays[name].axes):
            lead = ["slice"] if volume and name != "noise" else []
            own = _renamed(name, [*lead, *_AXES[name].split(",")], volume and name != "reference", cartesian)
            found[name] = tuple(axes.split(",")), own
    return found

"""Which array of a container is k-space, and what its axes are: as the user says, or by a known layout."""

import re
from dataclasses import dataclass, replace

from dmri.core.errors import InputError
from dmri.core.notes import note, warn
from dmri.core.spelling import either, option
from dmri.io import formats
from dmri.io.arrays import Container, StoredArray
from dmri.io.arrays.axes import AVERAGE, COMPLEX, LabelledArray, label_axes, parse_axes
from dmri.io.arrays.hints import suggest_axes
from dmri.io.options import ReadOptions
from dmri.records.axes import UNNAMED, split_axes

AXES = ("slice", "frame", "coil", "z", "y", "x", "spoke", "sample", "set", "contrast", AVERAGE, COMPLEX)
# Names that arrays commonly go by, in lower case.
MAPS_NAMES = ("maps", "b1", "sens", "smaps", "csm", "coil_maps", "sens_maps", "sensitivities", "mps", "coilmap")
TRAJECTORY_NAMES = ("trajectory", "traj", "ktraj", "coord", "coords", "k")
_KSPACE_NAME = re.compile(r"kspace(_\w+)?|k_space|kdata|ksp|kus|rawdata")
_NOISE_NAME = re.compile(r"noise_?(data|scan|samples|cov\w*)?")
_CMRXRECON_NAME = re.compile(r"kspace_(single_)?(full|sub\d+)|kus")
_CMRXRECON_COILS = 10
# How the challenge names its files, and its folders of hospitals.
_CMRXRECON_FILE = re.compile(r"cine_|lge_|t[12](w|s?map|rho)|blackblood|perfusion|flow2d|aorta_|tagging", re.IGNORECASE)
_CMRXRECON_FOLDER = re.compile(r"Center\d{3}")
_CMRX4DFLOW_NAME = re.compile(r"kdata_(full|ktGaussian\d*)")
FASTMRI, FASTMRI_BREAST = "fastMRI", "fastMRI breast"
_BREAST_AXES = (COMPLEX, "spoke", "sample", "coil", "z")
_MOST_ECHOES = 32
_BART_DIMENSIONS = {3: "coil", 5: "contrast", 10: "frame", 11: "set", 13: "slice", 14: AVERAGE}


@dataclass(frozen=True)
class Layout:
    """K-space with named axes. `name` is that of a known layout; `opposite_sign` is its FFT's."""

    kspace: LabelledArray
    name: str = ""
    opposite_sign: bool = False

    @property
    def cartesian(self) -> bool:
        return "sample" not in self.kspace.axes


def base_name(array: StoredArray) -> str:
    """The name in lower case, without the groups or structs that hold the array."""
    return re.split(r"[./]", array.name)[-1].lower()


def is_named_kspace(container: Container, array: StoredArray) -> bool:
    """A file's own name says nothing: kspace_cine.nii may well hold the images made from kspace.h5."""
    name = base_name(array)
    return container.has_names and bool(_KSPACE_NAME.match(name)) and (array.dtype.kind == "c" or name[0] == "k")


def without_other_scans(container: Container, kspace: StoredArray) -> Container:
    """Leave out each other group or struct that holds a namesake of the k-space: its maps and masks are not ours."""
    name = base_name(kspace)
    groups = [array.name[: -len(name)] for array in container.arrays.values() if base_name(array) == name]
    others = tuple(group for group in groups if not kspace.name.startswith(group))
    return replace(container, arrays={key: one for key, one in container.arrays.items() if not key.startswith(others)})


def trajectories_beside(container: Container, kspace: StoredArray) -> dict[str, StoredArray]:
    """Arrays named as trajectories are. A lone number is none: saved workspaces often hold a loop's k."""
    return {
        name: array
        for name, array in container.arrays.items()
        if base_name(array) in TRAJECTORY_NAMES and array is not kspace and max(array.shape, default=1) > 1
    }


def bart_axes(first: tuple[str, str, str], extra: dict[int, str] | None = None) -> tuple[str, ...]:
    """Names for BART's 16 dimensions, given those of the first three."""
    return (*first, *((_BART_DIMENSIONS | (extra or {})).get(index, UNNAMED) for index in range(3, 16)))


def find_layout(container: Container, options: ReadOptions) -> Layout:
    stored = _kspace_array(container, options)
    opposite_sign = _is_low_rank_sparse_demo(container, stored)
    if (axes := options.axes or stored.axes) is not None:
        kspace = label_axes(stored, parse_axes(axes, AXES), column_major=container.format.column_major)
        name = FASTMRI_BREAST if kspace.axes == _BREAST_AXES and _is_fastmri_breast(container, stored) else ""
        layout = Layout(kspace, name, opposite_sign and "x" in kspace.axes)
    elif _is_fastmri_breast(container, stored):
        layout = _named(stored, ",".join(_BREAST_AXES), FASTMRI_BREAST)
    elif stored.dtype.kind != "c":
        raise _real_array(container, stored)
    elif container.format is formats.CFL:
        layout = _bart_layout(container, stored, options)
    elif opposite_sign:
        layout = _named(stored, "x,y,frame,coil", "L+S demo", opposite_sign=True)
    else:
        layout = _known_layout(container, stored, options)
    if not layout.kspace.is_complex:
        raise _real_array(container, stored)
    _check_plane(layout.kspace)
    return layout


def _kspace_array(container: Container, options: ReadOptions) -> StoredArray:
    """The one that the user names, or else the only likely one."""
    if options.variable is not None:
        return container.choose(options.variable)
    in_parts = COMPLEX in split_axes(options.axes or "")
    sides = ",".join(options.side_variables.values()).split(",")

    def likely(array: StoredArray) -> bool:
        has_parts = array.dtype.kind != "c" and 2 in array.shape and len(array.shape) > 2
        if in_parts or (has_parts and base_name(array) == "kspace"):
            return has_parts
        return array.dtype.kind == "c" and len(array.shape) > 1

    def candidates() -> list[StoredArray]:
        arrays = [array for array in container.arrays.values() if likely(array) and array.name not in sides]
        named = [array for array in arrays if _KSPACE_NAME.fullmatch(base_name(array))]
        return named or [array for array in arrays if not _is_companion(container, array)]

    if not candidates():  # plain maps may lie beside k-space that is in cells
        container = container.unpacked()
    found = candidates()
    return found[0] if len(found) == 1 else container.choose()


def _real_array(container: Container, stored: StoredArray) -> InputError:
    both = option("variable", "REAL,IMAGINARY")
    parts = f"name that axis {COMPLEX} in {option('axes')}" if 2 in stored.shape else f"name both: {both}"
    return InputError(
        f"{container.path}: the array {stored} is real, but k-space is complex; if it holds images, "
        f"use {either('dmri.simulate or dmri.load_images', 'dmri simulate or dmri export')}, "
        f"and if real and imaginary parts, {parts}"
    )


def _is_fastmri_breast(container: Container, stored: StoredArray) -> bool:
    """Real (2, spoke, sample, coil, partition), known by the result beside it or by its proportions."""
    if container.format is not formats.PLAIN_HDF5 or stored.name != "kspace" or stored.dtype.kind != "f":
        return False
    if len(stored.shape) != 5 or stored.shape[0] != 2:
        return False
    _, spokes, samples, coils, partitions = stored.shape
    return "temptv" in container.arrays or (samples > max(spokes, partitions) and spokes > coils)


def _is_companion(container: Container, array: StoredArray) -> bool:
    """Whether the name says maps, noise or trajectory. `k` is k-space as often, unless samples of coils go with it."""
    if base_name(array) == "k":
        return any(other.shape[:-1] == array.shape and len(other.shape) == 3 for other in container.arrays.values())
    return base_name(array) in (*MAPS_NAMES, *TRAJECTORY_NAMES) or bool(_NOISE_NAME.fullmatch(base_name(array)))


def _named(stored: StoredArray, axes: str, name: str, *, opposite_sign: bool = False, doubtful: bool = False) -> Layout:
    kspace = label_axes(stored, axes.split(","), column_major=True)
    text = f"{stored.name!r} is read as {','.join(kspace.axes)}, the {name} layout"
    if doubtful:
        warn("layout-assumed", f"{text}; if not, give {option('axes')}", "axes")
    else:
        note("layout-assumed", text, "axes")
    return Layout(kspace, name, opposite_sign)


def _is_low_rank_sparse_demo(container: Container, stored: StoredArray) -> bool:
    """`kdata` (x, y, frame, coil) with `b1` (x, y, coil) and no trajectory."""
    maps = container.arrays.get("b1")
    if not container.format.column_major or stored.name != "kdata" or maps is None or _is_grasp(container, stored):
        return False
    return len(stored.shape) in (3, 4) and maps.shape == stored.shape[:2] + stored.shape[3:]


def _is_grasp(container: Container, stored: StoredArray) -> bool:
    """`k` (sample, spoke) beside the samples."""
    points = container.arrays.get("k")
    return points is not None and points is not stored and points.shape == stored.shape[:2]


def _known_layout(container: Container, stored: StoredArray, options: ReadOptions) -> Layout:
    ndim, arrays = len(stored.shape), container.arrays
    has_spokes = _has_spoke_options(options) or bool(trajectories_beside(container, stored))
    if container.format in (formats.MAT5, formats.MAT73):
        if _is_grasp(container, stored) and ndim <= 3:
            return _named(stored, "sample,spoke,coil", "GRASP")
        if not (has_spokes and stored.name == "kspace") and (layout := _cmrxrecon_layout(container, stored)):
            return layout
    if _CMRX4DFLOW_NAME.fullmatch(stored.name) and ndim == 6:
        # The few velocity encodings come first or last, by the program that is asked.
        forward = stored.shape[0] < stored.shape[-1]
        return _named(stored, "set,frame,coil,z,y,x" if forward else "x,y,z,coil,frame,set", "CMRx4DFlow")
    is_fastmri = "ismrmrd_header" in container.header or {"reconstruction_rss", "reconstruction_esc"} & set(arrays)
    if is_fastmri and stored.name == "kspace" and ndim in (3, 4):
        return _named(stored, "slice,coil,x,y" if ndim == 4 else "slice,x,y", FASTMRI)
    if container.format is formats.NIFTI and ndim == 5:
        return _named(stored, "x,y,slice,frame,coil", "NIfTI")
    example = suggest_axes(stored, column_major=container.format.column_major, spokes=has_spokes)
    if container.format is formats.NIFTI and ndim == 4:
        example = option("axes", "x,y,slice,frame")
    raise InputError(
        f"{container.path} does not say what the axes of {stored} are; name them in that order, "
        f"such as {example} (names: {', '.join(AXES)})"
    )


def _cmrxrecon_layout(container: Container, stored: StoredArray) -> Layout | None:
    """Its arrays have common names, so its ten virtual coils or the file's own name must bear them out.

    MATLAB drops trailing axes of length 1, so a static scan has four axes, or three if it has one slice.
    """
    ndim, path, axes = len(stored.shape), container.path, "x,y,coil,slice,frame"
    usual_coils = ndim > 2 and stored.shape[2] == _CMRXRECON_COILS
    usual_file = bool(_CMRXRECON_FILE.match(path.name) or any(map(_CMRXRECON_FOLDER.fullmatch, path.absolute().parts)))
    if match := _CMRXRECON_NAME.fullmatch(stored.name):
        if match[1] and ndim == 4:
            return _named(stored, "x,y,slice,frame", "CMRxRecon")
        if not match[1] and (ndim in (4, 5) or (ndim == 3 and usual_coils)):
            return _named(stored, axes, "CMRxRecon", doubtful=ndim == 4 and not usual_coils)
    elif stored.name == "kspace" and usual_coils and (ndim == 5 or (ndim < 5 and container.format is formats.MAT73)):
        return _named(stored, axes, "CMRxRecon", doubtful=not usual_file)
    return None


def _has_spoke_options(options: ReadOptions) -> bool:
    given = (options.trajectory, options.trajectory_variable, options.angle_step, options.spokes_per_frame)
    return any(value is not None for value in given)


def _bart_layout(container: Container, stored: StoredArray, options: ReadOptions) -> Layout:
    has_spokes = _has_spoke_options(options)
    sizes = dict(enumerate(stored.shape))
    # For `pics -B`, time lies where echoes otherwise do.
    is_timed = sizes.get(5, 1) > _MOST_ECHOES and sizes.get(10, 1) == 1 and "contrast" not in options.select
    swapped = {5: "frame", 10: UNNAMED} if is_timed else {}
    names = bart_axes((UNNAMED, "sample", "spoke") if has_spokes else ("x", "y", "z"), swapped)
    kspace = label_axes(stored, names, column_major=True)
    stray = [index for index, size in enumerate(stored.shape) if size > 1 and names[index] == UNNAMED]
    if stray:
        raise InputError(
            f"{container.path} has the shape {stored.shape}, with {stored.shape[stray[0]]} in dimension {stray[0]}, "
            f"but BART's layout is {'(1, sample, spoke, coil)' if has_spokes else '(x, y, z, coil)'} with frames in "
            "dimension 10 and slices in 13; name the dimensions longer than 1, "
            f"such as {option('axes', 'sample,spoke,coil,frame' if has_spokes else 'x,y,coil,frame')}"
        )
    if stored.shape[0] == 1 and not has_spokes:
        raise InputError(
            f"{container.path} has the shape {stored.shape}, as radial data do; add {option('trajectory', 'FILE')} "
            f"or {option('angle_step')}, or for a Cartesian plane name the dimensions longer than 1, such as "
            + option("axes", str(label_axes(stored, bart_axes((UNNAMED, "x", "y")), column_major=True)))
        )
    return Layout(kspace)


def _check_plane(kspace: LabelledArray) -> None:
    plane = {name for name in ("y", "x", "spoke", "sample") if name in kspace.axes}
    if plane == {"y", "x"} and min(kspace.size("y"), kspace.size("x")) > 1:
        return
    if plane == {"spoke", "sample"} and kspace.size("sample") > 1:
        return
    raise InputError(
        f"the array {kspace.stored} is read as {kspace}, which is no plane of k-space; "
        f"in {option('axes')}, name both y and x, or both spoke and sample"
    )

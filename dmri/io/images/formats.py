"""The formats that a series can be written in, and the files that each one takes up."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dmri.core.errors import InputError
from dmri.records import Geometry
from dmri.version import __version__

UNKNOWN_POSITION = "position unknown"
UNKNOWN_TIMING = "frame interval unknown"


def describe_source(geometry: Geometry) -> str:
    """A header's comment. Viewers need a position and a time step in any case, so it says when they are stand-ins."""
    unknown = [UNKNOWN_POSITION] * (geometry.centres is None) + [UNKNOWN_TIMING] * (geometry.frame_interval is None)
    return "; ".join([f"dmri {__version__}", *unknown])


def split_name(path: Path) -> tuple[str, str]:
    """(stem, extension), where .nii.gz is one extension."""
    length = len(".nii.gz") if path.name.lower().endswith(".nii.gz") else len(path.suffix)
    return path.name[: len(path.name) - length], path.name[len(path.name) - length :]


def sidecar_path(path: Path) -> Path:
    return path.with_name(split_name(path)[0] + ".json")


def read_sidecar(path: Path) -> dict[str, Any]:
    """The JSON object beside a NIfTI file; empty where there is none that can be read."""
    try:
        content = json.loads(sidecar_path(path).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def stack_path(path: Path, number: int) -> Path:
    """Where one stack goes when the slices do not fit one NIfTI file."""
    stem, extension = split_name(path)
    return path.with_name(f"{stem}_stack{number}{extension}")


def _nifti_companions(path: Path) -> list[Path]:
    """The sidecar, and the stacks that an earlier save to this path was split into."""
    stem, extension = split_name(path)
    pattern = re.compile(rf"{re.escape(stem)}_stack\d+{re.escape(extension)}")
    stacks = [file for file in path.parent.iterdir() if pattern.fullmatch(file.name) and "Stack" in read_sidecar(file)]
    return [sidecar_path(path), *stacks, *map(sidecar_path, stacks)]


@dataclass(frozen=True)
class Format:
    """A way to write a series.

    Attributes:
        name: for people.
        writer: "module:function", imported on use. It takes (path, series), and then the keywords in `takes`.
        takes: which of "part" and "reference" the writer needs.
        default_part: what is written unless another part is asked for; None for the values as they are.
        holds_complex: whether complex values can be written.
        companions: path -> the other files that belong to an output at that path, and are replaced with it.
    """

    name: str
    writer: str
    takes: tuple[str, ...] = ()
    default_part: str | None = None
    holds_complex: bool = True
    companions: Callable[[Path], list[Path]] = lambda path: []


HDF5 = Format("HDF5", "dmri.io.ktfile:write_series")
NIFTI = Format("NIfTI", "dmri.io.images.nifti:write_nifti", ("part",), "magnitude", companions=_nifti_companions)
DICOM = Format("DICOM", "dmri.io.images.dicom_writing:write_dicom", ("part",), "magnitude", holds_complex=False)
REPORT = Format("report", "dmri.view.report:write_report", ("reference",))
FORMATS = {
    ".h5": HDF5,
    ".hdf5": HDF5,
    ".nii.gz": NIFTI,
    ".nii": NIFTI,
    ".dicom": DICOM,
    ".mat": Format("MATLAB", "dmri.io.images.array_writing:write_matlab"),
    ".cfl": Format("cfl", "dmri.io.images.array_writing:write_cfl", companions=lambda path: [path.with_suffix(".hdr")]),
    ".npy": Format("NumPy", "dmri.io.images.array_writing:write_npy"),
    ".gif": Format("GIF", "dmri.view.movie:write_gif", ("part",), "magnitude", holds_complex=False),
    ".png": Format("PNG", "dmri.view.figures:write_montage", ("part",), "magnitude", holds_complex=False),
    ".html": REPORT,
}


def format_of(path: Path) -> Format:
    extension = split_name(path)[1].lower()
    if extension == ".dcm":
        raise InputError(f"DICOM is written as a folder of files; name it {path.with_suffix('.dicom')}")
    if extension not in FORMATS:
        raise InputError(f"the name {path} does not say which format to write; end it in one of {', '.join(FORMATS)}")
    return FORMATS[extension]

"""Files that hold named arrays and say little of their meaning: MATLAB, BART, NumPy, plain HDF5 and NIfTI."""

from pathlib import Path

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.io.containers.cfl import open_cfl
from dmri.io.containers.hdf5 import open_hdf5_arrays
from dmri.io.containers.mat5 import open_mat5
from dmri.io.containers.nifti import open_nifti
from dmri.io.containers.npy import open_npy, open_npz
from dmri.io.containers.stored import Container, StoredArray
from dmri.io.detect import Format, detect

__all__ = ["Container", "StoredArray", "open_container", "read_array"]

_OPENERS = {
    Format.CFL: open_cfl,
    Format.MAT5: open_mat5,
    Format.NIFTI: open_nifti,
    Format.NPY: open_npy,
    Format.NPZ: open_npz,
}


def open_container(path: Path, kind: Format | None = None) -> Container:
    """List the arrays in a file, without reading their samples. `kind` spares detecting the format again."""
    kind = kind or detect(path)
    if kind in (Format.TWIX, Format.DICOM):
        found = "a folder" if path.is_dir() else kind.value
        raise InputError(f"{path} is {found}, not a file of arrays; give MATLAB, BART cfl, NumPy, HDF5 or NIfTI")
    container = _OPENERS[kind](path) if kind in _OPENERS else open_hdf5_arrays(path, kind)
    if not container.arrays:
        raise InputError(
            f"{path} ({kind.value}) holds no array of numbers; save the data as a plain array, "
            "not as cells, text or pickled objects"
        )
    return container


def read_array(path: Path, variable: str | None = None) -> Array:
    """One array of a file, with its axes in the order that the file's author saw."""
    return open_container(Path(path)).choose(variable).read()

"""Files that hold named arrays and say little of their meaning: MATLAB, BART, NumPy, plain HDF5 and NIfTI."""

from pathlib import Path

from dmri.core.errors import InputError
from dmri.io.arrays.exported import with_exported_axes
from dmri.io.arrays.stored import Container, StoredArray
from dmri.io.detect import detect
from dmri.io.formats import Format

__all__ = ["Container", "StoredArray", "open_container"]


def open_container(path: Path, kind: Format | None = None) -> Container:
    """List the arrays in a file, without reading their samples. `kind` spares detecting the format again."""
    kind = kind or detect(path)
    if not kind.arrays:
        found = "a folder" if path.is_dir() else kind.name
        raise InputError(f"{path} is {found}, not a file of arrays; give MATLAB, BART cfl, NumPy, HDF5 or NIfTI")
    container: Container = kind.run("arrays", path, kind)
    if all(array.size == 1 for array in container.arrays.values()):
        container = container.unpacked()
    if not container.arrays:
        raise InputError(
            f"{path} ({kind.name}) holds no array of numbers; save the data as a plain array, "
            "not as text or pickled objects"
        )
    return with_exported_axes(container)

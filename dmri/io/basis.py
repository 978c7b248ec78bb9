"""A temporal basis in a file: an array in any format, or a table of numbers."""

from pathlib import Path

from dmri.core.errors import InputError
from dmri.io.arrays import open_container
from dmri.io.detect import recognise
from dmri.io.tables import read_table
from dmri.recon.basis import Basis

_NAME = "basis"


def read_basis(path: Path) -> Basis:
    kind = recognise(path)
    if kind is None:
        return Basis(read_table(path).values, path)
    container = open_container(path, kind)
    arrays = [array for array in container.arrays.values() if array.size > 1]
    if len(arrays) != 1 and _NAME not in container.arrays:
        raise InputError(f"{path} holds {container.listing()}; name the basis {_NAME!r}, or save it alone")
    return Basis(container.arrays.get(_NAME, *arrays[:1]).read(), path)

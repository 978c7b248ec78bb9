"""A temporal basis in a file: an array in any format, or a table of numbers."""

import re
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.io.arrays import open_container
from dmri.io.detect import recognise
from dmri.io.tables import read_table
from dmri.recon.basis import Basis

_NAME = "basis"
_LABELS = re.compile(r"(|index|frame|echo|t|te|ti|time)(\W.*|_m?s)?")  # of a column that only says which row is which


def read_basis(path: Path) -> Basis:
    kind = recognise(path)
    if kind is None:
        return Basis(_courses_in_table(path), path)
    container = open_container(path, kind)
    arrays = [array for array in container.arrays.values() if array.size > 1]
    if len(arrays) != 1 and _NAME not in container.arrays:
        raise InputError(f"{path} holds {container.listing()}; name the basis {_NAME!r}, or save it alone")
    return Basis((container.arrays.get(_NAME) or arrays[0]).read(), path)


def _courses_in_table(path: Path) -> Array:
    table = read_table(path)
    values = table.values[:, 1:] if table.names and _LABELS.fullmatch(table.names[0]) else table.values
    if (wrong := np.isnan(values).any(axis=1)).any():
        raise InputError(
            f"{path}, row {table.row_numbers[wrong.argmax()]}: a cell holds no real number; "
            "correct it, or save a complex basis as .npy or .mat"
        )
    return values

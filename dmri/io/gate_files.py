"""Reading a user's own triggers, signals or labels for gating."""

import math
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import note
from dmri.core.spelling import option
from dmri.gating.given import Given
from dmri.io.arrays import open_container
from dmri.io.detect import recognise
from dmri.io.options import GivenArray
from dmri.io.tables import read_table

_MOST_COLUMNS = 8  # an array with more holds something else, such as images


def read_given(given: Path | GivenArray) -> Given:
    """From an array, a file of arrays or a table of text."""
    name = given.name if isinstance(given, Path) else "the gate's array"
    if isinstance(given, GivenArray):
        fields = given.values.dtype.names
        arrays = {field: given.values[field] for field in fields} if fields else {"column": given.values}
    elif not given.is_file() and not given.with_name(f"{given.name}.cfl").is_file():
        raise InputError(f"{option('gate')} takes ecg, self, none or a file, and there is no file {given}; check it")
    elif kind := recognise(given):
        stored = open_container(given, kind).arrays
        arrays = {key: array.read() for key, array in stored.items() if _holds_columns(array.shape)}
    else:
        arrays = _table_columns(given)
    columns: dict[str, Array] = {}
    for key, values in arrays.items():
        if values.dtype.kind not in "biufc" or not _holds_columns(values.shape) or np.imag(values).any():
            raise InputError(f"{name} holds {values.dtype} of shape {values.shape}; give columns of real numbers")
        plain = np.atleast_2d(np.real(values).squeeze().astype(float))
        parts = plain if len(plain) <= plain.shape[1] else plain.T
        columns |= {key if len(parts) == 1 else f"{key} {index + 1}": part for index, part in enumerate(parts)}
    return Given.of(name, columns)


def _table_columns(path: Path) -> dict[str, Array]:
    """Those that hold numbers. A table of one row is one column."""
    table = read_table(path, one_column=True)
    names = table.names or [f"column {index + 1}" for index in range(table.values.shape[1])]
    numeric = [(name, column) for name, column in zip(names, table.values.T, strict=True) if not np.isnan(column).all()]
    if len(table.values) == 1:
        return {"row": np.concatenate([column for _, column in numeric])}
    if len(dict(numeric)) < len(numeric):
        raise InputError(f"{path} has two columns of one name; rename or remove one")
    if unused := [name for name in table.names if name and name not in dict(numeric)]:
        note("gate-columns", f"of {path.name}, {', '.join(unused)} holds no numbers, and is not used", "gate")
    return dict(numeric)


def _holds_columns(shape: tuple[int, ...]) -> bool:
    return (
        max(shape, default=0) > 1
        and 0 < math.prod(shape) <= _MOST_COLUMNS * max(shape)
        and sum(n > 1 for n in shape) <= 2
    )

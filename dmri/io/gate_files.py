"""Reading a user's own triggers, signals or labels for gating."""

import math
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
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
        table = read_table(given)
        numeric = np.asarray(~np.isnan(table.values).all(axis=0))  # any other column holds remarks
        names = [name for name, kept in zip(table.names, numeric, strict=False) if kept]
        arrays = dict(
            zip(
                names or [f"column {index + 1}" for index in range(numeric.sum())], table.values.T[numeric], strict=True
            )
        )
        if len(arrays) < numeric.sum():
            raise InputError(f"{given} has two columns of one name; rename or remove one")
        if len(table.values) == 1:
            arrays = {"row": table.values[:, numeric]}
    columns: dict[str, Array] = {}
    for key, values in arrays.items():
        if values.dtype.kind not in "biufc" or not _holds_columns(values.shape) or np.imag(values).any():
            raise InputError(f"{name} holds {values.dtype} of shape {values.shape}; give columns of real numbers")
        plain = np.atleast_2d(np.real(values).squeeze().astype(float))
        parts = plain if len(plain) <= plain.shape[1] else plain.T
        columns |= {key if len(parts) == 1 else f"{key} {index + 1}": part for index, part in enumerate(parts)}
    return Given.of(name, columns)


def _holds_columns(shape: tuple[int, ...]) -> bool:
    return (
        max(shape, default=0) > 1
        and 0 < math.prod(shape) <= _MOST_COLUMNS * max(shape)
        and sum(n > 1 for n in shape) <= 2
    )

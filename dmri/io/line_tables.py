"""Sampling masks as text: one row for each line that a sequence plays out, with its frame."""

import re
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_axes, check_memory
from dmri.core.notes import note
from dmri.io.tables import Table, read_table

COLUMNS = ("frame", "line", "column")
# What each column may be called, best name first, and the axis of the mask that it counts.
_SPELLINGS = {
    "partition": ("partition", "kz", "par", "slice"),
    "frame": ("frame", "t", "time", "rep", "repetition", "dynamic", "phs", "cardiacphase"),
    "line": ("line", "ky", "lin", "pe", "y", "phaseencode"),
    "column": ("column", "kx", "x"),
}
_AXES = {"partition": "slice", "frame": "frame", "line": "y", "column": "x"}


def mask_of_table(path: Path, size: tuple[int, ...], depth: int) -> tuple[Array, str | None]:
    """The bool ([slice,] frame, y[, x]) mask, and its axes if the table names them. For the sizes, see `open_masks`."""
    table = read_table(path)
    if not table.names and table.values.shape[1] != 2:
        if np.isin(table.values, (0, 1, 255)).all():
            return table.values, None  # the mask itself, one frame a row
        raise InputError(f"{path} does not name its columns; put a row with frame and line above them")
    columns = _columns(path, table)
    if "partition" in columns and not np.ptp(table.values[:, columns["partition"]]):
        del columns["partition"]  # the table of one slice serves them all
    if "partition" in columns and not depth:
        raise InputError(f"{path} has a column for slices or kz; give the table of one slice")
    known = dict(zip(COLUMNS, size, strict=False)) | {"partition": depth}
    indices, shape = {}, {}
    for name, column in columns.items():
        values = table.values[:, column]
        _check(path, table, name, ~(np.abs(values) <= 1e9) | (values != np.floor(values)), "a whole number")
        stated = re.search(rf"\b{name}s\s*=\s*(\d{{1,9}})", table.preamble, re.IGNORECASE)
        shape[name] = int(stated[1]) if stated else known.get(name) or (int(values.max()) + 1 if name == "frame" else 0)
        indices[name] = _from_zero(path, table, name, values, shape[name])
    if "frame" not in columns:
        _check_one_frame(path, list(indices.values()))
        indices["frame"], shape["frame"] = np.zeros(len(table.values), int), 1
    names = [name for name in _AXES if name in shape]
    check_axes(str(path), {_AXES[name]: shape[name] for name in names})
    check_memory(f"the mask in {path}", float(np.prod(list(shape.values()), dtype=float)))
    mask = np.zeros([shape[name] for name in names], bool)
    mask[tuple(indices[name] for name in names)] = True
    if "frame" not in columns and size:
        mask = mask.repeat(size[0], names.index("frame"))
    return mask, ",".join(_AXES[name] for name in names)


def _columns(path: Path, table: Table) -> dict[str, int]:
    """Where each kind of column is. "phase" may mean the phase encode, so it is the frame only beside "ky"."""
    names = [_plain(name) for name in table.names or COLUMNS[:2]]
    found = {}
    for column, spellings in _SPELLINGS.items():
        if spelling := next((spelling for spelling in spellings if spelling in names), None):
            found[column] = spelling
    if "phase" in names and found.get("line") == "ky":
        found.setdefault("frame", "phase")
    unknown_frame = "frame" not in found and len(found) < len(names)
    if "line" not in found or unknown_frame or any(names.count(spelling) > 1 for spelling in found.values()):
        raise InputError(f"{path} has the columns {table.names}; name exactly one of them frame, and one line or ky")
    return {column: names.index(spelling) for column, spelling in found.items()}


def _plain(name: str) -> str:
    """A column's name without a plural, a unit, or a word such as "index"."""
    letters = re.sub(r"\(.*\)|\[.*\]|[^a-z]", "", name)
    word = re.sub("(?<=.)(index|idx|number|no)$", "", letters)
    return word if word == "phs" else word.removesuffix("s")


def _from_zero(path: Path, table: Table, name: str, values: Array, size: int) -> Array:
    """Indices from 0. Lines, columns and partitions that go below 0 are counted from the centre of k-space."""
    if not size:
        raise InputError(f"{path} does not say how many {name}s k-space has; start it with a row like # {name}s=192")
    if name == "frame":
        _check(path, table, name, values < 0, "0 or more")
        if values.min() > 0:
            raise InputError(f"{path} has no row for frame 0, so it may count from 1; count frames and lines from 0")
        if values.max() < size - 1:
            raise InputError(
                f"{path} ends at frame {values.max():.0f}, but there are {size} frames; "
                "copy it again if it is cut short, or add the other frames"
            )
    elif values.min() < 0:
        low, high = -(size // 2), (size - 1) // 2
        if values.max() > high + 1:  # the others count from 0, so the negative ones are the fault
            _check(path, table, name, values < 0, f"within 0 to {size - 1}")
        _check(path, table, name, (values < low) | (values > high), f"within {low} to {high}")
        note("lines-signed", f"{path.name} has negative {name}s, so 0 is taken as the centre of k-space")
        values = values - low
    _check(path, table, name, values >= size, f"within 0 to {size - 1}")
    return values.astype(int)


def _check_one_frame(path: Path, indices: list[Array]) -> None:
    if len(np.unique(np.column_stack(indices), axis=0)) < len(indices[0]):
        raise InputError(f"{path} repeats lines but does not say in which frames; add a column frame")
    note("mask-constant", f"{path.name} has no column frame, so every frame has the same lines")


def _check(path: Path, table: Table, name: str, wrong: Array, what: str) -> None:
    if wrong.any():
        raise InputError(
            f"{path}, row {table.row_numbers[wrong.argmax()]}: the {name} is not {what}; "
            "count from 0, with the centre of k-space at line N // 2, or give signed lines with the centre at 0"
        )

"""The rows of an MRD file's HDF5 table: every header without the samples, and chosen rows in bulk."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dmri.arrays import Array
from dmri.errors import InputError
from dmri.io.hdf5 import open_hdf5
from dmri.limits import check_memory
from dmri.parallel import spans

_ROWS_AT_ONCE = 4096
_FULL_ROWS_AT_ONCE = 128
_HEAP_REFERENCE_BYTES = 16  # a variable-length field on disk: its length as uint32, then where the values are


def read_heads(table: Any, path: Path) -> Iterator[tuple[Array, Array, Array]]:
    """The acquisition headers in batches, each with the lengths of the rows' `data` and `traj` fields.

    Asked for the `head` field alone, HDF5 still reads every row's samples, and never frees them. So the fixed-size
    part of the rows is read straight from the file. Where that is compressed, whole rows are read and dropped.
    """
    check_memory(f"the table of readouts in {path}", len(table) * table.dtype.itemsize)
    extents = _extents(table, path)
    if extents is None:
        for span in spans(len(table), _FULL_ROWS_AT_ONCE):
            rows = table[span]
            if not rows["head"]["version"].any() and not rows["head"]["number_of_samples"].any():
                raise _unfinished(path)
            yield rows["head"], _lengths(rows["data"]), _lengths(rows["traj"])
        return
    fields = table.dtype.fields
    on_disk = np.dtype(
        {
            "names": ["head", "data", "traj"],
            "formats": [fields["head"][0], "<u4", "<u4"],
            "offsets": [fields[name][1] for name in ("head", "data", "traj")],
            "itemsize": table.id.get_type().get_size(),
        }
    )
    rows_each = table.chunks[0] if table.chunks else len(table)
    remaining = len(table)
    with open(path, "rb", buffering=0) as file:
        for span in spans(len(extents), _ROWS_AT_ONCE // rows_each):
            parts = []
            for offset in extents[span]:
                file.seek(offset)
                parts.append(file.read(rows_each * on_disk.itemsize))
            rows = np.frombuffer(b"".join(parts), on_disk)[:remaining]
            remaining -= len(rows)
            yield rows["head"], rows["data"], rows["traj"]


def fetch_rows(path: Path, name: str, blocks: Iterable[Array]) -> Iterator[tuple[Array, Array | None]]:
    """The `Fetch` of the table `name`, in which the address of a readout is its row."""
    with open_hdf5(path) as file:
        table = file[name]
        space = table.id.get_space()
        for block in blocks:
            # h5py's own indexing joins one selection for each row, in quadratic time.
            space.select_elements(block["address"][:, None])
            rows = np.zeros(len(block), table.dtype)
            table.id.read(h5py.h5s.create_simple(rows.shape), space, rows)
            count, (coils, length, axes) = len(block), block[["coils", "samples", "trajectory_axes"]][0].tolist()
            try:
                samples = _joined(rows["data"]).view(np.complex64).reshape(count, coils, length)
                points = _joined(rows["traj"]).reshape(count, length, axes) if axes else None
            except ValueError as error:
                raise InputError(f"{path} has changed since it was opened; wait until it is complete") from error
            yield samples, points


def _extents(table: Any, path: Path) -> list[int] | None:
    """Where each run of rows starts in the file, or None if the rows are not stored plainly."""
    stored, creation = table.id.get_type(), table.id.get_create_plist()
    sizes = [stored.get_member_type(stored.get_member_index(name)).get_size() for name in (b"data", b"traj")]
    plain = not creation.get_nfilters() and not table.file.userblock_size and sizes == [_HEAP_REFERENCE_BYTES] * 2
    if not plain or table.file.id.get_create_plist().get_sizes()[0] != 8:
        return None
    if table.chunks is None:
        starts = {} if table.id.get_offset() is None else {0: table.id.get_offset()}
    elif hasattr(table.id, "chunk_iter"):
        starts = {}
        table.id.chunk_iter(lambda chunk: starts.__setitem__(chunk.chunk_offset[0], chunk.byte_offset))
    else:
        return None
    if not starts:
        return None
    rows_each = table.chunks[0] if table.chunks else len(table)
    last_start = path.stat().st_size - rows_each * stored.get_size()
    extents = []
    for row in range(0, len(table), rows_each):
        if row not in starts or starts[row] > last_start:
            raise _unfinished(path)
        extents.append(starts[row])
    return extents


def _joined(fields: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.concatenate(fields, dtype=np.float32)


def _lengths(fields: Array) -> Array:
    return np.array([len(field) for field in fields])


def _unfinished(path: Path) -> InputError:
    return InputError(f"{path} declares readouts that were never written; copy or convert the file again")

"""The HDF5 side of an MRD file: its groups, every readout's header without the samples, and chosen rows in bulk."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_memory
from dmri.core.parallel import spans
from dmri.io.hdf5 import check_heap, open_hdf5
from dmri.io.scanner.measurement import READOUT, Measurement, Recording, read_exactly
from dmri.io.scanner.mrd.acquisitions import WAVEFORM_HEAD, recording, translated
from dmri.io.scanner.mrd.header import LONGEST_XML, Header
from dmri.io.scanner.signatures import mrd_groups

_PARTS = ("data", "traj")
_ROWS_AT_ONCE = 4096
_FULL_ROWS_AT_ONCE = 128
# A variable-length field on disk. Its values are an entry of the "global heap" at that address.
_REFERENCE = np.dtype([("length", "<u4"), ("heap", "<u8"), ("entry", "<u4")])


def measurement_names(path: Path) -> list[str]:
    """The groups that hold readouts, with numbered ones in the order of their numbers."""
    with open_hdf5(path) as file:
        parts = {name: [file[name].get(part) for part in ("xml", "data")] for name in mrd_groups(file)}
        names = [name for name in parts if all(isinstance(part, h5py.Dataset) for part in parts[name])]
    if not names:
        raise InputError(f"{path} has no MRD group with both 'xml' and 'data'; give a file of raw readouts")
    return sorted(names, key=lambda name: (name.rstrip("0123456789"), len(name), name))


def hdf5_measurement(path: Path, name: str, keep_identifiers: bool) -> Measurement:
    with open_hdf5(path) as file:
        protocol = Header(_read_xml(file[name]["xml"], path), path).protocol(keep_identifiers)
        rows, references = _readouts(file[name]["data"], path)
    return Measurement(
        format="ISMRMRD",
        path=path,
        protocol=protocol,
        rows=rows,
        fetch=partial(_fetch_rows, path, f"{name}/data", references, {}),
        recordings=partial(_recordings, path, f"{name}/waveforms"),
    )


def _readouts(table: Any, path: Path) -> tuple[Array, Array]:
    """The table of readouts, and the references that `_fetch_rows` needs."""
    if not _is_table(table, _PARTS, "f"):
        raise InputError(f"{path}: {table.name} is not a table of MRD readouts; give a file of raw readouts")
    try:
        translated(np.zeros(1, table.dtype["head"]))
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"{path}: the readout headers are not those of MRD ({error}); convert it again") from error
    parts, found = [np.zeros(0, READOUT)], [np.zeros((0, 2), _REFERENCE)]
    for heads, references in _read_heads(table, path, _PARTS):
        data_lengths, point_lengths = references["length"].T
        rows = translated(heads)
        rows["trajectory_axes"][point_lengths == 0] = 0
        samples = rows["samples"].astype(np.int64)
        wrong = (data_lengths != 2 * samples * rows["coils"]) | (point_lengths != samples * rows["trajectory_axes"])
        if wrong.any():
            row = sum(map(len, parts)) + wrong.argmax()
            raise InputError(f"{path}: readout {row} does not hold the samples that it declares; copy the file again")
        parts.append(rows)
        found.append(references)
    readouts = np.concatenate(parts)
    readouts["address"] = np.arange(len(readouts))
    return readouts, np.concatenate(found)


def _recordings(path: Path, name: str) -> list[Recording]:
    with open_hdf5(path) as file, open(path, "rb", buffering=0) as raw:
        table = file.get(name)
        if not _is_table(table, ("data",), "ui") or table.dtype["head"].names != WAVEFORM_HEAD.names:
            return []
        for _, references in _read_heads(table, path, ("data",)):
            check_memory(f"the waveforms of {path}", 4.0 * references["length"].sum(dtype=float))
            for heap in set(references["heap"].ravel().tolist()) - {0}:
                check_heap(raw, heap)
        return [found for row in table[()] if (found := recording(row["head"], row["data"]))]


def _is_table(table: Any, names: tuple[str, ...], kinds: str) -> bool:
    """Whether each row has a `head`, and under each of `names` any number of values of one of NumPy's `kinds`."""
    if not isinstance(table, h5py.Dataset) or table.ndim != 1 or not {"head", *names} <= set(table.dtype.names or ()):
        return False
    return all(getattr(h5py.check_vlen_dtype(table.dtype[name]), "kind", "?") in kinds for name in names)


def _read_xml(dataset: Any, path: Path) -> bytes:
    text = h5py.check_string_dtype(dataset.dtype)
    if dataset.size != 1 or text is None or dataset.nbytes > LONGEST_XML:
        raise InputError(f"{path}: {dataset.name} is not one string of XML; convert the file again")
    if text.length is None and _has_usual_addresses(dataset.file) and (offset := dataset.id.get_offset()):
        with open(path, "rb") as raw:
            raw.seek(min(offset, path.stat().st_size - _REFERENCE.itemsize))
            if heap := int(np.frombuffer(raw.read(_REFERENCE.itemsize), _REFERENCE)["heap"][0]):
                check_heap(raw, heap)
    return bytes(np.asarray(dataset[()], object).item())


def _read_heads(table: Any, path: Path, names: tuple[str, ...]) -> Iterator[tuple[Array, Array]]:
    """The rows' headers in batches, each with the `length` and `heap` (0: unknown) of their fields `names`.

    Asked for the `head` field alone, HDF5 still reads every row's samples, and never frees them. So the fixed-size
    part of the rows is read straight from the file. Where that is compressed, whole rows are read and dropped.
    """
    check_memory(f"the table of readouts in {path}", len(table) * table.dtype.itemsize)
    extents = _extents(table, path, names)
    if extents is None:
        for span in spans(len(table), _FULL_ROWS_AT_ONCE):
            rows = table[span]
            if not rows["head"]["version"].any() and not rows["head"]["number_of_samples"].any():
                raise _unfinished(path)
            references = np.zeros((len(rows), len(names)), _REFERENCE)
            references["length"] = [[len(row[name]) for name in names] for row in rows]
            yield rows["head"], references
        return
    fields = table.dtype.fields
    on_disk = np.dtype(
        {
            "names": ["head", *names],
            "formats": [fields["head"][0], *[_REFERENCE] * len(names)],
            "offsets": [fields[name][1] for name in ("head", *names)],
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
            yield rows["head"], np.stack([rows[name] for name in names], axis=1)


def _fetch_rows(
    path: Path, name: str, references: Array, heaps: dict[int, dict[int, int]], blocks: Iterable[Array]
) -> Iterator[tuple[Array, Array | None]]:
    """The `Fetch` of the table `name`, in which the address of a readout is its row.

    `references` is (row, 2). `heaps` keeps those found sound from call to call, since interleaved slices share them.
    """
    with open_hdf5(path) as file, open(path, "rb", buffering=0) as raw:
        table = file[name]
        plain = all(h5py.check_vlen_dtype(table.dtype[part]) == np.dtype("<f4") for part in _PARTS)
        for block in blocks:
            own = references[block["address"]]
            for heap in sorted(set(own["heap"].ravel().tolist()) - {0} - heaps.keys()):
                heaps[heap] = check_heap(raw, heap)
            count, (coils, length, axes) = len(block), block[["coils", "samples", "trajectory_axes"]][0].tolist()
            try:
                if plain and own["heap"][own["length"] > 0].all():
                    values, points = (_from_heaps(raw, column, heaps) for column in own.T)
                else:
                    values, points = _through_library(table, block["address"])
                samples = values.view(np.complex64).reshape(count, coils, length)
                points = points.reshape(count, length, axes)
            except ValueError as error:
                raise InputError(f"{path} has changed since it was opened; wait until it is complete") from error
            yield samples, points if axes else None


def _from_heaps(file: BinaryIO, references: Array, heaps: dict[int, dict[int, int]]) -> Array:
    """(row, value) floats. The library would copy each three times, and let no other thread read meanwhile."""
    count = int(references["length"][0])
    if not count:
        return np.zeros((len(references), 0), np.float32)
    layout = np.dtype([("index", "<u2"), ("unused", "V6"), ("bytes", "<u8"), ("values", "<f4", (count,))])
    starts = np.array([heaps[heap].get(entry, 0) for _, heap, entry in references.tolist()])
    entries = read_exactly(file, starts, layout)
    if (entries["index"] != references["entry"]).any() or (entries["bytes"] != 4 * count).any():
        raise OSError("a readout's samples are not where its row says")
    return entries["values"]


def _through_library(table: Any, addresses: Array) -> list[Array]:
    space = table.id.get_space()
    if (np.diff(addresses) == 1).all():
        space.select_hyperslab((addresses[0],), addresses.shape)
    else:  # h5py's own indexing would join one selection for each row
        space.select_elements(addresses[:, None])
    rows = np.zeros(len(addresses), table.dtype)
    table.id.read(h5py.h5s.create_simple(rows.shape), space, rows)
    with np.errstate(over="ignore"):
        return [np.concatenate(rows[part], dtype=np.float32) for part in _PARTS]


def _extents(table: Any, path: Path, names: tuple[str, ...]) -> list[int] | None:
    """Where each run of rows starts in the file, or None if the rows are not stored plainly."""
    stored, creation = table.id.get_type(), table.id.get_create_plist()
    sizes = [stored.get_member_type(stored.get_member_index(name.encode())).get_size() for name in names]
    if creation.get_nfilters() or set(sizes) != {_REFERENCE.itemsize} or not _has_usual_addresses(table.file):
        return None
    if table.chunks is None:
        starts = {} if table.id.get_offset() is None else {0: table.id.get_offset()}
    elif hasattr(table.id, "chunk_iter"):
        starts = {}
        try:
            table.id.chunk_iter(lambda chunk: starts.__setitem__(chunk.chunk_offset[0], chunk.byte_offset))
        except SystemError as error:  # which is how h5py passes on a broken index here
            raise _unfinished(path) from error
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


def _has_usual_addresses(file: Any) -> bool:
    """Whether addresses and lengths take 8 bytes, and count from the start of the file."""
    return not file.userblock_size and file.id.get_create_plist().get_sizes() == (8, 8)


def _unfinished(path: Path) -> InputError:
    return InputError(f"{path} declares readouts that were never written; copy or convert the file again")

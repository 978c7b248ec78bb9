"""MRD's streaming format: messages that each start with a 16-bit id, as the Siemens converter writes them."""

import math
import os
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_memory
from dmri.io.scanner.measurement import READOUT, Measurement, Recording, read_exactly, reading_bytes
from dmri.io.scanner.mrd.acquisitions import ACQUISITION_HEAD, WAVEFORM_HEAD, recording, translated
from dmri.io.scanner.mrd.header import LONGEST_XML, Header
from dmri.io.scanner.signatures import CONFIG_NAME, CONFIG_NAME_BYTES, CONFIG_TEXT, HEADER, TEXT

_CLOSE, _ACQUISITION, _IMAGE, _WAVEFORM, _ARRAY = 4, 1008, 1022, 1026, 1030
_READOUT_SIZES = struct.Struct("<34xH2xH136xH")  # samples, coils and trajectory axes within ACQUISITION_HEAD
_IMAGE_HEAD = struct.Struct("<2xH12x3H12xH162xQ")  # type, matrix and coils; then the length of its attributes
_ITEM_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}  # by MRD's number for the type
_MOST_MEASUREMENTS = 64  # as many as a twix file can hold


@dataclass
class _Part:
    """The messages from one XML header to the next."""

    xml: bytes
    heads: bytearray = field(default_factory=bytearray)
    addresses: list[int] = field(default_factory=list)
    waveforms: list[int] = field(default_factory=list)
    closed: bool = False


def stream_measurements(path: Path, keep_identifiers: bool) -> list[Measurement]:
    """One for each header. Only the messages' own headers are read."""
    with reading_bytes(path) as file:
        parts = _Walk(file, path).parts()
    measurements = []
    for part in parts:
        rows = translated(np.frombuffer(part.heads, ACQUISITION_HEAD))
        rows["address"] = part.addresses
        measurements.append(
            Measurement(
                format="ISMRMRD stream",
                path=path,
                protocol=Header(part.xml, path).protocol(keep_identifiers),
                rows=rows,
                fetch=partial(_fetch, path),
                recordings=partial(_recordings, path, part.waveforms),
                complete=part.closed,
            )
        )
    return measurements


class _Walk:
    """Steps from message to message. Every length is checked against the file before anything is read by it."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path, self._size = file, path, os.fstat(file.fileno()).st_size
        self._position = 0

    def parts(self) -> list[_Part]:
        parts: list[_Part] = []
        while self._position < self._size:
            start, (kind,) = self._position, self._unpack("<H")
            if kind == HEADER:
                (length,) = self._unpack("<I")
                if length > LONGEST_XML or len(parts) == _MOST_MEASUREMENTS:
                    raise self._damaged(f"the header at byte {start} is too long, or one too many")
                parts.append(_Part(self._read(length)))
            elif kind not in (_ACQUISITION, _WAVEFORM, _CLOSE):
                self._skip(self._length_of_other(kind, start))
            elif not parts:
                raise self._damaged("no XML header comes before its data")
            elif kind == _ACQUISITION:
                self._add_readout(parts[-1])
            elif kind == _WAVEFORM:
                parts[-1].waveforms.append(self._position)
                head = np.frombuffer(self._read(WAVEFORM_HEAD.itemsize), WAVEFORM_HEAD)[0]
                self._skip(4 * int(head["channels"]) * int(head["number_of_samples"]))
            else:
                parts[-1].closed = True
        if not parts:
            raise self._damaged("it has no XML header")
        return parts

    def _add_readout(self, part: _Part) -> None:
        head = self._read(ACQUISITION_HEAD.itemsize)
        samples, coils, axes = _READOUT_SIZES.unpack_from(head)
        part.heads += head
        part.addresses.append(self._position)
        self._skip(4 * samples * (axes + 2 * coils))
        if not len(part.addresses) % (1 << 16):
            check_memory(
                f"the table of readouts in {self._path}", len(part.addresses) * 2 * (len(head) + READOUT.itemsize)
            )

    def _length_of_other(self, kind: int, start: int) -> int:
        """The bytes that are left of a message which holds no raw data."""
        if kind == CONFIG_NAME:
            return CONFIG_NAME_BYTES
        if kind in (CONFIG_TEXT, TEXT):
            return self._unpack("<I")[0]
        if kind == _IMAGE:
            item, *sizes, text_length = self._unpack(_IMAGE_HEAD.format)
        elif kind == _ARRAY:
            item, _, axes = self._unpack("<3H")
            sizes, text_length = list(self._unpack(f"<{min(axes, 64)}Q")), 0
        else:
            raise self._damaged(f"the message at byte {start} has the unknown id {kind}")
        if item not in _ITEM_BYTES:
            raise self._damaged(f"the message at byte {start} has the unknown type {item}")
        return text_length + _ITEM_BYTES[item] * math.prod(sizes)

    def _unpack(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, self._read(struct.calcsize(layout)))

    def _read(self, length: int) -> bytes:
        self._file.seek(self._position)
        self._skip(length)
        return self._file.read(length).ljust(length, b"\0")  # short only if the file shrinks meanwhile

    def _skip(self, length: int) -> None:
        if self._position + length > self._size:
            raise self._damaged(f"the message at byte {self._position} runs past its end")
        self._position += length

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self._path} is a truncated or damaged MRD stream ({cause}); copy or convert it again")


def _fetch(path: Path, blocks: Iterable[Array]) -> Iterator[tuple[Array, Array | None]]:
    """The `Fetch` of a stream, where a readout's address is that of its trajectory, which its samples follow."""
    with reading_bytes(path) as file:
        for block in blocks:
            coils, length, axes = block[["coils", "samples", "trajectory_axes"]][0].tolist()
            layout = np.dtype([("points", "<f4", (length, axes)), ("samples", "<c8", (coils, length))])
            rows = read_exactly(file, block["address"], layout)
            yield np.ascontiguousarray(rows["samples"], np.complex64), rows["points"] if axes else None


def _recordings(path: Path, addresses: list[int]) -> Iterator[Recording]:
    with reading_bytes(path) as file:
        for address, head in zip(addresses, read_exactly(file, np.array(addresses), WAVEFORM_HEAD), strict=True):
            file.seek(address + WAVEFORM_HEAD.itemsize)
            values = np.fromfile(file, "<u4", int(head["channels"]) * int(head["number_of_samples"]))
            if found := recording(head, values):
                yield found

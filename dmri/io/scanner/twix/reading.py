"""Siemens twix (.dat) files, VB and VD or later.

twixtools supplies the layouts and the protocol parser. Its own walk over the readouts is not used, since that
reads every sample, prints to stdout and never ends on some damaged files.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError, import_extra
from dmri.core.notes import warn
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.io.scanner.measurement import (
    FREE_COUNTERS,
    READOUT,
    Kind,
    Measurement,
    is_image,
    kinds_from_flags,
    read_exactly,
    reading_bytes,
)
from dmri.io.scanner.noise import with_noise_of
from dmri.io.scanner.opening import choose_measurement, open_measurement
from dmri.io.scanner.twix.physiology import recordings
from dmri.io.scanner.twix.protocol import TwixHeader
from dmri.io.source import ScanSource

_FLAGS = {
    Kind.NOISE: ["NOISEADJSCAN"],
    Kind.CALIBRATION: ["PATREFSCAN"],
    Kind.IMAGE_AND_CALIBRATION: ["PATREFANDIMASCAN"],
    Kind.NAVIGATOR: ["noname60", "RTFEEDBACK"],
    Kind.PHASE_CORRECTION: ["PHASCOR", "SLICE_ACCEL_PHASCOR"],
    Kind.FEEDBACK: ["HPFEEDBACK"],
    Kind.DUMMY: ["RETRO_DUMMYSCAN"],
    Kind.PHASE_STABILISATION: ["REFPHASESTABSCAN", "PHASESTABSCAN"],
    Kind.SLICE_REFERENCE: ["SLICE_ACCEL_REFSCAN"],
}
_FIELDS = {
    "coils": "UsedChannels",
    "samples": "SamplesInScan",
    "centre_sample": "CenterCol",
    "centre_line": "CenterLin",
    "centre_partition": "CenterPar",
    "clock": "TimeStamp",
    "since_trigger": "PMUTimeStamp",
}
_COUNTERS = {
    "line": "Lin",
    "partition": "Par",
    "slice": "Sli",
    "phase": "Phs",
    "repetition": "Rep",
    "contrast": "Eco",
    "set": "Set",
    "average": "Ave",
} | {name: name.title() for name in FREE_COUNTERS[:5]}
_LONGEST_HEADER = 1 << 26
_LENGTH_BITS = (1 << 25) - 1


def open_twix(path: Path, options: ReadOptions) -> ScanSource:
    """Open the last measurement of a twix file, or the one that `options.select["measurement"]` names."""
    if options.variable is not None:
        remedy = f"choose a measurement with {option('select', {'measurement': 'N'})}"
        warn("variable-unused", f"{option('variable')} does not apply to a twix file; {remedy}", "variable")
    with reading_bytes(path) as file:
        reader = _Reader(file, path)
        index, options = choose_measurement(path, len(reader.extents), options)
        earlier = (reader.measurement(other, False) for other in reversed(range(index)))
        measurement = with_noise_of(reader.measurement(index, options.keep_identifiers), earlier)
    return open_measurement(measurement, options)


def noise_in_twix(path: Path) -> Iterator[Measurement]:
    with reading_bytes(path) as file:
        reader = _Reader(file, path)
        yield from (reader.measurement(index, False) for index in reversed(range(len(reader.extents))))


class _Reader:
    """The headers of an open file. From VD on, a table lists the measurements; a VB file is one measurement."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        twixtools = import_extra("twixtools", "twix", "reading Siemens twix files")
        self._file, self._path, self._twixtools = file, path, twixtools
        self._size = os.fstat(file.fileno()).st_size
        self._bit = twixtools.mdh_def.mask_dict
        self._read(0, 8)
        self._is_vd, count = twixtools.helpers.idea_version_check(file)
        layouts = twixtools.mdh_def
        self._head = np.dtype(layouts.Scan_header if self._is_vd else layouts.VB17_header)
        # Bytes before a readout's channels, and before each channel's samples.
        self._lead = self._head.itemsize if self._is_vd else 0
        self._gap = np.dtype(layouts.Channel_header).itemsize if self._is_vd else self._head.itemsize
        self.extents = [(0, 0)]  # (start, length), where a length of 0 means unknown
        if self._is_vd:
            table = twixtools.hdr_def.MultiRaidFileHeader
            self.extents = np.frombuffer(self._read(0, table.itemsize), table)["entry"][0, :count][
                ["off_", "len_"]
            ].tolist()
        if not self.extents or any(start + length > self._size for start, length in self.extents):
            raise self._truncated()

    def measurement(self, index: int, keep_identifiers: bool) -> Measurement:
        start, length = self.extents[index]
        header_length = int.from_bytes(self._read(start, 4), "little")
        if header_length > _LONGEST_HEADER:
            raise self._truncated()
        header = TwixHeader(self._read(start, header_length), self._twixtools.twixprot, self._path)
        heads, addresses, packets, ended = self._walk(start + header_length, start + length if length else self._size)
        if not ended and not length:
            raise self._truncated()
        rows = self._translated(heads, header)
        rows["address"] = addresses
        protocol = header.protocol(keep_identifiers)
        together = protocol.simultaneous_slices or bool((rows["kind"] == Kind.SLICE_REFERENCE).any())
        return Measurement(
            format="Siemens twix",
            path=self._path,
            protocol=replace(protocol, simultaneous_slices=together),
            rows=rows,
            fetch=partial(_fetch, self._path, self._gap),
            recordings=partial(recordings, self._path, packets, header.version),
            complete=ended,
        )

    def _walk(self, position: int, end: int) -> tuple[Array, list[int], list[tuple[int, int]], bool]:
        """Each readout's header and address, each other packet's (address, length), and whether an end mark came."""
        heads, addresses, packets, ended = [], [], [], False
        while position + self._head.itemsize <= end:
            content = self._read(position, self._head.itemsize)
            head = np.frombuffer(content, self._head)[0]
            flags = int(head["EvalInfoMask"])
            if ended := bool(flags >> self._bit["ACQEND"] & 1):
                break
            if flags >> self._bit["SYNCDATA"] & 1:
                length = int(head["FlagsAndDMALength"]) & _LENGTH_BITS
                packets.append((position + self._head.itemsize, length - self._head.itemsize))
            else:
                channels = int(head["UsedChannels"]) * (self._gap + 8 * int(head["SamplesInScan"]))
                length = self._lead + channels if channels else 0
                heads.append(content)
                addresses.append(position + self._lead)
            position += length
            if length < self._head.itemsize or position > end:
                raise self._truncated()
        return np.frombuffer(b"".join(heads), self._head), addresses, packets, ended

    def _translated(self, heads: Array, header: TwixHeader) -> Array:
        rows = np.zeros(len(heads), READOUT)
        for ours, theirs in _FIELDS.items():
            rows[ours] = heads[theirs]
        for ours, theirs in _COUNTERS.items():
            rows[ours] = heads["Counter"][theirs]
        bits = {kind: [self._bit[name] for name in names] for kind, names in _FLAGS.items()}
        rows["kind"] = kinds_from_flags(heads["EvalInfoMask"], bits)
        rows["reversed"] = self._flagged(heads, "REFLECT")
        rows["first"], rows["stop"] = heads["CutOff"]["Pre"], rows["samples"] - heads["CutOff"]["Post"]
        rows["gain"] = self._flagged(heads, "RAWDATACORRECTION")
        rows["rejected"] = self._in_repeated_beats(heads, is_image(rows))
        rows["dwell"], noise = header.dwell, rows["kind"] == Kind.NOISE
        rows["dwell"][noise] = header.noise_dwells(
            rows["samples"][noise], in_scan=bool(is_image(rows).any()), is_vd=self._is_vd
        )
        place = heads["SliceData"]
        rows["position"] = np.stack([place["SlicePos"][name] for name in ("Sag", "Cor", "Tra")], axis=1)
        with np.errstate(all="ignore"):
            # The rotation's columns are phase encode, readout and normal. A zero quaternion means none was set.
            rotation = import_module("twixtools.quat").quaternion_to_directions(place["Quaternion"].T[[1, 2, 3, 0]])
            rows["directions"] = np.transpose(rotation, (2, 0, 1))[:, [1, 0, 2]]
            rows["directions"][~place["Quaternion"].any(axis=1)] = 0
        return rows

    def _in_repeated_beats(self, heads: Array, image: Array) -> Array:
        """A flag on any readout of a heartbeat says that this beat, or the one before, is measured again."""
        beats = np.cumsum(np.diff(heads["PMUTimeStamp"].astype(np.int64), prepend=0) < 0)
        this, previous = (self._flagged(heads, f"RETRO_REPEAT{which}HEARTBEAT") for which in ("THIS", "PREV"))
        rejected = np.isin(beats, np.concatenate([beats[this], beats[previous] - 1]))
        return rejected if (image & ~rejected).any() else np.zeros(len(heads), bool)

    def _flagged(self, heads: Array, name: str) -> Array:
        return np.asarray(heads["EvalInfoMask"] >> self._bit[name] & 1, bool)

    def _read(self, position: int, length: int) -> bytes:
        if position + length > self._size:
            raise self._truncated()
        self._file.seek(position)
        return self._file.read(length)

    def _truncated(self) -> InputError:
        return InputError(f"{self._path} is a truncated or damaged Siemens twix file; copy it again")


def _fetch(path: Path, gap: int, blocks: Iterable[Array]) -> Iterator[tuple[Array, None]]:
    """The `Fetch` of a file in which `gap` bytes come before the samples of each channel."""
    with reading_bytes(path) as file:
        for block in blocks:
            channel = np.dtype([("header", f"V{gap}"), ("samples", "<c8", (block["samples"][0],))])
            readouts = read_exactly(file, block["address"], np.dtype([("channels", channel, (block["coils"][0],))]))
            yield np.ascontiguousarray(readouts["channels"]["samples"], np.complex64), None

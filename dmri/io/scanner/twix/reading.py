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
from typing import Any, BinaryIO

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError, import_extra
from dmri.core.notes import note, warn
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.io.scanner.measurement import FREE_COUNTERS, READOUT, Kind, Measurement, is_image, kinds_from_flags
from dmri.io.scanner.opening import open_measurement
from dmri.io.scanner.twix.protocol import TwixHeader
from dmri.io.source import ScanSource

_FLAGS = {
    Kind.NOISE: ["NOISEADJSCAN"],
    Kind.CALIBRATION: ["PATREFSCAN"],
    Kind.IMAGE_AND_CALIBRATION: ["PATREFANDIMASCAN"],
    Kind.NAVIGATOR: ["noname60"],
    Kind.PHASE_CORRECTION: ["PHASCOR"],
    Kind.FEEDBACK: ["RTFEEDBACK", "HPFEEDBACK"],
    Kind.DUMMY: ["RETRO_DUMMYSCAN"],
    Kind.PHASE_STABILISATION: ["REFPHASESTABSCAN", "PHASESTABSCAN"],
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
} | {name: name.title() for name in FREE_COUNTERS}
_LONGEST_HEADER = 1 << 26
_LENGTH_BITS = (1 << 25) - 1


def open_twix(path: Path, options: ReadOptions) -> ScanSource:
    """Open the last measurement of a twix file, or the one that `options.select["measurement"]` names."""
    twixtools = import_extra("twixtools", "twix", "reading Siemens twix files")
    select = dict(options.select)
    try:
        with open(path, "rb", buffering=0) as file:
            reader = _Reader(file, path, twixtools)
            count = len(reader.extents)
            index = select.pop("measurement", count - 1)
            if not 0 <= index < count:
                raise InputError(f"{path} has no measurement {index}; select one from 0 to {count - 1}")
            earlier = (reader.measurement(other, False) for other in reversed(range(index)))
            measurement = reader.measurement(index, options.keep_identifiers).with_noise_of(earlier)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path and its permissions") from error
    if count > 1:
        remedy = f"{option('select', {'measurement': 'N'})} chooses another"
        note("measurement", f"reading measurement {index} of 0 to {count - 1}; {remedy}", "select")
    return open_measurement(measurement, replace(options, select=select))


class _Reader:
    """The headers of an open file. From VD on, a table lists the measurements; a VB file is one measurement."""

    def __init__(self, file: BinaryIO, path: Path, twixtools: Any) -> None:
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
        heads, addresses, ended = self._walk(start + header_length, start + length if length else self._size)
        if not ended and not length:
            raise self._truncated()
        readouts = self._translated(heads, header.dwell)
        readouts["address"] = addresses
        if not ended:
            warn("stopped-early", "the measurement has no end mark, so it may have been stopped early")
        if header.is_pulseq:
            warn("pulseq", "this is a Pulseq scan, whose header may not tell the true field of view or trajectory")
        if header.is_multiband:
            warn("simultaneous-slices", "slices that were excited together are not separated")
        if np.unique(self._flagged(heads, "RAWDATACORRECTION")[is_image(readouts)]).size > 1:
            warn("gain", "some readouts ask for a gain correction, which is not applied")
        return Measurement(
            format="Siemens twix",
            path=self._path,
            protocol=header.protocol(keep_identifiers),
            rows=readouts,
            fetch=partial(_fetch, self._path, self._gap),
        )

    def _walk(self, position: int, end: int) -> tuple[Array, list[int], bool]:
        """The header and address of each readout, and whether the end mark was reached."""
        heads, addresses, ended = [], [], False
        while position + self._head.itemsize <= end:
            content = self._read(position, self._head.itemsize)
            head = np.frombuffer(content, self._head)[0]
            flags = int(head["EvalInfoMask"])
            if ended := bool(flags >> self._bit["ACQEND"] & 1):
                break
            if flags >> self._bit["SYNCDATA"] & 1:
                length = int(head["FlagsAndDMALength"]) & _LENGTH_BITS
            else:
                channels = int(head["UsedChannels"]) * (self._gap + 8 * int(head["SamplesInScan"]))
                length = self._lead + channels if channels else 0
                heads.append(content)
                addresses.append(position + self._lead)
            position += length
            if length < self._head.itemsize or position > end:
                raise self._truncated()
        return np.frombuffer(b"".join(heads), self._head), addresses, ended

    def _translated(self, heads: Array, dwell: float) -> Array:
        rows = np.zeros(len(heads), READOUT)
        for ours, theirs in _FIELDS.items():
            rows[ours] = heads[theirs]
        for ours, theirs in _COUNTERS.items():
            rows[ours] = heads["Counter"][theirs]
        bits = {kind: [self._bit[name] for name in names] for kind, names in _FLAGS.items()}
        rows["kind"] = kinds_from_flags(heads["EvalInfoMask"], bits)
        rows["reversed"] = self._flagged(heads, "REFLECT")
        rows["first"], rows["stop"] = heads["CutOff"]["Pre"], rows["samples"] - heads["CutOff"]["Post"]
        rows["dwell"] = dwell
        if is_image(rows).any():  # noise within an imaging scan is read at 130 Hz a pixel, whatever the protocol says
            noise = rows["kind"] == Kind.NOISE
            rows["dwell"][noise] = 1e6 / 130 / np.maximum(rows["samples"][noise], 1)
        place = heads["SliceData"]
        rows["position"] = np.stack([place["SlicePos"][name] for name in ("Sag", "Cor", "Tra")], axis=1)
        with np.errstate(all="ignore"):
            # The rotation's columns are phase encode, readout and normal. A zero quaternion means none was set.
            rotation = import_module("twixtools.quat").quaternion_to_directions(place["Quaternion"].T[[1, 2, 3, 0]])
            rows["directions"] = np.transpose(rotation, (2, 0, 1))[:, [1, 0, 2]]
            rows["directions"][~place["Quaternion"].any(axis=1)] = 0
        return rows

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
    try:
        with open(path, "rb") as file:
            for block in blocks:
                channel = np.dtype([("header", f"V{gap}"), ("samples", "<c8", (block["samples"][0],))])
                channels = np.empty((len(block), block["coils"][0]), channel)
                for address, target in zip(block["address"].tolist(), channels.view(np.uint8), strict=True):
                    file.seek(address)
                    if file.readinto(target.data) != target.size:
                        raise InputError(f"{path} has changed since it was opened; wait until it is complete")
                yield np.ascontiguousarray(channels["samples"], np.complex64), None
    except OSError as error:
        raise InputError(f"{path} can no longer be read ({error.strerror}); check the disk") from error

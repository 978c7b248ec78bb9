"""The ECG, pulse and breathing that a Siemens scanner stores between its readouts."""

import contextlib
import io
import struct
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import numpy as np

from dmri.core.notes import warn
from dmri.io.scanner.measurement import SIEMENS, Recording, reading_bytes

_NAMES = {"ECG": "ecg", "PULS": "pulse", "RESP": "breathing", "RSR1": "breathing", "EXT1": "external"}
_PACKET_HEAD = struct.Struct("<I52s4x")  # the length and the name of what follows


def recordings(path: Path, packets: list[tuple[int, int]], version: str) -> Iterator[Recording]:
    """From the packets at (address, length), in the layout of the scanner's software `version`, such as "XA30"."""
    pmu = import_module("twixtools.pmu")
    number = int("".join(filter(str.isdecimal, version[2:4])) or 0) if version.startswith("XA") else 0
    parse = pmu.PMUblockVA61 if number >= 61 else pmu.PMUblockVA if number else pmu.PMUblock
    with reading_bytes(path) as file:
        for address, length in packets:
            file.seek(address)
            content = file.read(length).ljust(_PACKET_HEAD.size, b"\0")
            size, name = _PACKET_HEAD.unpack_from(content)
            if not name.startswith(b"PMU") or name.startswith(b"PMULearnPhase"):
                continue
            try:
                with contextlib.redirect_stdout(io.StringIO()):  # it prints the channels that it does not know
                    block = parse(content[_PACKET_HEAD.size :][:size], set())
            except (struct.error, ValueError, ArithmeticError, NameError):
                warn("physiology-damaged", "some of the physiology recordings are damaged, and are left out")
                continue
            for start, ours in _NAMES.items():
                keys = [key for key in block.signal if key.startswith(start) and len(block.signal[key]) > 1]
                if keys and len({len(block.signal[key]) for key in keys}) == 1:
                    stamps = block.get_timestamp(keys[0])
                    values = np.column_stack([block.signal[key] for key in keys])
                    yield Recording(ours, float(stamps[0]), float(stamps[1] - stamps[0]) * SIEMENS.tick, values)

"""Telling whether anything that a result depends on has changed, without reading whole files."""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dmri.io.names import files_of
from dmri.io.options import ReadOptions
from dmri.penalties.terms import Term
from dmri.recon.basis import Basis
from dmri.recon.settings import Settings
from dmri.version import __version__

# What was looked at, in words -> its state, in values that JSON can hold.
Fingerprint: TypeAlias = dict[str, Any]

_PROCESS = os.urandom(8).hex()
_BLOCK_COUNT = 256
_BLOCK_BYTES = 4096


def fingerprint(path: Path, options: ReadOptions, settings: Settings) -> Fingerprint:
    """Paths play no part, so a study that is moved with its modification times can still be resumed."""
    sides = options.files
    states = {
        "the version of dmri": __version__,
        "the input": _file_states(path),
        **{f"the {name} file": _file_states(side) for name, side in sides.items()},
        **{f"the option {name}": value for name, value in vars(options).items() if name not in sides},
        **{f"the setting {name}": value for name, value in vars(settings).items()},
    }
    return dict(json.loads(json.dumps(states, default=_plain)))


def differences(old: Fingerprint, new: Fingerprint) -> str:
    """What has changed, in words; empty if nothing."""
    return ", ".join(name for name in old | new if old.get(name) != new.get(name))


def stamp(path: Path) -> list[int] | None:
    """Size and modification time, or None if there is no such file."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return [status.st_size, status.st_mtime_ns]


def checksums(path: Path) -> list[int]:
    """For each file of `path`, a checksum of its length and of blocks spread through it; small files count in full."""
    return [_checksum(file) for file in files_of(path) if file.is_file()]


def _checksum(file: Path) -> int:
    size = file.stat().st_size
    checksum = zlib.crc32(str(size).encode())
    with file.open("rb", buffering=0) as stream:
        for start in range(0, size, max(size // _BLOCK_COUNT, _BLOCK_BYTES)):
            stream.seek(start)
            checksum = zlib.crc32(stream.read(_BLOCK_BYTES), checksum)
    return checksum


def _file_states(path: Path) -> list[Any]:
    return [[stamp(file) for file in files_of(path)], checksums(path)]


def _plain(value: Any) -> Any:
    if callable(value) or isinstance(value, Term):
        # What a user's function does cannot be seen, so only the very same object counts as unchanged.
        return f"object {id(value)} of process {_PROCESS}"
    if isinstance(value, Mapping):
        return dict(value)
    array = np.asarray(value.matrix if isinstance(value, Basis) else value)
    if array.dtype.kind == "c" or array.size > _BLOCK_BYTES:
        return [array.shape, zlib.crc32(array.tobytes())]
    return array.tolist()

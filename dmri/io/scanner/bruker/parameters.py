"""ParaVision's parameter files (JCAMP-DX), parsed by brukerapi and checked before they are believed."""

import contextlib
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError, import_extra
from dmri.core.notes import warn
from dmri.io.scanner.measurement import reading_bytes

_LONGEST_FILE = 1 << 26
_LARGEST = 1 << 30
_REPEAT = re.compile(r"@(\d{1,9})\*\(([^()@]*)\)")  # as in @128*(0)


class Parameters:
    """Those of a scan's folder, and of the scanner's first reconstruction if that is there and whole."""

    def __init__(self, samples: Path) -> None:
        self._folder = folder = samples.parent
        # Characters, once its repeats are written out. No list has more than a few for each readout.
        self._longest_value = (1 << 16) + samples.stat().st_size // 16
        self._found: dict[str, Any] = {}
        for name in ("reco", "visu_pars"):
            with contextlib.suppress(InputError):
                found, whole = _parsed(folder / "pdata" / "1" / name)
                self._found |= found if whole else {}
        for name in ("method", "acqp"):
            found, whole = _parsed(folder / name)
            self._found |= found
            if not whole:
                warn("parameters-cut", f"the file {name} has no end mark, so parameters may be missing; copy it again")

    def __contains__(self, name: str) -> bool:
        return name in self._found

    def text(self, name: str) -> str:
        """As it is stored, less the brackets of a string; empty if there is no such parameter."""
        return str(self._found[name].val_str).replace("\n", "").strip("<> ") if name in self else ""

    def words(self, name: str) -> list[str]:
        return [str(word) for word in np.ravel(self._value(name))] if name in self else []

    def numbers(self, name: str, default: float | None = None, *, size: int | None = None) -> Array:
        """A flat array. With `size`, it has that many values, or one that holds for all."""
        if name not in self and default is not None:
            return np.full(size or 1, default, float)
        stored = self._value(name)
        try:
            values = np.asarray(stored, float).ravel()
        except (TypeError, ValueError, OverflowError):
            raise self.wrong(name) from None
        if not len(values) or not (np.abs(values) < _LARGEST).all() or (size and len(values) not in (1, size)):
            raise self.wrong(name)
        return np.resize(values, size or len(values))

    def number(self, name: str, default: float | None = None) -> float:
        return float(self.numbers(name, default)[0])

    def count(self, name: str, default: int | None = None) -> int:
        value = self.number(name, default)
        if value < 1 or not value.is_integer():
            raise self.wrong(name)
        return int(value)

    def wrong(self, name: str) -> InputError:
        found = f"gives {self.text(name)[:40]!r} for {name}" if name in self else f"lacks the parameter {name}"
        return InputError(f"{self._folder}: the scan {found}; copy its files again")

    def _value(self, name: str) -> Any:
        stored = self.text(name)
        repeats = _REPEAT.findall(stored)
        length = sum(int(count) * (len(value) + 1) for count, value in repeats)
        if name not in self or len(repeats) != stored.count("@") or length > self._longest_value:
            raise self.wrong(name)
        try:
            with warnings.catch_warnings(action="error"):
                return self._found[name].value
        except Exception as error:
            raise self.wrong(name) from error


def _parsed(path: Path) -> tuple[dict[str, Any], bool]:
    """The parameters of one file, and whether it has its end mark."""
    jcampdx = import_extra("brukerapi.jcampdx", "bruker", "reading Bruker ParaVision scans")
    if not path.is_file() or path.stat().st_size > _LONGEST_FILE:
        raise InputError(f"{path} is missing or too large; copy the whole folder of the scan again")
    with reading_bytes(path) as file:
        content = file.read()
    try:
        with _in_utf8(path, content) as readable:
            return jcampdx.JCAMPDX(readable).get_parameters(), b"##END=" in content
    except Exception as error:  # the parser has no one class for damaged text
        raise InputError(f"{path} is a truncated or damaged parameter file; copy it again") from error


@contextlib.contextmanager
def _in_utf8(path: Path, content: bytes) -> Iterator[Path]:
    """The file, or a copy of one with accented names in Latin-1: the parser takes only paths, and only UTF-8."""
    if content.decode("utf-8", "ignore").encode() == content:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        copy.write_bytes(content.decode("latin-1").encode())
        yield copy

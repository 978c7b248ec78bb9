"""Keeping outputs from destroying inputs. No option overrides this."""

import os
from collections.abc import Iterable
from pathlib import Path

from dmri.core.errors import InputError
from dmri.io.formats import files_written
from dmri.io.names import files_of


class InputGuard:
    """Knows the files that are read, under any name and with their headers and sidecars."""

    def __init__(self, inputs: Iterable[Path | None]) -> None:
        files = [file for path in inputs if path for file in files_of(path.expanduser()) if os.path.exists(file)]
        # An output may be a folder, so the folders above an input are guarded too.
        self._inputs = {_identity(place): file for file in files for place in (*file.resolve().parents, file)}
        self._folders = [file for file in files if file.is_dir()]

    def check(self, outputs: Iterable[Path]) -> None:
        for output in (file for path in outputs for file in files_written(path.expanduser()) if os.path.exists(file)):
            holding = (each for each in self._folders if output.is_dir() and each.resolve() in output.resolve().parents)
            if file := self._inputs.get(_identity(output)) or next(holding, None):
                raise InputError(f"writing {output} would destroy the input {file}; choose another output")


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino

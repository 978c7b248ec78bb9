"""Opening HDF5 files that others wrote: read-only, and never reaching into another file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from dmri.core.errors import InputError
from dmri.io.hdf5_heaps import check_text_heaps


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open `path` for reading. Low-level errors inside the block become an InputError that names the file."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            check_text_heaps(path)
            _refuse_outside_data(file, path)
            yield file
    except (OSError, RuntimeError, KeyError, UnicodeError, SystemError) as error:
        detail = " ".join(str(error).split())
        raise InputError(f"{path} is a truncated or damaged HDF5 file ({detail}); copy it again") from error


def _refuse_outside_data(file: Any, path: Path) -> None:
    def reaches_outside(name: str, link: Any) -> str | None:
        if isinstance(link, h5py.ExternalLink):
            return name
        item = file[name] if isinstance(link, h5py.HardLink) else None
        return name if isinstance(item, h5py.Dataset) and (item.is_virtual or item.external) else None

    names: list[str] = []
    file.visit_links(names.append)  # h5py turns an error inside the callback into a SystemError
    if name := next((name for name in names if reaches_outside(name, file.get(name, getlink=True))), None):
        raise InputError(
            f"{path}: {name!r} points into another file, and dmri follows no such links; store the data in the file"
        )

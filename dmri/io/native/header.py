"""What k-t files and results share: the root attributes, the geometry and the descriptive text."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import AXIS_LIMITS
from dmri.core.notes import as_note
from dmri.io.atomic import error_number
from dmri.io.detect import Probe
from dmri.io.hdf5 import as_text, open_hdf5
from dmri.records import Geometry
from dmri.records.description import Description
from dmri.version import __version__

FORMAT = "dmri"
FORMAT_VERSION = 2
# What a reader of version 1 would misread. A file that has any is of version 2, and lists them in the attribute needs.
SEVERAL_FRAME_AXES, ZEROS_FOR_MISSING = FEATURES = ("several-frame-axes", "zeros-for-missing")
# Bytes in a dataset of text or of bookkeeping numbers.
SMALL_DATASET_LIMIT = 1 << 26


def is_kt(probe: Probe) -> bool:
    return _is_ours(probe.hdf5) and "kspace" in probe.hdf5


def is_result(probe: Probe) -> bool:
    return _is_ours(probe.hdf5) and "images" in probe.hdf5


def _is_ours(file: Any) -> bool:
    return file is not None and as_text(file.attrs.get("format")) == FORMAT


@contextmanager
def create_file(path: Path) -> Iterator[Any]:
    """A new file with the format's mark. A failed write raises an OSError that says why in a few words."""
    try:
        with h5py.File(h5py.h5f.create(os.fsencode(path), h5py.h5f.ACC_TRUNC, fapl=_access_for_writing())) as file:
            yield file
            # Last, so that what a killed writer leaves behind is never taken for a whole file.
            version = FORMAT_VERSION if "needs" in file.attrs else 1
            file.attrs.update(format=FORMAT, version=version, dmri_version=__version__)
    except (OSError, RuntimeError) as error:
        # h5py gives the failed write an errno, but not the failure to close the file that follows it.
        raise OSError(error_number(error), "the write failed", str(path)) from error


def require(file: Any, feature: str) -> None:
    """Keep readers that do not know one of FEATURES away from a new file."""
    file.attrs["needs"] = ",".join([*_needs(file), feature])


def _needs(file: Any) -> list[str]:
    return as_text(file.attrs.get("needs")).replace(",", " ").split()


def _access_for_writing() -> Any:
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    # The 1.8 layout is the oldest that checksums its metadata. Locks fail on some cluster file systems.
    access.set_libver_bounds(h5py.h5f.LIBVER_V18, h5py.h5f.LIBVER_V18)
    access.set_file_locking(False, ignore_when_disabled=True)
    # A buffered write would fail only as its dataset is freed, where a full disk raises nothing and then crashes.
    access.set_sieve_buf_size(0)
    return access


@contextmanager
def open_file(path: Path) -> Iterator[Any]:
    """A file of a version that we can read. An error inside the block becomes an InputError that names the file."""
    try:
        # Damaged numbers overflow in the checks that then refuse them.
        with open_hdf5(path) as file, np.errstate(over="ignore", invalid="ignore"):
            try:
                _check_version(file)
                yield file
            except InputError as error:
                raise InputError(f"{path}: {error}") from error
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError, SystemError) as error:  # h5py raises each of these on damage
        raise InputError(f"{path} has a damaged or malformed entry ({error}); copy or write it again") from error


def _check_version(file: Any) -> None:
    if as_text(file.attrs.get("format")).strip() != FORMAT:
        raise InputError(f'it is not a dmri file; give it the root attribute format="{FORMAT}" if it has that layout')
    version = number_attribute(file, "version")
    if version is not None and version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version:g}, and dmri {__version__} reads up to version {FORMAT_VERSION}; "
            "upgrade to a newer dmri"
        )
    if version not in (1, FORMAT_VERSION):
        found = "it states no format version" if version is None else f"its format version is {version:g}"
        raise InputError(f"{found}; set the root attribute version=1")
    if version == FORMAT_VERSION and not (_needs(file) and set(_needs(file)) <= set(FEATURES)):
        unknown = ", ".join(sorted(set(_needs(file)) - set(FEATURES))) or "something that it does not name"
        raise InputError(
            f"it has format version {version:g} and needs {unknown:.80}, which dmri {__version__} does not know; "
            "upgrade to a newer dmri"
        )


def numbers_attribute(item: Any, name: str, count: int) -> list[float] | None:
    if name not in item.attrs:
        return None
    values = np.ravel(item.attrs[name])
    if values.size != count or values.dtype.kind not in "iuf":
        wanted = "a number" if count == 1 else f"{count} numbers"
        raise InputError(f"the attribute {name} is {np.squeeze(values).tolist()!r:.60}; give it as {wanted}")
    return [float(value) for value in values]


def number_attribute(item: Any, name: str) -> float | None:
    values = numbers_attribute(item, name, 1)
    return None if values is None else values[0]


def member(group: Any, name: str, kind: Any) -> Any:
    """The h5py.Dataset or h5py.Group of that name, or None if there is none."""
    if name not in group:
        return None
    if not isinstance(group[name], kind):
        raise InputError(f"{name} is not a {kind.__name__.lower()}; store it as one, or rename it")
    return group[name]


def read_small(group: Any, name: str) -> Array | None:
    """The whole of a dataset that has no reason to be large."""
    dataset = member(group, name, h5py.Dataset)
    if dataset is None:
        return None
    if dataset.shape is None or dataset.nbytes > SMALL_DATASET_LIMIT:
        raise InputError(
            f"{name} declares the shape {dataset.shape}, outside its limit of {SMALL_DATASET_LIMIT >> 20} MiB; "
            "copy or write the file again"
        )
    return np.asarray(dataset[()])


def write_json(group: Any, name: str, value: object) -> None:
    """JSON is ASCII, so any text survives, even a NUL or a file name in no encoding."""

    def plain(item: Any) -> object:
        if isinstance(item, np.generic | np.ndarray):
            return item.tolist()
        if isinstance(item, Mapping):
            return dict(item)
        raise InputError(f"{name} holds a {type(item).__name__}; use only numbers, text, lists and dictionaries")

    group[name] = np.bytes_(json.dumps(value, default=plain))


def read_json(group: Any, name: str) -> dict[str, Any]:
    stored = read_small(group, name)
    value = {} if stored is None else json.loads(stored.item())
    if not isinstance(value, dict):
        raise InputError(f"{name} is not a JSON object; correct it, or leave it out")
    return value


def write_description(file: Any, record: Description) -> None:
    """Notes are stored as lines of text, as the first release reads them, with their codes in a list beside them."""
    codes = [(note.code, note.option) for note in record.notes]
    write_json(file, "description", {**record.description(), "note_codes": codes})
    if sum(axis.size > 1 for axis in record.frame_axes) > 1:  # or they would be taken for one run of time
        require(file, SEVERAL_FRAME_AXES)


def read_description(file: Any, default_name: str) -> dict[str, Any]:
    """The fields of a Description, as arguments for a Scan or a Series."""
    stored = read_json(file, "description")
    name, lines, codes = stored.get("name", default_name), stored.get("notes", []), stored.get("note_codes", [])
    tables = {key: stored.get(key, {}) for key in ("identifiers", "acquisition", "reading", "gating", "output_grid")}
    well_formed = isinstance(lines, list) and all(isinstance(table, dict) for table in tables.values())
    if not well_formed or not all(isinstance(text, str) for text in (name, *tables["identifiers"].values(), *lines)):
        raise InputError("description must hold a name, identifiers and notes as text; correct it, or leave it out")
    notes = [as_note(line, *code) for line, code in zip(lines, [*codes, *[()] * len(lines)], strict=False)]
    return {"name": name, "notes": tuple(notes), "frame_axes": stored.get("frame_axes", ()), **tables}


def write_geometry(file: Any, geometry: Geometry) -> None:
    group = file.create_group("geometry")
    group.attrs.update(pixel_size=geometry.pixel_size, thickness=float(geometry.thickness))
    if geometry.frame_interval is not None:
        group.attrs["frame_interval"] = float(geometry.frame_interval)
    if geometry.centres is not None:
        group["centres"], group["directions"] = geometry.centres, geometry.directions


def read_geometry(file: Any, slice_count: int) -> Geometry:
    group = member(file, "geometry", h5py.Group)
    if group is None:
        return Geometry()
    stored: dict[str, Any] = {
        "pixel_size": numbers_attribute(group, "pixel_size", 2),
        "thickness": number_attribute(group, "thickness"),
        "frame_interval": number_attribute(group, "frame_interval"),
        "centres": read_small(group, "centres"),
        "directions": read_small(group, "directions"),
    }
    geometry = Geometry(**{name: value for name, value in stored.items() if value is not None})
    geometry.check_slice_count(slice_count)
    return geometry


def read_image_shape(file: Any) -> tuple[int, int] | None:
    sizes = numbers_attribute(file, "image_shape", 2)
    if sizes is None:
        return None
    if not all(size.is_integer() and 1 <= size <= AXIS_LIMITS[axis] for size, axis in zip(sizes, "yx", strict=True)):
        raise InputError(
            f"image_shape is {sizes[0]:g} x {sizes[1]:g} ({8e-9 * sizes[0] * sizes[1]:.3g} GB a frame); "
            f"give whole numbers from 1 to the limit of {AXIS_LIMITS['y']} x {AXIS_LIMITS['x']}"
        )
    return int(sizes[0]), int(sizes[1])

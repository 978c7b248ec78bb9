"""Writing a series or a scan in the format that the file's name asks for."""

import os
from importlib import import_module
from pathlib import Path

from dmri.arrays import Array
from dmri.errors import InputError
from dmri.io.atomic import check_writable, drafting, publish, staged
from dmri.io.images.formats import DICOM, HDF5, REPORT, format_of, split_name
from dmri.io.images.parts import PARTS, TERMS, take_part
from dmri.records import Scan, Series


def check_output(path: str | os.PathLike[str], *, overwrite: bool, part: str | None = None) -> None:
    """Refuse, before the long work, an output that `save` could not write."""
    path = Path(path).expanduser()
    form = format_of(path)
    if part is not None and part not in PARTS:
        raise InputError(f"there is no part {part!r}; choose one of {', '.join(PARTS)}")
    if part == "complex" and not form.holds_complex:
        raise InputError(f"{path}: {form.name} cannot hold complex values; use --part magnitude or --part phase")
    check_writable(path, overwrite, folder=form is DICOM)
    if form is DICOM:
        from dmri.io.images.dicom_writing import check_dicom_folder

        check_dicom_folder(path)
    for companion in form.companions(path):
        check_writable(companion, overwrite)


def save(
    path: str | os.PathLike[str],
    data: Series | Scan,
    *,
    part: str | None = None,
    reference: Array | Series | None = None,
    overwrite: bool = True,
) -> list[Path]:
    """Write a Series, or a Scan (.h5 only). The output appears whole or not at all.

    Args:
        path: its extension picks the format: .h5, .nii, .nii.gz, .dicom (a folder), .mat, .cfl, .npy, .gif, .png
            or .html (the report).
        data: what to write.
        part: "magnitude", "phase" (radians), "complex", or the term "low_rank" or "sparse" of that model. By default
            NIfTI, DICOM and pictures hold the magnitude, and the others the values as they are. The report always
            shows the magnitude.
        reference: true images of the same shape, for the errors in the report. Other formats do not use it.
        overwrite: whether an existing output may be replaced.

    Returns:
        The paths that were written, the main one first.
    """
    path = Path(path).expanduser()
    check_output(path, overwrite=overwrite, part=part)
    if isinstance(data, Scan):
        return _save_scan(path, data, part)
    if not isinstance(data, Series):
        raise InputError(f"cannot save a {type(data).__name__}; give a Scan or a Series, as dmri.Series(images)")
    form = format_of(path)
    if part in TERMS and form is not REPORT:
        data, part = take_part(data, part), None
    part = None if form is REPORT else part or form.default_part
    keywords = {"part": part, "reference": reference.images if isinstance(reference, Series) else reference}
    module, function = form.writer.split(":")
    write = getattr(import_module(module), function)
    with drafting(path) as draft:
        write(draft, take_part(data, part), **{name: keywords[name] for name in form.takes})
        extension = split_name(path)[1]
        files = sorted(draft.parent.iterdir(), key=lambda file: (not file.name.endswith(extension), file.name))
        # Only now are all the names known, and a long write has given others time to take them.
        check_output(path, overwrite=overwrite)
        for file in files:
            check_writable(path.with_name(file.name), overwrite, folder=file.is_dir())
        companions = form.companions(path)
        return publish(files, path.parent, obsolete=[path, *companions])


def _save_scan(path: Path, scan: Scan, part: str | None) -> list[Path]:
    if format_of(path) is not HDF5 or part not in (None, "complex"):
        raise InputError(f"{path}: k-space is saved only as complex .h5; use that, or reconstruct it first")
    from dmri.io.ktfile import write_scan

    with staged(path) as draft:
        write_scan(draft, scan)
    return [path]

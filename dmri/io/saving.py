"""Writing a series or a scan in the format that the file's name asks for."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.frames import frames_at, outer_steps
from dmri.core.notes import warn
from dmri.core.options import checked_window
from dmri.core.spelling import option
from dmri.io.atomic import check_writable, drafting, publish
from dmri.io.content import may_be_source
from dmri.io.formats import CFL, FORMATS, NPY, REPORT, RESULT, files_written, format_of
from dmri.io.guard import InputGuard
from dmri.io.images.loading import Images, as_series
from dmri.io.images.parts import PARTS, TERMS, take_part
from dmri.io.names import beside, split_name, step_path
from dmri.io.options import SIDE_INPUTS
from dmri.recon.velocity import encoded_sets, is_velocity
from dmri.records import Scan, Series


def check_output(path: str | os.PathLike[str], *, overwrite: bool, part: str | None = None) -> None:
    """Refuse, before the long work, an output that `save` could not write."""
    path = Path(path).expanduser()
    form = format_of(path)
    if part is not None and part not in PARTS:
        raise InputError(f"there is no part {part!r}; choose one of {', '.join(PARTS)}")
    if part == "complex" and not form.holds_complex:
        raise InputError(
            f"{path}: {form.name} cannot hold complex values; "
            f"use {option('part', 'magnitude')} or {option('part', 'phase')}"
        )
    check_writable(path, overwrite, folder=form.folder)
    if form.check:
        form.run("check", path)
    for companion in files_written(path)[1:]:
        check_writable(companion, overwrite)


def check_outputs(
    paths: Sequence[Path], *, overwrite: bool, part: str | None = None, inputs: Iterable[Path | None] = ()
) -> None:
    """As `check_output` for each, and refuse one that is named twice or would destroy any of `inputs`."""
    InputGuard(inputs).check(paths)
    places = [os.path.realpath(path.expanduser()) for path in paths]
    for path, place in zip(paths, places, strict=True):
        check_output(path, overwrite=overwrite, part=part)
        if places.count(place) > 1:
            raise InputError(f"the output {path} is named twice; give it once")


def save(
    path: str | os.PathLike[str],
    data: Series | Scan,
    *,
    part: str | None = None,
    reference: "Images | None" = None,
    window: tuple[float, float] | None = None,
    overwrite: bool = True,
) -> list[Path]:
    """Write a Series or a Scan. The output appears whole or not at all.

    A Series of several sets, echoes or breathing states gives one output for each, such as cine_set1.h5.

    A Scan can go to .h5, .mat or .npz, which hold all its arrays, or to .cfl or .npy. There the mask, maps and
    trajectory get files of their own, such as scan_mask.cfl.

    Args:
        path: its extension picks the format: .h5, .nii, .nii.gz, .dicom (a folder), .mat, .cfl, .npy, .npz, .gif, .png
            or .html (the report).
        data: what to write.
        part: "magnitude", "phase" (radians), "complex", "velocity" (cm/s, as `dmri.velocity` gives it), the
            "coefficients" of a temporal basis, or the term "low_rank" or "sparse" of that model. By default NIfTI,
            DICOM and pictures hold the magnitude, and the others the values as they are. The report always shows the
            magnitude.
        reference: true images, as `dmri.compare` takes them, for the errors in the report. Other formats ignore it.
        window: the values that GIF and PNG show as black and as white, and that DICOM suggests to its viewer. By
            default from 0 to a level that clips no bolus.
        overwrite: whether an existing output may be replaced. A file that the series was made from never is.

    Returns:
        The paths that were written, the main one first.
    """
    path = Path(path).expanduser()
    if isinstance(data, Scan):
        if part not in (None, "complex"):
            raise InputError(f"{path}: k-space is saved only as complex values; leave out {option('part')}")
        # A k-t file may be saved over itself, since it then loses nothing.
        inputs = () if format_of(path) is RESULT else _inputs_of(data, [path], None)
        return save_scan([path], data, overwrite=overwrite, inputs=inputs)
    if not isinstance(data, Series):
        raise InputError(f"cannot save the type {type(data).__name__}; give a Scan or a Series, as dmri.Series(images)")
    return save_all([path], data, part=part, reference=reference, window=window, overwrite=overwrite)


def save_all(
    paths: Sequence[Path],
    series: Series,
    *,
    part: str | None = None,
    reference: "Images | None" = None,
    window: tuple[float, float] | None = None,
    overwrite: bool = True,
) -> list[Path]:
    """As `save` for several outputs. None appears until all have been drafted."""
    window = checked_window(window)
    shown = series  # by the report
    if part == "velocity" and not is_velocity(series):
        shown, series = encoded_sets(series), take_part(series, part)
    part = part or ("velocity" if is_velocity(series) else None)
    steps = [(step_path(path.expanduser(), step), step) for step in outer_steps(series.frame_axes) for path in paths]
    paths = [path for path, _ in steps]
    check_outputs(paths, overwrite=overwrite, part=part, inputs=_inputs_of(series, paths, reference))
    truth = None
    if reference is not None and REPORT in map(format_of, paths):
        truth = as_series(reference, series)
        truth = replace(truth, frame_axes=series.frame_axes) if truth.frame_count == series.frame_count else truth
    with ExitStack() as stack:
        drafts = {}
        for path, step in steps:
            own = shown if format_of(path) is REPORT else series
            own_truth = truth.step(**step) if truth and truth.frame_axes else truth
            drafts[path] = _draft(stack.enter_context(drafting(path)), own.step(**step), part, own_truth, window)
        # Only now are all the names known, and a long write has given others time to take them.
        check_outputs(paths, overwrite=overwrite)
        for path, files in drafts.items():
            for file in files:
                check_writable(path.with_name(file.name), overwrite, folder=file.is_dir())
        written = [publish(files, path.parent, obsolete=files_written(path)) for path, files in drafts.items()]
    return list(dict.fromkeys(file for files in written for file in files))


def check_scan_outputs(paths: Sequence[Path], *, overwrite: bool, inputs: Iterable[Path | None] = ()) -> None:
    """As `check_outputs`, for k-space."""
    for path in paths:
        if not format_of(path).write_scan:
            others = ", ".join(kind.extensions[0] for kind in FORMATS if kind.write_scan and kind is not RESULT)
            raise InputError(
                f"{path}: k-space is saved only as complex .h5, {others}; use one, or reconstruct it first"
            )
    check_outputs(paths, overwrite=overwrite, inputs=inputs)


def save_scan(paths: Sequence[Path], scan: Scan, *, overwrite: bool, inputs: Iterable[Path | None] = ()) -> list[Path]:
    """As `save` for several outputs of k-space. Only a k-t file can name frame axes, so the others get a set each."""
    paths, inputs = [path.expanduser() for path in paths], list(inputs)
    steps = outer_steps(scan.frame_axes)
    outputs = [
        (step_path(path, step), step) for path in paths for step in ([{}] if format_of(path) is RESULT else steps)
    ]
    check_scan_outputs([path for path, _ in outputs], overwrite=overwrite, inputs=inputs)
    with ExitStack() as stack:
        drafts = {}
        for path, step in outputs:
            draft = stack.enter_context(drafting(path))
            format_of(path).run("write_scan", draft, _scan_at(scan, step))
            drafts[path] = sorted(draft.parent.iterdir(), key=lambda file: (file != draft, file.name))
        # Only now are the names of the masks, maps and others known.
        targets = [path.with_name(file.name) for path, files in drafts.items() for file in files]
        check_outputs([file for file in targets if file.suffix != ".hdr"], overwrite=overwrite, inputs=inputs)
        for path in drafts:
            _warn_of_leftovers(path, targets)
        return [file for path, files in drafts.items() for file in publish(files, path.parent)]


def _scan_at(scan: Scan, step: Mapping[str, int]) -> Scan:
    if not step:
        return scan
    frames, axes = frames_at(scan.frame_axes, step)
    names = [name for name in ("kspace", "mask", "trajectory", "reference") if getattr(scan, name) is not None]
    return replace(
        scan, frame_axes=axes, **{name: getattr(scan, name).take(frames, scan.kspace.ndim - 4) for name in names}
    )


def _warn_of_leftovers(path: Path, written: Sequence[Path]) -> None:
    """They may be the user's own, such as maps from BART's ecalib, so they are not removed."""
    old = [file for name in SIDE_INPUTS if (file := beside(path, name)).exists() and file not in written]
    if old and format_of(path) in (CFL, NPY):
        warn("export-leftover", f"{old[0]} is from before, and may not belong to this scan, which has no such array")


def _inputs_of(series: Series | Scan, outputs: Sequence[Path], reference: object) -> list[Path]:
    """The files that a series was made from, by its record. That holds the name of the k-space, but not its folder."""
    basis = series.settings.get("basis") if isinstance(series, Series) else None
    named = [reference, basis, *map(series.reading.get, (*SIDE_INPUTS, "gate", "noise_scan"))]
    inputs = [Path(each) for each in named if isinstance(each, str | os.PathLike)]
    for namesake in (path.parent / str(series.reading.get("path")) for path in outputs):
        with suppress(InputError):  # there is no such file, or no k-space in it
            if may_be_source(namesake, series.reading):
                inputs.append(namesake)
    return inputs


def _draft(
    path: Path, series: Series, part: str | None, reference: Series | None, window: tuple[float, float] | None
) -> list[Path]:
    """Write one output into its own empty folder, and list what it came to, the main file first."""
    form = format_of(path)
    if part in (*TERMS, "coefficients") and form is not REPORT:
        series, part = take_part(series, part), None
    if part is None and form.default_part and _is_signed(series.images):
        message = f"the images are real with negative values, and {path.name} holds their magnitude"
        warn("sign-lost", f"{message}; .h5, .mat and .npy keep the sign")
    part = None if form is REPORT else part or form.default_part
    keywords = {"part": part, "reference": reference, "window": window}
    form.run("write", path, take_part(series, part), **{name: keywords[name] for name in form.takes})
    extension = split_name(path)[1]
    return sorted(path.parent.iterdir(), key=lambda file: (not file.name.endswith(extension), file.name))


def _is_signed(images: Array) -> bool:
    """Whether real images go further below zero than interpolation or noise would take a magnitude."""
    return images.dtype.kind in "if" and bool(images.min() < -0.25 * abs(images.max()))

"""dmri export: convert an image series, or k-space."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from dmri.cli import printable
from dmri.cli.flags import add_flags, given_flags
from dmri.cli.images import add_array_arguments, read_with_flags
from dmri.cli.writing import add_write_arguments
from dmri.core.errors import InputError
from dmri.core.notes import Note, collecting
from dmri.io.content import holds_kspace
from dmri.io.formats import REPORT, format_of
from dmri.io.images.loading import read_images, reading_notes
from dmri.io.loading import read_scan
from dmri.io.options import ReadOptions
from dmri.io.saving import check_outputs, check_scan_outputs, save_all, save_scan
from dmri.records import Series


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        type=Path,
        metavar="IN",
        help="images: a result, NIfTI, a DICOM folder or file, MATLAB, cfl, NumPy, HDF5, or a k-t file's reference; "
        "or k-space in any format that dmri recon reads",
    )
    add_write_arguments(parser)
    parser.add_argument(
        "--kspace",
        action="store_true",
        help="write the k-space with its mask, trajectory and maps, even if IN also holds images; "
        "with --maps estimate, the maps that dmri estimates",
    )
    parser.add_argument("--reference", type=Path, metavar="FILE", help="true images, for the errors in a report")
    add_array_arguments(parser, {"reference-": "the reference"})
    add_flags(parser, ReadOptions)


def run(arguments: argparse.Namespace) -> int:
    options = ReadOptions(**given_flags(arguments, ReadOptions))
    inputs = [arguments.input, arguments.reference, *options.files.values()]
    check_outputs(arguments.outputs, overwrite=arguments.force, part=arguments.part, inputs=inputs)
    if arguments.reference and REPORT not in map(format_of, arguments.outputs):
        raise InputError("only the report uses --reference; add -o report.html, or score with dmri compare")
    series = None if arguments.kspace else _images(arguments, options)
    written = (
        _export_kspace(arguments, options, inputs) if series is None else _export_images(arguments, series, options)
    )
    print(*written, sep="\n")
    return 0


def _images(arguments: argparse.Namespace, options: ReadOptions) -> Series | None:
    """None for a file that gives only k-space, if the outputs can hold that."""
    try:
        return read_images(arguments.input, options, alone=True)
    except InputError:
        if all(format_of(path).write_scan for path in arguments.outputs) and holds_kspace(arguments.input, options):
            return None
        raise


def _export_images(arguments: argparse.Namespace, series: Series, options: ReadOptions) -> list[Path]:
    for remark in reading_notes(series):
        hint = "; --kspace writes its k-space instead" if remark.code == "reference-read" else ""
        _show(remark.about(arguments.input.name) + hint)
    reference = None
    if arguments.reference:
        reference = read_with_flags(arguments.reference, arguments, "reference-", series, select=options.select)
    for remark in series.notes if series.settings else ():
        if remark.is_warning:  # of the reconstruction, and still true of what is exported
            _show(remark)
    return save_all(
        arguments.outputs,
        series,
        part=arguments.part,
        reference=reference,
        window=arguments.window,
        overwrite=arguments.force,
    )


def _export_kspace(arguments: argparse.Namespace, options: ReadOptions, inputs: list[Path | None]) -> list[Path]:
    check_scan_outputs(arguments.outputs, overwrite=arguments.force, inputs=inputs)
    if arguments.part not in (None, "complex") or arguments.window:
        raise InputError("--part and --window are for images, and this is k-space; reconstruct it first")
    scan = read_scan(arguments.input, options)
    with collecting(scan.notes) as notes:
        if options.skip_maps:
            from dmri.recon.coil_maps import estimate_maps

            scan = replace(scan, maps=estimate_maps(scan))
        written = save_scan(arguments.outputs, scan, overwrite=arguments.force, inputs=inputs)
    if scan.maps is None and scan.coil_count > 1:
        notes.append(Note("export-no-maps", "the scan has no coil maps; --maps estimate adds them", option="maps"))
    for remark in notes:
        _show(remark)
    return written


def _show(text: str) -> None:
    print(printable(text), file=sys.stderr)

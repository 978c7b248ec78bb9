"""The names of files that go together."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path

_BRUKER_FILES = ("acqp", "method", "fid", "rawdata.job0")


def split_name(path: Path) -> tuple[str, str]:
    """(stem, extension), where one such as .nii.gz is one extension."""
    packed = re.search(r"\.(nii|hdr|img)\.(gz|bz2|zst)$", path.name, re.IGNORECASE)
    length = len(packed[0] if packed else path.suffix)
    return path.name[: len(path.name) - length], path.name[len(path.name) - length :]


def step_path(path: Path, step: Mapping[str, int]) -> Path:
    """Where one set, breathing state or the like goes: cine.h5 becomes cine_set1.h5."""
    stem, extension = split_name(path)
    return path.with_name(stem + "".join(f"_{name}{number}" for name, number in step.items()) + extension)


def sidecar_path(path: Path) -> Path:
    return path.with_name(split_name(path)[0] + ".json")


def beside(path: Path, array: str) -> Path:
    """Where one array of a scan goes, in formats that hold only one: scan.cfl, scan_mask.cfl and so on."""
    stem, extension = split_name(path)
    return path if array == "kspace" else path.with_name(f"{stem}_{array}{extension}")


def cfl_pair(path: Path) -> tuple[Path, Path] | None:
    """(header, samples) of the BART pair that `path` names by either file or by their stem, if both exist."""
    halves = (".hdr", ".cfl")
    if path.suffix.lower() not in halves and path.is_file():
        return None
    stem = str(path.with_suffix("") if path.suffix.lower() in halves else path)

    def half(suffix: str) -> Path | None:
        spellings = [path.suffix] if path.suffix.lower() == suffix else [suffix, suffix.upper(), suffix.title()]
        return next((file for spelling in spellings if (file := Path(stem + spelling)).is_file()), None)

    header, samples = map(half, halves)
    return (header, samples) if header and samples else None


def nifti_pair(path: Path) -> tuple[Path, Path] | None:
    """(header, samples) of the NIfTI or Analyze pair that `path` is a half of, if both exist."""
    match = re.fullmatch(r"(.*)\.(hdr|img)(\.gz|\.bz2|\.zst)?", path.name, re.IGNORECASE | re.DOTALL)
    if not match:
        return None

    def half(suffix: str) -> Path | None:
        suffix = suffix.upper() if match[2].isupper() else suffix
        names = (f"{match[1]}.{suffix}{packing}" for packing in (match[3] or "", "", ".gz"))
        return next((file for name in names if (file := path.with_name(name)).is_file()), None)

    header, samples = half("hdr"), half("img")
    return (header, samples) if header and samples else None


def bruker_folder(path: Path) -> Path:
    """A ParaVision scan is a folder, which one of its files may stand for."""
    return path.parent if path.name in _BRUKER_FILES else path


def files_of(path: Path) -> list[Path]:
    """The files that are read when a user names `path`."""
    if split_name(path)[1].lower().startswith(".nii"):
        return [path, sidecar_path(path)]
    with contextlib.suppress(OSError):  # the reader will say what is wrong with the path
        if pair := nifti_pair(path):
            return [*pair, sidecar_path(path)]
        if ((folder := bruker_folder(path)) / "acqp").is_file():
            return [folder / name for name in (*_BRUKER_FILES, "pdata/1/reco", "pdata/1/visu_pars")]
        return list(cfl_pair(path) or [path])
    return [path]

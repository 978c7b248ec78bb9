"""The files beside a NIfTI file: its JSON sidecar, and the stacks that a series was split into."""

import json
import re
from pathlib import Path
from typing import Any

from dmri.core.errors import InputError
from dmri.io.names import sidecar_path, split_name


def read_sidecar(path: Path) -> dict[str, Any]:
    """The JSON object beside a NIfTI file; empty where there is none that can be read."""
    try:
        content = json.loads(sidecar_path(path).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def stack_path(path: Path, number: int) -> Path:
    """Where one stack goes when the slices do not fit one NIfTI file."""
    stem, extension = split_name(path)
    return path.with_name(f"{stem}_stack{number}{extension}")


def companions(path: Path) -> list[Path]:
    """The sidecar, and the stacks that an earlier save to this path was split into."""
    stem, extension = split_name(path)
    pattern = re.compile(rf"{re.escape(stem)}_stack\d+{re.escape(extension)}")
    stacks = [file for file in path.parent.iterdir() if pattern.fullmatch(file.name) and "Stack" in read_sidecar(file)]
    return [sidecar_path(path), *stacks, *map(sidecar_path, stacks)]


def check_sidecar(path: Path) -> None:
    """a.nii and a.nii.gz share a.json, which must not be lost if another program wrote it for the other."""
    stem, extension = split_name(path)
    twin = path.with_name(stem + (".nii.gz" if extension.lower() == ".nii" else ".nii"))
    if twin.exists() and sidecar_path(path).exists() and read_sidecar(path).get("ConversionSoftware") != "dmri":
        raise InputError(
            f"writing {path} would destroy {sidecar_path(path)}, the sidecar of {twin}; choose another name"
        )

"""The demonstration: simulate a beating heart, reconstruct it, and write files and pictures."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path

from dmri.core.errors import InputError
from dmri.io.atomic import staged
from dmri.io.formats import files_written
from dmri.io.saving import check_output, save, save_all
from dmri.recon.reconstruct import reconstruct
from dmri.records import Scan
from dmri.scoring import measure
from dmri.simulation import simulate

ACCELERATION = 8
COILS = 8
OUTPUTS = {
    "scan.h5": "the simulated k-t data, for dmri recon",
    "cine.h5": "the complex result",
    "cine.nii.gz": "for an image viewer",
    "cine.gif": "the movie",
    "report.html": "open this in a browser",
}
# Holds the checksums of what the last run wrote, so that the next replaces only that.
_RECORD = ".dmri-demo.json"


def demo_scan() -> Scan:
    return simulate("cine", accel=ACCELERATION, coils=COILS, shape=(160, 160), frames=20, seed=0)


def run_demo(folder: Path, *, overwrite: bool, announce: Callable[[str], None]) -> dict[str, float]:
    """Write OUTPUTS into `folder`, and return the NRMSE of the zero-filled and the reconstructed images."""
    paths = [folder / name for name in OUTPUTS]
    _prepare(folder, paths, overwrite)
    announce("simulating a beating heart")
    scan = demo_scan()
    announce("reconstructing")
    series = reconstruct(scan)
    assert scan.reference is not None and series.zero_filled is not None
    announce("writing")
    _prepare(folder, paths, overwrite)
    _record(folder, save_all(paths[1:], series, reference=scan.reference) + save(paths[0], scan))
    results = {"zero-filled": series.zero_filled, "reconstructed": series.images}
    return {name: measure(images[None], scan.reference[None], ssim=False).nrmse for name, images in results.items()}


def _prepare(folder: Path, paths: list[Path], overwrite: bool) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}; choose another with -o") from error
    try:
        earlier = dict(json.loads((folder / _RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        earlier = {}
    for path in paths:
        check_output(path, overwrite=True)
        for file in files_written(path):
            if file.exists() and not overwrite and earlier.get(file.name) != _checksum(file):
                raise InputError(f"{file} exists and is not the demo's; choose another folder with -o, or add --force")


def _record(folder: Path, written: list[Path]) -> None:
    with staged(folder / _RECORD) as draft:
        draft.write_text(json.dumps({path.name: _checksum(path) for path in written}), "ascii")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

"""Race `dmri recon` against BART's `pics`, as whole processes in turn.

    python scripts/benchmark.py [CASE.h5 ...] [--bart-settings FILE] [--models all] [--repeats N]

Each case is a k-t file with maps and a reference; with none, phantoms are used. The settings file is JSON, as
{"CASE": {"pics": "flags"}}, in which NAME_t stands for the trajectory. Run it with nothing else on the machine.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dmri
from dmri.core.arrays import Array
from dmri.recon.models import MODELS

# For a case that the settings file does not list. These are not tuned, and the table says so.
UNTUNED = "-d0 -w1 -i100 -u0.02 -C5 -R L:7:7:0.0004 -b8 -R T:1024:0:0.002 -R T:3:0:0.0001"

# Without these, glibc hands BART's arrays back to the system in every iteration, which costs it 40% of its time.
ALLOCATOR = ["MALLOC_MMAP_THRESHOLD_=4000000000", "MALLOC_TRIM_THRESHOLD_=4000000000", "MALLOC_TOP_PAD_=268435456"]

# A child's peak memory starts from its parent's size, so a small process in between starts each program.
LAUNCHER = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - start, peak / 1e6)"""


class Result(NamedTuple):
    nrmse: float
    seconds: float
    megabytes: float


def seconds_and_megabytes(command: list[str]) -> tuple[float, float]:
    done = subprocess.run([sys.executable, "-S", "-c", LAUNCHER, *command], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes


def measure(command: list[str], output: Path, reference: Array, repeats: int) -> Result:
    """The median time and the largest memory of several runs."""
    seconds, megabytes = zip(*(seconds_and_megabytes(command) for _ in range(repeats)), strict=True)
    images = np.fromfile(output, np.complex64) if output.suffix == ".cfl" else dmri.load_images(output).images
    error = np.linalg.norm(np.abs(images).reshape(reference.shape) - np.abs(reference)) / np.linalg.norm(reference)
    return Result(float(error), statistics.median(seconds), max(megabytes))


def dmri_command(case: Path, output: Path, model: str) -> list[str]:
    flags = [] if model == "default" else ["--model", model]
    return [sys.executable, "-m", "dmri", "recon", str(case), "-o", str(output), "--force", *flags]


def bart_command(scan: dmri.Scan, flags: str | None, folder: Path) -> list[str]:
    """Write the scan as BART's files."""

    def write(name: str, array: Array, sizes: list[int]) -> str:
        (folder / f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, sizes))}\n")
        np.ascontiguousarray(array, np.complex64).tofile(folder / f"{name}.cfl")
        return str(folder / name)

    assert scan.maps is not None
    frames, coils, rows, columns = scan.kspace.shape
    ny, nx = scan.image_shape
    time = [*[1] * 6, frames]
    if scan.trajectory is None:
        words, grid = (flags or UNTUNED).split(), [columns, rows, 1]
    else:
        ky, kx = np.moveaxis(scan.trajectory, -1, 0)
        trajectory = write("trajectory", np.stack([kx * nx, ky * ny, 0 * kx], axis=-1), [3, columns, rows, 1, *time])
        words = [trajectory if word == "NAME_t" else word for word in (flags or f"-t NAME_t {UNTUNED}").split()]
        grid = [1, columns, rows]
    files = write("kspace", scan.kspace, [*grid, coils, *time]), write("maps", scan.maps, [nx, ny, 1, coils])
    return ["env", *ALLOCATOR, "bart", "pics", *words, *files, str(folder / "bart")]


def phantom_cases(folder: Path) -> list[Path]:
    names = ("cine", "perfusion", "abdomen")
    return [dmri.save(folder / f"{name}.h5", dmri.simulate(name, shape=(128, 128), accel=8))[0] for name in names]


def print_row(case: str, program: str, result: Result, ratios: Result | None = None) -> None:
    against = " | |" if ratios is None else f"{ratios.nrmse:.3f} | {ratios.seconds:.1f} | {ratios.megabytes:.2f}"
    own = f"{result.nrmse:.4f} | {result.seconds:.2f} | {result.megabytes:.0f}"
    print(f"| {case} | {program} | {own} | {against} |", flush=True)


def race(case: Path, flags: str | None, models: list[str], repeats: int, folder: Path) -> dict[str, Result]:
    """Print a case's rows, and return each model's ratios to BART."""
    scan = dmri.load(case)
    if scan.reference is None or scan.maps is None or scan.has_slice_axis:
        sys.exit(f"{case} must hold one slice, with maps and a reference")
    peer = measure(bart_command(scan, flags, folder), folder / "bart.cfl", scan.reference, 1)
    print_row(case.stem, "BART" if flags else "BART, not tuned", peer)
    ratios = {}
    for model in models:
        output = folder / "dmri.h5"
        own = measure(dmri_command(case, output, model), output, scan.reference, repeats if model == "default" else 1)
        ratios[model] = Result(own.nrmse / peer.nrmse, peer.seconds / own.seconds, own.megabytes / peer.megabytes)
        print_row(case.stem, model, own, ratios[model])
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--bart-settings", type=Path)
    parser.add_argument("--models", nargs="+", choices=["all", *MODELS], default=["default"])
    parser.add_argument("--repeats", type=int, default=3, help="runs of the default model, of which the median counts")
    arguments = parser.parse_args()
    if not shutil.which("bart"):
        sys.exit("bart is not installed; on Debian: apt-get install bart libopenblas0-openmp")
    settings = json.loads(arguments.bart_settings.read_text()) if arguments.bart_settings else {}
    models = list(MODELS) if "all" in arguments.models else arguments.models

    print("BART", subprocess.run(["bart", "version"], capture_output=True, text=True, check=True).stdout.strip())
    print("\n| Case | Program | NRMSE | Seconds | MB | Error / BART's | Speed-up | Memory / BART's |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows = [
            race(case, settings.get(case.stem, {}).get("pics"), models, arguments.repeats, folder)
            for case in arguments.cases or phantom_cases(folder)
        ]
    for model in models:
        means = Result(*map(statistics.geometric_mean, zip(*(row[model] for row in rows), strict=True)))
        print(f"| geometric mean | {model} | | | | {means.nrmse:.3f} | {means.seconds:.1f} | {means.megabytes:.2f} |")


if __name__ == "__main__":
    main()

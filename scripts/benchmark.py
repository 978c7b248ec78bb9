"""Time `dmri recon` as a whole process, and print tables for the manual. Run it with nothing else on the machine.

bart CASE ...       against BART's `pics`, with the settings of --bart-settings
release CASE ...    against the checkout --release, if given; a CASE may also be mrd-study or stack-of-stars
threads CASE ...    one thread against two, and against two processes side by side
frames              100, 300 and 1,000 frames of a phantom
paths CASE ...      each build of the kernels, NumPy, and a first run with no cache
models CASE ...     every named model

A case is a k-t file of one slice with a reference. If CASE_heart.npy lies beside it, the heart is scored too. BART
gets the file's maps, or else those of CASE_s.cfl. A settings file is JSON, as {"CASE": {"pics": "flags"}} or
{"CASE": {"bart": {"pics": "flags"}}}, in which NAME_t stands for the trajectory.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from markdown_tables import print_header, print_row
from measure_study import write_stack, write_study

import dmri
from dmri import kernels
from dmri.core.arrays import Array
from dmri.kernels.sources import BUILDS
from dmri.recon.models import MODELS
from dmri.scoring import Scores

HERE = Path(dmri.__file__).parents[1]
# For a case that the settings do not list. These are not tuned, and the table says so.
UNTUNED = "-d0 -w1 -i100 -u0.02 -C5 -R L:7:7:0.0004 -b8 -R T:1024:0:0.002 -R T:3:0:0.0001"
BART_AT_ITS_BEST = [
    # Without these, glibc hands BART's arrays back to the system in every iteration, which costs it 40% of its time.
    "MALLOC_MMAP_THRESHOLD_=4000000000",
    "MALLOC_TRIM_THRESHOLD_=4000000000",
    "MALLOC_TOP_PAD_=268435456",
    "OMP_PROC_BIND=true",  # keeps its threads on separate cores, as dmri's are
]
HANDICAPS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONDONTWRITEBYTECODE")  # which no program inherits
LONG_SECONDS = 8  # a run that takes longer is not repeated

# A child's peak memory starts from its parent's size, so a small process in between starts each program.
LAUNCHER = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - start, peak / 1e6)"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


class Result(NamedTuple):
    seconds: float
    megabytes: float
    nrmse: float
    heart: Scores | None

    def cells(self) -> list[str]:
        heart = ["", ""] if self.heart is None else [f"{self.heart.nrmse:.4f}", f"{self.heart.motion_kept:.2f}"]
        return [f"{self.nrmse:.4f}", *heart, f"{self.seconds:.2f}", f"{self.megabytes:.0f}"]


COLUMNS = ["NRMSE", "In the heart", "Motion kept", "Seconds", "MB"]


@dataclass(frozen=True)
class Case:
    path: Path
    reference: Array
    heart: Array | None = None
    flags: list[str] = field(default_factory=list)
    suffix: str = ".h5"


def write_cfl(path: Path, array: Array, sizes: list[int]) -> str:
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, sizes))}\n")
    np.ascontiguousarray(array, np.complex64).tofile(path.with_suffix(".cfl"))
    return str(path)


def run_once(command: list[str]) -> Cost:
    variables = {name: value for name, value in os.environ.items() if name not in HANDICAPS}
    done = subprocess.run(
        [sys.executable, "-S", "-c", LAUNCHER, *command], capture_output=True, text=True, env=variables
    )
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


def scored(cost: Cost, images: Array, case: Case) -> Result:
    heart = None if case.heart is None else dmri.compare(images, case.reference, case.heart)
    return Result(*cost, dmri.compare(images, case.reference).nrmse, heart)


@dataclass
class Bench:
    folder: Path
    repeats: int

    def case(self, name: str) -> Case:
        if name == "mrd-study":
            path = self.folder / f"{name}.mrd"
            return Case(path, write_study(path, 12), suffix=".nii.gz")
        if name == "stack-of-stars":
            path = self.folder / f"{name}.mrd"
            return Case(path, write_stack(path), flags=["--spokes-per-frame", "21"], suffix=".nii.gz")
        scan, heart = dmri.load(name), Path(name).with_name(f"{Path(name).stem}_heart.npy")
        if scan.reference is None or scan.has_slice_axis:
            sys.exit(f"{name} must hold one slice, with a reference")
        return Case(Path(name), scan.reference, np.load(heart) if heart.exists() else None)

    def output(self, case: Case, name: str = "result") -> Path:
        return self.folder / f"{name}{case.suffix}"

    def command(self, case: Case, *flags: str, checkout: Path = HERE, name: str = "result") -> list[str]:
        words = ["recon", str(case.path), "-o", str(self.output(case, name)), "--force", *case.flags, *flags]
        return ["env", f"PYTHONPATH={checkout}", sys.executable, "-P", "-m", "dmri", *words]

    def measure(self, case: Case, command: list[str]) -> Result:
        """The median time and the largest memory of several runs. Of a study, the middle slice is scored."""
        costs = [run_once(command)]
        while len(costs) < self.repeats and min(costs).seconds < LONG_SECONDS:
            costs.append(run_once(command))
        seconds, megabytes = zip(*costs, strict=True)
        slices = dmri.load_images(self.output(case)).slices
        return scored(Cost(statistics.median(seconds), max(megabytes)), slices[len(slices) // 2], case)

    def measure_bart(self, case: Case, flags: str | None) -> Result:
        scan = dmri.load(case.path)
        (frames, coils, rows, columns), (ny, nx) = scan.kspace.shape, scan.image_shape
        time = [*[1] * 6, frames]
        if scan.trajectory is None:
            words, grid = (flags or UNTUNED).split(), [columns, rows, 1]
        else:
            ky, kx = np.moveaxis(scan.trajectory, -1, 0)
            points = write_cfl(
                self.folder / "points", np.stack([kx * nx, ky * ny, 0 * kx], axis=-1), [3, columns, rows, 1, *time]
            )
            words = [points if word == "NAME_t" else word for word in (flags or f"-t NAME_t {UNTUNED}").split()]
            grid = [1, columns, rows]
        beside = str(case.path.with_name(f"{case.path.stem}_s"))
        maps = beside if scan.maps is None else write_cfl(self.folder / "maps", scan.maps, [nx, ny, 1, coils])
        files = write_cfl(self.folder / "kspace", scan.kspace, [*grid, coils, *time]), maps, str(self.folder / "bart")
        cost = run_once(["env", *BART_AT_ITS_BEST, "bart", "pics", *words, *files])
        return scored(cost, np.fromfile(self.folder / "bart.cfl", np.complex64).reshape(case.reference.shape), case)


def against_bart(bench: Bench, arguments: argparse.Namespace) -> None:
    if not shutil.which("bart"):
        sys.exit("bart is not installed; on Debian: apt-get install bart libopenblas0-openmp")
    settings = {name: entry for path in arguments.bart_settings for name, entry in json.loads(path.read_text()).items()}
    print("BART", subprocess.run(["bart", "version"], capture_output=True, text=True, check=True).stdout)
    print_header("Case", "Program", *COLUMNS, "Error / BART's", "Speed-up")
    ratios = []
    for case in map(bench.case, arguments.cases):
        entry = settings.get(case.path.stem, {})
        flags = entry.get("bart", entry).get("pics")
        peer, own = bench.measure_bart(case, flags), bench.measure(case, bench.command(case))
        ratios.append((own.nrmse / peer.nrmse, peer.seconds / own.seconds))
        print_row(case.path.stem, "BART" if flags else "BART, not tuned", *peer.cells(), "", "")
        print_row("", "dmri", *own.cells(), f"{ratios[-1][0]:.3f}", f"{ratios[-1][1]:.1f}")
    error, speed = map(statistics.geometric_mean, zip(*ratios, strict=True))
    print_row("Geometric mean", "", *[""] * len(COLUMNS), f"{error:.3f}", f"{speed:.1f}")


def against_release(bench: Bench, arguments: argparse.Namespace) -> None:
    print_header("Case", "Program", *COLUMNS, "Speed-up")
    for case in map(bench.case, arguments.cases):
        before = arguments.release and bench.measure(case, bench.command(case, checkout=arguments.release))
        own = bench.measure(case, bench.command(case))
        if before:
            print_row(case.path.stem, "first release", *before.cells(), "")
            print_row("", "dmri", *own.cells(), f"{before.seconds / own.seconds:.1f}")
        else:
            print_row(case.path.stem, "dmri", *own.cells(), "")


def by_threads(bench: Bench, arguments: argparse.Namespace) -> None:
    """Two processes side by side show what the machine's second core can give at most."""
    print_header("Case", "One thread, s", "Two, s", "Gain", "Gain of two processes", "Share of that", "Same images")
    for case in map(bench.case, arguments.cases):
        one, other = (bench.command(case, "--threads", "1", name=name) for name in ("one", "other"))
        two, rounds = bench.command(case, "--threads", "2", name="two"), list[tuple[float, ...]]()
        for _ in range(bench.repeats):
            with ThreadPoolExecutor(2) as pool:
                together = statistics.mean(cost.seconds for cost in pool.map(run_once, (one, other)))
            rounds.append((run_once(one).seconds, run_once(two).seconds, together))
        alone, threaded, together = np.median(rounds, axis=0)
        first, second = (dmri.load_images(bench.output(case, name)).images for name in ("one", "two"))
        same = np.array_equal(first, second)
        gain, most = alone / threaded, 2 * alone / together
        figures = (f"{value:.2f}" for value in (alone, threaded, gain, most))
        print_row(case.path.stem, *figures, f"{gain / most:.0%}", "yes" if same else "no")


def by_frames(bench: Bench, _: argparse.Namespace) -> None:
    print_header("Frames", "Iterations", "Seconds", "ms a frame", "MB")
    for frames in (100, 300, 1000):
        scan = dmri.simulate("cine", shape=96, frames=frames, coils=8, accel=8, breathing=6, seed=0)
        path = dmri.save(bench.folder / "frames.h5", replace(scan, reference=None), overwrite=True)[0]
        case = Case(path, np.asarray(scan.reference))
        result = bench.measure(case, bench.command(case))
        iterations, each = dmri.load_images(bench.output(case)).runs[0].iterations, 1e3 * result.seconds / frames
        print_row(frames, iterations, f"{result.seconds:.2f}", f"{each:.1f}", f"{result.megabytes:.0f}")


def by_paths(bench: Bench, arguments: argparse.Namespace) -> None:
    cases = list(map(bench.case, arguments.cases))
    print_header("Path, and seconds", *(case.path.stem for case in cases))
    widest = kernels.describe().split()[-1]
    for name in [*list(BUILDS)[list(BUILDS).index(widest) :: -1], "numpy"] if kernels.available() else ["numpy"]:
        results = [bench.measure(case, ["env", f"{kernels.VARIABLE}={name}", *bench.command(case)]) for case in cases]
        print_row(f"`{name}`", *(f"{result.seconds:.2f}" for result in results))
    firsts = [run_once(["env", f"DMRI_CACHE={tempfile.mkdtemp(dir=bench.folder)}", *bench.command(c)]) for c in cases]
    print_row("The first of these, with no cache", *(f"{cost.seconds:.2f}" for cost in firsts))


def by_models(bench: Bench, arguments: argparse.Namespace) -> None:
    cases = list(map(bench.case, arguments.cases))
    print_header("Model", *(case.path.stem for case in cases))
    for model in MODELS:
        results = [bench.measure(case, bench.command(case, "--model", model)) for case in cases]
        print_row(f"`{model}`", *(f"{result.nrmse:.4f} ({result.seconds:.1f})" for result in results))


PARTS = {
    "bart": against_bart,
    "release": against_release,
    "threads": by_threads,
    "frames": by_frames,
    "paths": by_paths,
    "models": by_models,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("cases", metavar="CASE", nargs="*", help="default: a phantom")
    parser.add_argument("--bart-settings", metavar="FILE", type=Path, nargs="+", default=[])
    parser.add_argument("--release", metavar="FOLDER", type=lambda name: Path(name).resolve())
    parser.add_argument("--repeats", type=int, default=5, help="of a short run of dmri; the median counts (default: 5)")
    arguments = parser.parse_args()
    if arguments.release and not (arguments.release / "dmri").is_dir():
        parser.error(f"{arguments.release} holds no checkout of dmri")
    print(f"dmri {dmri.__version__} ({kernels.describe()})\n")
    with tempfile.TemporaryDirectory() as scratch:
        if not arguments.cases and arguments.part != "frames":
            arguments.cases = dmri.save(Path(scratch, "cine.h5"), dmri.simulate("cine", shape=128, accel=8))
        PARTS[arguments.part](Bench(Path(scratch), arguments.repeats), arguments)


if __name__ == "__main__":
    main()

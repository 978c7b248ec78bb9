"""Memory and time of whole studies, with `dmri recon` as a whole process. Linux only.

slices    2 and 20 slices of a phantom, to HDF5
frames    10 and 100 frames of it
mrd       256 x 208, 30 coils, 25 frames and 12 slices, from MRD to NIfTI (1 GB of disk)
stack     a stack of stars: 256 x 256, 16 coils, 20 frames of 21 spokes and 32 partitions, likewise (1.3 GB of disk)
resume    STUDY, killed with SIGKILL halfway and resumed, against an unbroken run
cluster   STUDY on a scheduler with two workers on 127.0.0.1, one of them killed, against a local run
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dmri import Scan
from dmri.core.arrays import Array, fftc, ifftc, resize_centred
from dmri.io.images.loading import load_images
from dmri.io.loading import open_scan
from dmri.io.native import read_series, write_scan
from dmri.io.options import ReadOptions
from dmri.scoring import compare
from dmri.simulation import simulate

PARTS = ("slices", "frames", "mrd", "stack", "resume", "cluster")
# The process reports its own peak, since the one that its parent sees starts from the parent's size.
COMMAND = """import sys; from dmri.cli import main; code = main(sys.argv[1:])
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]); sys.exit(code)"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


class Recon:
    """A running `dmri recon`."""

    def __init__(self, source: Path, output: Path, *flags: str) -> None:
        self._folder = output.with_name(f".{output.name}.resume")
        self._start = time.perf_counter()
        words = ["recon", str(source), "-o", str(output), "--quiet", "--force", *flags]
        self.process = subprocess.Popen([sys.executable, "-c", COMMAND, *words], stdout=subprocess.PIPE, text=True)

    def wait_for_slices(self, count: int) -> None:
        while len(list(self._folder.glob("slice-*"))) < count:
            if self.process.poll() is not None:
                sys.exit("the run ended before it could be disturbed; give a study with more slices")
            time.sleep(0.02)

    def cost(self) -> Cost:
        printed = self.process.communicate()[0]
        if self.process.returncode:
            sys.exit(f"dmri recon failed with exit code {self.process.returncode}")
        return Cost(time.perf_counter() - self._start, int(printed.split()[-1]) * 1024 / 1e6)


def phantom_cost(folder: Path, slices: int, frames: int) -> Cost:
    scan = replace(simulate("cine", shape=(128, 128), frames=frames, coils=8, accel=6, seed=0), reference=None)
    write_scan(folder / "phantom.h5", Scan.stack([scan] * slices))
    return Recon(folder / "phantom.h5", folder / "result.h5").cost()


def scaling(folder: Path, label: str, small: tuple[int, int], large: tuple[int, int]) -> None:
    phantom_cost(folder, 1, small[1])  # fills the caches of plans and files
    few, many = phantom_cost(folder, *small), phantom_cost(folder, *large)
    print(f"(slices, frames) = {small}: {few}; {large}: {many}")
    print(
        f"ten times the {label}: time x {many.seconds / few.seconds:.2f}, memory x {many.megabytes / few.megabytes:.2f}"
    )


def mock_scanner() -> Any:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    return import_module("support.mrd")


def write_study(path: Path, slices: int) -> Array:
    """Acceleration 4, with the twice oversampled readout of a scanner, and no coil maps. Returns the true images."""
    scan = simulate("cine", shape=(208, 256), frames=25, coils=30, accel=4, seed=0)
    kspace = np.stack([fftc(resize_centred(ifftc(frame, (-1,)), (512,)), (-1,)) for frame in scan.kspace])
    study = np.broadcast_to(kspace, (slices, *kspace.shape))
    mock_scanner().write_mrd(path, study, scan.mask, recon=(208, 256))
    return np.asarray(scan.reference)


def write_stack(path: Path) -> Array:
    """Golden-angle stars through one slice repeated, each partition with noise of its own. Returns the true images."""
    partitions, mrd, rng = 32, mock_scanner(), np.random.default_rng(0)
    scan = simulate("abdomen", shape=256, frames=20, coils=16, pattern="radial-golden", spokes=21, noise=0)
    assert scan.trajectory is not None and scan.reference is not None
    profile = fftc(np.ones(partitions), (0,)).astype(np.complex64)[:, None, None]
    level = np.float32(0.01 * np.percentile(np.abs(scan.reference), 99) / np.sqrt(2))

    def stars() -> Iterator[Array]:
        for frame, spoke in np.ndindex(scan.trajectory.shape[:2]):  # type: ignore[union-attr]
            samples = profile * scan.kspace[frame, :, spoke]
            samples += level * rng.standard_normal((*samples.shape, 2), np.float32).view(np.complex64)[..., 0]
            counters = {"kspace_encode_step_1": 21 * frame + spoke, "kspace_encode_step_2": np.arange(partitions)}
            points = np.stack([scan.trajectory[frame, spoke]] * partitions)  # type: ignore[index]
            yield mrd.readouts(
                samples, trajectory=points, acquisition_time_stamp=100 * (21 * frame + spoke), **counters
            )

    mrd.write_readouts(path, mrd.header_xml((512, 512), (256, 256), kind="goldenangle", partitions=partitions), stars())
    return scan.reference


def to_nifti(source: Path, truth: Array, *flags: str) -> None:
    output = source.with_suffix(".nii.gz")
    cost = Recon(source, output, *flags).cost()
    images, size = load_images(output).slices, source.stat().st_size / 1e9
    error = compare(images[len(images) // 2], truth).nrmse
    print(f"{size:.2f} GB of MRD to NIfTI {images.shape}: {cost}; NRMSE of the middle slice {error:.3f}")
    source.unlink()


@cache
def unbroken(folder: Path, study: Path) -> Path:
    print(f"{study.name}, local and unbroken: {Recon(study, folder / 'unbroken.h5').cost()}")
    return folder / "unbroken.h5"


def difference(path: Path, expected_path: Path) -> str:
    found, expected = read_series(path).images, read_series(expected_path).images
    if np.array_equal(found, expected):
        return "identical to the unbroken local run"
    return f"differs from the unbroken local run by {np.linalg.norm(found - expected) / np.linalg.norm(expected):.1e}"


def killed_and_resumed(folder: Path, study: Path) -> None:
    expected, output = unbroken(folder, study), folder / "resumed.h5"
    half = open_scan(study, ReadOptions()).unit_count // 2
    first = Recon(study, output)
    first.wait_for_slices(half)
    first.process.kill()
    first.process.communicate()
    cost = Recon(study, output, "--resume").cost()
    print(f"killed after {half} slices, resumed: {cost}; {difference(output, expected)}")


def on_cluster(folder: Path, study: Path) -> None:
    expected, output = unbroken(folder, study), folder / "cluster.h5"
    distributed: Any = import_module("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=folder, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        flags = ("--scheduler", cluster.scheduler_address)
        print(f"two workers: {Recon(study, output, *flags).cost()}; {difference(output, expected)}")
        process_ids = client.run(os.getpid)
        run = Recon(study, output, *flags)
        run.wait_for_slices(2)
        busy = next(address for address, keys in client.processing().items() if keys)
        os.kill(process_ids[busy], signal.SIGKILL)
        print(f"two workers, a busy one killed: {run.cost()}; {difference(output, expected)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", metavar="STUDY", nargs="?", type=Path, help="a k-t file of six slices or more")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="default: all, or without STUDY the first four")
    parser.add_argument("--mrd-slices", type=int, default=12, metavar="N")
    arguments = parser.parse_args()
    parts = arguments.only or (PARTS if arguments.study else PARTS[:4])
    if not arguments.study and set(parts) & set(PARTS[4:]):
        parser.error("resume and cluster need STUDY")
    with tempfile.TemporaryDirectory() as name:
        folder, source = Path(name), Path(name, "scan.mrd")
        measure = {
            "slices": lambda: scaling(folder, "slices", (2, 20), (20, 20)),
            "frames": lambda: scaling(folder, "frames", (1, 10), (1, 100)),
            "mrd": lambda: to_nifti(source, write_study(source, arguments.mrd_slices)),
            "stack": lambda: to_nifti(source, write_stack(source), "--spokes-per-frame", "21"),
            "resume": lambda: killed_and_resumed(folder, arguments.study),
            "cluster": lambda: on_cluster(folder, arguments.study),
        }
        for part in parts:
            measure[part]()
            sys.stdout.flush()


if __name__ == "__main__":
    main()

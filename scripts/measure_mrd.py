"""Time and memory of the MRD reader.

python scripts/measure_mrd.py            20,000 short readouts, against one bulk h5py read
python scripts/measure_mrd.py --study    also 256 x 208, 30 coils, 25 frames, in 2 and 12 slices (2.3 GB of disk)
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

import h5py
import numpy as np

from dmri.io.loading import load, open_scan
from dmri.io.options import ReadOptions

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
write_mrd = import_module("support.mrd").write_mrd


def write(path: Path, shape: tuple[int, int, int, int, int], acceleration: int, oversampling: int) -> Path:
    """Random samples of (slice, frame, coil, y, x) images, with every `acceleration`th line taken."""
    slices, frames, coils, ny, nx = shape
    frame = np.random.default_rng(0).standard_normal((coils, ny, 2 * nx * oversampling), np.float32).view(np.complex64)
    mask = (np.arange(ny) + np.arange(frames)[:, None]) % acceleration == 0
    write_mrd(path, np.broadcast_to(frame, (slices, frames, *frame.shape)), mask, recon=(ny, nx))
    return path


def cpu_seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def compare_with_h5py(path: Path, label: str) -> None:
    def bulk() -> object:
        with h5py.File(path, "r") as file:
            return file["dataset/data"][:]

    ours, theirs = np.median([(cpu_seconds(lambda: load(path)), cpu_seconds(bulk)) for _ in range(5)], axis=0)
    print(f"20,000 readouts, {label}: dmri.load {ours:.3f} s, h5py {theirs:.3f} s, ratio {ours / theirs:.2f}")


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss carries over from the parent process
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def stream(path: Path) -> str:
    start = time.process_time()
    source = open_scan(path, ReadOptions())
    opening = f"opened in {time.process_time() - start:.2f} s at {peak_megabytes():.0f} MB"
    for index in range(source.unit_count):
        source.read(index)
    return f"{opening}; read in {time.process_time() - start:.2f} s at {peak_megabytes():.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--study", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scan.h5")
        for oversampling, label in ((1, "4 coils x 128 samples"), (2, "the same with oversampling to remove")):
            compare_with_h5py(write(path, (1, 100, 4, 200, 128 // oversampling), 1, oversampling), label)
        for slices in (2, 12) if arguments.study else ():
            write(path, (slices, 25, 30, 208, 256), 4, 2)
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                print(f"{slices} slices, {path.stat().st_size / 1e9:.2f} GB: {fresh.submit(stream, path).result()}")


if __name__ == "__main__":
    main()

"""Coil map estimation: its time against `bart ecalib`, and what estimated maps cost in image quality.

    python scripts/measure_maps.py CASE.h5 [CASE.h5 ...]

Each case is a k-t file of one slice, with true maps and a reference. Both programs run on one thread.
"""

import argparse
import os
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import dmri
from dmri.coils.averaging import time_average
from dmri.core.parallel import use_threads
from dmri.recon.prepare import prepare
from dmri.recon.settings import Settings
from dmri.records import Scan


def median_cpu_seconds(action: Callable[[], object]) -> float:
    """Of this process and its children, over five runs."""

    def clock() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    marks = [clock()]
    for _ in range(5):
        action()
        marks.append(clock())
    return float(np.median(np.diff(marks)))


def compare_time(scan: Scan, folder: Path) -> None:
    """dmri starts from the k-t data; BART is handed their time average."""
    average = time_average(scan.kspace, scan.mask)[0]
    coils, ny, nx = average.shape
    average.tofile(folder / "average.cfl")
    (folder / "average.hdr").write_text(f"# Dimensions\n{nx} {ny} 1 {coils}\n")
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    for sets in (1, 2):
        command = ["bart", "ecalib", f"-m{sets}", "average", "maps"]
        ecalib = partial(subprocess.run, command, cwd=folder, env=environment, check=True, capture_output=True)
        with use_threads(1):
            ours = median_cpu_seconds(partial(prepare, scan, Settings(estimate_maps=True, map_sets=sets)))
        theirs = median_cpu_seconds(ecalib)
        print(f"  sets {sets}: dmri {ours:.3f} s, bart ecalib {theirs:.3f} s, {theirs / ours:.1f} times faster")


def compare_error(scan: Scan) -> None:
    assert scan.reference is not None
    truth = np.abs(scan.reference)
    given, estimated = (
        np.linalg.norm(np.abs(dmri.reconstruct(scan, estimate_maps=estimate).images) - truth) / np.linalg.norm(truth)
        for estimate in (False, True)
    )
    print(f"  NRMSE: true maps {given:.4f}, estimated {estimated:.4f} ({estimated / given - 1:+.1%})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--time-only", action="store_true", help="do not reconstruct")
    arguments = parser.parse_args()
    if shutil.which("bart"):
        print("BART", subprocess.run(["bart", "version"], capture_output=True, text=True, check=False).stdout.strip())
    for path in arguments.cases:
        print(path.stem)
        scan = dmri.load(path)
        if scan.trajectory is None and shutil.which("bart"):
            with tempfile.TemporaryDirectory() as folder:
                compare_time(scan, Path(folder))
        if not arguments.time_only:
            compare_error(scan)


if __name__ == "__main__":
    main()

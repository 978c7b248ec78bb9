"""Where an iteration of the default model spends its time, on one thread, beside its FFTs alone.

python scripts/measure_iteration.py CASE.h5    # Cartesian, one slice
"""

import argparse
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dmri
from dmri.operators.cartesian_step import CartesianStep
from dmri.operators.fftw import plan_for
from dmri.penalties.motion import MotionVariation
from dmri.penalties.patches import PatchSparsity

_LINES_A_TILE = 16
STAGES = {
    "Data step": (CartesianStep, "__call__"),
    "Aligning and shrinking the patches": (PatchSparsity, "update"),
    "Learning their components, phase and motion": (PatchSparsity, "learn"),
    "Shrinking the differences along the motion": (MotionVariation, "update"),
    "Fitting the optical flow": (MotionVariation, "learn"),
}


def fft_seconds(scan: dmri.Scan) -> float:
    """Of one forward and one backward transform along y for each of the scan's own coils, in the cache."""
    frames, coils, ny, nx = scan.kspace.shape
    plan = plan_for((_LINES_A_TILE, ny), (-1,))
    plan.buffer.fill(0)
    pair = sum(min(timeit.repeat(run, number=100, repeat=7)) / 100 for run in (plan.forward, plan.backward))
    return float(pair * frames * coils * nx / _LINES_A_TILE)


def timed(method: Callable[..., Any], calls: list[float]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        start = time.process_time()
        result = method(*arguments)
        calls.append(time.process_time() - start)
        return result

    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", type=Path)
    scan = dmri.load(parser.parse_args().case)
    dmri.reconstruct(scan, iterations=1, threads=1)
    calls = {label: list[float]() for label in STAGES}
    for label, (owner, name) in STAGES.items():
        setattr(owner, name, timed(getattr(owner, name), calls[label]))
    start = time.process_time()
    count = dmri.reconstruct(scan, threads=1).runs[0].iterations
    whole, ffts = (time.process_time() - start) / count, fft_seconds(scan)
    rows = {label: sum(seconds) / count for label, seconds in calls.items()}
    rows["Momentum, averaging, and a share of the preparation"] = whole - sum(rows.values())
    print(f"Mean of {count} iterations\n\n| Stage | ms | Times the FFTs |\n|---|---|---|")
    for label, value in {"The FFTs alone": ffts, **rows, "All": whole}.items():
        print(f"| {label} | {value * 1e3:.2f} | {value / ffts:.1f} |")


if __name__ == "__main__":
    main()

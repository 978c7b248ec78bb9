"""Where an iteration of the default model spends its time, on one thread, beside its FFTs alone.

python scripts/measure_iteration.py CASE.h5    # Cartesian, one slice
"""

import argparse
import cProfile
import pstats
import timeit
from pathlib import Path

import dmri
from dmri.operators.fftw import plan_for

_LINES_A_TILE = 192
# By label, the (file, function) pairs whose cumulative times add up to it.
STAGES = {
    "Data step": [("cartesian.py", "_step")],
    "Patch shrinkage": [("patches.py", "shrink")],
    "Learning the patches' components": [("patches.py", "tiles")],
    "Differences along the motion, and their shrinkage": [
        ("motion.py", "transform"),
        ("motion.py", "add_adjoint"),
        ("variation.py", "shrink"),
    ],
    "Optical flow": [("motion.py", "tiles")],
}


def fft_seconds(scan: dmri.Scan) -> float:
    """Of one forward and one backward transform along y of every coil image, with the data in the cache."""
    frames, coils, ny, nx = scan.kspace.shape
    plan = plan_for((_LINES_A_TILE, ny), (-1,))
    plan.buffer.fill(0)
    pair = sum(min(timeit.repeat(run, number=100, repeat=7)) / 100 for run in (plan.forward, plan.backward))
    return float(pair * frames * coils * nx / _LINES_A_TILE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", type=Path)
    scan = dmri.load(parser.parse_args().case)
    dmri.reconstruct(scan, iterations=1, threads=1)
    with cProfile.Profile() as profile:
        iterations = dmri.reconstruct(scan, threads=1).runs[0].iterations
    entries = vars(pstats.Stats(profile))["stats"]
    seconds = {(Path(file).name, name): entry[3] / iterations for (file, _, name), entry in entries.items()}

    rows = {label: sum(seconds[key] for key in keys) for label, keys in STAGES.items()}
    whole, ffts = seconds["split_bregman.py", "split_bregman"], fft_seconds(scan)
    rows["Bregman updates, norms and averaging"] = whole - sum(rows.values())
    print(f"Mean of {iterations} iterations\n\n| Stage | ms | Times the FFTs |\n|---|---|---|")
    for label, value in {"The FFTs alone": ffts, **rows, "The whole iteration": whole}.items():
        print(f"| {label} | {value * 1e3:.1f} | {value / ffts:.1f} |")


if __name__ == "__main__":
    main()

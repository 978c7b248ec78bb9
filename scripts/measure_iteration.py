"""Where an iteration of the default model spends its time, on one thread, beside its FFTs alone.

python scripts/measure_iteration.py CASE.h5    # Cartesian, one slice
"""

import argparse
import cProfile
import pstats
import time
import timeit
from pathlib import Path

import dmri
from dmri.operators.fftw import plan_for

_LINES_A_TILE = 192
_PACKAGE = Path(dmri.__file__).parent
# By label, the beginnings of the paths in the package whose time adds up to it. The first that fits counts.
STAGES = {
    "Data step": ("operators/",),
    "Patch shrinkage and its learning": ("penalties/patches", "penalties/blocks"),
    "Differences along the motion, and optical flow": ("penalties/motion", "penalties/variation"),
    "Bregman updates, norms and averaging": ("penalties/", "solvers/", "recon/schedule", "core/"),
}


def fft_seconds(scan: dmri.Scan) -> float:
    """Of one forward and one backward transform along y of every coil image, with the data in the cache."""
    frames, coils, ny, nx = scan.kspace.shape
    plan = plan_for((_LINES_A_TILE, ny), (-1,))
    plan.buffer.fill(0)
    pair = sum(min(timeit.repeat(run, number=100, repeat=7)) / 100 for run in (plan.forward, plan.backward))
    return float(pair * frames * coils * nx / _LINES_A_TILE)


def seconds_by_stage(profile: cProfile.Profile) -> dict[str, float]:
    """A file's time is that of its own functions, and of their calls to other packages."""
    seconds = dict.fromkeys(STAGES, 0.0)

    def charge(file: str, time_taken: float) -> None:
        for label, paths in STAGES.items():
            if file.startswith(tuple(str(_PACKAGE / path) for path in paths)):
                seconds[label] += time_taken
                return

    for (file, _, _), (_, _, own, _, callers) in vars(pstats.Stats(profile))["stats"].items():
        charge(file, own)
        if not file.startswith(str(_PACKAGE)):
            for (caller, _, _), (_, _, _, cumulative) in callers.items():
                charge(caller, cumulative)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", type=Path)
    scan = dmri.load(parser.parse_args().case)
    dmri.reconstruct(scan, iterations=1, threads=1)
    profile, ends = cProfile.Profile(time.process_time), list[float]()

    def watch(fraction: float) -> None:
        """Profile from the end of the first iteration to the end of the last."""
        profile.disable()
        ends.append(time.process_time())
        if fraction < 1:
            profile.enable()

    dmri.reconstruct(scan, threads=1, progress=watch)
    count, ffts = len(ends) - 1, fft_seconds(scan)
    rows = {label: seconds / count for label, seconds in seconds_by_stage(profile).items()}
    print(f"Mean of {count} iterations\n\n| Stage | ms | Times the FFTs |\n|---|---|---|")
    for label, value in {"The FFTs alone": ffts, **rows, "The whole iteration": (ends[-1] - ends[0]) / count}.items():
        print(f"| {label} | {value * 1e3:.2f} | {value / ffts:.1f} |")


if __name__ == "__main__":
    main()

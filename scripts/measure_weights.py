"""Automatic weights against the best that a search with the truth finds.

python scripts/measure_weights.py [IMAGES ...]

Each file of real images, such as a cine, adds cases to those made from the phantoms.
"""

import argparse
import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import dmri

SEED = 33
PHANTOM_CASES: list[tuple[str, dict[str, Any]]] = [
    ("cine", {"frames": 8, "accel": 4, "noise": 0.02}),
    ("cine", {"frames": 24, "accel": 8, "noise": 0.005, "pattern": "golden-ratio"}),
    ("cine", {"frames": 20, "accel": 3, "noise": 0.02, "coils": 1}),
    ("cine", {"frames": 100, "accel": 8, "noise": 0.03, "breathing": 10, "coils": 4, "shape": 80}),
    ("cine", {"frames": 16, "accel": 10, "noise": 0.02, "pattern": "radial-golden", "coils": 4}),
    ("perfusion", {"frames": 40, "accel": 8, "noise": 0.05}),
    ("perfusion", {"frames": 30, "accel": 6, "noise": 0.015, "breathing": 8}),
    ("abdomen", {"frames": 24, "accel": 8, "noise": 0.02, "pattern": "poisson-disc"}),
    ("shepp-logan", {"frames": 16, "accel": 6, "noise": 0.08, "pattern": "vista"}),
]
IMAGE_CASES: list[dict[str, Any]] = [
    {"accel": 4, "noise": 0.005, "coils": 4},
    {"accel": 8, "noise": 0.04, "pattern": "lattice", "calibration": 4},
]


def cases(files: list[Path]) -> Iterator[tuple[str, dmri.Scan]]:
    sources: list[tuple[str, Any, dict[str, Any]]] = [(name, name, options) for name, options in PHANTOM_CASES]
    for path in files:
        images = dmri.load_images(path).slices[-1]
        sources += [(path.stem, images, options) for options in IMAGE_CASES]
    for name, source, options in sources:
        label = ", ".join([name, *(f"{key} {value}" for key, value in options.items())])
        yield label, dmri.simulate(source, seed=SEED, **{"shape": 96, **options})


def search(scan: dmri.Scan) -> tuple[float, float, list[float]]:
    """NRMSE of the automatic weights, the least found by coordinate search, and its factors on those weights."""
    automatic = dmri.reconstruct(scan, iterations=1).runs[0].weights

    @cache
    def error(half_octaves: tuple[int, ...]) -> float:
        weights = {name: automatic[name] * 2 ** (step / 2) for name, step in zip(automatic, half_octaves, strict=True)}
        return dmri.compare(dmri.reconstruct(scan, weights=weights), scan).nrmse

    best = start = (0,) * len(automatic)
    moves = [(axis, sign * size) for axis, size in ((0, 1), (1, 3)) for sign in (-1, 1)]
    while True:
        neighbours = [tuple(step + move * (axis == index) for index, step in enumerate(best)) for axis, move in moves]
        better = next((point for point in neighbours if error(point) < 0.999 * error(best)), None)
        if better is None:
            return error(start), error(best), [2 ** (step / 2) for step in best]
        best = better


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("images", nargs="*", type=Path)
    arguments = parser.parse_args()
    print("| Case | Automatic | Best | Excess | Best / automatic weights |\n|---|---|---|---|---|")
    excesses = []
    for label, scan in cases(arguments.images):
        automatic, best, factors = search(scan)
        excesses.append(automatic / best - 1)
        ratios = ", ".join(f"{factor:.2g}" for factor in factors)
        print(f"| {label} | {automatic:.4f} | {best:.4f} | {excesses[-1]:.1%} | {ratios} |", flush=True)
    print(f"\nMean excess {math.fsum(excesses) / len(excesses):.1%}, largest {max(excesses):.1%}")


if __name__ == "__main__":
    main()

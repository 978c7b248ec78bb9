"""How good the default model is where things move: the tables of docs/methods/default-model.md.

    python scripts/measure_quality.py cases CASE.h5 ... [--bart FILE]
    python scripts/measure_quality.py perfusion
    python scripts/measure_quality.py small-change
    python scripts/measure_quality.py left-out FILE [--axes x,y,frame]

It uses only the first release's interface, so that it can measure that too.
"""

import argparse
import json
import statistics
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from markdown_tables import print_header, print_row

import dmri
import phantoms

SEEDS = (0, 1, 2)  # the constants were fitted with others
PLANE = (-2, -1)


def slope(found: Any, true: Any) -> float:
    """Of (frame, ...) magnitudes against the truth, both less their mean over time."""
    found, true = (np.abs(each) - np.abs(each).mean(axis=0) for each in (found, true))
    return float((found * true).sum() / (true * true).sum())


def measure_cases(arguments: argparse.Namespace, reconstruct: Any) -> None:
    """Each case is a k-t file with a reference. NAME_heart.npy beside it is the region of the heart."""
    bart = json.loads(arguments.bart.read_text()) if arguments.bart else {}
    print_header("Case", "Iterations", "NRMSE", "In the heart", "Motion kept", "Heart over BART's")
    ratios = []
    for path in arguments.files:
        scan, region = dmri.load(path), path.with_name(f"{path.stem}_heart.npy")
        series = reconstruct(scan)
        cells = [path.stem, series.runs[0].iterations, f"{dmri.compare(series, scan).nrmse:.4f}"]
        if region.exists():
            heart = np.load(region)
            error = dmri.compare(series, scan, heart).nrmse
            cells += [f"{error:.4f}", f"{slope(series.images[:, heart], np.asarray(scan.reference)[:, heart]):.2f}"]
            if path.stem in bart:
                ratios.append(error / bart[path.stem]["bart"]["heart"])
                cells.append(f"{ratios[-1]:.2f}")
        print_row(*cells)
    if ratios:
        print(f"\nGeometric mean over BART's: {statistics.geometric_mean(ratios):.3f}")


def measure_perfusion(arguments: argparse.Namespace, reconstruct: Any) -> None:
    """The phantom at acceleration 8, with and without breathing. The regions move with the tissue."""
    print_header("Breathing", "Seed", "NRMSE", "Myocardium: peak", "upslope", "Defect: peak", "upslope")
    for breathing in (10, 0):
        for seed in SEEDS:
            phantom = phantoms.perfusion(seed=seed, breathing=breathing)
            scan = dmri.simulate(phantom, accel=8, seed=seed)
            series = reconstruct(scan)
            scores = [dmri.compare(series, scan, phantom.region(tissue)) for tissue in ("myocardium", "defect")]
            errors = [f"{error:+.1%}" for each in scores for error in (each.peak_error, each.upslope_error)]
            print_row(f"{breathing} mm", seed, f"{dmri.compare(series, scan).nrmse:.4f}", *errors)


def measure_small_change(arguments: argparse.Namespace, reconstruct: Any) -> None:
    """Squares of 4 x 4 pixels in still tissue rise by 2% in blocks of ten frames, at a temporal SNR of 50.

    The same noise is reconstructed with and without the change, so that the difference is the change alone.
    """
    print_header("Acceleration", "Seed", "Size kept", "Least of a square")
    active = np.arange(60) // 10 % 2 == 1
    for accel in (1, 4):
        for seed in SEEDS:
            still = phantoms.abdomen(96, 24, seed=seed, breathing=0).images[-1]
            squares = tissue_squares(np.abs(still), np.random.default_rng(seed))
            level = np.mean([np.abs(still[square]).mean() for square in squares])
            change = np.zeros((len(active), *still.shape), np.float32)
            for square in squares:
                change[active, *square] = 0.02
            # A magnitude holds the noise of one of the two parts of a complex sample.
            noise = np.sqrt(2) * level / 50 / np.percentile(np.abs(still), 99)
            scans = [
                dmri.simulate(still * (1 + size * change), accel=accel, coils=4, noise=noise, seed=seed)
                for size in (1, 0)
            ]
            found = np.subtract(*(np.abs(reconstruct(scan).images) for scan in scans))
            true = np.subtract(*(np.abs(np.asarray(scan.reference)) for scan in scans))
            found, true = (each[active].mean(axis=0) - each[~active].mean(axis=0) for each in (found, true))
            kept = [found[square].sum() / true[square].sum() for square in squares]
            print_row(accel, seed, f"{np.mean(kept):.1%}", f"{min(kept):.1%}")


def tissue_squares(image: Any, rng: np.random.Generator) -> list[tuple[slice, slice]]:
    """Six squares of 4 x 4 bright pixels, so far apart that no block holds two."""
    corners: list[Any] = []
    for y, x in rng.permutation(np.argwhere(image[:-4, :-4] > 0)):
        is_tissue = 0.4 < image[y : y + 4, x : x + 4].min() / np.percentile(image, 99) < 0.6
        if is_tissue and all(max(abs(y - top), abs(x - left)) > 12 for top, left in corners):
            corners.append((y, x))
    return [np.s_[y : y + 4, x : x + 4] for y, x in corners[:6]]


def measure_left_out(arguments: argparse.Namespace, reconstruct: Any) -> None:
    """A fully sampled scan of one coil loses two lines in three. The error on those lines includes their noise."""
    print_header("Scan", "Seed", "Error on the lines left out")
    for path in arguments.files:
        full = dmri.load(path, axes=arguments.axes)
        for seed in SEEDS:
            mask = dmri.simulate(full, accel=3, seed=seed).mask
            images = reconstruct(replace(full, kspace=full.kspace * mask[:, None, :, None], mask=mask)).images
            kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, PLANE), norm="ortho"), PLANE)
            true = full.kspace[:, 0][~mask]
            print_row(path.stem, seed, f"{np.linalg.norm(kspace[~mask] - true) / np.linalg.norm(true):.4f}")


TABLES = {
    "cases": measure_cases,
    "perfusion": measure_perfusion,
    "small-change": measure_small_change,
    "left-out": measure_left_out,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--bart", type=Path, help='JSON, as {"CASE": {"bart": {"heart": NRMSE}}}')
    parser.add_argument("--axes", help="of an array file")
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    TABLES[arguments.table](arguments, partial(dmri.reconstruct, effort=arguments.effort, threads=arguments.threads))


if __name__ == "__main__":
    main()

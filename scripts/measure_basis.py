"""Race `dmri recon --basis` against `bart pics -B`, as whole processes, on an inversion-recovery radial phantom.

    python scripts/measure_basis.py [--pics "FLAGS"] [--seed N]

One golden-angle spoke is taken in each frame after an inversion, and the basis is the first singular vectors of a
dictionary of recovery curves. Both programs get the true coil maps, and write the coefficient images. BART's result is
given the complex factor that suits the truth best. Run it with nothing else on the machine.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmark import BART_AT_ITS_BEST, run_once, write_cfl

import dmri
import phantoms
from dmri.core.arrays import Array

# The best of about 25 settings against the truth: wavelets, local low rank and total variation, alone or joined, by
# FISTA or ADMM, with and without weights. Twice the iterations gained nothing, and 60 cost 2% more error.
PICS = "-i100 -C3 -u0.002 -p RAMP -R T:3:0:0.00025 -R L:3:3:0.00012 -b4"

REPEATS = 5  # of each program, in turn; the median counts
SIZE, COILS, FRAMES, RANK, NOISE = 128, 8, 600, 4, 0.02
TIMES = 0.015 + 0.005 * np.arange(FRAMES)  # seconds after the inversion
FLIP_RATE = -np.log(np.cos(np.radians(5))) / 0.005  # by which the readout's pulses hasten the recovery, a second
CANDIDATES = np.geomspace(0.15, 3.5, 400)  # the dictionary's T1, in seconds


def recovery(t1: Array) -> Array:
    """(frame, ...) Look-Locker signal, from -1 at the inversion."""
    rate = 1 / t1 + FLIP_RATE
    steady = 1 / t1 / rate
    return np.asarray(steady - (1 + steady) * np.exp(-np.multiply.outer(TIMES, rate)))


def make_scan(seed: int) -> dmri.Scan:
    """The chest phantom held still. Each tissue has a T1 of its own, and a pixel at an edge holds a mix of them."""
    fine = phantoms.cine(2 * SIZE, 1, seed=seed)
    curves = recovery(np.random.default_rng(seed).permutation(np.geomspace(0.3, 2.0, len(fine.tissues))))
    tissues = np.stack([fine.images[0] * fine.region(name)[0] for name in fine.tissues])
    images = np.tensordot(curves.astype(np.float32), tissues.reshape(-1, SIZE, 2, SIZE, 2).mean(axis=(2, 4)), 1)
    return dmri.simulate(images, pattern="radial-golden", spokes=1, coils=COILS, noise=NOISE, seed=seed)


def fit_t1(coefficients: Array, basis: Array) -> Array:
    atoms = basis.T @ recovery(CANDIDATES)
    matches = np.tensordot(atoms / np.linalg.norm(atoms, axis=0), coefficients, (0, 0))
    return np.asarray(CANDIDATES[np.abs(matches).argmax(axis=0)])


def errors(coefficients: Array, basis: Array, truth: Array) -> tuple[float, float]:
    """The NRMSE of the complex series, and the mean relative error of T1 where there is tissue."""
    nrmse = np.linalg.norm(np.tensordot(basis, coefficients, 1) - truth) / np.linalg.norm(truth)
    ratios = fit_t1(coefficients, basis) / fit_t1(np.tensordot(basis.T, truth, 1), basis)
    return float(nrmse), float(np.abs(ratios - 1)[np.abs(truth[0]) > 0.1].mean())


def commands(scan: dmri.Scan, basis: Array, pics: str, folder: Path) -> dict[str, list[str]]:
    """Write the inputs. Each command then writes its program's name with .cfl."""
    assert scan.trajectory is not None and scan.maps is not None
    samples, (ky, kx) = scan.kspace.shape[-1], np.moveaxis(scan.trajectory, -1, 0)
    cells = np.stack([kx, ky, 0 * kx], axis=-1) * SIZE
    files = {
        "-t": write_cfl(folder / "trajectory", cells, [3, samples, 1, 1, 1, FRAMES]),
        "-B": write_cfl(folder / "basis", basis.T, [1, 1, 1, 1, 1, FRAMES, RANK]),
    }
    words = pics.split()
    if "RAMP" in words:  # weights for the samples, which precondition BART's solver
        ramp = np.sqrt(np.clip(np.hypot(ky, kx) * SIZE, 0.25, None) / (SIZE / 2))
        words[words.index("RAMP")] = write_cfl(folder / "ramp", ramp, [1, samples, 1, 1, 1, FRAMES])
    kspace = write_cfl(folder / "kspace", scan.kspace, [1, samples, 1, COILS, 1, FRAMES])
    maps = write_cfl(folder / "maps", scan.maps, [SIZE, SIZE, 1, COILS])
    given = [word for pair in files.items() for word in pair]
    case = dmri.save(folder / "scan.h5", dmri.Scan(scan.kspace, trajectory=scan.trajectory, maps=scan.maps))[0]
    own = ["recon", str(case), "--basis", f"{files['-B']}.cfl", "--part", "coefficients", "--force"]
    return {
        "BART": [
            "env",
            *BART_AT_ITS_BEST,
            "bart",
            "pics",
            "-d0",
            "-w1",
            *words,
            *given,
            kspace,
            maps,
            str(folder / "BART"),
        ],
        "dmri": [sys.executable, "-m", "dmri", *own, "-o", str(folder / "dmri.cfl")],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--pics", default=PICS, help="BART's settings, in which RAMP stands for a file of weights")
    parser.add_argument("--seed", type=int, default=0, help="of the phantom; BART's settings were tuned on 0")
    arguments = parser.parse_args()
    if not shutil.which("bart"):
        sys.exit("bart is not installed; on Debian: apt-get install bart libopenblas0-openmp")
    scan, basis = make_scan(arguments.seed), np.linalg.svd(recovery(CANDIDATES), full_matrices=False)[0][:, :RANK]
    assert scan.reference is not None
    print("BART", subprocess.run(["bart", "version"], capture_output=True, text=True, check=True).stdout.strip())
    print("\n| Program | NRMSE | Error of T1 | Seconds | MB |\n" + "|---" * 5 + "|")
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        programs = commands(scan, basis, arguments.pics, Path(scratch))
        rounds = [{name: run_once(command) for name, command in programs.items()} for _ in range(REPEATS)]
        for name in programs:
            seconds[name], megabytes = sorted(costs[name] for costs in rounds)[REPEATS // 2]
            found = np.fromfile(Path(scratch, f"{name}.cfl"), np.complex64).reshape(RANK, SIZE, SIZE)
            if name == "BART":
                found *= np.vdot(found, np.tensordot(basis.T, scan.reference, 1)) / np.vdot(found, found)
            nrmse, t1_error = errors(found, basis, scan.reference)
            print(f"| {name} | {nrmse:.4f} | {t1_error:.1%} | {seconds[name]:.2f} | {megabytes:.0f} |", flush=True)
    print(f"\ndmri is {seconds['BART'] / seconds['dmri']:.1f} times as fast")


if __name__ == "__main__":
    main()

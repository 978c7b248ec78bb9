"""The figures of docs/methods/gating.md. All of them are from simulations.

    python scripts/measure_gating.py jitter [CINE]
    python scripts/measure_gating.py images CASE.h5 [CASE.h5 ...]
    python scripts/measure_gating.py breath
    python scripts/measure_gating.py time

jitter: self-gated triggers against the true ones, beside `bart ssa`, on the phantom or on a file of images of one beat.
images: the error in the heart. Each case is an MRD file, with its `reference` in CASE.npz and its region in
    CASE_heart.npy.
breath: how well the breath is followed while a bolus passes, and what sorting by it gains.
time: the CPU time of gating, for a scan and for one ten times as long.
"""

import argparse
import itertools
import shutil
import subprocess
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

import dmri
from dmri.core.arrays import Array
from dmri.core.parallel import use_threads
from dmri.records import Scan, Series
from dmri.simulation import subjects
from dmri.simulation.continuous import Continuous, scan_continuously
from dmri.simulation.scanner import Noise
from phantoms import coil_maps

SIZE, COILS, SEEDS = 48, 8, (101, 102, 103)
# Beats and breaths a minute, seconds, TR in ms, and the gradient delay in samples.
SUBJECTS = {
    "Slow heart": (48, 16, 16, 4, 0.0),
    "Adult": (70, 12, 16, 4, 0.0),
    "Adult, delay of 1 sample": (70, 12, 16, 4, 1.0),
    "Fast heart": (130, 24, 12, 4, 0.0),
    "Mouse": (500, 80, 3, 3, 0.0),
}
SSA_STEPS = 32  # in a beat. The time of `bart ssa` grows with the cube of their number, so spokes are averaged.
SSA_WINDOWS = (1.0, 2.0, 3.5)  # in beats; its authors take about 3 s
SSA_COMPONENTS = 12


def jitter_of(found: Array, true: Array, duration: float) -> float:
    """The standard deviation in ms of triggers about their mean place in the beat, or inf if any is missed or extra.

    The first and the last beat are left out.
    """
    true = true[(true > 0) & (true < duration)]
    places = np.interp(found[(found > true[0]) & (found < true[-1])], true, np.arange(len(true)))
    if not len(places):
        return np.inf
    lag = np.angle(np.exp(2j * np.pi * places).mean()) / (2 * np.pi)
    beats = np.rint(places - lag).astype(int)
    if (np.diff(beats) != 1).any() or len(beats) < len(true) - 2:
        return np.inf
    errors = np.interp(places, np.arange(len(true)), true) - np.interp(beats + lag, np.arange(len(true)), true)
    return float(1000 * errors[1:-1].std())


def ssa_jitter(scan: Scan, tr: float, beat: float) -> float:
    """SSA-FARY at its best: the window, the pair of components and the direction are all chosen by the truth."""
    assert scan.trajectory is not None
    centres, run = scan.kspace[0, :, :, scan.kspace.shape[-1] // 2].T, max(1, round(beat / SSA_STEPS / tr))
    angles = np.arctan2(*scan.trajectory[0, :, 0].T)
    waves = np.exp(1j * angles[:, None] * np.arange(-5, 6))  # as `bart rmfreq` does
    centres = centres - waves @ np.linalg.lstsq(waves, centres)[0]
    centres = centres[: len(centres) // run * run].reshape(-1, run, COILS).mean(axis=1)
    channels, times = np.hstack([centres.real, centres.imag]), tr * (run * np.arange(len(centres)) + (run - 1) / 2)
    true, best = np.array(scan.gating["triggers"]), np.inf
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.hdr").write_text(f"# Dimensions\n{len(channels)} {channels.shape[1]}\n")
        channels.T.astype(np.complex64).tofile(f"{folder}/in.cfl")
        for window in SSA_WINDOWS:
            length = str(round(window * beat / run / tr) | 1)
            subprocess.run(["bart", "ssa", "-w", length, "in", "out"], cwd=folder, check=True, capture_output=True)
            components = np.fromfile(f"{folder}/out.cfl", np.complex64).reshape(-1, len(times))[:SSA_COMPONENTS].real
            for first, second in itertools.permutations(components, 2):
                turns = np.maximum.accumulate(np.unwrap(np.arctan2(second, first))) / (2 * np.pi)
                for start in np.arange(8) / 8:
                    found = np.interp(np.arange(np.ceil(turns[0]), turns[-1] - 1) + start, turns, times)
                    best = min(best, jitter_of(found, true, times[-1]))
    return best


def measure_jitter(cine: Path | None) -> None:
    print("| Subject | Beats a minute | dmri, ms | `bart ssa`, ms |\n|---|---|---|---|")
    for name, (heart, breath, seconds, tr, delay) in SUBJECTS.items():
        own, peer = [], []
        for seed in SEEDS:
            subject: str | Series = subjects.as_subject(dmri.load_images(cine), (SIZE, SIZE), seed) if cine else "cine"
            timing = Continuous(duration=seconds, tr=tr, heart_rate=heart, breathing_rate=breath)
            scan = scan_continuously(subject, coil_maps((SIZE, SIZE), COILS, seed=seed), timing, seed=seed, delay=delay)
            scan = Noise(0.02, 0.0, seed).add_to(scan)
            found = dmri.load(scan, gate="self").gating["slices"][0]["heart"]["triggers"]
            own.append(jitter_of(np.array(found), np.array(scan.gating["triggers"]), seconds))
            peer.append(ssa_jitter(scan, tr / 1000, 60 / heart) if shutil.which("bart") else np.nan)
        spans = (f"{min(values):.1f} to {max(values):.1f}" for values in (own, peer))
        print(f"| {name} | {heart} | {' | '.join(spans)} |", flush=True)


def error_in(images: Array, reference: Array, region: Array) -> float:
    """NRMSE of the magnitudes in `region`, after the best scaling."""
    found, true = np.abs(images)[:, region], np.abs(reference)[:, region]
    return float(np.linalg.norm(found * np.vdot(found, true) / np.vdot(found, found) - true) / np.linalg.norm(true))


def measure_images(cases: list[Path]) -> None:
    print("| Case | Beats, breaths a minute | By the ECG | Self-gated | Its shift, in phases |\n|---|---|---|---|---|")
    for case in cases:
        reference, heart = np.load(case.with_suffix(".npz"))["reference"], np.load(f"{case.with_suffix('')}_heart.npy")
        by_ecg = dmri.reconstruct(dmri.load(case, gate="ecg", phases=len(reference)), threads=1)
        with tempfile.TemporaryDirectory() as folder:
            with h5py.File(shutil.copy(case, f"{folder}/blind.h5"), "a") as file:
                rows = file["dataset/data"][:]
                rows["head"]["physiology_time_stamp"] = 0
                file["dataset/data"][:] = rows
            blind = dmri.reconstruct(dmri.load(f"{folder}/blind.h5", gate="self", phases=len(reference)), threads=1)
        shifts = range(-len(reference) // 2, len(reference) // 2)
        error, shift = min((error_in(np.roll(blind.images, n, 0), reference, heart), n) for n in shifts)
        rates = ", ".join(f"{by_ecg.gating['slices'][0][part]['rate']:.0f}" for part in ("heart", "breath"))
        print(f"| {case.stem} | {rates} | {error_in(by_ecg.images, reference, heart):.3f} | {error:.3f} | {shift} |")


def measure_breath() -> None:
    print("| Phantom | Breath, mm | Correlation | NRMSE unsorted | With four states |\n|---|---|---|---|---|")
    for (name, seconds, tr), depth in itertools.product((("abdomen", 100, 100), ("perfusion", 40, 25)), (8, 20)):
        count = 1000 * seconds // tr
        scan = dmri.simulate(
            name, duration=seconds, tr=tr, breathing=depth, shape=64, coils=6, frames=10, seed=SEEDS[0]
        )
        assert scan.reference is not None
        gated = dmri.load(scan, gate="self", spokes_per_frame=count // 10, breathing_states=4)
        breath = gated.gating["slices"][0]["breath"]
        true = np.interp(breath["times"], np.arange(count) * tr / 1000, scan.gating["depth"])
        unsorted = dmri.load(replace(scan, reference=None), spokes_per_frame=count // 10)
        results = dmri.reconstruct(unsorted, threads=1), dmri.reconstruct(gated, threads=1).step(breath=0)
        errors = " | ".join(f"{error_in(one.images, scan.reference, np.ones((64, 64), bool)):.3f}" for one in results)
        print(f"| {name} | {depth} | {np.corrcoef(breath['signal'], true)[0, 1]:.3f} | {errors} |", flush=True)


def measure_time() -> None:
    print("| Gate | 30 s, CPU s | 300 s, CPU s | Ratio |\n|---|---|---|---|")
    scans = [dmri.simulate("cine", shape=SIZE, coils=COILS, duration=seconds, tr=4) for seconds in (30, 300)]

    def cpu_seconds(scan: Scan, gate: str) -> float:
        start = time.process_time()
        dmri.load(scan, gate=gate)
        return time.process_time() - start

    for gate in ("ecg", "self"):
        short, long = (min(cpu_seconds(scan, gate) for _ in range(3)) for scan in scans)
        print(f"| {gate} | {short:.2f} | {long:.2f} | {long / short:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("figure", choices=("jitter", "images", "breath", "time"))
    parser.add_argument("files", nargs="*", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    with use_threads(1):
        if arguments.figure == "jitter":
            measure_jitter(arguments.files[0] if arguments.files else None)
        elif arguments.figure == "images":
            measure_images(arguments.files)
        elif arguments.figure == "breath":
            measure_breath()
        else:
            measure_time()


if __name__ == "__main__":
    main()

"""How often dmri is right, warns, or is silently wrong on spoilt scans, and how often it warns of sound ones.

python scripts/measure_verdicts.py spoilt [--seeds 3,4,5] [WORD ...]
python scripts/measure_verdicts.py sound [--seeds 3] [WORD ...]
python scripts/measure_verdicts.py cost SCAN.h5 ...

A result is right if its error is at most 1.5 times that of the same scan unspoilt, plus 0.01. WORDs choose trials by
name. The limits of the checks were set on seeds 0 to 2. `cost` gives the share of a command's CPU time that goes
into looking for faults and into the verdict.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter, defaultdict
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import dmri
from dmri.recon import checks, judging, noise, prepare

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.sound import SOUND
from support.spoiling import SPOILS

CHECKS = [
    (prepare, "check_sampling"),
    (prepare, "mend"),
    (prepare, "uneven_noise"),
    (noise, "_level_within_filter"),
    (checks, "measure_fit"),
    (judging.Judge, "__call__"),
]


def error_of(series: dmri.Series, truth: Any) -> float:
    return float(np.linalg.norm(np.abs(series.images) - np.abs(truth)) / np.linalg.norm(truth))


@cache
def unspoilt_error(scan: dmri.Scan) -> float:
    return error_of(dmri.reconstruct(scan, threads=1), scan.reference)


def warning_codes(series: dmri.Series) -> list[str]:
    return [note.code for note in series.notes if note.is_warning]


def spoilt(name: str, seed: int) -> tuple[str, str]:
    trial = SPOILS[name](seed)
    try:
        series = dmri.reconstruct(trial.scan, threads=1, **trial.options)
    except dmri.InputError:
        return "warned", "refused"
    error, codes = error_of(series, trial.truth), warning_codes(series)
    outcome = "right" if error <= 1.5 * unspoilt_error(trial.sound) + 0.01 else "warned" if codes else "SILENTLY WRONG"
    return outcome, f"NRMSE {error:.3f}, {figures(series)}"


def sound(name: str, seed: int) -> tuple[str, str]:
    scan, options = SOUND[name](seed)
    series = dmri.reconstruct(scan, threads=1, **options)
    error = "" if scan.reference is None else f"NRMSE {error_of(series, scan.reference):.3f}, "
    return "FALSE ALARM" if warning_codes(series) else "quiet", error + figures(series)


def figures(series: dmri.Series) -> str:
    verdict = series.verdict
    assert verdict
    return f"misfit {verdict.misfit:.2f}, unexplained {verdict.unexplained:.2f} {' '.join(warning_codes(series))}"


def cost(path: str) -> None:
    spent: defaultdict[str, float] = defaultdict(float)

    def timed(function: Any) -> Any:
        def run(*arguments: Any) -> Any:
            start = time.process_time()
            result = function(*arguments)
            spent[function.__name__] += time.process_time() - start
            return result

        return run

    with ExitStack() as stack:
        for owner, name in CHECKS:
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        dmri.reconstruct(dmri.load(path), threads=1)
    before = sum(os.times()[2:4])
    with tempfile.TemporaryDirectory() as folder:
        command = ["recon", path, "--threads", "1", "-o", f"{folder}/out.h5"]
        subprocess.run([sys.executable, "-m", "dmri", *command], check=True, capture_output=True)
    whole = sum(os.times()[2:4]) - before
    parts = ", ".join(f"{name} {1000 * seconds:.0f} ms" for name, seconds in spent.items())
    print(f"{path}: {sum(spent.values()) / whole:.1%} of {whole:.2f} CPU seconds ({parts})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=("spoilt", "sound", "cost"))
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seeds")
    arguments = parser.parse_intermixed_args()
    if arguments.kind == "cost":
        for path in arguments.words:
            cost(path)
        return
    names, run, seeds = (SPOILS, spoilt, "3,4,5") if arguments.kind == "spoilt" else (SOUND, sound, "3")
    warnings.simplefilter("ignore")
    counts: Counter[str] = Counter()
    for name in names:
        if not arguments.words or any(word in name for word in arguments.words):
            for seed in map(int, (arguments.seeds or seeds).split(",")):
                outcome, details = run(name, seed)
                counts[outcome] += 1
                print(f"{name:46} {seed} {outcome:14} {details}", flush=True)
    print(", ".join(f"{count} {outcome.lower()}" for outcome, count in counts.most_common()))


if __name__ == "__main__":
    main()

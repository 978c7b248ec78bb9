"""The scripts behind the manual's figures still run. Nothing here checks a time."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dmri

SCRIPTS = Path(__file__).parents[2] / "scripts"


def table(script, *arguments):
    done = subprocess.run([sys.executable, SCRIPTS / script, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in done.stdout.splitlines() if " | " in line]


def small_case(folder, **options):
    scan = dmri.simulate("cine", shape=32, frames=6, coils=3, accel=2, **options)
    return scan, dmri.save(folder / "case.h5", scan)[0]


@pytest.mark.skipif(not shutil.which("bart"), reason="needs BART")
@pytest.mark.parametrize("pattern", ["variable-density", "radial-golden"])
def test_the_benchmark_scores_both_programs_on_the_same_data(tmp_path, pattern):
    scan, path = small_case(tmp_path, pattern=pattern)
    np.save(tmp_path / "case_heart.npy", np.pad(np.ones((12, 12), bool), 10))
    _, bart, own, _ = table("benchmark.py", "bart", path, "--repeats", "1")
    series = dmri.reconstruct(scan)
    whole, heart = dmri.compare(series, scan), dmri.compare(series, scan, tmp_path / "case_heart.npy")
    assert list(map(float, own[2:4])) == pytest.approx([whole.nrmse, heart.nrmse], abs=2e-4)
    assert bart[1] == "BART, not tuned" and float(bart[2]) < 0.2


def test_the_benchmark_runs_the_checkout_that_it_is_given(tmp_path):
    (tmp_path / "old" / "dmri").mkdir(parents=True)
    (tmp_path / "old" / "dmri" / "__init__.py").write_text("raise SystemExit('the old one ran')")
    words = [SCRIPTS / "benchmark.py", "release", small_case(tmp_path)[1], "--release", tmp_path / "old"]
    assert "the old one ran" in subprocess.run([sys.executable, *words], capture_output=True, text=True).stderr


def test_every_stage_of_an_iteration_is_reached(tmp_path):
    _, *stages = table("measure_iteration.py", small_case(tmp_path)[1])
    assert len(stages) == 8 and all(float(stage[1]) > 0 for stage in stages)

"""The scripts behind the manual's figures still run. Nothing here checks a time."""

import shutil
import subprocess
import sys
from pathlib import Path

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
    _, bart, own, _ = table("benchmark.py", path, "--repeats", "1")
    assert float(own[2]) == pytest.approx(dmri.compare(dmri.reconstruct(scan), scan).nrmse, abs=2e-4)
    assert bart[1] == "BART, not tuned" and float(bart[2]) < 0.2


def test_the_stages_of_an_iteration_add_up(tmp_path):
    _, _, *stages, whole = table("measure_iteration.py", small_case(tmp_path)[1])
    assert all(float(stage[1]) > 0 for stage in stages)
    # The stages come from a profile and the whole from a clock of its own, so a stage that is left out shows.
    assert sum(float(stage[1]) for stage in stages) == pytest.approx(float(whole[1]), rel=0.1)

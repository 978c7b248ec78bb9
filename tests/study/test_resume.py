import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.ktfiles import assert_same, moving_disc, write_study, write_volume

from dmri import InputError
from dmri.io.native import read_series
from dmri.study import fingerprint, outputs

# Runs the command in a process of its own, after one statement that prepares a mishap.
DRIVER = """
import itertools, os, resource, signal, sys
from dmri.cli import main
from dmri.recon import tasks
from dmri.study import outputs

def kill_at(module, name, call):
    real, calls = getattr(module, name), itertools.count()
    def dying(*arguments):
        if next(calls) == call:
            os.kill(os.getpid(), signal.SIGKILL)
        return real(*arguments)
    setattr(module, name, dying)

exec(sys.argv[1])
sys.exit(main(["recon", "--iterations", "3", "--threads", "1", *sys.argv[2].split()]))
"""
UNBROKEN = {}


def run_with_mishap(statement, words):
    return subprocess.run([sys.executable, "-c", DRIVER, statement, words], capture_output=True, text=True, timeout=120)


def visible_files():
    return sorted(name for name in os.listdir() if not name.startswith("."))


def assert_equals_an_unbroken_run(recon):
    """`write_study` is seeded, so one unbroken run serves every input of the same size."""
    size = os.path.getsize("in.h5")
    if size not in UNBROKEN:
        assert recon("in.h5 -o unbroken.h5").code == 0
        UNBROKEN[size] = read_series(Path("unbroken.h5"))
    assert_same(read_series(Path("out.h5")), UNBROKEN[size])
    assert sorted(os.listdir()) == visible_files()


@pytest.fixture
def interrupted(recon, solver):
    """Ctrl-C after two of three slices."""
    write_study("in.h5", 3)
    np.save("mask.npy", moving_disc(3)["mask"][0])

    def run(flags=""):
        solver.interrupt_at(2)
        result = recon(f"in.h5 -o out.h5 {flags}")
        assert result.code == 130
        assert "2 of 3 slices are kept" in result.err
        assert visible_files() == ["in.h5", "mask.npy"]
        solver.calls = 0

    return run


def test_resume_after_ctrl_c(recon, solver, interrupted):
    interrupted()
    assert recon("in.h5 -o out.h5 --resume --threads 2").code == 0
    assert solver.calls == 1
    assert_equals_an_unbroken_run(recon)


@pytest.mark.parametrize(
    ("mishap", "slices_left"), [("kill_at(tasks, 'solve_slice', 1)", 2), ("kill_at(outputs, 'take_part', 2)", 0)]
)
def test_resume_after_sigkill_while_solving_or_writing(recon, solver, mishap, slices_left):
    write_study("in.h5", 3)
    assert run_with_mishap(mishap, "in.h5 -o out.h5").returncode == -signal.SIGKILL
    assert visible_files() == ["in.h5"]
    for draft in Path().glob(".*/out.h5"):
        with pytest.raises(InputError):
            read_series(draft)
    assert recon("in.h5 -o out.h5 --resume").code == 0
    assert solver.calls == slices_left
    assert_equals_an_unbroken_run(recon)


def test_resume_after_the_disk_takes_no_more(recon, solver):
    """A limit on file size lets each slice through, and makes the real write of the whole result fail."""
    write_study("in.h5", 4)
    process = run_with_mishap("resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))", "in.h5 -o out.h5 -q")
    assert process.returncode == 2
    assert process.stderr.splitlines()[-1].startswith("dmri: cannot write out.h5: File too large")
    assert "Traceback" not in process.stderr
    assert visible_files() == ["in.h5"]
    assert recon("in.h5 -o out.h5 --resume").code == 0
    assert solver.calls == 0
    assert_equals_an_unbroken_run(recon)


@pytest.mark.parametrize("slices", [1, 2])
def test_resume_between_two_outputs_needs_no_force(recon, monkeypatch, slices):
    write_study("in.h5", slices)
    save = outputs.save

    def interrupt_at_the_array(path, *arguments, **keywords):
        if path.suffix == ".npy":
            raise KeyboardInterrupt
        return save(path, *arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(outputs, "save", interrupt_at_the_array)
        assert recon("in.h5 -o out.h5 -o out.npy").code == 130
    assert visible_files() == ["in.h5", "out.h5"]
    assert recon("in.h5 -o out.h5 -o out.npy --resume").paths == ["out.h5", "out.npy"]
    assert_equals_an_unbroken_run(recon)


def test_a_volume_resumes_from_its_finished_planes(recon, solver):
    write_volume("in.h5")
    solver.interrupt_at(1)  # of two slabs
    assert "4 of 8 planes are kept" in recon("in.h5 -o out.h5").err
    assert (recon("in.h5 -o out.h5 --resume").code, solver.calls) == (0, 2)
    assert_equals_an_unbroken_run(recon)


def test_missing_and_added_outputs_come_from_the_finished_result(recon, solver):
    write_study("in.h5", 2)
    recon("in.h5 -o out.nii -o out.h5")
    before = Path("out.nii").read_bytes(), os.stat("out.h5").st_mtime_ns
    os.remove("out.json")
    result = recon("in.h5 -o added.npy -o out.nii -o out.h5 --resume")
    assert (result.paths, solver.calls) == (["added.npy", "out.nii", "out.json", "out.h5"], 2)
    assert (Path("out.nii").read_bytes(), os.stat("out.h5").st_mtime_ns) == before
    np.testing.assert_array_equal(np.load("added.npy"), read_series(Path("out.h5")).images)
    assert (recon("in.h5 -o out.mat --resume").paths, solver.calls) == (["out.mat"], 2)
    assert (recon("in.h5 -o out.cfl --resume --model global").code, solver.calls) == (0, 4)


def test_without_a_whole_result_an_added_output_is_solved_for_and_the_others_are_left(recon, solver):
    write_study("in.h5")
    recon("in.h5 -o out.h5 --part phase")
    before = os.stat("out.h5").st_mtime_ns
    assert (recon("in.h5 -o out.h5 -o out.npy --part phase --resume").code, solver.calls) == (0, 2)
    assert os.stat("out.h5").st_mtime_ns == before


def replace_input_keeping_its_time():
    status = os.stat("in.h5")
    write_study("in.h5", 3, seed=1)
    os.utime("in.h5", ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    ("change", "flags", "named"),
    [
        (lambda patch: replace_input_keeping_its_time(), "", "the input"),
        (lambda patch: os.utime("in.h5", (0, 0)), "", "the input"),
        (lambda patch: np.save("mask.npy", np.ones((6, 16), bool)), "", "the mask file"),
        (lambda patch: patch.setattr(fingerprint, "__version__", "99"), "", "the version of dmri"),
        (lambda patch: None, "--smoothness 2 --force", "the setting smoothness"),
        (lambda patch: None, "--conjugate", "the option conjugate"),
    ],
)
def test_resume_refuses_a_change_and_loses_nothing(recon, solver, interrupted, monkeypatch, change, flags, named):
    interrupted("--mask mask.npy")
    change(monkeypatch)
    result = recon(f"in.h5 -o out.h5 --mask mask.npy --resume {flags}")
    assert (result.code, solver.calls) == (2, 0)
    assert f"{named} changed" in result.err
    assert len(list(Path(".out.h5.resume").glob("slice-*"))) == 2


def test_without_resume_a_run_starts_again(recon, solver, interrupted):
    interrupted("--model global")
    assert "starting again" in recon("in.h5 -o out.h5").err
    assert solver.calls == 3
    assert_equals_an_unbroken_run(recon)


@pytest.mark.parametrize(("pattern", "slices_left"), [("slice-0-*", 2), ("record.json", 3)])
def test_what_is_damaged_is_solved_again(recon, solver, interrupted, pattern, slices_left):
    interrupted()
    os.truncate(next(Path(".out.h5.resume").glob(pattern)), 100)
    assert recon("in.h5 -o out.h5 --resume").code == 0
    assert solver.calls == slices_left
    assert_equals_an_unbroken_run(recon)


def test_an_input_that_changes_during_the_run_gives_no_result(recon, solver):
    write_study("in.h5", 3)
    solver.before[1] = lambda: write_study("in.h5", 3, seed=1)
    assert "the input changed during the run" in recon("in.h5 -o out.h5").err
    assert visible_files() == ["in.h5"]


def test_a_second_run_on_the_same_output_is_refused(recon, solver):
    write_study("in.h5", 3)
    second = []
    solver.before[1] = lambda: second.append(run_with_mishap("", "in.h5 -o out.h5 --force --model global"))
    assert recon("in.h5 -o out.h5").code == 0
    assert second[0].returncode == 2
    assert "another run is writing out.h5" in second[0].stderr
    assert_equals_an_unbroken_run(recon)


def test_resuming_a_batch_skips_finished_inputs_without_a_cache(recon, solver, monkeypatch):
    for name in "abc":
        write_study(f"{name}.h5", 2)
    monkeypatch.setenv("DMRI_CACHE", "a.h5/not-a-folder")
    solver.interrupt_at(3)
    assert recon("a.h5 b.h5 c.h5 -o {name}.npy").paths == ["a.npy"]
    solver.calls = 0
    result = recon("a.h5 b.h5 c.h5 -o {name}.npy --resume")
    assert (result.code, result.paths, solver.calls) == (0, ["a.npy", "b.npy", "c.npy"], 3)
    assert result.err.endswith("2 of 3 reconstructed, 1 finished already\n")
    assert sorted(os.listdir()) == visible_files()


def test_a_finished_output_is_skipped_only_while_it_is_current(recon, solver):
    write_study("in.h5")
    assert recon("in.h5 -o out.npy --resume").code == 0
    assert (recon("in.h5 -o out.npy --resume").paths, solver.calls) == (["out.npy"], 1)
    assert "the setting model changed" in recon("in.h5 -o out.npy --resume --model global").err
    assert "exists" in recon("in.h5 -o out.npy --resume --part phase").err
    shutil.copy("in.h5", "out.npy")
    assert "exists" in recon("in.h5 -o out.npy --resume").err
    os.remove("out.npy")
    assert (recon("in.h5 -o out.npy --resume --model global").code, solver.calls) == (0, 2)

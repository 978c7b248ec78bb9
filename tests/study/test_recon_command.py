import io
import os
import re
import subprocess
import sys
import tracemalloc
import weakref
from dataclasses import replace
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from support.ktfiles import assert_same, moving_disc, write_plain, write_study
from support.mrd import write_mrd

import dmri
from dmri.cli import main
from dmri.core import limits
from dmri.io.native import read_series
from dmri.recon import tasks
from dmri.recon.settings import Settings
from dmri.study import jobs, outputs


def test_outputs_hold_the_slices_in_order(recon):
    write_study("in.h5", 3)
    result = recon("in.h5 -o out.h5 -o out.nii.gz --iterations 20")
    assert (result.code, result.paths) == (0, ["out.h5", "out.nii.gz", "out.json"])
    assert sorted(os.listdir()) == ["in.h5", "out.h5", "out.json", "out.nii.gz"]
    with h5py.File("out.h5") as file:
        images = file["images"][()]
        assert "reference" not in file
    errors = np.linalg.norm((abs(images)[:, None] - abs(moving_disc(3)["reference"])).reshape(3, 3, -1), axis=-1)
    assert errors.argmin(axis=1).tolist() == [0, 1, 2]
    np.testing.assert_array_equal(nibabel.load("out.nii.gz").get_fdata(), abs(images).transpose(3, 2, 0, 1))
    assert_same(read_series(Path("out.h5")), dmri.reconstruct(dmri.load("in.h5"), iterations=20))


def test_streamed_mrd_slices_keep_their_places(recon):
    arrays = moving_disc(3)
    write_mrd("in.mrd", arrays["kspace"], arrays["mask"])
    assert recon("in.mrd -o out.h5 --model zero-filled").code == 0
    geometry = read_series(Path("out.h5")).geometry
    assert geometry.centres.tolist() == [[0, 0, 0], [0, 0, 8], [0, 0, 16]]


def test_flags_reach_the_settings(recon, solver):
    write_study("in.h5")
    recon(
        "in.h5 -o out.h5 --model kt-slr --weight global=0.5 --weight spatial=0 --p 0.5 --smoothness 2 --effort 3 "
        "--iterations 2 --maps estimate --map-sets 1 --no-whiten --virtual-coils 2 --correct-delays"
    )
    model = {"model": "kt-slr", "weights": {"global": 0.5, "spatial": 0}, "p": 0.5, "smoothness": 2}
    coils = {"estimate_maps": True, "map_sets": 1, "whiten": False, "virtual_coils": 2, "correct_delays": True}
    assert solver.settings == Settings(**model, **coils, effort=3, iterations=2)
    assert read_series(Path("out.h5")).settings["estimate_maps"] is True


def test_printed_weights_repeat_the_run(recon):
    write_study("in.h5")
    flags = re.search("weights: (.*)", recon("in.h5 -o first.h5").err)[1]
    assert recon(f"in.h5 -o again.h5 {flags}").code == 0
    first, again = read_series(Path("first.h5")), read_series(Path("again.h5"))
    assert again.settings["weights"] == first.runs[0].weights
    np.testing.assert_array_equal(again.images, first.images)


def test_quiet_leaves_only_paths_and_warnings(recon):
    write_plain("in.h5", **moving_disc() | {"reference": np.ones(3)})
    result = recon("in.h5 -o out.npy --quiet")
    assert result.paths == ["out.npy"]
    assert "the reference is left out" in result.err
    assert all(line.startswith("warning: ") for line in result.err.splitlines())


@pytest.mark.parametrize("terminal", [False, True])
def test_the_bar_shows_only_on_a_terminal(recon, monkeypatch, terminal):
    write_study("in.h5", 2)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert ("\rreconstructing" in recon("in.h5 -o out.h5").err) == terminal


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("missing.h5 -o out.h5", "does not exist"),
        ("cut.h5 -o out.h5", "truncated"),
        ("nan.h5 --select slice=2 -o out.h5", "NaN"),
        ("in.h5 -o out.xyz", "which format"),
        ("in.h5 -o out.h5 -o nowhere/out.h5", "no folder nowhere"),
        ("in.h5 -o out.h5 -o old.npy", "old.npy exists"),
        ("in.h5 -o in.h5 --force", "destroy the input"),
        ("in.h5 -o {name}.h5 --force", "destroy the input"),
        ("link.h5 -o in.h5 --force", "destroy the input"),
        ("in.h5 --mask old.npy -o old.npy --force", "destroy the input"),
        ("in.h5 nan.h5 -o out.h5", "put {name}"),
        ("in.h5 other/in.h5 -o {name}.npy", "would both be written"),
        ("in.h5 -o out.h5 --part sparse", "low-rank-sparse"),
        ("in.h5 -o out.png --part complex", "cannot hold complex"),
        ("in.h5 -o out.h5 --threads 0", "1 or more"),
        ("in.h5 -o out.h5 --model best", "no model"),
        ("in.h5 -o out.h5 --weight 0.1", "NAME=VALUE"),
        ("in.h5 -o out.h5 --weight local=1 --weight local=2", "two values"),
    ],
)
def test_bad_input_is_refused_before_any_solving(recon, solver, words, message):
    arrays = moving_disc(3)
    os.mkdir("other")
    write_plain("in.h5", **arrays), write_plain("other/in.h5", **arrays), os.symlink("in.h5", "link.h5")
    Path("cut.h5").write_bytes(Path("in.h5").read_bytes()[:9000])
    np.save("old.npy", arrays["mask"][0])
    arrays["kspace"][2, 0, 0, 8, 8] = np.nan
    write_plain("nan.h5", **arrays)
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    result = recon(words)
    assert (result.code, result.paths, solver.calls) == (2, [], 0)
    assert re.fullmatch(f"dmri.*{message}.*\n", result.err)
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before


def test_a_fault_in_a_later_slice_names_it_and_leaves_no_output(recon):
    arrays = moving_disc(3)
    arrays["kspace"][2, 0, 0, 8, 8] = np.nan
    result = recon(f"{write_plain('nan.h5', **arrays)} -o out.h5")
    assert (result.code, Path("out.h5").exists()) == (2, False)
    assert re.search("dmri: slice 2: .*NaN", result.err)


def test_each_slice_is_read_once(recon, monkeypatch):
    open_joined, reads = jobs.open_joined, []

    def counting(*arguments):
        source = open_joined(*arguments)
        return replace(source, read=lambda index: reads.append(index) or source.read(index))

    monkeypatch.setattr(jobs, "open_joined", counting)
    assert recon(f"{write_study('in.h5', 4)} -o out.h5 -o out.html").code == 0
    assert reads == [0, 1, 2, 3]


def test_images_that_would_not_fit_in_memory_can_still_go_to_hdf5(recon, solver, monkeypatch):
    write_study("in.h5", 8)
    monkeypatch.setattr(limits, "machine_memory", lambda: 150_000)
    assert "other than .h5, needs" in recon("in.h5 -o out.nii").err
    assert solver.calls == 0
    assert recon("in.h5 -o out.h5 --model zero-filled").code == 0


def test_an_output_cannot_replace_the_other_half_of_a_bart_pair(recon):
    Path("k.hdr").write_text("# Dimensions\n16 16 1 2 1 1 1 1 1 1 6\n")
    moving_disc()["kspace"].tofile("k.cfl")
    assert "destroy the input" in recon("k.hdr -o k.cfl --force").err
    assert recon("k.cfl k.hdr -o out.npy").paths == ["out.npy"]


def test_force_replaces_an_output_and_two_outputs_may_share_a_sidecar(recon):
    write_study("in.h5")
    assert recon("in.h5 -o out.nii -o out.nii.gz").code == 0
    Path("old.npy").write_text("old")
    assert recon("in.h5 -o old.npy --force").code == 0
    assert np.load("old.npy").shape == (6, 16, 16)


def test_an_output_that_appears_during_the_run_is_not_replaced(recon, solver):
    write_study("in.h5", 2)
    solver.before[1] = lambda: Path("out.h5").write_text("another's")
    assert recon("in.h5 -o out.h5").code == 2
    assert Path("out.h5").read_text() == "another's"


def test_the_reference_reaches_only_the_report(recon, monkeypatch):
    write_study("in.h5", 2)
    given = {}
    monkeypatch.setattr(outputs, "save", lambda path, _, **more: given.update({path.name: more}) or [path])
    recon("in.h5 -o out.html -o out.npy")
    assert "reference" not in given["out.npy"]
    np.testing.assert_array_equal(given["out.html"]["reference"], moving_disc(2)["reference"])


def test_one_bad_input_does_not_stop_the_rest(recon, solver):
    for seed, name in enumerate(["a.h5", "crash.h5", "c.v2.h5"]):
        write_study(name, seed=seed)
    Path("bad.h5").write_text("nothing")
    solver.before[1] = lambda: np.linalg.inv(np.zeros((2, 2)))
    result = recon("a.h5 bad.h5 crash.h5 c.v2.h5 -o {name}/images.npy")
    assert (result.code, result.paths) == (2, ["a/images.npy", "c.v2/images.npy"])
    assert "dmri: crash.h5: LinAlgError" in result.err
    assert result.err.splitlines()[-1] == "2 of 4 reconstructed, 2 failed: bad.h5, crash.h5"
    np.testing.assert_array_equal(
        np.load("c.v2/images.npy"), dmri.reconstruct(dmri.load("c.v2.h5"), iterations=3).images
    )


def test_each_set_goes_to_its_own_output(recon):
    kspace = moving_disc()["kspace"][0]
    np.save("flow.npy", np.stack([kspace, 4 * kspace]))
    result = recon("flow.npy --axes set,frame,coil,y,x --model zero-filled -o cine.npy")
    assert result.paths == ["cine_set0.npy", "cine_set1.npy"]
    assert "several sets" in result.err
    assert np.linalg.norm(np.load("cine_set1.npy")) == pytest.approx(4 * np.linalg.norm(np.load("cine_set0.npy")), 1e-3)
    assert recon("flow.npy --axes set,frame,coil,y,x --select set=1 -o one.npy").paths == ["one.npy"]


def test_the_solver_holds_the_only_reference_to_kspace(recon, monkeypatch):
    write_study("in.h5")
    freed = []

    def solve(scan, *_):
        kspace = weakref.ref(scan.kspace if scan.kspace.base is None else scan.kspace.base)
        del scan
        freed.append(kspace() is None)
        return dmri.Series(np.ones((6, 16, 16)))

    monkeypatch.setattr(tasks, "solve_slice", solve)
    recon("in.h5 -o out.h5")
    assert freed == [True]


def test_memory_is_flat_in_the_slice_count(recon):
    peaks = []
    for slices in (1, 2, 8):  # the first run pays for imports and plans
        write_study("in.h5", slices, size=64)
        tracemalloc.start()
        assert recon("in.h5 -o out.h5 --force --model zero-filled").code == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_a_plain_run_imports_nothing_heavy(tmp_path):
    write_study(tmp_path / "in.h5", 2)
    script = "import sys, dmri.cli; print(dmri.cli.main('recon in.h5 -o out.h5 --iterations 2'.split()), *sys.modules)"
    lines = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True).stdout
    code, *modules = lines.splitlines()[-1].split()
    assert code == "0"
    assert not {"dask", "distributed", "scipy", "nibabel", "matplotlib", "tqdm", "pydicom"} & set(modules)


def test_what_reading_found_is_told_before_the_long_work(recon, solver):
    arrays = moving_disc()
    write_plain("in.h5", kspace=arrays["kspace"], mask=np.ones_like(arrays["mask"]))
    solver.interrupt_at(0)
    assert "the mask marks hold no data" in recon("in.h5 -o out.h5").err


def test_text_from_a_file_cannot_steer_the_terminal(recon):
    write_plain("in.h5", description='{"notes": ["\\u001b[2J"]}', **moving_disc())
    assert "\\x1b[2J" in recon("in.h5 -o out.h5").err


@pytest.mark.parametrize(("encoding", "printed"), [("ascii", b"\\xe9\\udcff.h5"), ("utf-8", b"\xc3\xa9\xff.h5")])
def test_a_name_that_the_terminal_cannot_encode(encoding, printed, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    monkeypatch.setattr("dmri.cli.recon.run", lambda arguments: print(*arguments.outputs, end="") or 0)
    assert main(["recon", "in.h5", "-o", "\xe9\udcff.h5"]) == 0
    assert sys.stdout.buffer.getvalue() == printed


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_closed_stream_does_not_stop_a_run(recon, monkeypatch, stream):
    write_study("in.h5")
    with monkeypatch.context() as patch:
        patch.setattr(sys, stream, None)
        assert recon("in.h5 -o out.h5").code == 0
        getattr(sys, stream).close()


def test_a_mistyped_flag_points_to_the_commands_own_help(recon):
    assert recon("in.h5 -o out.h5 --axis x").err.endswith("--axis x; see dmri recon --help\n")

"""A real scheduler and two worker processes, on 127.0.0.1 only."""

import os
import signal
import socket
import time
from pathlib import Path

import numpy as np
import pytest
from support.ktfiles import assert_same, moving_disc, write_plain, write_study, write_volume

import dmri
from dmri.core.spelling import option
from dmri.io.native import read_series
from dmri.recon import cluster, tasks
from dmri.study import jobs
from dmri.study.reconstruct_files import reconstruct_files

distributed = pytest.importorskip("distributed")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {"n_workers": 2, "threads_per_worker": 1, "local_directory": tmp_path_factory.mktemp("dask")}
    with (
        distributed.LocalCluster(**LOOPBACK, **options) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def on_cluster(recon, client):
    return lambda words: recon(f"{words} --scheduler {client.scheduler.address}")


@pytest.fixture
def before_solving(client):
    """Makes the workers call a function ahead of each slice."""

    client.wait_for_workers(2, timeout=120)

    def install(action):
        solve = tasks.solve_slice

        def hooked(*arguments):
            action()
            return solve(*arguments)

        tasks.solve_slice, tasks.unhooked = hooked, solve

    def remove():
        tasks.solve_slice = vars(tasks).pop("unhooked", tasks.solve_slice)

    yield lambda action: client.run(install, action)
    client.run(remove, on_error="ignore")  # a worker that a test has killed takes its hook with it


def test_workers_read_and_solve_and_one_bad_input_stops_no_other(recon, on_cluster, solver):
    arrays = moving_disc(3)
    write_plain("a.h5", **arrays), write_study("b.h5", seed=1), np.save("mask.npy", arrays["mask"][0])
    arrays["kspace"][1] = np.nan
    write_plain("bad.h5", **arrays)
    result = on_cluster("a.h5 bad.h5 b.h5 -o {name}-far.h5 --mask mask.npy")
    assert (result.code, sorted(result.paths), solver.calls) == (2, ["a-far.h5", "b-far.h5"], 0)
    assert "bad.h5: slice 1: " in result.err
    recon("a.h5 b.h5 -o {name}-near.h5 --mask mask.npy")
    for name in "ab":
        assert_same(read_series(Path(f"{name}-far.h5")), read_series(Path(f"{name}-near.h5")))


def test_files_run_side_by_side(client, before_solving, tmp_path):
    def meet_the_other_worker():
        (tmp_path / f"{os.getpid()}.here").touch()
        for _ in range(3000):
            if len(list(tmp_path.glob("*.here"))) == 2:
                return
            time.sleep(0.01)
        raise TimeoutError("the other file never started")

    before_solving(meet_the_other_worker)
    inputs = [write_study(tmp_path / f"{name}.h5") for name in "ab"]
    outcomes = reconstruct_files(inputs, tmp_path / "{name}.npy", iterations=2, client=client)
    assert [outcome.written for outcome in outcomes] == [(tmp_path / "a.npy",), (tmp_path / "b.npy",)]
    assert client.status == "running"


def test_a_scan_in_memory_gives_the_local_result(client):
    scan = dmri.Scan(**moving_disc(3))
    assert_same(dmri.reconstruct(scan, iterations=3, client=client), dmri.reconstruct(scan, iterations=3))


def test_the_planes_of_a_volume_are_spread(recon, on_cluster, solver):
    write_volume("in.h5")
    assert (on_cluster("in.h5 -o far.h5").code, solver.calls) == (0, 0)
    recon("in.h5 -o near.h5")
    assert_same(read_series(Path("far.h5")), read_series(Path("near.h5")))


def test_workers_spell_options_as_their_caller_does(client, on_cluster, before_solving):
    def refuse():
        raise dmri.InputError(option("map_sets", 1))

    before_solving(refuse)
    assert "--map-sets 1" in on_cluster(f"{write_study('in.h5')} -o out.h5").err
    with pytest.raises(dmri.InputError, match="map_sets=1"):
        reconstruct_files("in.h5", "out.h5", client=client)


def test_losing_the_last_worker_is_told(client, monkeypatch):
    counts = iter([{"worker": 1}])
    monkeypatch.setattr(cluster, "HEAD_COUNT_SECONDS", 0)
    monkeypatch.setattr(client, "nthreads", lambda: next(counts, {}))
    with pytest.warns(UserWarning, match="lost its last worker") as heard:
        dmri.reconstruct(dmri.Scan(**moving_disc()), iterations=3, client=client)
    assert len(heard) == 1


def test_a_local_run_is_resumed_on_the_cluster(recon, on_cluster, solver):
    write_study("in.h5", 3)
    solver.interrupt_at(2)
    recon("in.h5 -o out.h5")
    result = on_cluster("in.h5 -o out.h5 --resume")
    assert result.code == 0
    assert [line[:7] for line in result.err.splitlines() if "weights:" in line] == ["slice 2"]


@pytest.mark.parametrize(
    ("module", "name", "value", "message"),
    [
        (tasks, "__version__", "99", "install one version"),
        (jobs, "checksums", lambda path: [0], "missing or different"),
    ],
)
def test_a_worker_that_sees_something_else_refuses(on_cluster, monkeypatch, module, name, value, message):
    write_study("in.h5")
    monkeypatch.setattr(module, name, value)
    result = on_cluster("in.h5 -o out.h5")
    assert result.code == 2
    assert message in result.err


def test_a_killed_worker_changes_nothing(recon, on_cluster, before_solving, tmp_path):
    def die_once_midway():
        if len(list(tmp_path.glob("*.started"))) >= 2:
            try:
                (tmp_path / "killed").touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)
        (tmp_path / f"{time.time_ns()}.started").touch()

    write_study("in.h5", 6)
    before_solving(die_once_midway)
    assert on_cluster("in.h5 -o far.h5").code == 0
    assert Path("killed").exists()
    recon("in.h5 -o near.h5")
    assert_same(read_series(Path("far.h5")), read_series(Path("near.h5")))


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{port}", "tpc://127.0.0.1:{port}", "tcp://127.0.0.1:port", ""])
def test_an_unreachable_scheduler_is_one_clear_error(recon, monkeypatch, address):
    write_study("in.h5")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        result = recon(f"in.h5 -o out.h5 --scheduler={address.format(port=unanswered.getsockname()[1])}")
    assert (result.code, os.listdir()) == (2, ["in.h5"])
    assert result.err.startswith("dmri: cannot reach a Dask scheduler")
    assert len(result.err.splitlines()) == 1


def test_a_sweep_gives_the_same_rows_on_workers(client):
    small = {"accel": [2, 3], "shape": 32, "frames": 6, "coils": 4, "iterations": 10}
    there, here = dmri.sweep("cine", client=client, **small), dmri.sweep("cine", **small)
    assert [row["nrmse"] for row in there.rows] == pytest.approx([row["nrmse"] for row in here.rows])


def test_workers_take_users_functions_and_a_basis_but_no_callback(client):
    scan = dmri.simulate("cine", shape=(16, 16), frames=4, coils=2, accel=2)
    model = [dmri.penalty("spatial"), dmri.penalty("mine", shrink=lambda values, threshold: values / (1 + threshold))]
    options = {"model": model, "denoiser": lambda images, _: images, "basis": 3, "start": scan.reference}
    there, here = (dmri.reconstruct(scan, client=where, **options).coefficients for where in (client, None))
    assert np.allclose(there, here, atol=1e-3)
    with pytest.raises(dmri.InputError, match="callback"):
        dmri.reconstruct(scan, client=client, callback=print)

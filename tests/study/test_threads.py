"""Slices and planes side by side on one machine."""

import threading
from functools import partial
from pathlib import Path

import pytest
from support.ktfiles import assert_same, moving_disc, write_study, write_volume

import dmri
from dmri.io.native import read_series
from dmri.recon import tasks, this_machine


@pytest.fixture
def company(monkeypatch):
    """Makes each slice wait briefly for another to start, and lists how many were running as each began."""
    running, counts, started = set(), [], threading.Condition()

    def watched(solve, scan, *arguments, **keywords):
        with started:
            running.add(threading.get_ident())
            counts.append(len(running))
            started.notify_all()
            started.wait_for(lambda: max(counts) > 1, timeout=0.5)
        try:
            return solve(scan, *arguments, **keywords)
        finally:
            running.remove(threading.get_ident())

    for name in ("solve_slice", "solve_slab"):
        monkeypatch.setattr(tasks, name, partial(watched, getattr(tasks, name)))
    return counts


@pytest.mark.parametrize("write", [lambda path: write_study(path, 5), write_volume], ids=["slices", "planes"])
def test_two_threads_solve_two_at_once_and_give_the_same_bits(recon, write, request):
    write("in.h5")
    recon("in.h5 -o one.h5")
    counts = request.getfixturevalue("company")
    assert recon("in.h5 -o two.h5 --threads 2").code == 0
    assert max(counts) == 2
    assert_same(read_series(Path("two.h5")), read_series(Path("one.h5")))


def test_slices_that_do_not_fit_in_memory_together_take_turns(company, monkeypatch):
    monkeypatch.setattr(this_machine, "machine_memory", lambda: 3 * tasks.memory_needed((6, 2, 16, 16), (16, 16)))
    dmri.reconstruct(dmri.Scan(**moving_disc(2)), iterations=1, threads=2)
    assert company == [1, 1]


def test_progress_comes_in_the_callers_thread_and_stopping_it_stops_every_slice():
    callers = set()

    def interrupt(fraction):
        callers.add(threading.get_ident())
        if fraction:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dmri.reconstruct(dmri.Scan(**moving_disc(4)), iterations=10**7, threads=2, progress=interrupt)
    assert callers == {threading.get_ident()}
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("dmri-slice")]


def test_a_users_penalty_is_never_called_for_two_slices_at_once(company):
    mine = dmri.penalty("mine", shrink=lambda values, threshold: values / (1 + threshold))
    dmri.reconstruct(dmri.Scan(**moving_disc(2)), model=["local", mine], iterations=1, threads=2)
    assert company == [1, 1]


def test_progress_true_shows_a_bar_even_without_a_terminal(capsys):
    scan = dmri.Scan(**moving_disc())
    dmri.reconstruct(scan, iterations=2, progress=False)
    assert not capsys.readouterr().err
    dmri.reconstruct(scan, iterations=2, progress=True)
    assert "reconstructing   0% |" in capsys.readouterr().err
    with pytest.raises(dmri.InputError, match="give True for a bar"):
        dmri.reconstruct(scan, progress="yes")

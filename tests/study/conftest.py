from functools import partial
from types import SimpleNamespace

import pytest
from support.ktfiles import moving_disc

import dmri
from dmri.cli import main
from dmri.recon import tasks


@pytest.fixture(scope="session", autouse=True)
def shared_plans(private_cache):
    """Processes agree to the bit only if they use the same FFT plans, so the cache is filled before any starts."""
    dmri.reconstruct(dmri.Scan(**moving_disc()), iterations=3, threads=1)


@pytest.fixture
def recon(tmp_path, monkeypatch, capsys):
    """Runs `dmri recon WORDS` in an empty folder, with few iterations unless the words say otherwise."""
    monkeypatch.chdir(tmp_path)

    def run(words):
        try:
            code = main(["recon", "--iterations", "3", "--threads", "1", *words.split()])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, paths=out.splitlines(), err=err)

    return run


@pytest.fixture
def solver(monkeypatch):
    """Counts the slices and slabs that the real solver gets, and runs `before[n]()` ahead of call number n."""
    spy = SimpleNamespace(calls=0, before={}, settings=None)

    def counted(solve, scan, settings, *others):
        spy.before.pop(spy.calls, lambda: None)()
        spy.calls, spy.settings = spy.calls + 1, settings
        return solve(scan, settings, *others)

    def interrupt():
        raise KeyboardInterrupt

    spy.interrupt_at = lambda call: spy.before.update({call: interrupt})
    for name in ("solve_slice", "solve_slab"):
        monkeypatch.setattr(tasks, name, partial(counted, getattr(tasks, name)))
    return spy

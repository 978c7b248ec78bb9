"""Damage gives our own error. It runs in a process of its own, so that a crash or a hang fails only the test."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dmri import Geometry, InputError, Scan, Series
from dmri.io.native import open_kt, read_series, write_scan, write_series
from dmri.io.options import ReadOptions
from dmri.records import Run

GEOMETRY = Geometry(centres=np.zeros((2, 3)), directions=np.eye(3), frame_interval=0.04)
RUN = Run(weights={"local": 1}, scale=1, noise=1, iterations=1, stop_reason="converged", history={"change": np.ones(1)})


def sample(kind, path):
    """Writes a file, and returns the function that reads it."""
    if kind == "scan":
        write_scan(path, Scan(np.ones((2, 2, 2, 3, 3)), maps=np.ones((2, 3, 3)), geometry=GEOMETRY, notes=("note",)))
        return lambda: open_kt(path, ReadOptions()).read(1)
    write_series(path, Series(np.ones((2, 2, 3, 3)), geometry=GEOMETRY, runs=(RUN,), settings={"p": 1}))
    return lambda: read_series(path)


def count_refusals(kind, path, trials):
    read, rng, refusals = sample(kind, path), np.random.default_rng(0), 0
    whole = np.fromfile(path, np.uint8)
    # The length of the first string is among the places, since a wrong one can make the HDF5 library hang.
    changes = [(whole.tobytes().index(b"GCOL") + 24, 255)]
    for place in rng.choice(np.flatnonzero(whole), trials):
        changes.append((place + rng.integers(-1, 1), rng.choice([0, 255, rng.integers(256)])))
    for place, value in changes:
        damaged = whole.copy()
        damaged[place] = value
        damaged.tofile(path)
        try:
            read()
        except InputError:
            refusals += 1
    return refusals


@pytest.mark.parametrize("kind", ["scan", "result"])
def test_every_truncation_is_refused(tmp_path, kind):
    path = tmp_path / "file.h5"
    read = sample(kind, path)
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 1, 20, dtype=int):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated or damaged"):
            read()


@pytest.mark.parametrize("kind", ["scan", "result"])
def test_changed_bytes_give_our_error_and_no_other(tmp_path, kind):
    command = [sys.executable, "-W", "error", __file__, kind, tmp_path / "file.h5", "100"]
    process = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert process.returncode == 0, process.stderr
    assert int(process.stdout) > 40


if __name__ == "__main__":
    print(count_refusals(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])))

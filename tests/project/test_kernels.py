"""The compiled kernels are optional: a build is used only if it is whole and current, and is never needed."""

import os
import shutil
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import numpy as np
import pytest
from support.kernels import on_path

from dmri import kernels
from dmri.kernels.sources import source_files

PROJECT = Path(__file__).parents[2]


def python(folder, *words, **variables):
    environment = {**os.environ, "PYTHONPATH": str(folder), kernels.VARIABLE: "", **variables}
    done = subprocess.run([sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def version(folder, **variables):
    return " ".join(python(folder, "-m", "dmri", "--version", **variables).split())


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(PROJECT / "dmri", tmp_path / "dmri", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def test_the_variable_forces_numpy_and_a_misspelling_is_named():
    assert "(NumPy, since DMRI_KERNELS is numpy)" in version(PROJECT, DMRI_KERNELS="numpy")
    assert "is avx, which is none of numpy, portable" in version(PROJECT, DMRI_KERNELS="avx")


def test_a_build_of_other_sources_or_a_damaged_one_is_not_used(copy):
    on_path("portable", lambda: None)
    folder = copy / "dmri" / "kernels"
    for name in ("avx2", "avx512"):
        (folder / f"_{name}{EXTENSION_SUFFIXES[0]}").write_bytes(b"no library")
    assert "(compiled kernels, portable)" in version(copy)
    with (folder / "vectors.h").open("a") as source:
        source.write("\n")
    assert "(NumPy, since the kernels are not built or are out of date" in version(copy)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_sources_compile():
    """A build that fails only leaves NumPy in use, and the kernels' other tests skipped."""
    files = [path for path in source_files() if path.suffix == ".c"]
    done = subprocess.run(["cc", "-fsyntax-only", "-DSOURCE_CHECKSUM=0", *files], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_building_succeeds_with_no_compiler(copy):
    pytest.importorskip("setuptools")
    for built in (copy / "dmri" / "kernels").glob("*.so"):
        built.unlink()
    shutil.copy(PROJECT / "setup.py", copy)
    python(copy, "setup.py", "build_ext", "--inplace", CC="no-such-compiler")
    assert "(NumPy, since" in version(copy)


@pytest.mark.parametrize("array", [np.zeros((3, 4), np.complex64).T, np.zeros(3, complex), np.zeros(3, ">f4")])
def test_an_array_that_c_would_misread_is_refused(array):
    with pytest.raises(TypeError, match="cannot take"):
        kernels.struct(array)

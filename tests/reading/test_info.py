import json
import tracemalloc

import numpy as np
import pytest
from support.array_files import samples, write_cfl, write_hdf5, write_npy, write_npz
from support.mrd import write_mrd
from support.spokes import golden_spokes

import dmri
from dmri.cli import main
from dmri.records import Geometry, Series

MASK = np.arange(32) % 4 == np.arange(6)[:, None] % 4
KSPACE = samples(2, 6, 16, 32, 40) * MASK[:, None, :, None]
GEOMETRY = Geometry(pixel_size=(2, 1.5), frame_interval=0.04, centres=[[0, 0, 0], [0, 0, 8]], directions=np.eye(3))


@pytest.fixture
def info(capsys):
    def run(*words):
        assert main(["info", *map(str, words)]) == 0
        text = capsys.readouterr().out
        return json.loads(text) if "--json" in words else text

    return run


@pytest.mark.parametrize("kind", ["k-t", "MRD", "cfl", "npy", "HDF5"])
def test_kspace(tmp_path, info, kind):
    path, axes = tmp_path / "k.h5", "slice,frame,coil,y,x"
    {
        "k-t": lambda: dmri.save(path, dmri.Scan(KSPACE)),
        "MRD": lambda: write_mrd(path, KSPACE, MASK),
        "cfl": lambda: write_cfl(path, KSPACE, axes),
        "npy": lambda: write_npy(path, KSPACE),
        "HDF5": lambda: write_hdf5(path, raw=KSPACE),
    }[kind]()
    flags = ["--axes", axes] if kind in ("npy", "HDF5") else []
    assert "Cartesian, 32 x 40 (y, x), acceleration 4\n" in info(path, *flags)
    tracemalloc.start()
    facts = info(path, "--json", *flags)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [facts[key] for key in ("content", "slices", "frames", "coils")] == ["k-space", 2, 6, 16]
    assert (facts["image_shape"], facts["acceleration"]) == ([32, 40], pytest.approx(4))
    assert kind == "MRD" or peak < KSPACE[0].nbytes / 2


def test_radial(tmp_path, info):
    path = write_npz(tmp_path / "k.npz", kspace=samples(2, 20, 32), traj=golden_spokes(1, 20, 32)[0], w=np.ones(32))
    facts = info(path, "--json", "--axes", "coil,spoke,sample", "--spokes-per-frame", 5)
    assert (facts["cartesian"], facts["frames"], facts["kspace_shape"]) == (False, 4, [5, 32])
    assert facts["acceleration"] == pytest.approx(np.pi / 2 * 32 / 5)
    assert "not used: 'w' (32,) float64" in facts["notes"]


def test_counters_are_listed(tmp_path, info):
    path = write_cfl(tmp_path / "k", KSPACE, "contrast,frame,coil,y,x")
    assert info(path, "--json")["counters"] == {"contrast": [0, 1]}
    assert "--select contrast=N" in info(path)


@pytest.mark.parametrize("name", ["a.h5", "a.nii.gz", "a.mat"])
def test_images(tmp_path, info, name):
    dmri.save(tmp_path / name, Series(samples(2, 6, 8, 10), geometry=GEOMETRY))
    facts = info(tmp_path / name, "--json")
    assert [facts[key] for key in ("content", "slices", "frames", "image_shape")] == ["images", 2, 6, [8, 10]]
    assert facts["geometry"]["pixel_size"] == [2, 1.5]
    assert "frame interval 40 ms" in info(tmp_path / name)
    assert main(["info", str(tmp_path / name), "--uncentred"]) == 2


def test_missing_axes_give_the_flag(tmp_path, capsys):
    assert main(["info", str(write_npy(tmp_path / "k.npy", KSPACE[0, 0]))]) == 2
    assert "--axes coil,y,x" in capsys.readouterr().err


def test_names_stay_text(tmp_path, info):
    text = info(write_hdf5(tmp_path / "k.h5", **{"a\x1b[2J\nb": KSPACE[0, 0]}), "--axes", "coil,y,x")
    assert r"a\x1b[2J\nb" in text

"""No output destroys an input, and dmri reads and records its own files rightly."""

import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import dmri
from dmri.cli import main


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    scan = dmri.simulate("cine", shape=24, frames=4, coils=2, accel=2)
    dmri.save(folder / "kspace.h5", scan)
    for name in ("cine.cfl", "in.nii"):
        dmri.save(folder / name, dmri.Series(scan.reference))
    (folder / "in.json").write_text('{"EchoTime": 0.0012}')
    for name, array in {"mask": scan.mask, "maps": scan.maps, "raw": scan.kspace}.items():
        np.save(folder / f"{name}.npy", array)
    assert main(["pattern", "lattice", "--shape", "24", "--frames", "4", "-o", str(folder / "mask.h5")]) == 0
    return folder


@pytest.fixture(autouse=True)
def among_copies(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "work"))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "words",
    [
        "export cine.hdr -o cine.cfl --part magnitude",
        "export cine -o cine.cfl",
        "export in.nii -o in.nii.gz",
        "export in.nii --reference cine.cfl -o a.html -o cine.cfl",
        "simulate cine --mask mask.h5 -o mask.h5",
        "simulate cine --mask mask.npy -o a.h5 --labels mask.npy",
        "recon kspace.h5 --maps maps.npy -o maps.npy",
        "recon kspace.h5 -o ../work/kspace.h5",
    ],
)
def test_force_does_not_reach_an_input(words, capsys):
    before = contents()
    assert main([*words.split(), "--force"]) == 2
    assert "would destroy" in capsys.readouterr().err
    assert contents() == before


def test_nor_does_save():
    series = dmri.reconstruct(dmri.load("raw.npy", axes="frame,coil,y,x", mask="mask.npy"), model="zero-filled")
    before = contents()
    for name in ("raw.npy", "mask.npy", "in.nii.gz"):
        with pytest.raises(dmri.InputError, match="would destroy"):
            dmri.save(name, series)
    assert contents() == before
    Path("out").mkdir()
    for _ in range(2):
        dmri.save("out/raw.npy", series)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("parts.npy", {"axes": "complex,frame,coil,y,x"}),
        ("parts.mat", {"axes": "frame,coil,y,x", "variable": "re,im"}),
        ("cells.mat", {"axes": "coil,y,x,frame"}),
        ("among.mat", {"axes": "frame,coil,y,x", "variable": "data"}),
    ],
)
def test_nor_kspace_that_only_the_options_show(name, options):
    raw = np.load("raw.npy")
    cells = np.empty(len(raw), object)
    cells[:] = list(raw)
    np.save("parts.npy", [raw.real, raw.imag])
    scipy.io.savemat("parts.mat", {"re": raw.real, "im": raw.imag})
    scipy.io.savemat("cells.mat", {"frames": cells, "te": np.arange(4.0)})
    scipy.io.savemat("among.mat", {"data": raw, "earlier": np.ones((8, 32, 32), complex)})
    series = dmri.reconstruct(dmri.load(name, **options), model="zero-filled")
    with pytest.raises(dmri.InputError, match="would destroy"):
        dmri.save(name, series)
    Path("out").mkdir()
    for _ in range(2):
        dmri.save(f"out/{name}", series)


def test_own_outputs_are_images_whatever_their_names(capsys):
    outputs = ["kspace_cine.nii.gz", "kspace.npy", "kspace.cfl", "kspace.mat"]
    assert main(["recon", "kspace.h5", "--model", "zero-filled", *(f"--output={name}" for name in outputs)]) == 0
    for name in outputs:
        assert main(["compare", name, "kspace.h5"]) == 0
        capsys.readouterr()
        assert main(["info", name, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["content"] == "images"


def test_a_result_says_how_to_repeat_it():
    flags = "--axes frame,coil,y,x --mask mask.npy --maps estimate --conjugate --image-shape 20,22 --model zero-filled"
    assert main(["recon", "raw.npy", "-o", "result.h5", *flags.split()]) == 0
    result = dmri.load_images("result.h5")
    again = dmri.reconstruct(dmri.load(**result.reading), model=result.settings["model"])
    np.testing.assert_array_equal(again.images, result.images)
    assert (result.name, result.reading["maps"]) == ("raw.npy", "estimate")


def test_info_gives_a_spirals_acceleration(capsys):
    pytest.importorskip("finufft")
    dmri.save("spiral.h5", dmri.simulate("cine", shape=32, frames=3, coils=1, pattern="spiral", accel=4))
    assert main(["info", "spiral.h5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["acceleration"] == pytest.approx(4, rel=0.3)


def test_a_full_disk_in_a_dicom_write(monkeypatch, capsys):
    filewriter = pytest.importorskip("pydicom.filewriter")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setitem(filewriter.writers, "OW", (full, None))
    assert main(["export", "in.nii", "-o", "out.dicom"]) == 2
    assert capsys.readouterr().err.startswith("dmri: cannot write out.dicom: No space left on device; check")

import json

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat

import dmri
from dmri.cli import main
from dmri.io.masks import read_pattern

TABLE = "# frames=2 lines=6\nframe,line\n0,1\n0,3\n1,3\n1,4\n"
MASK = [[0, 1, 0, 1, 0, 0], [0, 0, 0, 1, 1, 0]]
SMALL = ["--shape", "24", "--frames", "5", "--accel", "3", "--seed", "2"]


def read_mask(path, size=()):
    found = read_pattern(path, "mask", size)
    return getattr(found, "mask", found)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "file"),
    [
        *(("vista", f"p.{kind}") for kind in ("txt", "csv", "tsv", "npy", "h5")),
        *(("poisson-disc", f"p.{kind}") for kind in ("txt", "npy")),
    ],
)
def test_simulate_reads_the_masks_that_pattern_writes(name, file):
    assert main(["pattern", name, "-o", file, *SMALL]) == 0
    assert main(["simulate", "shepp-logan", "--mask", file, "--coils", "1", "-o", "scan.h5"]) == 0
    assert np.array_equal(dmri.load("scan.h5").mask, dmri.pattern(name, shape=24, frames=5, accel=3, seed=2).mask)


@pytest.mark.parametrize(("file", "size"), [("p.h5", []), ("p.npy", ["--shape", "24"])])
def test_simulate_reads_the_trajectories_that_pattern_writes(file, size):
    assert main(["pattern", "spiral", "-o", file, *SMALL]) == 0
    assert main(["simulate", "shepp-logan", "--trajectory", file, *size, "-o", "scan.h5"]) == 0
    scan = dmri.load("scan.h5")
    assert scan.image_shape == (24, 24)
    assert np.array_equal(scan.trajectory, dmri.pattern("spiral", shape=24, frames=5, accel=3).trajectory)


def test_the_printed_figures_are_those_of_the_table(capsys):
    assert main(["pattern", "variable-density", "-o", "p.txt", "--json", *SMALL]) == 0
    figures, rows = json.loads(capsys.readouterr().out), np.loadtxt("p.txt", skiprows=2)
    assert figures["acceleration"] == pytest.approx(24 * 5 / len(rows))
    assert figures["unsampled_lines"] == sorted(set(range(24)) - set(rows[:, 1]))


@pytest.mark.parametrize("name", ["lattice", "radial-golden"])
def test_the_picture_is_drawn(name):
    assert main(["pattern", name, "-o", "p.png", *SMALL]) == 0
    with Image.open("p.png") as picture:
        assert np.asarray(picture.convert("L")).std() > 50


def test_a_refused_output_leaves_nothing_and_replaces_nothing(tmp_path):
    assert main(["pattern", "spiral", "-o", "p.npy", "-o", "p.txt", *SMALL]) == 2
    assert main(["pattern", "vista", "-o", "p.doc", *SMALL]) == 2
    assert not list(tmp_path.iterdir())
    (tmp_path / "p.txt").write_text("mine")
    assert main(["pattern", "vista", "-o", "p.txt", *SMALL]) == 2
    assert (tmp_path / "p.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.encode("utf-16"),
        TABLE.encode("utf-16-be"),
        ("Größe\n\n" + TABLE).encode("cp1252"),
        TABLE.replace("\n", "\r").encode(),
        TABLE.replace(",", ";").replace("\n", ";;\r\n;;;\r\n").encode(),
        TABLE.replace(",", "\t").upper().encode(),
        b'"# frames=2 lines=6",""\n"","Line","Frame"\n"0","1.0","0"\n"1","3.0","0"\n"2","3.0","1"\n"3","4.0","1"',
        b"# lines=6\n# line frame\n1.0e+00 0\n3 0\n3 1\n4 1\n",
        b"# lines=6\n0 1\n0 3\n1 3\n1 4\n1 4\n",
        b",# frames=2 lines=6\n,frame,line,remark\n,0,1\n,0,3,centre\n,1,3\n,1,4\n",
        b"# frames=2 lines=6\n0 1\n0 3\n1 3\n1 4\n",
        b"0 1 0 1 0 0\n0 0 0 1 1 0\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "p.csv").write_bytes(content)
    assert np.array_equal(read_mask(tmp_path / "p.csv"), MASK)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frame,line\n0,1\n", "how many lines"),
        ("# lines=6\nframe,line\n1,1\n2,6\n", "count from 1"),
        (TABLE + "1,-2\n", "row 7: the line"),
        (TABLE + "1,2.5\n", "row 7: the line"),
        (TABLE + "1,6\n", "row 7: the line is not within"),
        (TABLE + "x,2\n", "row 7: the frame"),
        (TABLE + "1\n", "row 7"),
        (TABLE + "1,2,5\n", "row 7: it has 3 cells"),
        (TABLE + "#REF!,2\n", "row 7: the frame"),
        (TABLE[:-8], "cut short"),
        (TABLE.replace("frame,", "phase,"), "name exactly one"),
        (TABLE.replace("=6", "=99999999"), "limit"),
        ("0,0,1\n1,0,3\n", "does not name its columns"),
        ("0 0 0\n", "empty"),
        ("Dear reader", "neither"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(dmri.InputError, match=message):
        read_mask(tmp_path / "p.csv")


def test_a_table_without_a_size_takes_that_of_the_scan(tmp_path):
    (tmp_path / "p.csv").write_text(TABLE.partition("\n")[2])
    assert np.array_equal(read_mask(tmp_path / "p.csv", (2, 6, 9)), MASK)


def test_a_mask_is_found_among_other_arrays(tmp_path):
    savemat("p.mat", {"mask": np.array(MASK, float), "density": np.ones(6)})
    assert np.array_equal(read_mask(tmp_path / "p.mat"), MASK)


def test_a_matlab_mask_is_turned_to_fit_unless_that_is_ambiguous(capsys):
    mask = dmri.pattern("poisson-disc", shape=(12, 16), frames=3, accel=2).mask
    np.save("images.npy", np.ones(mask.shape))
    savemat("p.mat", {"mask": mask.T})
    assert main(["simulate", "images.npy", "--mask", "p.mat", "-o", "scan.h5"]) == 0
    assert np.array_equal(dmri.load("scan.h5").mask, mask)
    savemat("p.mat", {"mask": mask[0, :, :12]})
    assert main(["simulate", "images.npy", "--shape", "12", "--mask", "p.mat", "-o", "other.h5"]) == 2
    assert "either way round" in capsys.readouterr().err

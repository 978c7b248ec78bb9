import base64
import csv
import io
import json
import re

import numpy as np
import pytest
from PIL import Image

import dmri
import phantoms
from dmri.cli import main

SMALL = {"shape": 32, "frames": 6, "coils": 4, "iterations": 10}
FLAGS = [word for name, value in SMALL.items() for word in (f"--{name}", str(value))]


def by_hand(pattern, accel, seed, region=None, **settings):
    scan = dmri.simulate("cine", pattern=pattern, accel=accel, seed=seed, shape=32, frames=6, coils=4)
    return dmri.compare(dmri.reconstruct(scan, iterations=10, **settings), scan, region).nrmse


def test_the_command_gives_a_row_for_each_run_a_plot_and_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    swept = "--pattern golden-ratio,vista --accel 2,3 --model global,zero-filled --seed 0,1"
    assert (
        main(["sweep", "cine", *swept.split(), *FLAGS, *["-o", "a.csv", "-o", "a.json", "-o", "a.png", "-o", "a.html"]])
        == 0
    )
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    table = {(row["pattern"], float(row["accel"]), row["model"], int(row["seed"])): float(row["nrmse"]) for row in rows}
    assert len(table) == len(rows) == 16 and "nrmse" in capsys.readouterr().out
    assert table["vista", 3, "global", 1] == pytest.approx(by_hand("vista", 3, 1, model="global"))
    assert [row["nrmse"] for row in json.loads((tmp_path / "a.json").read_text())] == list(table.values())
    with Image.open("a.png") as plot:
        assert plot.width > 500
    movies = re.findall(r"image/gif;base64,([^\"]+)", (tmp_path / "a.html").read_text())
    assert len(movies) == 2 * (1 + 4 * 2)  # at each acceleration the truth, and each result with its error
    assert Image.open(io.BytesIO(base64.b64decode(movies[1]))).n_frames == 6
    assert main(["sweep", "cine", *FLAGS, "-o", "a.csv"]) == 2 and "--force" in capsys.readouterr().err


def test_named_settings_and_a_tissue_as_the_region():
    models = {"plain": {}, "<b>smooth</b>": {"smoothness": 5}}
    results = dmri.sweep("cine", pattern="vista", accel=3, seed=2, model=models, region="myocardium", **SMALL)
    region = phantoms.cine(32, 6, seed=2).region("myocardium")
    assert results.rows[1]["nrmse"] == pytest.approx(by_hand("vista", 3, 2, region, smoothness=5))
    assert [line.get_ydata()[0] for line in results.figure().axes[0].lines] == [row["nrmse"] for row in results.rows]


def test_a_run_that_fails_is_reported_and_the_rest_go_on(tmp_path):
    with pytest.warns(UserWarning, match="accel 500.*give an acceleration of at most"):
        results = dmri.sweep("cine", accel=[500, 2], model={"<b>mine": {}}, **SMALL)
    assert [np.isnan(row["nrmse"]) for row in results.rows] == [True, False]
    (page,) = results.save(tmp_path / "a.html")
    assert "<b>" not in page.read_text() and "&lt;b&gt;mine" in page.read_text()


@pytest.mark.parametrize(
    ("wrong", "message"),
    [({"model": ["default", "best"]}, "best"), ({"pattern": ["vista", "fancy"]}, "fancy"), ({"seed": []}, "empty")],
)
def test_a_wrong_name_is_refused_before_any_run(wrong, message):
    with pytest.raises(dmri.InputError, match=message):
        dmri.sweep("cine", progress=pytest.fail, **SMALL, **wrong)


def test_full_kspace_and_given_masks_can_be_swept():
    full = dmri.simulate("cine", accel=1, shape=32, frames=6, coils=4)
    masks = [dmri.pattern("vista", shape=32, frames=6, accel=accel).mask for accel in (2, 4)]
    rows = dmri.sweep(full, pattern=masks, model="zero-filled").rows
    assert [row["acceleration"] for row in rows] == [2, 4] and rows[0]["nrmse"] < rows[1]["nrmse"]
    assert rows[0]["pattern"] != rows[1]["pattern"]

import re

import nibabel
import pytest

from dmri import demo
from dmri.cli import main
from dmri.simulation import simulate


@pytest.fixture(autouse=True)
def small_heart(monkeypatch):
    monkeypatch.setattr(demo, "demo_scan", lambda: simulate("cine", accel=4, coils=4, shape=48, frames=8))


def test_the_demo_runs_again_and_replaces_only_its_own_files(tmp_path, capsys):
    folder = tmp_path / "new" / "demo"
    assert main(["demo", "-o", str(folder)]) == 0
    printed = capsys.readouterr().out
    zero_filled, reconstructed = map(float, re.findall(r"(?:zero-filled|reconstructed) +([\d.]+)", printed))
    assert reconstructed < zero_filled / 2
    for name in ("cine.nii.gz", "cine.gif", "report.html"):
        assert str(folder / name) in printed and (folder / name).is_file()
    assert nibabel.load(folder / "cine.nii.gz").shape == (48, 48, 1, 8)

    (folder / "notes.txt").write_text("mine")
    assert main(["demo", "-o", str(folder)]) == 0
    (folder / "cine.json").write_text("edited")
    assert main(["demo", "-o", str(folder)]) == 2
    assert "cine.json exists" in capsys.readouterr().err
    assert [(folder / name).read_text() for name in ("notes.txt", "cine.json")] == ["mine", "edited"]


def test_a_folder_that_cannot_be_made_is_refused(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["demo", "-o", str(tmp_path / "file")]) == 2
    assert capsys.readouterr().err.startswith("dmri: cannot make the folder")

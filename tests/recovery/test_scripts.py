"""The paper's two scripts, at toy size."""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest
from support.low_rank import low_rank


@pytest.fixture
def script(monkeypatch):
    def load(name, *arguments):
        spec = importlib.util.spec_from_file_location(name, Path(__file__).parents[2] / "scripts" / f"{name}.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return module

    return load


def test_the_experiments_print_our_values_beside_the_papers(script, tmp_path, capsys):
    experiments = script("paper_experiments", "-o", tmp_path)
    vars(experiments).update(SIZE=50, RANKS=(5,), TABLE_I_RANKS=(), FIGURE_RANKS=(5, 5))
    for name, options in experiments.METHODS.items():
        options["max_iterations"] = 30 if name in ("SVT", "MSB") else 200  # only their format is checked
    experiments.main()
    report = capsys.readouterr().out
    assert report == (tmp_path / "report.md").read_text(encoding="utf-8")
    *_, printed, default, non_convex, _ = report.rsplit("| 5 | 0.8 |", 1)[1].splitlines()[0].split("|")
    assert "(5.3e-08)" in printed and float(default) < 1e-8 and float(non_convex) < 1e-8
    assert "Speed-up over" in report and (tmp_path / "success-rates.png").stat().st_size


@pytest.mark.parametrize("header", ["", "user\titem\trating\ttime\n"])
def test_movielens_gains_on_the_means_for_low_rank_ratings(script, tmp_path, capsys, header):
    rng = np.random.default_rng(0)
    stars = np.clip(np.round(3 + low_rank(rng, (30, 40), 1)), 1, 5)
    lines = [f"{user + 1}\t{item + 1}\t{stars[user, item]:.0f}\t0\n" for user, item in np.ndindex(stars.shape)]
    (tmp_path / "u.data").write_text(header + "".join(rng.permutation(lines)[:1000]))
    script("movielens", tmp_path).main()
    report = capsys.readouterr().out
    means, both = map(float, report.split("| Mean | |")[1].split("|")[:2])
    assert report.startswith("1000 ratings by 30 users of 40 items") and both < 0.7 * means


@pytest.mark.parametrize("text", ["", "1::2::3\n", "1 2\n", "1 2 nan\n" * 100, "1 2 3\n"])
def test_movielens_refuses_other_files(script, tmp_path, capsys, text):
    (tmp_path / "u.data").write_text(text)
    with pytest.raises(SystemExit, match="2"):
        script("movielens", tmp_path / "u.data").main()
    assert "give u.data" in capsys.readouterr().err

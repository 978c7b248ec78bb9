import base64
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from support.series import moving_disc

import dmri
import phantoms
from dmri.cli import main


def test_a_series_is_an_array_and_plays_in_a_notebook():
    series = dmri.Series(moving_disc(), name='<script>"')
    assert np.asarray(series) is series.images and np.array(series) is not series.images
    np.testing.assert_array_equal(np.abs(series), np.abs(series.images))
    page = series._repr_html_()
    movie = Image.open(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]+)', page)[1])))
    assert movie.n_frames == series.frame_count and "<script>" not in page


def test_pyplot_shows_the_figures_and_keeps_only_the_latest():
    script = """
import matplotlib.pyplot as plt, numpy, dmri
series = dmri.Series(numpy.random.default_rng(0).random((2, 8, 8)))
figure = dmri.plot.montage(series)
assert plt.get_fignums() == [figure.number] and plt.gcf() is figure
figures = [dmri.plot.singular_values(series) for _ in range(22)]
assert len(plt.get_fignums()) < 20 and plt.gcf() is figures[-1]
"""
    subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", f"import os; os.environ['MPLBACKEND'] = 'agg'{script}"],
        check=True,
    )


@pytest.mark.parametrize("make", [phantoms.perfusion, phantoms.abdomen])
def test_the_default_window_clips_no_bolus(make):
    images = np.abs(make(96, 20).images)
    white = dmri.plot.montage(images).axes[0].images[0].get_clim()[1]
    assert white >= 0.97 * images.max()


def test_one_bright_pixel_does_not_darken_the_rest():
    images = np.ones((8, 32, 32))
    images[3, 5, 5] = 100
    assert dmri.plot.montage(images).axes[0].images[0].get_clim()[1] < 2


def test_pictures_take_a_window(tmp_path, capsys):
    series = dmri.Series(np.full((2, 8, 8), 3.0))
    assert dmri.plot.montage(series, window=(1, 5)).axes[0].images[0].get_clim() == (1, 5)
    dmri.save(tmp_path / "a.gif", series, window=(2, 6))
    dmri.save(tmp_path / "a.h5", series)
    assert main(["export", str(tmp_path / "a.h5"), "-o", str(tmp_path / "b.gif"), "--window", "0,4"]) == 0
    for name, grey in {"a.gif": 64, "b.gif": 191}.items():
        with Image.open(tmp_path / name) as movie:
            assert movie.convert("L").getpixel((4, 4)) == grey
    with pytest.raises(dmri.InputError, match="lower first"):
        dmri.save(tmp_path / "c.png", series, window=(5, 1))

import os
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from PIL import Image, ImageSequence
from support.series import moving_disc, patient_position, result_series

import dmri
from dmri import plot
from dmri.sampling.trajectories import radial_trajectory

LEFT, BACK, HEAD = np.eye(3)


def gif_frames(path):
    with Image.open(path) as movie:
        assert movie.info["loop"] == 0
        frames = [(np.array(one.convert("L")), one.info["duration"]) for one in ImageSequence.Iterator(movie)]
    return np.array([picture for picture, _ in frames]), [delay for _, delay in frames]


@pytest.mark.parametrize(
    ("interval", "count", "played"), [(0.0461, 20, 0.0461), (0.02, 20, 0.02), (0.008, 8, 0.008), (2.5, 20, 0.2)]
)
def test_the_gif_loops_in_true_time_unless_too_slow_with_one_window(tmp_path, interval, count, played):
    brightness = np.arange(1, 21.0)
    series = dmri.Series(brightness[:, None, None] * np.ones((8, 8)), geometry=dmri.Geometry(frame_interval=interval))
    pictures, delays = gif_frames(dmri.save(tmp_path / "a.gif", series)[0])
    assert len(pictures) == count and min(delays) >= 20
    assert sum(delays) == pytest.approx(20000 * played, abs=5)
    np.testing.assert_allclose(pictures[:, 4, 4], brightness[np.arange(count) * 20 // count] * 255 / 20, atol=0.51)


@pytest.mark.parametrize(
    ("right", "up"), [(LEFT, -BACK), (LEFT, HEAD), (BACK, HEAD)], ids=["axial", "coronal", "sagittal"]
)
@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("mirror", [1, -1])
def test_a_marker_shows_where_radiology_puts_it_however_it_was_encoded(tmp_path, right, up, turns, mirror):
    x, y = right, mirror * up
    for _ in range(turns):
        x, y = y, -x
    geometry = dmri.Geometry(pixel_size=(2, 1), centres=[0, 0, 0], directions=[x, y, np.cross(x, y)])
    rows, columns = np.indices((33, 65))[..., None]
    offsets = patient_position(geometry, (33, 65), 0, rows, columns) - (20 * right + 10 * up)
    series = dmri.Series((np.linalg.norm(offsets, axis=-1) < 7.5)[None], geometry=geometry)
    (picture,), _ = gif_frames(dmri.save(tmp_path / "a.gif", series)[0])
    millimetres = (np.argwhere(picture > 127) + 0.5 - np.divide(picture.shape, 2)) * 66 / max(picture.shape)
    np.testing.assert_allclose(millimetres.mean(axis=0), (-10, 20), atol=0.3)
    np.testing.assert_allclose(np.ptp(millimetres, axis=0), 14.5, atol=1)


def test_the_montage_has_one_window_square_millimetres_and_a_profile():
    truth = moving_disc()
    with matplotlib.rc_context({"image.origin": "lower", "image.aspect": "auto"}):
        *frames, profile = plot.montage(result_series(), slice=1).axes
    np.testing.assert_allclose([axes.images[0].get_array() for axes in frames], 0.9 * truth[1], rtol=1e-6)
    assert len({axes.images[0].get_clim() for axes in (*frames, profile)}) == 1
    assert all(axes.get_aspect() == 2 and axes.yaxis_inverted() for axes in frames)
    row = int(frames[0].lines[0].get_ydata()[0])
    assert truth[1, :, row].any()
    np.testing.assert_allclose(profile.images[0].get_array(), 0.9 * truth[1, :, row], rtol=1e-6)


def test_curves_are_those_of_the_data():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(size, 3)) + 1j * rng.normal(size=(size, 3)))[0] for size in (4, 30))
    series = dmri.Series((left * (8, 2, 1) @ right.T).reshape(4, 5, 6))
    np.testing.assert_allclose(
        plot.singular_values(series).axes[0].lines[0].get_ydata(), (1, 0.25, 0.125, 0), atol=1e-9
    )
    figure = plot.convergence(result_series())
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), np.geomspace(1, 0.2, 7))
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_sampling_and_maps_are_drawn_for_scans_and_series():
    series = result_series()
    np.testing.assert_array_equal(plot.sampling(series, slice=1).axes[1].images[0].get_array(), series.mask[1].T)
    trajectory = radial_trajectory(np.array([[0.0], [np.pi / 2]]), 16)
    scan = dmri.Scan(np.ones((2, 2, 1, 16)), maps=np.ones((2, 8, 8)) * [[[1]], [[0]]], trajectory=trajectory)
    along_kx, along_ky = (plot.sampling(scan, frame=frame).axes[0].images[0].get_array() for frame in (0, 1))
    assert along_kx.any(axis=1).sum() == along_ky.any(axis=0).sum() == 1
    first, second = np.split(plot.maps(scan).axes[0].images[0].get_array(), 2, axis=1)
    assert first.any() and not second.any()


@pytest.mark.parametrize("draw", [plot.sampling, plot.maps, plot.convergence, lambda one: plot.montage(one, slice=2)])
def test_what_cannot_be_drawn_is_named(draw):
    with pytest.raises(dmri.InputError, match=" no "):
        draw(dmri.Series(moving_disc()))


def test_exports_need_no_display_and_leave_matplotlib_alone(tmp_path):
    script = """
import sys, matplotlib, numpy, dmri
before = dict(matplotlib.rcParams)
for name in ("a.png", "a.gif", "a.html"):
    dmri.save(name, dmri.Series(numpy.zeros((1, 8, 8))))
assert dict(matplotlib.rcParams) == before and "matplotlib.pyplot" not in sys.modules
"""
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name} | {"MPLBACKEND": "TkAgg"}
    subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script], cwd=tmp_path, env=environment, check=True
    )
    assert len(list(tmp_path.iterdir())) == 3

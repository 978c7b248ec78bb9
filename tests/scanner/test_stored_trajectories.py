"""Trajectories in MRD readouts that contradict the header, have more columns, or have units of length."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.mrd import frame_readouts
from support.raw import spot
from support.scanner import cautions, codes, opened, random_complex, written

from dmri.core.errors import InputError
from dmri.sampling.trajectories import radial_trajectory

KSPACE = random_complex(2, 8, 32)
SPOKES = radial_trajectory(np.pi * np.arange(8)[None] / 8, 32)[0]
GRID = np.stack(np.meshgrid(*[np.arange(-16, 16) / 32] * 2, indexing="ij"), axis=-1)


def read(folder, points, *, kspace=KSPACE, kind="radial", mm=4.0, **options):
    parts = [frame_readouts(kspace, trajectory=points)]
    return opened(written(folder, (32, 32), parts, kind=kind, pixel_size=(mm, mm)), **options).read(0)


@pytest.mark.parametrize(
    "points",
    [SPOKES, GRID[::4], GRID[::-1], np.sin(np.pi * GRID) / 2, np.roll(GRID, 5, axis=0)],
    ids=["spokes", "skipped lines that the counter hides", "falling lines", "uneven samples", "another order"],
)
def test_a_stored_trajectory_beats_the_word_cartesian(tmp_path, points):
    scan = read(tmp_path, points, kspace=random_complex(2, len(points), 32), kind="cartesian")
    assert_allclose(scan.trajectory[0], points, atol=1e-6)


@pytest.mark.parametrize("scale", [0, 1, 32, 250])
def test_a_stored_grid_that_agrees_with_the_counters_stays_a_grid(tmp_path, scale):
    assert read(tmp_path, GRID * scale, kspace=spot(shape=(32, 32)), kind="cartesian").trajectory is None


@pytest.mark.parametrize(
    ("scale", "units"), [(250, None), (250, "1/m"), (2.5, "1/cm"), (0.25, None), (500 * np.pi, None), (7, 1 / 7)]
)
def test_units_of_length_follow_the_headers_pixel_size(tmp_path, scale, units):
    scan = read(tmp_path, SPOKES * scale, trajectory_units=units)
    assert_allclose(scan.trajectory[0], SPOKES, atol=1e-6)
    assert not cautions(scan)


@pytest.mark.parametrize(("mm", "scale"), [(1.9, 10 / 1.9), (1.2, 2 * np.pi / 1.2)], ids=["1/cm", "rad/mm"])
def test_units_that_fill_the_grid_win_over_those_that_nearly_do_but_not_in_silence(tmp_path, mm, scale):
    scan = read(tmp_path, SPOKES * scale, mm=mm)
    assert_allclose(scan.trajectory[0], SPOKES, atol=1e-6)
    assert "radians would fit too" in cautions(scan)


def test_a_unit_of_length_that_only_nearly_fits_gets_a_warning(tmp_path):
    assert "does not quite fill" in cautions(read(tmp_path, SPOKES * 215))


def test_readouts_without_gradients_are_left_out(tmp_path):
    scan = read(tmp_path, SPOKES * (np.arange(8) >= 2)[:, None, None])
    assert scan.point_mask[0].all(axis=1).tolist() == [False] * 2 + [True] * 6


def test_spokes_that_are_retraced_get_the_warning_of_echoes(tmp_path):
    assert "echoes=2" in cautions(read(tmp_path, SPOKES[::2].repeat(2, axis=0), spokes_per_frame=4))


@pytest.mark.parametrize(("scale", "said"), [(0.6, "most of the grid stays empty"), (1.2, "beyond it are left out")])
def test_declared_units_that_miss_the_edge_of_the_grid_get_a_warning(tmp_path, scale, said):
    scan = read(tmp_path, SPOKES * scale, trajectory_units="cycles-per-pixel")
    assert said in cautions(scan)
    assert scan.point_mask.sum() == (np.abs(SPOKES * scale) <= 0.5).all(axis=-1).sum()


def test_unknown_units_are_refused_with_the_scale_that_would_fit(tmp_path):
    with pytest.raises(InputError, match=r"trajectory_units=.0\.009998"):
        read(tmp_path, SPOKES * 100)


def with_column(values):
    return np.dstack([SPOKES, np.broadcast_to(values, SPOKES.shape[:2])])


def test_a_column_of_weights_is_named(tmp_path):
    scan = read(tmp_path, with_column(np.linalg.norm(SPOKES, axis=-1)))
    assert_allclose(scan.trajectory[0], SPOKES, atol=1e-6)
    assert "trajectory-weights" in codes(scan)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (with_column(SPOKES[..., 0] / 2), "is 3-D"),
        (with_column(np.arange(8)[:, None] % 2 / 2), "number the partitions by it"),
        (np.where(np.arange(8)[:, None, None] == 5, np.nan, SPOKES), r"first at index \(5, 0, 0\)"),
    ],
    ids=range(3),
)
def test_columns_that_cannot_be_used_are_refused(tmp_path, points, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, points)


def test_generated_spokes_pass_through_zero_at_the_readouts_own_centre_sample(tmp_path):
    parts = [frame_readouts(KSPACE[..., 10:], center_sample=6)]
    scan = opened(written(tmp_path, (32, 32), parts, kind="radial"), angle_step="golden").read(0)
    at_zero = (scan.trajectory[0] == 0).all(axis=-1)
    assert_allclose(scan.kspace[0][:, at_zero], KSPACE[..., 16])

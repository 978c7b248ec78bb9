import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from dmri import InputError, pattern
from dmri.sampling.analysis import Pattern
from dmri.sampling.patterns import PATTERNS

LINES = ["variable-density", "lattice", "golden-ratio", "vista"]
GRID = [*LINES, "poisson-disc", "pseudo-radial"]


@pytest.mark.parametrize("name", GRID)
@pytest.mark.parametrize("accel", [1.4, 4, 7.3])
def test_the_acceleration_includes_calibration_and_partial_fourier(name, accel):
    mask = pattern(name, shape=(64, 49), frames=5, accel=accel, calibration=6, partial_fourier=0.75).mask
    assert (mask.reshape(5, -1).sum(axis=1) == round(mask[0].size / accel)).all()
    assert not mask[:, :16].any()
    assert mask[:, 29:35].all() if name in LINES else mask[:, 29:35, 21:27].all()


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    name=st.sampled_from(GRID),
    shape=st.tuples(st.integers(1, 24), st.integers(1, 24)),
    frames=st.integers(1, 4),
    accel=st.floats(1, 1.3) | st.floats(1, 12) | st.floats(1, 600),
    calibration=st.none() | st.integers(0, 8),
    fraction=st.just(1.0) | st.floats(0.51, 1),
)
def test_every_request_is_met_exactly_or_refused(name, shape, frames, accel, calibration, fraction):
    size = shape[0] if name in LINES else shape[0] * shape[1]
    try:
        made = pattern(name, shape=shape, frames=frames, accel=accel, calibration=calibration, partial_fourier=fraction)
    except InputError:
        assert calibration or fraction < 1 or round(size / accel) < (max(shape) if name == "pseudo-radial" else 1)
        return
    assert (made.mask.reshape(frames, -1).sum(axis=1) == round(size / accel)).all()
    assert 0 <= made.peak_side_lobe <= 1


@pytest.mark.parametrize("lines", [32, 33])
@pytest.mark.parametrize(("width", "expected"), [(6, range(13, 19)), (7, range(13, 20))])
def test_calibration_is_centred_on_half_the_size(lines, width, expected):
    mask = pattern(shape=lines, frames=1, accel=lines / width, calibration=width).mask
    assert np.flatnonzero(mask).tolist() == list(expected)


@pytest.mark.parametrize("name", [name for name in GRID if name != "lattice"])
def test_the_seed_decides(name):
    first, again, other = (pattern(name, shape=48, frames=4, accel=4, calibration=4, seed=s).mask for s in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert not np.array_equal(first[0], first[1])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("spirals", {}, "choose one of"),
        ("vista", {"accel": 0.5}, "1 for full sampling"),
        ("vista", {"accel": np.nan}, "1 for full sampling"),
        ("vista", {"accel": 1000}, "at most 192"),
        ("vista", {"accel": 12, "calibration": 24}, "at most 8, or less calibration"),
        ("poisson-disc", {"accel": 100, "calibration": 24, "seed": 1}, "at most 64"),
        ("lattice", {"accel": 1, "partial_fourier": 0.75}, "at least 1.34"),
        ("lattice", {"accel": 2, "partial_fourier": 0.55, "calibration": 40}, "wider"),
        ("lattice", {"partial_fourier": 0.5}, "above 0.5"),
        ("lattice", {"calibration": -1}, "0 or more"),
        ("lattice", {"spokes": 13}, "no spokes"),
        ("lattice", {"frames": 0}, "1 or more"),
        ("lattice", {"shape": 12.5}, "whole number"),
        ("lattice", {"shape": 10**6}, "limit"),
        ("lattice", {"seed": -1}, "0 or more"),
        ("radial-golden", {"calibration": 8}, "no calibration"),
        ("radial-golden", {"accel": 4, "spokes": 13}, "one or the other"),
        ("spiral", {"accel": 500}, "no readout"),
    ],
)
def test_impossible_requests_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        pattern(name, **options)


@pytest.mark.parametrize("accel", [2, 4, 8])
def test_the_lattice_aliases_coherently_and_covers_k_space_in_one_period(accel):
    made = pattern("lattice", shape=64, frames=16, accel=accel)
    assert (made.mask[:accel].sum(axis=0) == 1).all()
    assert np.sum(made.point_spread > 1e-4) == accel
    assert made.peak_side_lobe == pytest.approx(1)


def longest_gap(lines):
    return np.diff(np.flatnonzero(lines), prepend=-1, append=len(lines)).max()


def test_golden_ratio_lines_cover_any_run_of_frames_evenly():
    mask = pattern("golden-ratio", shape=128, frames=30, accel=8).mask
    assert max(longest_gap(mask[start : start + 8].any(axis=0)) for start in range(23)) <= 5
    assert mask.any(axis=0).all()


def test_vista_keeps_samples_apart_in_k_t_and_leaves_no_line_out():
    def crowding(mask):
        outer = mask[:, np.abs(np.arange(128) - 64) > 12]
        return (np.sum(outer[1:] & outer[:-1]) + np.sum(outer[:, 1:] & outer[:, :-1])) / outer.sum()

    vista, random = (pattern(name, shape=128, frames=24, accel=6) for name in ("vista", "variable-density"))
    assert crowding(vista.mask) < crowding(random.mask) / 4
    assert not vista.unsampled_lines
    assert random.unsampled_lines


def test_poisson_discs_keep_their_distance_and_grow_outwards():
    points = np.argwhere(pattern("poisson-disc", shape=96, frames=1, accel=12, calibration=0).mask[0])
    gaps, radii = KDTree(points).query(points, 2)[0][:, 1], np.hypot(*(points - 48).T)
    assert gaps[radii > 40].min() > 2.5
    assert gaps[radii < 12].mean() < 0.6 * gaps[radii > 40].mean()


def test_pseudo_radial_points_lie_on_few_lines_through_the_centre():
    points = np.argwhere(pattern("pseudo-radial", shape=64, frames=1, accel=16).mask[0]) - 32
    far = points[np.hypot(*points.T) > 20]
    angles = np.sort(np.degrees(np.arctan2(*far.T)) % 180)
    assert 4 <= np.sum(np.diff(angles, append=angles[0] + 180) > 4) <= 5


@pytest.mark.parametrize(
    ("name", "degrees"), [("radial-uniform", 180 / 13), ("radial-golden", 111.2461), ("radial-tiny-golden", 23.6281)]
)
def test_spokes_step_by_their_angle(name, degrees):
    made = pattern(name, shape=32, frames=3, spokes=13)
    points = made.trajectory[..., 1] + 1j * made.trajectory[..., 0]
    assert np.allclose(points[0, 0], (np.arange(64) - 32) / 64)
    assert np.allclose(np.degrees(np.angle(points[:, 1:, -1] / points[:, :-1, -1])), degrees, atol=1e-3)
    assert len(np.unique(np.round(np.degrees(np.angle(points[..., -1])) % 180, 2))) == 39
    assert made.acceleration == pytest.approx(np.pi / 2 * 32 / 13)


@pytest.mark.parametrize("accel", [1, 5, 12])
def test_spiral_arms_are_the_asked_number_of_cells_apart_at_the_edge(accel):
    made = pattern("spiral", shape=192, frames=2, accel=accel)
    arms = made.trajectory[0] * 192
    assert not arms[:, 0].any()
    assert 95 < np.linalg.norm(arms, axis=-1).max() <= 96
    assert np.linalg.norm(np.diff(arms, axis=1), axis=-1).max() < 0.7
    gap = np.linalg.norm(arms[1] - arms[0, -1], axis=-1).min()
    assert gap == pytest.approx(accel, rel=0.06)
    assert made.acceleration == pytest.approx(accel, rel=0.01)


@pytest.mark.parametrize("name", PATTERNS)
def test_the_point_spread_function_is_the_explicit_transform(name):
    made = pattern(name, shape=(15, 12), frames=4, accel=3)
    waves = [np.exp(2j * np.pi * np.outer(np.arange(n) - n // 2, np.arange(n)) / n) for n in made.cells.shape]
    expected = np.abs(np.einsum("ft,yk,xl,tkl->fyx", *waves, made.cells, optimize=True)) / made.cells.sum()
    assert np.allclose(made.point_spread, expected, atol=1e-5)


def test_side_lobes_count_still_aliases_but_not_the_main_lobe():
    def lobe(lines):
        return Pattern(name="", image_shape=(128, 128), mask=np.tile(lines, (4, 1))).peak_side_lobe

    assert lobe(np.arange(128) % 2 == 0) == pytest.approx(1)
    assert lobe(np.ones(128, bool)) == pytest.approx(0, abs=1e-6)
    assert lobe(np.abs(np.arange(128) - 64) < 8) == pytest.approx(0.217, abs=0.01)  # the first side lobe of a sinc

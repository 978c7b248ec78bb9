"""Masks, maps and trajectories that are chosen by name, listed as angles, or given as tables."""

import numpy as np
import pytest
from support.array_files import samples, write_cfl, write_hdf5, write_mat5, write_npy, write_npz
from support.mrd import write_mrd
from support.spokes import GOLDEN, golden_spokes

from dmri import InputError, Scan, load, save

AXES, SPOKES = "frame,coil,y,x", "frame,coil,spoke,sample"
KSPACE, POINTS = samples(3, 2, 8, 16), golden_spokes(3, 8, 16)
MASK = np.arange(24).reshape(3, 8) % 3 == 0
MAPS = samples(2, 8, 16, seed=1)
ANGLES = GOLDEN * np.arange(24)


@pytest.mark.parametrize("write", [write_npz, write_hdf5, write_mat5])
def test_arrays_are_chosen_by_name_from_the_kspace_file_or_another(tmp_path, write):
    sides = {"r2": ~MASK, "r3": MASK, "espirit": MAPS, "walsh": 2 * MAPS}
    own, other = write(tmp_path / "own", kspace=KSPACE, **sides), write(tmp_path / "other", **sides)
    names = {"mask_variable": "r3", "maps_variable": "espirit"}
    for data, files in ((own, {}), (own, {"mask": own}), (KSPACE, {"mask": other, "maps": other})):
        scan = load(data, axes=AXES, **names, **files)
        np.testing.assert_array_equal(scan.mask, MASK)
        np.testing.assert_array_equal(scan.maps, MAPS)
    with pytest.raises(InputError, match="'r2', 'r3' could each be the mask; choose with mask_variable="):
        load(own, axes=AXES, mask=own)
    with pytest.raises(InputError, match=r"no array of numbers named 'r4'.*'r3'.*mask_variable="):
        load(own, axes=AXES, mask_variable="r4")


def test_kspace_is_never_its_own_maps_and_named_maps_are_never_the_kspace(tmp_path):
    path = write_npz(tmp_path / "a.npz", first=KSPACE[0], second=MAPS)
    for options in ({"variable": "first", "maps": path}, {"maps_variable": "second"}):
        scan = load(path, axes="coil,y,x", **options)
        np.testing.assert_array_equal([scan.kspace[0], scan.maps], [KSPACE[0], MAPS])


@pytest.mark.parametrize("name", ["measured", "gx,gy"])
def test_a_trajectory_is_chosen_by_name(tmp_path, name):
    arrays = {"traj": POINTS[::-1], "measured": POINTS, "gx": POINTS[..., 1], "gy": POINTS[..., 0]}
    scan = load(write_npz(tmp_path / "a.npz", kspace=KSPACE, **arrays), axes=SPOKES, trajectory_variable=name)
    np.testing.assert_array_equal(scan.trajectory, POINTS)


def test_a_name_needs_a_file_that_has_names(tmp_path):
    save(tmp_path / "scan.h5", Scan(KSPACE, MASK))
    with pytest.raises(InputError, match='with mask_variable="mask"'):
        load(KSPACE, axes=AXES, mask=f"{tmp_path / 'scan.h5'}:mask")
    with pytest.raises(InputError, match="give that as mask="):
        load(KSPACE, axes=AXES, mask_variable="m")
    with pytest.raises(InputError, match="leave out mask_variable="):
        load(tmp_path / "scan.h5", mask=write_npy(tmp_path / "m.npy", MASK), mask_variable="m")


def as_text(text):
    def write(path):
        path.write_text(text, "utf-8")
        return path

    return write


DEGREES = np.degrees(ANGLES)
LISTS = {
    "radians that run on": lambda path: ANGLES,
    "wrapped radians": lambda path: ANGLES % (2 * np.pi),
    "degrees that run on": lambda path: write_npy(path, DEGREES),
    "a row a frame": lambda path: write_npy(path, DEGREES.reshape(3, 8) % 360),
    "a column a frame": lambda path: write_mat5(path, a=ANGLES.reshape(3, 8).T),
    "among others": lambda path: write_mat5(path, flip=np.full(24, 8.0), theta=ANGLES),
    "BART": lambda path: write_cfl(path, ANGLES),
    "one a line": as_text("\n".join(f"{angle:.4f}" for angle in DEGREES)),
    "one line": as_text(", ".join(f"{angle % 360 - 360:.4f}°".replace("-", "\u2212") for angle in DEGREES)),
    "decimal commas": as_text("\n".join(f"{angle:.4f}".replace(".", ",") for angle in DEGREES)),
    "three decimals": as_text("\n".join(f"{n};{angle:.3f}".replace(".", ",") for n, angle in enumerate(DEGREES))),
    "numbered": as_text("\n".join(f"{n + 1} {angle:.6f}" for n, angle in enumerate(ANGLES))),
    "named, in no order": as_text(
        "spoke;flip angle;angle (deg)\n" + "\n".join(f"{n};8;{DEGREES[n]:.4f}" for n in np.roll(range(24), 5))
    ),
    "points": as_text("ky,kx\n" + "\n".join(f"{ky},{kx}" for ky, kx in POINTS.reshape(-1, 2))),
}


@pytest.mark.parametrize("form", LISTS)
def test_a_list_gives_the_spokes(tmp_path, form):
    scan = load(KSPACE, axes=SPOKES, trajectory=LISTS[form](tmp_path / "list"))
    np.testing.assert_allclose(scan.trajectory, POINTS, atol=1e-5)


def test_angles_beside_the_kspace_are_used_and_can_be_binned(tmp_path):
    stream = KSPACE.transpose(3, 0, 2, 1).reshape(16, 24, 2)
    path = write_mat5(tmp_path / "a.mat", kdata=stream, angles=ANGLES.reshape(3, 8).T)
    scan = load(path, axes="sample,spoke,coil", spokes_per_frame=8)
    np.testing.assert_allclose(scan.trajectory, POINTS, atol=1e-5)
    np.testing.assert_array_equal(scan.kspace, KSPACE)


def test_one_frames_angles_serve_every_frame_of_a_scanners_file(tmp_path):
    scan = load(write_mrd(tmp_path / "a.h5", KSPACE), trajectory=np.arange(8) * 22.5, image_shape=(16, 16))
    np.testing.assert_allclose(scan.trajectory[:, 4, 0], [[-0.5, 0]] * 3, atol=1e-6)


def test_unsure_units_are_a_warning_until_they_are_declared():
    angles = np.arange(24) * 37.0
    with pytest.warns(UserWarning, match='in degrees.*trajectory_units="radians"'):
        load(KSPACE, axes=SPOKES, trajectory=angles)
    for units, step in (("degrees", np.radians(37)), ("radians", 37)):
        ky, kx = load(KSPACE * 0 + 1, axes=SPOKES, trajectory=angles, trajectory_units=units).trajectory[0, 1, 0]
        assert (ky, kx) == pytest.approx((-0.5 * np.sin(step), -0.5 * np.cos(step)), abs=1e-6)


@pytest.mark.parametrize(
    ("form", "options", "message"),
    [
        (lambda path: ANGLES[:23], {}, "give 24 angles, one for each spoke, or 8 that"),
        (lambda path: np.r_[ANGLES[:23], np.nan], {}, r"index \(23,\)"),
        (as_text("spoke,angle\n0,\n1,\n"), {}, "name one angle"),
        (as_text("angle\n0\n1\nn/a\n"), {}, "row 4"),
        (lambda path: ANGLES, {"trajectory_units": "1/fov"}, "degrees or radians"),
        (lambda path: ANGLES, {"angle_step": "golden"}, "angle_step= does not apply"),
    ],
)
def test_a_doubtful_list_is_refused(tmp_path, form, options, message):
    with pytest.raises(InputError, match=message):
        load(KSPACE, axes=SPOKES, trajectory=form(tmp_path / "list"), **options)


def table(path, heading, rows):
    return as_text(heading + "\n" + "\n".join(",".join(map(str, row)) for row in rows))(path)


@pytest.mark.parametrize("heading", ["frame,ky", "Time,Line index", "phase,k_y", "rep,PE", ""])
@pytest.mark.parametrize("centre", [0, 4])
def test_a_mask_table_may_count_lines_from_the_centre(tmp_path, heading, centre):
    path = table(tmp_path / "m.csv", heading, np.argwhere(MASK) - (0, centre))
    np.testing.assert_array_equal(load(KSPACE, axes=AXES, mask=path).mask, MASK)


def test_a_mask_table_may_have_no_frames_or_have_partitions(tmp_path):
    scan = load(KSPACE, axes=AXES, mask=table(tmp_path / "m.csv", "ky", [[-4], [0], [3]]))
    np.testing.assert_array_equal(scan.mask, [[1, 0, 0, 0, 1, 0, 0, 1]] * 3)
    mask = np.random.default_rng(0).random((4, 3, 8)) < 0.5
    path = table(tmp_path / "m.csv", "kz,frame,ky", np.argwhere(mask) - (2, 0, 4))
    np.testing.assert_array_equal(load(samples(4, 3, 2, 8, 16), axes="z," + AXES, mask=path).mask, mask)


@pytest.mark.parametrize(
    ("heading", "rows", "message"),
    [
        ("frame,ky", [[0, -3], [1, 0], [2, 4]], "row 4: the line is not within -4 to 3"),
        ("ky", [[1], [2], [1]], "add a column frame"),
        ("shot,ky", [[0, 1], [1, 2]], "name exactly one of them frame"),
    ],
)
def test_a_doubtful_mask_table_is_refused(tmp_path, heading, rows, message):
    with pytest.raises(InputError, match=message):
        load(KSPACE, axes=AXES, mask=table(tmp_path / "m.csv", heading, rows))


@pytest.mark.filterwarnings("ignore:.*read as .* spoke angles in degrees")
@pytest.mark.parametrize(("turn", "count", "decimals"), [(180, 44, 12), (180, 150, 2), (360, 150, 12), (180, 304, 4)])
def test_even_degrees_are_not_taken_for_golden_radians(turn, count, decimals):
    degrees = np.round(np.arange(count) * turn / count, decimals)
    scan = load(samples(count, 8), axes="spoke,sample", trajectory=degrees)
    np.testing.assert_allclose(scan.trajectory[0, :, 0, 0], -0.5 * np.sin(np.radians(degrees)), atol=1e-6)


def test_golden_radians_are_not_taken_for_even_degrees():
    radians = np.round(np.arange(150) * np.pi * (3 - np.sqrt(5)), 4)  # steps of 2.39996
    scan = load(samples(150, 8), axes="spoke,sample", trajectory=radians)
    np.testing.assert_allclose(scan.trajectory[0, :, 0, 0], -0.5 * np.sin(radians), atol=1e-6)


def test_a_name_that_the_steps_contradict_is_doubted(tmp_path):
    with pytest.warns(UserWarning, match="in degrees.*if they are radians"):
        scan = load(KSPACE, axes=SPOKES, trajectory=write_npy(tmp_path / "golden_rad.npy", DEGREES))
    np.testing.assert_allclose(scan.trajectory, POINTS, atol=1e-5)


def test_a_table_of_too_many_frames_is_not_taken_for_a_picture(tmp_path):
    path = table(tmp_path / "m.csv", "# frames=8 lines=8\nframe,line", [(n, n) for n in range(8)])
    with pytest.raises(InputError, match="does not agree with the k-space as its mask"):
        load(KSPACE[..., :8], axes=AXES, mask=path)


def test_each_scan_of_a_file_keeps_to_its_own_companions(tmp_path):
    arrays = {"a/kspace": KSPACE, "a/mask": MASK, "a/maps": 2 * MAPS, "b/kspace": KSPACE, "b/maps": MAPS}
    with pytest.warns(UserWarning, match="'a/mask' .* is not used"):
        scan = load(write_hdf5(tmp_path / "two.h5", **arrays), axes=AXES, variable="b/kspace")
    assert scan.mask.all()
    np.testing.assert_array_equal(scan.maps, MAPS)


def test_real_maps_of_two_sets_could_be_two_parts():
    with pytest.warns(UserWarning, match="real and imaginary parts, join them"):
        load(KSPACE, axes=AXES, maps=np.stack([MAPS.real, MAPS.imag]))


def test_binning_blends_no_sets():
    scan = load(np.stack([KSPACE, KSPACE]), axes=f"set,{SPOKES}", trajectory=POINTS)
    with pytest.raises(InputError, match="sorted by set, which spokes_per_frame= would blend"):
        load(scan, spokes_per_frame=16)


def test_a_centre_line_is_a_whole_number():
    assert load(KSPACE, axes=AXES, centre_line=3.0).image_shape == (10, 16)
    with pytest.raises(InputError, match="whole number"):
        load(KSPACE, axes=AXES, centre_line=3.5)

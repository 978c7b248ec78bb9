"""Reading radial data: trajectories, their units, generated angles and binning."""

import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
from support.array_files import read_array, reorder, samples, write_cfl, write_mat5, write_npy, write_npz
from support.mrd import write_mrd
from support.spokes import golden_spokes, spiral_arms

from dmri import InputError, Scan, load
from dmri.io.native import write_scan
from dmri.records import Geometry

AXES = "frame,coil,spoke,sample"
KSPACE, POINTS, SHAPE = samples(4, 2, 5, 32), golden_spokes(4, 5, 32), (16, 24)
MAPS = samples(2, *SHAPE)


@pytest.fixture
def radial(tmp_path):
    """Loads KSPACE, with `points` as its trajectory file."""

    def read(points=None, **options):
        trajectory = None if points is None else write_npy(tmp_path / "t.npy", points)
        return load(write_npy(tmp_path / "k.npy", KSPACE), axes=AXES, trajectory=trajectory, **options)

    return read


def write_bart_trajectory(stem, points, shape):
    ky, kx = np.moveaxis(points * shape, -1, 0)
    return write_cfl(stem, np.stack([kx, ky, 0 * kx]), "direction,frame,spoke,sample")


def test_same_scan_in_every_format(tmp_path):
    write_scan(tmp_path / "kt.h5", Scan(KSPACE, maps=MAPS, trajectory=POINTS))
    maps, bart_points = (
        write_cfl(tmp_path / "s", MAPS, "coil,y,x"),
        write_bart_trajectory(tmp_path / "t", POINTS, SHAPE),
    )
    matlab_axes, joined = "sample,spoke,coil,frame", (POINTS[..., 1] + 1j * POINTS[..., 0]).T
    matlab = reorder(KSPACE, AXES, matlab_axes)
    grasp = reorder(KSPACE, AXES, "sample,frame,spoke,coil").reshape(32, 20, 2)
    grasp_points = joined.swapaxes(1, 2).reshape(32, 20)
    by_mrd = {"maps": maps, "image_shape": SHAPE}
    for path, options in [
        (tmp_path / "kt.h5", {}),
        (write_cfl(tmp_path / "k", KSPACE, AXES), {"trajectory": bart_points, "maps": maps}),
        (write_npz(tmp_path / "a.npz", kspace=KSPACE, traj=POINTS, maps=MAPS), {"axes": AXES}),
        (write_npy(tmp_path / "a.npy", KSPACE), {"axes": AXES, "trajectory": tmp_path / "kt.h5", "maps": maps}),
        (write_mat5(tmp_path / "a.mat", kdata=matlab, k=joined, b1=MAPS.T), {"axes": matlab_axes}),
        (write_mat5(tmp_path / "b.mat", raw=matlab, traj=POINTS.T[::-1], b1=MAPS.T), {"axes": matlab_axes}),
        (
            write_mat5(tmp_path / "c.mat", kdata=grasp, k=grasp_points, b1=MAPS.T, w=abs(grasp_points)),
            {"spokes_per_frame": 5},
        ),
        (write_mrd(tmp_path / "a.mrd", KSPACE, trajectory=POINTS), by_mrd),
        (write_mrd(tmp_path / "b.mrd", KSPACE, trajectory=-POINTS), {"trajectory": bart_points, **by_mrd}),
    ]:
        scan = load(path, **options)
        np.testing.assert_array_equal(scan.kspace, KSPACE, str(path))
        np.testing.assert_allclose(scan.trajectory, POINTS, atol=1e-6, err_msg=str(path))
        np.testing.assert_array_equal(scan.maps, MAPS)
        assert scan.image_shape == SHAPE
        assert not any("generated" in note for note in scan.notes)


SCALES = {"cycles-per-pixel": 1, "1/fov": np.array(SHAPE), "radians": 2 * np.pi}


@pytest.mark.parametrize("units", SCALES)
def test_units(radial, units):
    points = POINTS * SCALES[units]
    for declared in (None, units.upper()):
        scan = radial(points, trajectory_units=declared, image_shape=SHAPE)
        np.testing.assert_allclose(scan.trajectory, POINTS, atol=1e-6)
        assert any(f"taken as {units}" in note for note in scan.notes)
    for wrong in set(SCALES) - {units}:
        with pytest.raises(InputError, match="trajectory_units="):
            radial(points, trajectory_units=wrong)
        if (units, wrong) != ("radians", "1/fov"):  # on a grid this small, that is the same scan interpolated
            with pytest.raises(InputError, match=f'try trajectory_units="{units}"'):
                radial(points, trajectory_units=wrong, image_shape=SHAPE)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        (POINTS * 1.5, {"image_shape": SHAPE}, "does not tell its units"),
        (POINTS * 1.05, {"image_shape": SHAPE, "trajectory_units": "cycles-per-pixel"}, "ends at 0.5"),
        (POINTS * 500, {}, "unknown units"),
        (POINTS * np.nan, {}, "NaN"),
        (POINTS, {"trajectory_units": "1/inch"}, "choose one of"),
        (POINTS, {"trajectory_units": "1/m"}, "need a pixel size"),
        (POINTS, {"angle_step": 10}, "angle_step= does not apply"),
        (POINTS, {"uncentred": True}, "for Cartesian data"),
        (POINTS[:, :4], {}, r"\(frame, spoke, sample, direction\) = \(4, 5, 32, 2\)"),
        (POINTS[..., [0, 0, 1]], {}, "leaves the .* plane"),
        (spiral_arms(4, 5, 32, 3), {}, "image_shape="),
        (None, {"trajectory_units": "radians"}, "trajectory_units= does not apply"),
        (None, {"angle_step": "gold"}, "degrees, or golden"),
        (None, {"angle_step": 0}, "one line"),
        (None, {"spokes_per_frame": 21}, "20 spokes in all"),
    ],
)
def test_refusals(radial, points, options, message):
    with pytest.raises(InputError, match=message):
        radial(points, **options)


def test_image_size_follows_from_the_trajectory(radial):
    assert radial(POINTS).image_shape == radial(POINTS * 2 * np.pi).image_shape == (32, 32)
    assert radial(POINTS * 16, trajectory_units="1/fov").image_shape == (16, 16)


@pytest.mark.parametrize(
    ("step", "degrees"), [("golden", 111.246118), ("tiny-golden", 23.628143), ("-12.5", -12.5), ("uniform", 36)]
)
def test_generated_angles(radial, step, degrees):
    scan = radial(angle_step=step, angle_start=90)
    numbers = np.arange(20).reshape(4, 5) % (5 if step == "uniform" else 20)
    expected = np.exp(1j * np.radians(90 + degrees * numbers))[..., None] * (np.arange(32) - 16) / 32
    np.testing.assert_allclose(scan.trajectory[..., 1] + 1j * scan.trajectory[..., 0], expected, atol=1e-5)
    assert f"{degrees:.6g} degrees apart" in scan.notes[0]
    assert "first at 90 degrees" in scan.notes[0]


def test_assumed_angles_warn(radial):
    with pytest.warns(UserWarning, match=r"111\.246 degrees.*angle_step="):
        np.testing.assert_allclose(radial().trajectory, POINTS, atol=1e-6)


def test_binning_any_source(tmp_path):
    scan = Scan(KSPACE, trajectory=POINTS, image_shape=SHAPE, geometry=Geometry(frame_interval=0.05))
    write_scan(tmp_path / "k.h5", scan)
    found = load(tmp_path / "k.h5", spokes_per_frame=3)
    assert found.kspace.shape == (6, 2, 3, 32)
    for frame, spoke in np.ndindex(6, 3):
        old_frame, old_spoke = divmod(3 * frame + spoke, 5)
        np.testing.assert_array_equal(found.kspace[frame, :, spoke], KSPACE[old_frame, :, old_spoke])
        np.testing.assert_array_equal(found.trajectory[frame, spoke], scan.trajectory[old_frame, old_spoke])
    assert found.geometry.frame_interval == pytest.approx(0.03)
    assert "the last 2 are left out" in found.notes[-1]


@pytest.mark.parametrize("with_kz", [False, True])
def test_stack_of_stars(tmp_path, with_kz):
    kspace, points = samples(3, 2, 20, 32), POINTS.reshape(20, 32, 2)
    if with_kz:
        points = np.stack([np.insert(points, 0, kz / 3, axis=-1) for kz in (-1, 0, 1)])
    path = write_npz(tmp_path / "k.npz", kspace=kspace, trajectory=points)
    scan = load(path, axes="z,coil,spoke,sample", spokes_per_frame=5)
    assert scan.volume
    np.testing.assert_array_equal(scan.kspace, kspace.reshape(3, 2, 4, 5, 32).swapaxes(1, 2))
    np.testing.assert_allclose(scan.trajectory, [POINTS] * 3, atol=1e-6)


def test_bart_spokes_without_a_trajectory(tmp_path):
    with pytest.raises(InputError, match=r'trajectory=FILE.*axes="x,y,coil,frame"'):
        load(write_cfl(tmp_path / "k", KSPACE, AXES))


@pytest.mark.skipif(not shutil.which("bart"), reason="needs bart")
def test_same_way_up_as_bart(tmp_path):
    for command in ("traj -r -x 32 -y 25 t", "phantom -k -t t k", "nufft -a -d 32:32:1 t k image"):
        subprocess.run(["bart", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    scan = load(tmp_path / "k", trajectory=tmp_path / "t")
    assert scan.image_shape == (32, 32)
    along_y, along_x = np.exp(2j * np.pi * scan.trajectory.reshape(-1, 2).T[..., None] * (np.arange(32) - 16))
    adjoint = np.einsum("k,ky,kx->yx", scan.kspace.ravel(), along_y, along_x, optimize=True)
    barts = read_array(tmp_path / "image").T

    def error(image):
        return np.linalg.norm(image / np.linalg.norm(image) - barts / np.linalg.norm(barts))

    mirrors = [adjoint.T, *(np.roll(np.flip(adjoint, axis), 1, axis) for axis in (0, 1, (0, 1)))]
    assert error(adjoint) < 0.1 * min(map(error, mirrors))


def test_real_heart(shared):
    path = shared / "data" / "raw" / "radial-cardiac.mat"
    scan, stored = load(path), scipy.io.loadmat(path)
    np.testing.assert_array_equal(scan.kspace[0], stored["rawdata"].T.astype(np.complex64))
    np.testing.assert_allclose(scan.trajectory[0] @ [1j, 1], stored["k"].T, atol=1e-6)
    assert scan.image_shape == (256, 256)

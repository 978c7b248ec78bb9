import shutil
import subprocess

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat
from support.series import oblique_geometry, random_series

import dmri
from dmri.io.images.loading import load_images

IMAGES = np.arange(4 * 10 * 12.0).reshape(4, 10, 12)


@pytest.mark.parametrize("extension", [".h5", ".mat", ".cfl", ".npy", ".npz"])
@pytest.mark.parametrize("shape", [(3, 5, 11, 14), (5, 11, 14), (1, 11, 14), (3, 1, 11, 14)])
def test_what_is_written_reads_back(tmp_path, extension, shape):
    series = random_series(oblique_geometry((0, 9, 18) if len(shape) == 4 else (0,)), shape)
    back = load_images(dmri.save(tmp_path / f"a{extension}", series)[0])
    assert back.images.shape == shape
    np.testing.assert_array_equal(back.images, series.images)
    if extension in (".h5", ".mat", ".npz"):
        assert back.geometry.describe() == series.geometry.describe()
        np.testing.assert_array_equal(back.geometry.centres, series.geometry.centres)
        np.testing.assert_array_equal(back.geometry.directions, series.geometry.directions)


def test_matlab_gets_the_documented_name_and_order(tmp_path):
    series = random_series()
    variables = loadmat(dmri.save(tmp_path / "a.mat", series)[0])
    np.testing.assert_array_equal(variables["images"], np.einsum("styx->yxts", series.images))
    assert (variables["axis_order"], variables["frame_interval"]) == ("y,x,frame,slice", 0.037)


@pytest.mark.skipif(not shutil.which("bart"), reason="needs bart")
def test_bart_finds_time_and_slices_in_its_own_dimensions(tmp_path):
    series = random_series()
    dmri.save(tmp_path / "a.cfl", series)
    subprocess.run(["bart", "slice", "0", "7", "10", "3", "13", "2", "a", "b"], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "b.cfl", np.complex64), series.images[2, 3, :, 7])


@pytest.mark.parametrize("frames", [1, 5])
def test_the_planes_of_a_volume_lie_in_barts_third_dimension(tmp_path, frames):
    series = random_series(shape=(3, frames, 11, 14), volume=True)
    path, header = dmri.save(tmp_path / "a.cfl", series)
    sizes = list(map(int, header.read_text().splitlines()[1].split()))
    assert sizes == [14, 11, 3, *[1] * 7, frames, *[1] * 5]
    np.testing.assert_array_equal(np.fromfile(path, np.complex64), series.images.swapaxes(0, 1).ravel())
    back = load_images(path)
    assert back.volume
    np.testing.assert_array_equal(back.images, series.images)


def write_hdf5(path, name, values, **attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=values).attrs.update(attributes)


def write_bart(path, values):
    path.with_suffix(".hdr").write_text("# Dimensions\n12 10 4\n")
    values.astype(np.complex64).tofile(path)


@pytest.mark.parametrize(
    ("name", "write", "axes"),
    [
        ("a.mat", lambda path: savemat(path, {"new": IMAGES.T, "tr": 3.0}), "x,y,frame"),
        ("a.h5", lambda path: write_hdf5(path, "study/data", IMAGES), "frame,y,x"),
        ("a.npy", lambda path: np.save(path, IMAGES.transpose(1, 2, 0)), "y,x,frame"),
        ("a.cfl", lambda path: write_bart(path, IMAGES), "x,y,frame"),
    ],
)
def test_ambiguous_axes_are_refused_until_named(tmp_path, name, write, axes):
    write(tmp_path / name)
    with pytest.raises(dmri.InputError, match=r"axes of .*\d+, \d+, \d+.* axes="):
        load_images(tmp_path / name)
    np.testing.assert_array_equal(load_images(tmp_path / name, axes=axes).images, IMAGES)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.save(file, np.asfortranarray(IMAGES.astype(">f8"))),
        lambda file: np.savez(file, cine=IMAGES, spacing=[1, 2]),
        lambda file: write_hdf5(file, "images", IMAGES),
        lambda file: write_hdf5(file, "data", IMAGES.T, axes="x,y,frame"),
    ],
)
def test_files_are_known_by_content(tmp_path, write):
    with (tmp_path / "a.nii").open("w+b") as file:
        write(file)
    np.testing.assert_array_equal(load_images(tmp_path / "a.nii").images, IMAGES)


def test_one_of_several_arrays_must_be_named(tmp_path):
    np.savez(tmp_path / "a.npz", rest=IMAGES, stress=2 * IMAGES)
    with pytest.raises(dmri.InputError, match=r"'rest'.*'stress'.*variable="):
        load_images(tmp_path / "a.npz")
    np.testing.assert_array_equal(load_images(tmp_path / "a.npz", variable="stress").images, 2 * IMAGES)


def test_a_kt_file_gives_its_reference(tmp_path):
    series = random_series()
    kspace = np.ones((3, 5, 1, 11, 14))
    dmri.save(tmp_path / "a.h5", dmri.Scan(kspace, reference=series.images, geometry=series.geometry))
    back = load_images(tmp_path / "a.h5")
    np.testing.assert_array_equal(back.images, series.images)
    np.testing.assert_array_equal(back.geometry.centres, series.geometry.centres)
    dmri.save(tmp_path / "a.h5", dmri.Scan(kspace))
    with pytest.raises(dmri.InputError, match="dmri recon"):
        load_images(tmp_path / "a.h5")


@pytest.mark.parametrize("extension", [".h5", ".nii", ".nii.gz", ".mat", ".cfl", ".npy"])
def test_a_file_cut_in_half_is_refused(tmp_path, extension):
    path = dmri.save(tmp_path / f"a{extension}", random_series())[0]
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(dmri.InputError, match="truncated or damaged"):
        load_images(path)


def test_what_is_no_image_series_is_refused(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("images", (4, 100000, 100000), "f4", chunks=(1, 8, 8))
    np.save(tmp_path / "nan.npy", IMAGES * np.nan)
    np.savez(tmp_path / "raw.npz", kspace=IMAGES * 1j)
    dmri.save(tmp_path / "a.gif", dmri.Series(IMAGES))
    (tmp_path / "empty").mkdir()
    causes = {"huge.h5": "limit", "nan.npy": "NaN", "raw.npz": "k-space", "a.gif": "picture", "empty": "no DICOM"}
    for name, cause in {**causes, "missing.nii": "does not exist"}.items():
        with pytest.raises(dmri.InputError, match=cause):
            load_images(tmp_path / name)

"""MATLAB and NIfTI files of every kind that SciPy and nibabel read, with those libraries as the judges."""

import io
import json
import struct
import warnings
import zlib
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support.array_files import read_array, samples, write_mat5, write_mat73

from dmri import InputError, load, load_images
from dmri.cli import main
from dmri.io.arrays import open_container

KSPACE = samples(6, 5, 2, 3)
AXES = "x,y,coil,frame"


def arrays_in(value):
    """Every array of numbers in what SciPy gives, but for the workspaces of function handles."""
    if scipy.sparse.issparse(value):
        return [value.toarray()]
    if not isinstance(value, np.ndarray) or not value.size or isinstance(value, scipy.io.matlab.MatlabFunction):
        return []
    if value.dtype.names:
        return [array for field in value.dtype.names for item in value.flat for array in arrays_in(item[field])]
    if value.dtype.hasobject:
        return [array for item in value.flat for array in arrays_in(item)]
    return [value] if value.dtype.kind in "biufc" else []


def test_every_array_in_scipys_own_files():
    checked = 0
    for path in (Path(scipy.io.__file__).parent / "matlab" / "tests" / "data").glob("*.mat"):
        try:
            with warnings.catch_warnings(action="ignore"):
                variables = scipy.io.loadmat(path)
        except (ValueError, NotImplementedError, MemoryError, OSError, zlib.error):
            continue
        if expected := [array for name, value in variables.items() if name[0] != "_" for array in arrays_in(value)]:
            container = open_container(path)
            found = [array.read() for array in {**container.packed(), **container.arrays}.values()]
            assert all(any(np.array_equal(array, ours) for ours in found) for array in expected), path.name
            checked += 1
    if not checked:
        pytest.skip("this SciPy has no test data")


def test_a_stream_that_is_never_ended(tmp_path):
    plain, packer = io.BytesIO(), zlib.compressobj()
    scipy.io.savemat(plain, {"k": KSPACE})
    packed = packer.compress(plain.getvalue()[128:]) + packer.flush(zlib.Z_SYNC_FLUSH)
    (tmp_path / "a.mat").write_bytes(plain.getvalue()[:128] + struct.pack("<II", 15, len(packed)) + packed)
    np.testing.assert_array_equal(read_array(tmp_path / "a.mat"), KSPACE)


def write_cell73(path, frames):
    write_mat73(path, **{f"#refs#/{number}": frame for number, frame in enumerate(frames)})
    with h5py.File(path, "r+") as file:
        references = [[file[f"#refs#/{number}"].ref] for number in range(len(frames))]
        file.create_dataset("raw", data=references, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")
    return path


def write_cell5(path, frames):
    cell = np.empty(len(frames), object)
    cell[:] = frames
    return write_mat5(path, raw=cell, times=np.arange(3.0))


def write_structs(path, frames):
    return write_mat5(path, raw=np.array([(frame, "text") for frame in frames], [("data", object), ("name", object)]))


@pytest.mark.parametrize(
    ("write", "second"), [(write_cell5, "raw{2}"), (write_cell73, "raw{2}"), (write_structs, "raw(2).data")]
)
def test_frames_in_cells_or_structs_are_read_together_or_alone(tmp_path, write, second):
    path = write(tmp_path / "a.mat", [KSPACE[..., frame] for frame in range(3)])
    np.testing.assert_array_equal(load(path, axes=AXES).kspace, KSPACE.T)
    np.testing.assert_array_equal(load(path, axes="x,y,coil,slice").kspace[:, 0], KSPACE.T)
    np.testing.assert_array_equal(load(path, axes=AXES, variable=second).kspace[0], KSPACE.T[1])


def write_sparse73(path, mask):
    with h5py.File(write_mat73(path), "r+") as file:
        file.create_group("mask").update(data=mask.data.astype("u1"), ir=mask.indices, jc=mask.indptr)
        file["mask"].attrs["MATLAB_sparse"] = mask.shape[0]


@pytest.mark.parametrize("version", ["4", "5", "7.3"])
def test_a_sparse_mask(tmp_path, version):
    mask = scipy.sparse.csc_array(np.arange(30).reshape(6, 5) % 4 > 0)
    if version == "7.3":
        write_sparse73(tmp_path / "m.mat", mask)
    else:
        scipy.io.savemat(tmp_path / "m.mat", {"mask": mask.astype(float)}, format=version)
    scan = load(KSPACE, axes=AXES, mask=tmp_path / "m.mat")
    np.testing.assert_array_equal(scan.mask, [mask.toarray().T] * 3)


def test_a_sparse_index_outside_its_matrix_is_damage(tmp_path):
    mask = scipy.sparse.csc_array(np.ones((6, 5)))
    mask.indices[-1] = 10**6
    write_sparse73(tmp_path / "m.mat", mask)
    with pytest.raises(InputError, match="damaged"):
        read_array(tmp_path / "m.mat")


def test_every_nifti_file_in_nibabels_own_folder():
    paths = list((Path(nibabel.__file__).parent / "tests" / "data").glob("*.nii*"))
    if not paths:
        pytest.skip("this nibabel has no test data")
    for path in paths:
        np.testing.assert_allclose(read_array(path).squeeze(), nibabel.load(path).get_fdata(), rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "written", "named"),
    [
        (nibabel.Nifti1Image, "a.nii.bz2", "a.nii.bz2"),
        (nibabel.Nifti1Pair, "a.img", "a.hdr"),
        (nibabel.Nifti1Pair, "a.img.gz", "a.img.gz"),
        (nibabel.Nifti2Pair, "A.IMG", "A.IMG"),
        (nibabel.Spm2AnalyzeImage, "a.img", "a.img"),
    ],
)
def test_pairs_and_other_compressions(tmp_path, kind, written, named):
    values = abs(KSPACE)
    kind(values, np.diag([2.0, 3, 4, 1]), dtype=np.int16).to_filename(tmp_path / written)
    series = load_images(tmp_path / named)
    np.testing.assert_allclose(series.images, values.transpose(2, 3, 1, 0), atol=1e-3)
    assert (series.geometry.pixel_size, series.geometry.thickness) == ((3, 2), 4)


def test_the_header_of_a_pair_is_not_lost_to_barts(tmp_path):
    nibabel.Nifti1Pair(abs(KSPACE), np.eye(4)).to_filename(tmp_path / "a.img")
    assert main(["export", str(tmp_path / "a.img"), "-o", str(tmp_path / "a.cfl"), "--force"]) == 2
    assert load_images(tmp_path / "a.img").frame_count == 3


def test_colours_and_nan_are_read_with_a_warning(tmp_path):
    colours = np.zeros((4, 5, 1, 2), [(name, "u1") for name in "RGB"])
    colours["R"], colours["B"] = 30, 60
    holes = np.full(colours.shape, 30, np.float32)
    holes[3, 1, 0, 1] = np.nan
    for values, message, total in ((colours, "colours", 1200), (holes, r"NaN.*\(3, 1, 0, 1\)", 1170)):
        nibabel.Nifti1Image(values, np.eye(4)).to_filename(tmp_path / "a.nii")
        with pytest.warns(UserWarning, match=message):
            assert load_images(tmp_path / "a.nii").images.sum() == total


def test_a_volume_that_is_placed_in_the_patient_is_read_as_slices(tmp_path):
    affine = nibabel.affines.from_matvec(np.eye(3), (-90, 20, 7))
    nibabel.Nifti1Image(abs(KSPACE[:, :, 0]), affine).to_filename(tmp_path / "a.nii")
    with pytest.warns(UserWarning, match='axes="x,y,frame"'):
        assert load_images(tmp_path / "a.nii").images.shape == (3, 1, 5, 6)


def frames_in_cells():
    cells = np.empty(KSPACE.shape[-1], object)
    cells[:] = [KSPACE[..., frame] for frame in range(len(cells))]
    return cells


def test_plain_maps_are_not_taken_for_the_kspace_in_cells(tmp_path):
    maps = samples(6, 5, 2, seed=1)
    scan = load(write_mat5(tmp_path / "a.mat", raw=frames_in_cells(), sens=maps), axes=AXES)
    np.testing.assert_array_equal(scan.kspace, KSPACE.T)
    np.testing.assert_array_equal(scan.maps, maps.T)


def test_info_sees_kspace_in_cells_and_a_mask_in_a_struct(tmp_path, capsys):
    path = write_mat5(tmp_path / "a.mat", kdata=frames_in_cells(), te=np.arange(4.0))
    assert main(["info", str(path)]) == 2
    assert "the axes of 'kdata'" in capsys.readouterr().err
    mask = np.arange(15).reshape(5, 3) % 5 == 0
    path = write_mat5(tmp_path / "b.mat", scan={"kspace": KSPACE, "mask": mask})
    assert main(["info", str(path), "--axes", AXES, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["acceleration"] == pytest.approx(5)


@pytest.mark.parametrize("name", ["noise", "noiseData", "noise_scan"])
def test_a_noise_scan_is_not_taken_for_the_kspace_in_cells(tmp_path, name):
    path = write_mat5(tmp_path / "a.mat", raw=frames_in_cells(), **{name: samples(*KSPACE.shape, seed=1)})
    np.testing.assert_array_equal(load(path, axes=AXES).kspace, KSPACE.T)

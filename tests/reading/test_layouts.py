"""Layouts that are known without flags, and the messages where they are not."""

from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
from support.array_files import (
    read_array,
    reorder,
    samples,
    write_cfl,
    write_hdf5,
    write_mat5,
    write_mat73,
    write_nifti,
    write_npy,
    write_npz,
)
from support.mrd import header_xml

from dmri import InputError, load
from dmri.core.arrays import fftc, ifftc
from dmri.io.arrays import open_container

AXES = "slice,frame,coil,y,x"
KSPACE = samples(2, 4, 10, 6, 7)


@pytest.mark.parametrize("write", [write_mat5, write_mat73])
def test_matlab_versions_give_the_authors_order(tmp_path, write):
    array = samples(2, 3, 4, 5, 6)
    np.testing.assert_array_equal(read_array(write(tmp_path / "a.mat", a=array)), array)


def test_files_that_matlab_wrote():
    """SciPy ships files from many versions of MATLAB, big-endian ones among them."""
    folder = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
    kinds = ("complex", "double", "3dmatrix", "matrix", "minus", "multi", "struct", "structnest", "bool")
    paths = [path for kind in kinds for path in folder.glob(f"test{kind}_[678]*.mat")]
    if not paths:
        pytest.skip("this SciPy has no test data")
    for path in paths:
        for name, array in open_container(path).arrays.items():
            variable, *fields = name.split(".")
            expected = scipy.io.loadmat(path)[variable]
            for field in fields:
                expected = expected[0, 0][field]
            assert array.shape == expected.shape
            np.testing.assert_array_equal(array.read(), expected)
    np.testing.assert_allclose(read_array(folder / "testhdf5_7.4_GLNX86.mat"), [np.arange(9) * np.pi / 4])


@pytest.mark.parametrize(
    ("name", "axes", "part"),
    [
        ("kspace_full", "x,y,coil,slice,frame", np.s_[:]),
        ("kspace_sub04", "x,y,coil,slice,frame", np.s_[:]),
        ("kus", "x,y,coil,slice,frame", np.s_[:]),
        ("kspace_single_full", "x,y,slice,frame,coil", np.s_[:, :, :1]),
        ("kspace_full", "x,y,coil,slice,frame", np.s_[:, :1]),
    ],
)
def test_cmrxrecon(tmp_path, name, axes, part):
    stored = reorder(KSPACE[part], AXES, axes)
    scan = load(write_mat73(tmp_path / "cine.h5", **{name: stored[..., 0] if stored.shape[-1] == 1 else stored}))
    np.testing.assert_array_equal(scan.kspace, KSPACE[part])
    assert "CMRxRecon" in scan.notes[0]


@pytest.mark.parametrize(("name", "shape"), [("kspace", (6, 7, 10, 2, 4)), ("kspace_full", (6, 7, 4, 3))])
def test_a_common_name_alone_leaves_doubt(tmp_path, name, shape):
    with pytest.warns(UserWarning, match="if not, give axes="):
        load(write_mat73(tmp_path / "a.mat", **{name: samples(*shape)}))


@pytest.mark.parametrize("options", [{}, {"axes": "x,y,frame,coil", "variable": "kdata"}])
def test_low_rank_sparse_demo_keeps_place_and_phase(tmp_path, options):
    images, maps = samples(4, 1, 6, 8), samples(3, 6, 8, seed=1)
    kdata = reorder(ifftc(images * maps), "frame,coil,y,x", "x,y,frame,coil")
    path = write_mat5(tmp_path / "perf.mat", kdata=kdata, b1=maps.T, k=3)
    scan = load(path, **options)
    np.testing.assert_allclose(scan.kspace, fftc(images * maps), atol=1e-5)
    np.testing.assert_array_equal(scan.maps, maps)
    np.testing.assert_allclose(load(path, conjugate=False).kspace, ifftc(images * maps), atol=1e-5)


@pytest.mark.parametrize("coils", [np.s_[:], 0])
def test_fastmri(tmp_path, coils):
    kspace = samples(3, 1, 4, 12, 16)
    kspace[..., [0, 1, -1], :] = 0
    xml = header_xml((12, 16), (14, 8), pixel_size=(0.4, 0.5), thickness=3)
    stored = kspace[:, 0, coils].swapaxes(-1, -2)
    scan = load(write_hdf5(tmp_path / "knee.h5", kspace=stored, ismrmrd_header=xml, mask=np.ones(12)))
    np.testing.assert_array_equal(scan.kspace, kspace[:, :, :1] if coils == 0 else kspace)
    np.testing.assert_array_equal(np.flatnonzero(~scan.mask[0, 0]), [0, 1, 11])
    assert scan.image_shape == (12, 8)
    assert (*scan.geometry.pixel_size, scan.geometry.thickness) == pytest.approx((0.4, 0.5, 3))


def test_hdf5_axes_attribute_and_integer_records(tmp_path):
    records = np.zeros((4, 6, 7), [("r", ">i2"), ("i", ">i2")])
    records["r"], records["i"] = np.arange(7) + 1, -3
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("raw", data=records).attrs["axes"] = ["coil", "y", "x"]
    np.testing.assert_array_equal(load(tmp_path / "a.h5").kspace, np.broadcast_to(np.arange(7) + 1 - 3j, (1, 4, 6, 7)))


@pytest.mark.parametrize("axes", ["x,y,slice,frame", "y,x,slice,frame"])
@pytest.mark.parametrize("handedness", [1, -1])
def test_nifti_geometry(tmp_path, axes, handedness):
    affine = np.eye(4)
    affine[:3, :3] = nibabel.eulerangles.euler2mat(0.3, -0.5, 0.8) * (1.25, 2.0, 7.0 * handedness)
    affine[:3, 3] = (11, -23, 40)
    image = nibabel.Nifti1Image(samples(8, 7, 3, 4), affine)
    image.header.set_xyzt_units("mm", "msec")
    image.header["pixdim"][4] = 35
    image.to_filename(tmp_path / "k.nii.gz")
    scan = load(tmp_path / "k.nii.gz", axes=axes)
    geometry, (ny, nx), (y, x) = scan.geometry, scan.image_shape, (1, 5)
    offsets = np.array([(x - nx // 2) * geometry.pixel_size[1], (y - ny // 2) * geometry.pixel_size[0]])
    voxel = (x, y, 2, 1) if axes.startswith("x") else (y, x, 2, 1)
    found = geometry.centres[2] + offsets @ geometry.directions[2, :2]
    np.testing.assert_allclose(found, (affine @ voxel)[:3] * (-1, -1, 1), atol=1e-3)
    assert (geometry.frame_interval, geometry.thickness) == pytest.approx((0.035, 7))


def test_nifti_scaling_as_in_nibabel(tmp_path):
    image = nibabel.Nifti1Image(samples(4, 5, 6).real, np.eye(4), dtype=np.int16)
    image.to_filename(tmp_path / "a.nii")
    np.testing.assert_allclose(read_array(tmp_path / "a.nii"), nibabel.load(tmp_path / "a.nii").get_fdata(), atol=1e-5)


def test_z_marks_a_volume(tmp_path):
    for scan in (
        load(write_cfl(tmp_path / "k", KSPACE, "z,frame,coil,y,x")),
        load(write_npy(tmp_path / "k.npy", KSPACE.swapaxes(0, 2)), axes="coil,frame,z,y,x"),
    ):
        assert scan.volume
        np.testing.assert_array_equal(scan.kspace, KSPACE)
    with pytest.raises(InputError, match="partitions are not slices"):
        load(tmp_path / "k", select={"slice": 0})


@pytest.mark.parametrize("name", ["slice", "contrast"])
def test_further_axes_are_kept_apart(tmp_path, name):
    path = write_cfl(tmp_path / "k", np.stack([0 * KSPACE, KSPACE]), f"{name},z,frame,coil,y,x")
    if name == "slice":  # contrasts are joined as an axis of the frames
        with pytest.raises(InputError, match=r'select=\{"slice": N'):
            load(path)
    np.testing.assert_array_equal(load(path, select={name: 1}).kspace, KSPACE)
    with pytest.raises(InputError, match="give 0 to 1"):
        load(path, select={name: 2})


def test_bart_with_axes_in_the_wrong_dimensions(tmp_path):
    with pytest.raises(InputError, match=r"\(1, 8, 32, 40, 4\).*\(x, y, z, coil\).*axes="):
        load(write_cfl(tmp_path / "k", samples(1, 8, 32, 40, 4)))


def test_bart_time_in_another_dimension(tmp_path):
    path = write_cfl(tmp_path / "k", KSPACE[0], "phase,coil,y,x")
    with pytest.raises(InputError, match=r'dimension 6.*axes="x,y,coil,frame"'):
        load(path)
    np.testing.assert_array_equal(load(path, axes="x,y,coil,frame").kspace, KSPACE[0])


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        (None, r'\(4, 10, 6, 7\).*axes="frame,coil,y,x"'),
        ("coil,y,x", "are 3, but the array .* has 4"),
        (AXES, "are 5, but the array .* has 4"),
        ("time,coil,y,x", "no axis 'time'.*frame"),
        ("frame,y,y,x", "y twice"),
        ("frame,coil,y,sample", "both y and x"),
    ],
)
def test_axes_are_never_guessed(tmp_path, axes, message):
    with pytest.raises(InputError, match=message):
        load(write_npy(tmp_path / "k.npy", KSPACE[0]), axes=axes)


def test_variable_is_never_guessed(tmp_path):
    path = write_npz(tmp_path / "a.npz", rest=KSPACE[0], stress=KSPACE[1], tr=np.array(3.0))
    with pytest.raises(InputError, match=r"'rest' \(4, 10, 6, 7\).*'stress'.*variable="):
        load(path, axes="frame,coil,y,x")
    with pytest.raises(InputError, match=r"named 'Rest'.*'rest'"):
        load(path, variable="Rest")
    scan = load(path, axes=" Frame, coil, y, x", variable="stress")
    np.testing.assert_array_equal(scan.kspace, KSPACE[1])
    assert any(note.startswith("not used: 'rest'") for note in scan.notes)


def test_images_are_not_taken_for_kspace(tmp_path):
    with pytest.raises(InputError, match=r"is real.*dmri.simulate"):
        load(write_mat5(tmp_path / "pincat.mat", new=np.ones((6, 7, 4))), axes="x,y,frame")
    with pytest.raises(InputError, match='axes="x,y,slice,frame"'):
        load(write_nifti(tmp_path / "result.nii", samples(6, 7, 1, 4)))


def test_real_brain(shared):
    path = shared / "data" / "raw" / "brain-8-coils.npy"
    with pytest.raises(InputError, match='axes="coil,y,x"'):
        load(path)
    np.testing.assert_array_equal(load(path, axes="coil,y,x").kspace[0], np.load(path))

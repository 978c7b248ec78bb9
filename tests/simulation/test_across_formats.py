"""One series saved by other programs, each in its own way, must score as itself."""

import itertools
import json
import shutil
import subprocess

import nibabel
import numpy as np
import pytest
from scipy.io import savemat
from support.series import OBLIQUE, random_series, three_planes

import dmri
from dmri.cli import main

IMAGES = np.random.default_rng(0).random((3, 5, 8, 10), np.float32)
AFFINE = nibabel.affines.from_matvec(OBLIQUE * (1.5, 2, 8), (30, -40, 20))
REGION = np.zeros((3, 8, 10), np.uint8)
REGION[2, 1:3, 2:6] = 255


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nifti(IMAGES).to_filename("images.nii")


def nifti(images):
    return nibabel.Nifti1Image(images.transpose(3, 2, 0, 1) if images.ndim == 4 else images.T, AFFINE)


def score(capsys, *words):
    assert main(["compare", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
def test_a_reoriented_reference_and_region_are_matched_by_position(axes):
    for flips in itertools.product((1, -1), repeat=3):
        turn = np.column_stack([axes, flips])
        nifti(IMAGES).as_reoriented(turn).to_filename("turned.nii")
        nifti(REGION).as_reoriented(turn[::-1]).to_filename("region.nii")
        scores = dmri.compare("images.nii", "turned.nii", dmri.load_images("region.nii", axes="x,y,slice"))
        assert scores.nrmse == 0
        assert np.allclose(scores.curve, IMAGES[2, :, 1:3, 2:6].mean(axis=(1, 2)))


def test_a_region_with_no_position_is_laid_on_the_images():
    nifti(IMAGES).as_reoriented([[0, -1], [1, 1], [2, 1]]).to_filename("turned.nii")
    with pytest.warns(UserWarning, match="laid on the images"):
        scores = dmri.compare("images.nii", "turned.nii", REGION)
    assert np.allclose(scores.reference_curve, IMAGES[2, :, 1:3, 2:6].mean(axis=(1, 2)))


def test_one_slice_finds_its_own_among_planes():
    dmri.save("planes.h5", random_series(three_planes()))
    assert dmri.compare(dmri.load_images("planes.h5", select={"slice": 1}), "planes.h5").nrmse == 0


def test_the_report_matches_its_reference_by_position(tmp_path):
    nifti(IMAGES).as_reoriented([[1, -1], [0, 1], [2, -1]]).to_filename("turned.nii")
    assert main(["export", "images.nii", "-o", "a.html", "--reference", "turned.nii"]) == 0
    dmri.save("b.html", dmri.load_images("images.nii"), reference="turned.nii")
    for name in ("a.html", "b.html"):
        assert "<dt>NRMSE</dt><dd>0.000</dd>" in (tmp_path / name).read_text("utf-8")


@pytest.mark.skipif(not shutil.which("dcm2niix"), reason="needs dcm2niix")
def test_a_converted_cine_equals_its_dicom_and_its_tr_is_no_frame_interval(shared):
    source = shared / "data/images/cine-dicom"
    subprocess.run(["dcm2niix", "-o", ".", "-f", "converted", source], check=True, capture_output=True)
    converted = dmri.load_images("converted.nii")
    assert dmri.compare(converted, source).nrmse == 0
    assert converted.geometry.frame_interval is None and "taken as a TR" in converted.notes[0]


def test_a_short_frame_interval_is_kept_unless_a_converter_wrote_it(tmp_path):
    image = nifti(IMAGES)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = 0.004
    image.to_filename("fast.nii")
    assert dmri.load_images("fast.nii").geometry.frame_interval == pytest.approx(0.004)
    (tmp_path / "fast.json").write_text('{"RepetitionTime": 0.004}')
    assert dmri.load_images("fast.nii").geometry.frame_interval is None
    assert dmri.load_images("fast.nii", frame_interval=0.03).geometry.frame_interval == 0.03


def test_the_sizes_of_one_file_settle_the_axes_of_the_other(capsys):
    savemat("stack.mat", {"cine": IMAGES.transpose(2, 3, 0, 1)})
    np.save("swapped.npy", IMAGES.swapaxes(0, 1))
    np.save("slice.npy", IMAGES[0])
    nifti(IMAGES[0]).to_filename("slice.nii")
    for pair in [("images.nii", "stack.mat"), ("images.nii", "swapped.npy"), ("slice.npy", "slice.nii")]:
        assert score(capsys, *pair)["nrmse"] == 0
    assert dmri.compare("stack.mat", "images.nii").nrmse == dmri.compare("slice.nii", IMAGES[0]).nrmse == 0
    nifti(REGION).to_filename("region.nii")
    np.save("region.npy", REGION)
    for region in ("region.nii", "region.npy"):
        curve = score(capsys, "images.nii", "stack.mat", "--region", region)["curve"]
        assert np.allclose(curve, IMAGES[2, :, 1:3, 2:6].mean(axis=(1, 2)))
    curve = score(capsys, "images.nii", "stack.mat", "--region", ":,4:")["curve"]
    assert np.allclose(curve, IMAGES[..., 4:].mean(axis=(0, 2, 3)))


def test_sizes_do_not_settle_a_square_or_overrule_a_convention(capsys):
    savemat("square.mat", {"cine": IMAGES[0, :, :, :8].T})
    np.save("square.npy", IMAGES[0, :, :, :8])
    assert main(["compare", "square.npy", "square.mat"]) == 2
    assert "--reference-axes y,x,frame or --reference-axes x,y,frame" in capsys.readouterr().err
    np.save("transposed.npy", IMAGES.mT)
    with pytest.raises(dmri.InputError, match="one size"):
        dmri.compare("images.nii", "transposed.npy")


@pytest.mark.parametrize("turn", [np.flip, np.matrix_transpose, lambda images: images[::-1]])
def test_a_flip_that_no_geometry_records_is_pointed_out(turn):
    still = IMAGES[:, :1, :, :8]
    with pytest.warns(UserWarning, match="flipped or transposed"):
        assert dmri.compare(turn(still), still).nrmse > 0.3


def test_a_last_axis_of_channels_is_not_taken_for_x():
    np.save("one.npy", IMAGES[0][..., None])
    np.testing.assert_array_equal(dmri.load_images("one.npy").images, IMAGES[0])
    np.save("two.npy", np.stack([IMAGES[0]] * 2, axis=-1))
    with pytest.raises(dmri.InputError, match="real and imaginary"):
        dmri.load_images("two.npy")


@pytest.mark.parametrize("shape", [(16, 16, 24), (16, 20, 12)])
def test_a_shape_that_may_end_in_time_gets_a_warning(shape):
    np.save("last.npy", np.ones(shape))
    for source in ("last.npy", np.ones(shape)):
        with pytest.warns(UserWarning, match="as frame,y,x"):
            dmri.simulate(source, accel=2, coils=1)


def test_slices_of_one_frame_get_a_warning():
    with pytest.warns(UserWarning, match="3 slices of one frame"):
        dmri.simulate(IMAGES[:, :1], accel=2, coils=1)


def test_simulate_takes_the_same_options_from_python_as_from_the_command():
    savemat("stack.mat", {"cine": IMAGES.T})
    assert main(["pattern", "lattice", "--shape", "8,10", "--frames", "5", "--accel", "2", "-o", "lines.txt"]) == 0
    words = ["stack.mat", "--axes", "x,y,frame,slice", "--select", "slice=1", "--frames", "5", "--pattern", "lines.txt"]
    assert main(["simulate", *words, "-o", "scan.h5"]) == 0
    scan = dmri.simulate("stack.mat", axes="x,y,frame,slice", select={"slice": 1}, pattern="lines.txt")
    np.testing.assert_array_equal(scan.kspace, dmri.load("scan.h5").kspace)
    np.testing.assert_allclose(np.abs(scan.reference), IMAGES[1], rtol=1e-5)
    with pytest.raises(TypeError, match="acceleration"):
        dmri.simulate("stack.mat", acceleration=2)
    with pytest.raises(dmri.InputError, match="from 0 to 2"):
        dmri.simulate("images.nii", select={"slice": 3})


@pytest.mark.parametrize("shape", [(4, 16, 1), (4, 1, 16, 1)])
def test_a_mask_may_have_axes_to_broadcast(shape):
    mask = np.arange(64).reshape(4, 16) % 3 == 0
    scan = dmri.simulate("shepp-logan", pattern=mask.reshape(shape), coils=1)
    assert scan.image_shape == (16, 16) and (scan.point_mask[..., 0] == mask).all()


def test_figures_take_arrays_and_patterns():
    assert dmri.plot.singular_values(IMAGES[0]).axes[0].lines[0].get_ydata().size == 5
    pattern = dmri.pattern("lattice", shape=16, frames=4, accel=4)
    np.testing.assert_array_equal(dmri.plot.sampling(pattern).axes[1].images[0].get_array(), pattern.mask.T)
    for draw in (dmri.plot.maps, dmri.plot.sampling, dmri.plot.convergence):
        with pytest.raises(dmri.InputError, match="Series"):
            draw(IMAGES)

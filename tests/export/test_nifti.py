import json

import nibabel
import numpy as np
import pytest
from support.series import OBLIQUE, oblique_geometry, patient_position, random_series, result_series, three_planes

import dmri
from dmri.io.images.loading import load_images

RAS = np.array([-1, -1, 1])


def check_every_slice_lies_in_place(series, files):
    """Finds each slice by its values, and asks both of its file's matrices where a corner of it lies."""
    found = []
    for image in (nibabel.load(file) for file in files if file.suffix != ".json"):
        for depth, values in enumerate(image.get_fdata().transpose(2, 3, 1, 0)):
            (index,) = [index for index, frames in enumerate(series.slices) if np.allclose(abs(frames), values)]
            found.append(index)
            expected = RAS * patient_position(series.geometry, values.shape, index, 9, 2)
            for affine, code in (image.get_qform(coded=True), image.get_sform(coded=True)):
                assert code == 1
                np.testing.assert_allclose((affine @ (2, 9, depth, 1))[:3], expected, atol=1e-3)
    assert sorted(found) == list(range(series.slice_count))


@pytest.mark.parametrize("depths", [(0,), (0, 9, 18), (18, 9, 0), (0, 18, 9, 27)])
@pytest.mark.parametrize("handedness", [1, -1])
def test_a_stack_is_one_file_that_reads_back(tmp_path, depths, handedness):
    geometry = oblique_geometry(depths, OBLIQUE * [[handedness], [1], [1]])
    series = random_series(geometry, (len(depths), 5, 11, 14))
    files = dmri.save(tmp_path / "a.nii.gz", series)
    assert [file.name for file in files] == ["a.nii.gz", "a.json"]
    check_every_slice_lies_in_place(series, files)
    header = nibabel.load(files[0]).header
    assert (header.get_data_shape(), header.get_data_dtype()) == ((14, 11, len(depths), 5), np.float32)
    assert header.get_xyzt_units() == ("mm", "sec")
    np.testing.assert_allclose(header.get_zooms(), (1.25, 2, 9 if len(depths) > 1 else 6, 0.037), rtol=1e-6)
    back = load_images(files[0])
    np.testing.assert_array_equal(back.slices, abs(series.slices))
    np.testing.assert_allclose(back.geometry.centres, geometry.centres, atol=1e-3)
    np.testing.assert_allclose(back.geometry.directions[:, :2], geometry.directions[:, :2], atol=1e-5)
    assert (back.geometry.thickness, back.geometry.frame_interval) == pytest.approx((6, 0.037))


def shifted_in_plane():
    geometry = oblique_geometry()
    geometry.centres[2] += 3 * OBLIQUE[0]
    return geometry


@pytest.mark.parametrize(
    ("geometry", "count"),
    [(three_planes(), 3), (oblique_geometry((0, 9, 30)), 2), (oblique_geometry((0, 0, 0)), 3), (shifted_in_plane(), 2)],
)
def test_slices_that_one_matrix_cannot_place_are_split(tmp_path, geometry, count):
    series = random_series(geometry)
    files = dmri.save(tmp_path / "a.nii", series)
    assert [file.name for file in files[:count]] == [f"a_stack{number + 1}.nii" for number in range(count)]
    assert len(files) == 2 * count
    check_every_slice_lies_in_place(series, files)
    with pytest.raises(dmri.InputError, match="a_stack1"):
        load_images(tmp_path / "a.nii")


def test_an_imaginary_series_shows_its_magnitude_and_can_stay_complex(tmp_path):
    series = dmri.Series(1j * np.arange(24, dtype=np.float32).reshape(2, 3, 4))
    assert nibabel.load(dmri.save(tmp_path / "a.nii", series)[0]).get_fdata().max() == 23
    back = load_images(dmri.save(tmp_path / "a.nii", series, part="complex")[0])
    np.testing.assert_array_equal(back.images, series.images)


def test_what_was_unknown_reads_back_as_unknown(tmp_path):
    image, sidecar = dmri.save(tmp_path / "a.nii.gz", random_series(dmri.Geometry()))
    assert json.loads(sidecar.read_text())["FrameInterval"] is None
    sidecar.unlink()
    geometry = load_images(image).geometry
    assert geometry.frame_interval is None and geometry.centres is None


def test_the_sidecar_holds_timing_and_settings(tmp_path):
    series = result_series(settings={"model": "local", "p": np.float32(0.5)})
    sidecar = json.loads(dmri.save(tmp_path / "a.nii", series, part="phase")[1].read_text())
    assert sidecar["FrameTimes"] == [0, 0.05, 0.1, 0.15, 0.2, 0.25]
    assert (sidecar["Units"], sidecar["Settings"]) == ("rad", {"model": "local", "p": 0.5})
    assert sidecar["Runs"][1] == {"Weights": {"local": 0.02}, "Iterations": 7, "StopReason": "converged"}


def test_another_programs_file_keeps_its_place_and_timing(tmp_path):
    values = np.arange(6 * 5 * 2 * 3, dtype=np.int16).reshape(6, 5, 2, 3)
    affine = np.array([[0, 0, 4, 10], [-1.5, 0, 0, 20], [0, 2.5, 0, 30], [0, 0, 0, 1]])
    image = nibabel.Nifti1Image(values, affine)
    image.header.set_xyzt_units("mm", "msec")
    image.header["pixdim"][4] = 40
    image.to_filename(tmp_path / "a.nii.gz")
    series = load_images((tmp_path / "a.nii.gz").rename(tmp_path / "no extension"))
    assert series.images[1, 2, 3, 4] == values[4, 3, 1, 2]
    np.testing.assert_allclose(RAS * patient_position(series.geometry, (5, 6), 1, 3, 4), (affine @ (4, 3, 1, 1))[:3])
    assert series.geometry.frame_interval == pytest.approx(0.04)


def test_three_axes_could_be_frames_or_slices(tmp_path):
    nibabel.Nifti1Image(np.ones((6, 5, 4), np.float32), np.eye(4)).to_filename(tmp_path / "a.nii")
    with pytest.raises(dmri.InputError, match='axes="x,y,frame"'):
        load_images(tmp_path / "a.nii")
    assert load_images(tmp_path / "a.nii", axes="x,y,frame").images.shape == (4, 5, 6)
    assert load_images(tmp_path / "a.nii", axes="x,y,slice").images.shape == (4, 1, 5, 6)

import json
import shutil
import subprocess
from collections import defaultdict
from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
from support.series import oblique_geometry, patient_position, random_series, three_planes

import dmri
from dmri.cli import main
from dmri.io.images.loading import load_images


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")


def datasets(folder):
    return [pydicom.dcmread(file) for file in sorted(folder.iterdir())]


def dicom_position(dataset, row, column):
    """The standard's equation C.7.6.2.1-1."""
    along_row, along_column = np.reshape(dataset.ImageOrientationPatient, (2, 3))
    between_rows, between_columns = dataset.PixelSpacing
    return dataset.ImagePositionPatient + column * between_columns * along_row + row * between_rows * along_column


def validator_errors(file):
    run = subprocess.run(["dciodvfy", file], capture_output=True, text=True, errors="replace")
    assert "MRImage" in run.stderr
    return [line for line in run.stderr.splitlines() if "Error" in line]


def test_three_planes_play_through_time_and_lie_in_place(tmp_path):
    series = random_series(three_planes())
    files = datasets(dmri.save(tmp_path / "a.dicom", series)[0])
    planes = defaultdict(list)
    for dataset in files:
        planes[(*dataset.ImagePositionPatient, *dataset.ImageOrientationPatient)].append(dataset)
    assert len(planes) == 3
    for index, plane in enumerate(planes.values()):
        assert [(one.TemporalPositionIdentifier, one.TriggerTime) for one in plane] == [
            (t + 1, 37 * t) for t in range(5)
        ]
        expected = patient_position(series.geometry, series.images.shape, index, 9, 2)
        np.testing.assert_allclose(dicom_position(plane[0], 9, 2), expected, atol=1e-4)
    assert len({one.SOPInstanceUID for one in files}) == 15
    assert len({(one.SeriesInstanceUID, one.WindowCenter, one.WindowWidth) for one in files}) == 1
    assert files[0].ImageType[0] == "DERIVED"


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_one_intensity_scale_serves_the_series(tmp_path, scale):
    images = abs(random_series().images) * scale * np.arange(1, 6)[:, None, None]
    files = datasets(dmri.save(tmp_path / "a.dicom", dmri.Series(images))[0])
    stored = np.reshape([one.pixel_array for one in files], images.shape)
    assert np.abs(stored - images * 32767 / images.max()).max() <= 0.51
    assert 16000 < files[0].WindowWidth <= 32767


@pytest.mark.parametrize(
    "geometry", [oblique_geometry((18, 0, 9)), three_planes(), dmri.Geometry(pixel_size=(1 / 3, 2))], ids=str
)
@pytest.mark.parametrize(("part", "take"), [("magnitude", np.abs), ("phase", np.angle)])
def test_our_own_series_reads_back(tmp_path, geometry, part, take):
    series = random_series(geometry)
    back = load_images(dmri.save(tmp_path / "a.dicom", series, part=part)[0])
    np.testing.assert_allclose(back.images, take(series.images), atol=1e-4)
    assert back.geometry.describe() == geometry.describe()
    for ours, theirs in zip(back.geometry.placement(3), geometry.placement(3), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@needs("dciodvfy")
@pytest.mark.parametrize("part", ["magnitude", "phase"])
@pytest.mark.parametrize("geometry", [oblique_geometry(), dmri.Geometry()], ids=["placed", "unknown"])
def test_the_validator_finds_no_error(tmp_path, geometry, part):
    (folder,) = dmri.save(tmp_path / "a.dicom", random_series(geometry), part=part)
    assert validator_errors(folder / "slice002_frame003.dcm") == []


@needs("dciodvfy")
def test_identifiers_stay_one_valid_value_each(tmp_path):
    identifiers = {
        "PatientName": "Æ^Ø\\B\n",
        "PatientBirthDate": "1970-01-31",
        "PatientWeight": "70.123456789012345678",
        "PatientSex": "unknown",
        "StudyDate": "00000000",
        "StudyInstanceUID": "1.02",
        "Rows": "1",
    }
    with pytest.warns(UserWarning, match="left out: PatientSex, StudyDate, StudyInstanceUID$"):
        (folder,) = dmri.save(tmp_path / "a.dicom", random_series(identifiers=identifiers))
    assert validator_errors(folder / "slice001_frame001.dcm") == []
    kept = load_images(folder, keep_identifiers=True).identifiers
    assert (kept["PatientName"], kept["PatientBirthDate"]) == ("Æ^Ø B", "19700131")
    assert load_images(folder).identifiers == {}


@needs("dcm2niix")
@pytest.mark.parametrize("depths", [(0,), (0, 9, 18), (18, 9, 0)])
def test_dcm2niix_puts_the_voxels_where_our_nifti_does(tmp_path, depths):
    series = random_series(oblique_geometry(depths), (len(depths), 5, 11, 14))
    ours = nibabel.load(dmri.save(tmp_path / "ours.nii", series)[0])
    (folder,) = dmri.save(tmp_path / "a.dicom", series)
    subprocess.run(["dcm2niix", "-z", "n", "-f", "theirs", "-o", tmp_path, folder], check=True, capture_output=True)
    theirs = nibabel.load(tmp_path / "theirs.nii")
    assert theirs.shape == ours.shape
    indices = np.indices(ours.shape[:3]).reshape(3, -1).T
    there = nibabel.affines.apply_affine(np.linalg.inv(theirs.affine) @ ours.affine, indices)
    np.testing.assert_allclose(there, np.rint(there), atol=1e-3)
    values = theirs.get_fdata()[tuple(np.rint(there).astype(int).T)]
    np.testing.assert_allclose(values, ours.get_fdata().reshape(-1, 5) * 32767 / abs(series.images).max(), atol=0.51)


def test_a_real_cine_keeps_its_place_and_timing_through_the_whole_chain(tmp_path, shared, monkeypatch):
    source = shared / "data/images/cine-dicom"
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", str(source), "-o", "scan.h5", "--coils", "1", "--accel", "2", "--noise", "0"]) == 0
    assert main(["recon", "scan.h5", "-o", "result.h5", "--model", "zero-filled"]) == 0
    assert main(["export", "result.h5", "-o", "out.dicom"]) == 0
    originals = [pydicom.dcmread(source / f"{number}.dcm") for number in range(81, 121)]
    for original, copy in zip(originals, datasets(tmp_path / "out.dicom"), strict=True):
        for corner in ((0, 0), (255, 0), (0, 255)):
            np.testing.assert_allclose(dicom_position(copy, *corner), dicom_position(original, *corner), atol=0.01)
        assert copy.TriggerTime == pytest.approx(original.TriggerTime - originals[0].TriggerTime, abs=1)
        assert (copy.SliceThickness, copy.PatientName) == (8, "")
        assert np.corrcoef(copy.pixel_array.ravel(), original.pixel_array.ravel())[0, 1] > 0.9
    expected = np.reshape([one.pixel_array for one in originals], (2, 20, 256, 256))
    np.testing.assert_array_equal(load_images(source).images, expected)


def test_a_blank_series_can_be_written(tmp_path):
    series = replace(random_series(), images=np.zeros((3, 1, 4, 4)))
    assert not load_images(dmri.save(tmp_path / "a.dicom", series)[0]).images.any()


ACQUISITION = {
    "RepetitionTime": 2.9,
    "EchoTime": 1.45,
    "FlipAngle": 55.0,
    "MagneticFieldStrength": 1.494,
    "PatientPosition": "FFP",
    "Manufacturer": "SIEMENS",
    "ManufacturerModelName": "Avanto",
}


@needs("dciodvfy")
@needs("dcm2niix")
def test_the_acquisition_is_in_the_sidecar_as_dcm2niix_finds_it_in_the_dicom(tmp_path):
    series = random_series(acquisition=ACQUISITION | {"VENC": 150.0})
    (folder,) = dmri.save(tmp_path / "a.dicom", series)
    assert validator_errors(folder / "slice001_frame001.dcm") == []
    subprocess.run(["dcm2niix", "-z", "n", "-f", "theirs", "-o", tmp_path, folder], check=True, capture_output=True)
    theirs = json.loads((tmp_path / "theirs.json").read_text())
    ours = json.loads(dmri.save(tmp_path / "ours.nii", series)[1].read_text())
    for key in ("RepetitionTime", "EchoTime", "FlipAngle", "MagneticFieldStrength", "PatientPosition"):
        assert ours[key] == theirs[key]
    assert (ours["Manufacturer"], ours["ManufacturersModelName"]) == ("SIEMENS", theirs["ManufacturersModelName"])


@pytest.mark.parametrize("name", ["a.dicom", "a.nii"])
def test_the_acquisition_reads_back_and_a_fast_series_keeps_its_timing(tmp_path, name):
    series = random_series(replace(oblique_geometry(), frame_interval=0.008), acquisition=ACQUISITION)
    back = load_images(dmri.save(tmp_path / name, series)[0])
    assert back.acquisition == ACQUISITION
    assert back.geometry.frame_interval == pytest.approx(0.008)


def test_facts_that_dicom_does_not_allow_are_left_out(tmp_path):
    series = random_series(acquisition={"PatientPosition": "head first", "EchoTime": float("nan"), "FlipAngle": 8})
    with pytest.warns(UserWarning, match="left out: PatientPosition$"):
        (folder,) = dmri.save(tmp_path / "a.dicom", series)
    assert load_images(folder).acquisition == {"FlipAngle": 8}

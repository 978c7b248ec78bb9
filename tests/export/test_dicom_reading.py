"""DICOM as scanners write it, built here with pydicom alone."""

import shutil

import numpy as np
import pytest
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset

import dmri
from dmri.io.images.loading import load_images

IMAGES = np.arange(3 * 4 * 5 * 6, dtype="<u2").reshape(3, 4, 5, 6)
CORONAL = [1, 0, 0, 0, 0, -1]


def item(**fields):
    dataset = Dataset()
    dataset.update({keyword: value for keyword, value in fields.items() if value is not None})
    return dataset


def write(path, pixels, **fields):
    common = {"SOPClassUID": uid.MRImageStorage, "SeriesInstanceUID": "1.2.3", "SeriesNumber": 5}
    dataset = item(**common | fields)
    dataset.file_meta = FileMetaDataset()
    dataset.set_pixel_data(pixels, "MONOCHROME2", 16)
    dataset.save_as(path, enforce_file_format=True)


def write_folder(folder, fields):
    """The file names and the instance numbers are both in no order."""
    names = np.random.default_rng(0).permutation(12).tolist()
    for name, (index, frame) in zip(names, np.ndindex(3, 4), strict=True):
        place = {"ImagePositionPatient": [1, 10 * index, 3], "ImageOrientationPatient": CORONAL, "PixelSpacing": [2, 3]}
        write(folder / f"IM{name}", IMAGES[index, frame], **{"InstanceNumber": name} | place | fields(index, frame))


def cine(index, frame):
    return {"TriggerTime": 5 + 40 * frame}


def check(series, interval):
    order = slice(None) if series.images[0, 0, 0, 0] == 0 else slice(None, None, -1)
    np.testing.assert_array_equal(series.images[order], IMAGES)
    np.testing.assert_allclose(series.geometry.centres[order], [[10, 10 * index, -1] for index in range(3)])
    assert series.geometry.pixel_size == (2, 3)
    assert series.geometry.frame_interval == pytest.approx(interval)


@pytest.mark.parametrize(
    ("fields", "interval"),
    [
        (cine, 0.04),
        (lambda s, t: {"AcquisitionTime": f"10590{2 * t}.5", "TriggerTime": [90, 95, 85, 92][t]}, 2),
        (
            lambda s, t: {
                "AcquisitionDateTime": ["20200101235958", "20200101235959", "20200102000000", "20200102000001"][t]
            },
            1,
        ),
        (lambda s, t: {"TemporalPositionIdentifier": t + 1, "TemporalResolution": 700}, 0.7),
        (lambda s, t: {"InstanceNumber": 3 * t + s}, None),
        (lambda s, t: cine(s, t) | {"SeriesNumber": 7 + s, "SeriesInstanceUID": f"1.2.{s}"}, 0.04),
    ],
    ids=["cine", "perfusion", "midnight", "positions", "numbers", "series a slice"],
)
def test_frames_are_sorted_by_place_and_time(tmp_path, fields, interval):
    write_folder(tmp_path, fields)
    (tmp_path / "notes.txt").write_text("not an image")
    shutil.copy(tmp_path / "IM3", tmp_path / "IM3 copy")
    check(load_images(tmp_path), interval)


def series_a_time_point(index, frame):
    return {"SeriesNumber": 20 - frame, "SeriesInstanceUID": f"1.2.{frame}", "AcquisitionTime": f"1200{10 * frame:02}"}


def test_a_series_for_each_time_point_is_joined_unless_the_contrast_changes(tmp_path):
    write_folder(tmp_path, series_a_time_point)
    with pytest.warns(UserWarning, match="4 DICOM series at one place as time points"):
        check(load_images(tmp_path), 10)
    write_folder(tmp_path, lambda s, t: series_a_time_point(s, t) | {"FlipAngle": t, "SeriesDescription": f"fa{t}"})
    with pytest.raises(dmri.InputError, match=r"17 \(3 images of 5 x 6 named 'fa3'\)"):
        load_images(tmp_path)


def test_a_screenshot_in_the_folder_is_skipped(tmp_path):
    write_folder(tmp_path, cine)
    dataset = item(SOPClassUID=uid.SecondaryCaptureImageStorage, SeriesInstanceUID="1.2.9", SeriesNumber=99)
    dataset.set_pixel_data(np.zeros((5, 6, 3), np.uint8), "RGB", 8)
    dataset.save_as(tmp_path / "screenshot", enforce_file_format=True)
    check(series := load_images(tmp_path), 0.04)
    assert "skipped the colour or mosaic DICOM series 99" in series.notes
    with pytest.raises(dmri.InputError, match="colour"):
        load_images(tmp_path, variable="99")


def test_an_enhanced_file_is_sorted_by_its_functional_groups(tmp_path):
    order = np.random.default_rng(1).permutation(list(np.ndindex(3, 4))).tolist()
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=CORONAL)],
        PixelMeasuresSequence=[item(PixelSpacing=[2, 3], SliceThickness=7)],
        PixelValueTransformationSequence=[item(RescaleSlope=0.5, RescaleIntercept=-1)],
    )
    each = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[1, 10 * index, 3])],
            CardiacSynchronizationSequence=[item(NominalCardiacTriggerDelayTime=30.0 * frame)],
            FrameContentSequence=[item(TemporalPositionIndex=1)],
        )
        for index, frame in order
    ]
    groups = {"SharedFunctionalGroupsSequence": [shared], "PerFrameFunctionalGroupsSequence": each}
    pixels = np.array([2 * IMAGES[index, frame] + 2 for index, frame in order])
    write(tmp_path / "a.bin", pixels, SOPClassUID=uid.EnhancedMRImageStorage, **groups)
    series = load_images(tmp_path / "a.bin")
    check(series, 0.03)
    assert series.geometry.thickness == 7


@pytest.mark.parametrize("timing", [{"FrameTime": 25}, {"FrameTimeVector": [0, 25, 25, 25]}])
def test_a_plain_multi_frame_file_is_a_movie(tmp_path, timing):
    write(tmp_path / "a.dcm", IMAGES[0], **timing)
    series = load_images(tmp_path / "a.dcm")
    np.testing.assert_array_equal(series.images, IMAGES[0])
    assert series.geometry.frame_interval == pytest.approx(0.025)


@pytest.mark.parametrize(
    ("other", "label"),
    [
        ({"SeriesNumber": 6, "SeriesInstanceUID": "1.2.4"}, "5"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "P"]}, "5.1"),
        ({"EchoNumbers": 2}, "5.1"),
    ],
)
def test_several_series_are_never_mixed(tmp_path, other, label):
    write_folder(tmp_path, cine)
    (tmp_path / "more").mkdir()
    write_folder(tmp_path / "more", lambda s, t: {"TriggerTime": 900 - t} | other)
    with pytest.raises(dmri.InputError, match=rf"variable= from: {label} \(12 images"):
        load_images(tmp_path)
    check(load_images(tmp_path, variable=label), 0.04)


def test_missing_and_uneven_frames_are_reported(tmp_path):
    write_folder(tmp_path, lambda s, t: {"TriggerTime": 10 * t * t})
    with pytest.warns(UserWarning, match="10 to 50 ms apart"):
        load_images(tmp_path)
    write_folder(tmp_path, lambda s, t: cine(s, t) | {"CardiacNumberOfImages": 5})
    with pytest.warns(UserWarning, match="declare 5 frames"):
        load_images(tmp_path)
    write_folder(tmp_path, lambda s, t: {"ImagePositionPatient": [0, 10 * s + t, 0]})
    with pytest.warns(UserWarning, match="12 slices of one frame"):
        load_images(tmp_path)
    write_folder(tmp_path, cine)
    (tmp_path / "IM3").unlink()
    with pytest.raises(dmri.InputError, match="from 3 to 4 frames"):
        load_images(tmp_path)


def test_a_file_cut_anywhere_is_refused(tmp_path):
    write(tmp_path / "a.dcm", IMAGES[0])
    whole = (tmp_path / "a.dcm").read_bytes()
    for length in range(1, len(whole), 13):
        (tmp_path / "a.dcm").write_bytes(whole[:length])
        with pytest.raises(dmri.InputError, match="damaged"):
            load_images(tmp_path)


def test_sizes_beyond_the_limits_are_refused_before_reading(tmp_path):
    write(tmp_path / "a.dcm", IMAGES[0, 0])
    rows = b"\x28\x00\x10\x00US\x02\x00"
    (tmp_path / "a.dcm").write_bytes((tmp_path / "a.dcm").read_bytes().replace(rows + b"\x05\x00", rows + b"\xff\xff"))
    with pytest.raises(dmri.InputError, match="65535 along y"):
        load_images(tmp_path)


def test_palette_indices_are_not_taken_for_intensities(tmp_path):
    dataset = item(SOPClassUID=uid.SecondaryCaptureImageStorage)
    dataset.set_pixel_data(IMAGES[0, 0], "PALETTE COLOR", 16)
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    with pytest.raises(dmri.InputError, match="colour"):
        load_images(tmp_path)


def write_enhanced(path, triggers, clocks, technique, order):
    """Frame t holds the value t. The file stores the frames in `order`."""
    each = [
        item(
            CardiacSynchronizationSequence=[item(NominalCardiacTriggerDelayTime=float(triggers[t]))],
            FrameContentSequence=[
                item(
                    DimensionIndexValues=[1, t + 1],
                    FrameAcquisitionDateTime=None if clocks is None else f"202401011200{clocks[t]:09.6f}",
                )
            ],
        )
        for t in order
    ]
    pixels = np.array([np.full((4, 4), t, "<u2") for t in order])
    fields = {"CardiacSynchronizationTechnique": technique, "PerFrameFunctionalGroupsSequence": each}
    write(path, pixels, SOPClassUID=uid.EnhancedMRImageStorage, **fields)


STEPS = np.arange(7)


@pytest.mark.parametrize(
    ("triggers", "clocks", "technique", "interval"),
    [
        (200 * STEPS % 830, 0.2 * STEPS, "REALTIME", 0.2),
        (200 * STEPS % 700, 0.2 * STEPS, None, 0.2),  # sorted, these triggers look like a cine's
        (200 * STEPS % 800, None, "REALTIME", 0.2),
        (200 * STEPS % 830, 0 * STEPS, None, 0.2),
        ([300, 305, 298, 302, 296, 301, 304], 0.9 * STEPS, "PROSPECTIVE", 0.9),  # one frame a beat
        (100 * STEPS, [3, 9, 1, 5, 2, 8, 4], "RETROSPECTIVE", 0.1),  # stamped as each was reconstructed
    ],
)
def test_frames_over_several_beats_keep_their_order(tmp_path, triggers, clocks, technique, interval):
    write_enhanced(tmp_path / "a.dcm", triggers, clocks, technique, [3, 0, 6, 1, 5, 2, 4])
    series = load_images(tmp_path / "a.dcm")
    np.testing.assert_array_equal(series.images[:, 0, 0], STEPS)
    assert series.geometry.frame_interval == pytest.approx(interval)

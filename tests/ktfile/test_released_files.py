"""Files as a release wrote them. They are never regenerated: every later version must open them whole."""

from pathlib import Path

import numpy as np

import dmri

VERSION_1 = Path(__file__).parent / "version-1"
VERSION_2 = Path(__file__).parent / "version-2"
KSPACE = (np.arange(96).reshape(2, 2, 2, 4, 3) + 1) * (1 + 2j)


def check_geometry(geometry):
    assert (geometry.pixel_size, geometry.thickness, geometry.frame_interval) == ((2, 3), 8, 0.04)
    np.testing.assert_array_equal(geometry.centres, [[0, 0, 0], [0, 0, 10]])
    np.testing.assert_array_equal(geometry.directions, [np.eye(3)] * 2)


def test_a_version_1_scan():
    scan = dmri.load(VERSION_1 / "scan.h5")
    np.testing.assert_array_equal(scan.kspace, KSPACE)
    np.testing.assert_array_equal(scan.mask, [[[1, 0, 1, 0], [0, 1, 1, 0]]] * 2)
    np.testing.assert_array_equal(scan.noise, np.eye(2, 8))
    for array in (scan.maps, scan.reference):
        np.testing.assert_array_equal(array, np.ones((2, 2, 4, 3)))
    assert "a note" in scan.notes
    check_geometry(scan.geometry)


def test_a_version_1_result():
    series = dmri.load_images(VERSION_1 / "result.h5")
    np.testing.assert_array_equal(series.images, KSPACE[:, :, 0])
    assert {array.shape for array in (series.zero_filled, series.maps, *series.parts.values())} == {(2, 2, 4, 3)}
    assert set(series.parts) == {"low_rank", "sparse"}
    assert (series.settings["model"], series.settings["version"]) == ("low-rank-sparse", "0.1.0")
    for run in series.runs:
        assert (run.weights, len(run.history["objective"])) == ({"global": 0.5, "sparse": 0.25}, 3)
    assert len(series.runs) == 2
    check_geometry(series.geometry)


def check_description(record):
    assert record.frame_axes == (("set", 2, False, (1, 3)), ("heartbeat", 2, True, ()))
    assert record.acquisition == {"RepetitionTime": 3.0, "VENC": 150.0}
    assert record.gating == {"triggers": [0.0, 0.8]}
    assert record.identifiers == {"PatientID": "phantom"}
    assert (record.notes[0].code, record.notes[0].level, record.notes[0].option) == ("a-code", "info", "mask")
    check_geometry(record.geometry)


def test_a_version_2_scan():
    scan = dmri.load(VERSION_2 / "scan.h5", keep_identifiers=True)
    np.testing.assert_array_equal(scan.kspace, np.tile(KSPACE, (1, 2, 1, 1, 1)))
    np.testing.assert_array_equal(scan.noise, [np.eye(2, 8), 2 * np.eye(2, 8)])
    np.testing.assert_array_equal(scan.slice(0).calibration, KSPACE[0, 0])
    assert scan.slice(1).calibration is None
    assert scan.output_grid == {"voxel_size": [8, 1, 1.5]}
    check_description(scan)


def test_a_version_2_result():
    series = dmri.load_images(VERSION_2 / "result.h5", keep_identifiers=True)
    np.testing.assert_array_equal(series.coefficients, KSPACE[:, :, 0])
    np.testing.assert_array_equal(series.basis, [np.tile(np.eye(2), (2, 1))] * 2)
    np.testing.assert_array_equal(series.step(set=3).images, KSPACE[:, :, 0])
    assert (series.volume, series.reading) == (True, {"path": "scan.h5", "select": {}})
    fit = series.runs[0].fit
    assert (fit.noise, fit.held_out, fit.sampling_error, fit.change_kept) == (0.5, 1.25, 0.125, 0.75)
    assert (fit.signal.tolist(), fit.by_place.shape, fit.picture.shape) == ([20] * 4, (2, 2), (2, 3))
    assert (series.verdict.level, series.verdict.misfit) == ("good", 1)
    check_description(series)

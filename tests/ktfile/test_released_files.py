"""Files as a release wrote them. They are never regenerated: every later version must open them whole."""

from pathlib import Path

import numpy as np

import dmri

VERSION_1 = Path(__file__).parent / "version-1"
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

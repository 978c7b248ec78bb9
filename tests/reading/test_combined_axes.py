"""The axes `complex` and `average`, and errors that say where a bad value is."""

import numpy as np
import pytest
from support.array_files import samples, write_cfl, write_hdf5, write_mat5, write_npy
from support.ktfiles import write_plain

from dmri import InputError, load, load_images

AXES = "frame,coil,y,x"
KSPACE = samples(3, 2, 5, 6)


def in_parts(array, axis):
    return np.stack([array.real, array.imag], axis)


@pytest.mark.parametrize("axis", [0, 2, 4])
def test_real_and_imaginary_parts_are_joined(tmp_path, axis):
    names = AXES.split(",")
    names.insert(axis, "complex")
    path = write_hdf5(tmp_path / "a.h5", raw=in_parts(KSPACE, axis).astype(float), times=np.arange(3.0))
    for data in (path, in_parts(KSPACE, axis)):
        np.testing.assert_array_equal(load(data, axes=",".join(names)).kspace, KSPACE)


def test_maps_and_images_may_be_in_parts_too(tmp_path):
    maps = samples(2, 5, 6, seed=1)
    np.testing.assert_array_equal(load(KSPACE, axes=AXES, maps=in_parts(maps, -1)).maps, maps)
    series = load_images(write_npy(tmp_path / "a.npy", in_parts(KSPACE[:, 0], -1)), axes="frame,y,x,complex")
    np.testing.assert_array_equal(series.images, KSPACE[:, 0])


@pytest.mark.parametrize(
    ("array", "axes", "message"),
    [
        (KSPACE, "frame,complex,y,x", "two parts of a real array"),
        (KSPACE.real, "complex,coil,y,x", "has length 3"),
        (KSPACE.real, AXES, "name that axis complex"),
    ],
)
def test_a_wrong_complex_axis_is_refused(array, axes, message):
    with pytest.raises(InputError, match=message):
        load(array, axes=axes)


def test_each_line_is_averaged_over_the_averages_that_have_it(tmp_path):
    both = np.array([KSPACE, 3 * KSPACE])
    both[0, :, :, 0] = both[1, :, :, 3:] = both[:, :, :, 4] = 0
    path = write_mat5(tmp_path / "a.mat", data=both.transpose(4, 2, 3, 0, 1)[:, :, :, None, None])
    axes = "x,coil,y,z,slice,average,frame"
    scan = load(path, axes=axes)
    np.testing.assert_allclose(scan.kspace, KSPACE * np.array([3, 2, 2, 1, 0])[:, None], rtol=1e-6)
    np.testing.assert_array_equal(scan.mask, [[1, 1, 1, 1, 0]] * 3)
    np.testing.assert_array_equal(load(path, axes=axes, select={"average": 1}).kspace, both[1])


def test_bart_keeps_averages_in_dimension_14(tmp_path):
    stored = np.array([KSPACE, 3 * KSPACE]).T.reshape(6, 5, 1, 2, *[1] * 6, 3, 1, 1, 1, 2)
    np.testing.assert_allclose(load(write_cfl(tmp_path / "a", stored)).kspace, 2 * KSPACE, rtol=1e-6)


@pytest.mark.parametrize(("value", "what"), [(np.nan, "NaN"), (1e300, "single precision")])
def test_a_bad_sample_is_named_by_its_place_in_the_file(tmp_path, value, what):
    stored = samples(6, 5, 2, 4, 3).astype(complex)
    stored[5, 1, 0, 2, 1] = value
    with pytest.raises(InputError, match=rf"{what}.*\(5, 1, 0, 2, 1\): x 5, y 1, coil 0, slice 2, frame 1, counted"):
        load(write_mat5(tmp_path / "a.mat", k=stored), axes="x,y,coil,slice,frame")


@pytest.mark.parametrize(
    ("name", "shape", "value", "place"),
    [("maps", (6, 5, 2), np.inf, "x 4, y 3, coil 1"), ("mask", (6, 5, 3), 0.5, "x 4, y 3, frame 1")],
)
def test_a_bad_value_in_a_companion_is_named_by_its_place_too(tmp_path, name, shape, value, place):
    stored = np.ones(shape)
    stored[4, 3, 1] = value
    with pytest.raises(InputError, match=rf"\(4, 3, 1\): {place}"):
        load(KSPACE, axes=AXES, **{name: write_mat5(tmp_path / "a.mat", a=stored)})


def test_a_bad_sample_in_a_kt_file_is_named_with_its_slice(tmp_path):
    stored = np.array([KSPACE, KSPACE])
    stored[1, 2, 0, 4, 3] = np.nan
    with pytest.raises(InputError, match=r"in slice 1, .*\(2, 0, 4, 3\)"):
        load(write_plain(tmp_path / "a.h5", kspace=stored))


def test_the_two_parts_may_be_two_arrays(tmp_path):
    path = write_mat5(tmp_path / "a.mat", im=KSPACE.imag, re=KSPACE.real)
    scan = load(path, axes=AXES, variable="re,im")
    np.testing.assert_array_equal(scan.kspace, KSPACE)
    assert not any(note.code == "arrays-unused" for note in scan.notes)

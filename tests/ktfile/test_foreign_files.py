"""Files in our format that other programs wrote."""

import tracemalloc

import h5py
import numpy as np
import pytest
from support.dense import random_complex
from support.ktfiles import moving_disc, write_plain

from dmri import InputError, load
from dmri.io.native import datasets, open_kt, read_series
from dmri.io.options import ReadOptions

AXES = ("slice", "frame", "coil", "y", "x")
KSPACE = random_complex(np.random.default_rng(0), 2, 3, 4, 5, 6)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.h5"


def read(path, index=0, **options):
    return open_kt(path, ReadOptions(**options)).read(index)


@pytest.mark.parametrize("seed", range(12))
def test_axes_are_honoured_in_any_order(path, seed):
    order = np.random.default_rng(seed).permutation(5)
    maps = KSPACE[:, 0]
    axes = {"kspace": ", ".join(AXES[axis] for axis in order), "maps": "x,y,coil,slice"}
    scan = read(write_plain(path, axes, kspace=KSPACE.transpose(order), maps=maps.T), 1)
    np.testing.assert_array_equal(scan.kspace, KSPACE[1])
    np.testing.assert_array_equal(scan.maps, maps[1])
    assert scan.kspace.flags.c_contiguous


STORAGE = {
    "plain": ({}, {}),
    "after a user block": ({"userblock_size": 1024}, {}),
    "in chunks": ({}, {"chunks": (1, 1, 2, 5, 6)}),
    "compressed": ({}, {"compression": "gzip"}),
    "big-endian": ({}, {"dtype": ">c8"}),
    "double": ({}, {"dtype": "c16"}),
}


@pytest.mark.parametrize(("of_file", "of_dataset"), STORAGE.values(), ids=STORAGE)
def test_a_read_that_threads_share_gives_what_was_stored(path, monkeypatch, of_file, of_dataset):
    monkeypatch.setattr(datasets, "_RUN", 50)
    values = KSPACE.astype(np.complex64)
    with h5py.File(path, "w", **of_file) as file:
        file.attrs.update(format="dmri", version=1)
        file.create_dataset("kspace", data=values, **of_dataset).attrs["axes"] = ",".join(AXES)
    for index, expected in enumerate(values):
        np.testing.assert_array_equal(read(path, index).kspace, expected)
    np.testing.assert_array_equal(load(path).kspace, values)


def test_axes_of_a_result_are_honoured(path):
    write_plain(path, {"images": "x,y,slice,frame"}, images=KSPACE[:, :, 0].transpose(3, 2, 0, 1))
    np.testing.assert_array_equal(read_series(path).images, KSPACE[:, :, 0])


def test_a_lone_coil_needs_no_axis(path):
    write_plain(path, {"kspace": "slice,frame,y,x"}, kspace=KSPACE[:, :, 0])
    np.testing.assert_array_equal(read(path, 1).kspace, KSPACE[1, :, :1])


def test_the_axes_option_serves_only_where_the_file_is_silent(path):
    np.testing.assert_array_equal(read(write_plain(path, kspace=KSPACE[0].T), axes="x,y,coil,frame").kspace, KSPACE[0])
    write_plain(path, {"kspace": "frame,coil,y,x"}, kspace=KSPACE[0])
    with pytest.raises(InputError, match="axes= disagrees"):
        read(path, axes="x,y,coil,frame")


def test_other_spellings_of_text_and_numbers_are_understood(path):
    pairs = np.empty(KSPACE[0].shape, [("real", ">f8"), ("imag", ">f8")])
    pairs["real"], pairs["imag"] = KSPACE[0].real, KSPACE[0].imag
    attributes = {"format": np.bytes_("dmri"), "version": [1.0], "image_shape": [[5.0], [4.0]]}
    mask = np.eye(3, 5, dtype=np.uint8)
    scan = read(write_plain(path, {"kspace": ["Frame", "coil", "y", "x"]}, attributes, kspace=pairs, mask=mask))
    np.testing.assert_array_equal(scan.kspace, KSPACE[0])
    np.testing.assert_array_equal(scan.mask, mask)
    assert scan.image_shape == (5, 4)


def test_an_array_without_the_slice_axis_holds_for_every_slice(path):
    scan = read(write_plain(path, kspace=KSPACE, maps=KSPACE[0, 0], mask=np.eye(3, 5)[None]), 1)
    np.testing.assert_array_equal(scan.maps, KSPACE[0, 0])
    np.testing.assert_array_equal(scan.mask, np.eye(3, 5))


def test_unlabelled_maps_of_two_slices_are_not_two_sets(path):
    np.testing.assert_array_equal(read(write_plain(path, kspace=KSPACE, maps=KSPACE[:, 0]), 1).maps, KSPACE[1, 0])


def test_a_mask_that_could_be_read_two_ways_is_refused(path):
    write_plain(path, kspace=np.ones((3, 3, 1, 3, 3)), mask=np.ones((3, 3, 3)))
    with pytest.raises(InputError, match="could be slice,frame,y or frame,y,x"):
        read(path)


@pytest.mark.parametrize("reference", [np.full((3, 5, 6), np.nan), np.ones((7, 7))])
def test_a_bad_reference_is_left_out_with_a_warning(path, reference):
    with pytest.warns(UserWarning, match="the reference is left out"):
        scan = load(write_plain(path, kspace=KSPACE[0], reference=reference))
    assert scan.reference is None
    assert scan.notes[0].startswith("warning: the reference is left out")


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ({"attributes": {"version": 2}}, "format version 2.*upgrade"),
        ({"attributes": {"version": "one"}}, "attribute version"),
        ({"attributes": {"format": "other"}}, "not a dmri file"),
        ({"attributes": {"image_shape": (5, 7)}}, "exceeds the k-space grid"),
        ({"attributes": {"image_shape": (5, np.nan)}}, "whole numbers"),
        ({"axes": {"kspace": "frame,coil,y,y"}}, "name each of its axes once"),
        ({"axes": {"kspace": "echo,coil,y,x"}}, "name each of its axes once"),
        ({"axes": {"kspace": "frame,y,x"}}, r"shape \(3, 4, 5, 6\)"),
        ({"axes": {"kspace": "frame,coil,spoke,sample"}}, "no trajectory"),
        ({"kspace": KSPACE[0, 0]}, "no axes attribute"),
        ({"kspace": np.zeros((3, 0, 5, 6))}, "declares 0 along coil"),
        ({"kspace": "text"}, "array of numbers"),
        ({"kspace": KSPACE[0] * np.float32("nan")}, "NaN"),
        ({"mask": np.zeros((3, 5))}, "mask is empty"),
        ({"mask": np.ones((3, 6))}, "mask has shape .* disagrees"),
        ({"maps": np.ones((3, 4, 5, 6))}, "maps has shape .* disagrees"),
        ({"trajectory": np.zeros((3, 5, 6, 2))}, "image_shape"),
        ({"geometry": np.ones(3)}, "not a group"),
        ({"description": "{"}, "malformed"),
        ({"description": '{"notes": [1]}'}, "as text"),
    ],
)
def test_faults_are_named(path, contents, message):
    write_plain(path, **{"kspace": KSPACE[0]} | contents)
    with pytest.raises(InputError, match=f"scan.h5.*{message}"):
        read(path)


def test_a_result_and_a_scan_are_told_apart(path):
    with pytest.raises(InputError, match="is a result"):
        read(write_plain(path, images=KSPACE[0]))
    with pytest.raises(InputError, match="reconstruct it first"):
        read_series(write_plain(path, kspace=KSPACE))
    with pytest.raises(InputError, match="format version 3"):
        read_series(write_plain(path, attributes={"version": 3}, pictures=KSPACE))


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("kspace", (10**6, 8, 256, 256), "frame, outside the limit.*GB"),
        ("kspace", (60000, 1000, 8000, 8000), "needs .* GB"),
        ("maps", (4, 10**6, 10**6), "disagrees"),
        ("noise", (4, 10**12), "sample, outside the limit"),
        ("description", (10**12,), "outside its limit"),
        ("images", (4000, 60000, 8000, 8000), "needs .* GB"),
    ],
)
def test_huge_declared_sizes_are_refused_from_the_header(path, name, shape, message):
    with h5py.File(write_plain(path, kspace=KSPACE[0]), "a") as file:
        file.pop(name, None)
        file.create_dataset(name, shape, np.complex64, chunks=(1,) * len(shape))
    with pytest.raises(InputError, match=message):
        read_series(path) if name == "images" else open_kt(path, ReadOptions())


def test_a_link_to_another_file_is_not_followed(path, tmp_path):
    other = write_plain(tmp_path / "other.h5", kspace=KSPACE)
    with pytest.raises(InputError, match="another file"):
        read(write_plain(path, kspace=h5py.ExternalLink(other, "kspace")))


def test_reading_one_slice_takes_the_memory_of_one(path):
    arrays = moving_disc(20, size=32)
    write_plain(path, **arrays)
    tracemalloc.start()
    read(path, 7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * sum(array[0].nbytes for array in arrays.values())

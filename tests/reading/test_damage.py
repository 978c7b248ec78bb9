"""Damaged and oversized files give our own error, before anything large is allocated."""

import bz2
import gzip
import io
import os
import pickle
import struct
import tracemalloc
import warnings
import zipfile
import zlib

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support.array_files import (
    read_array,
    samples,
    write_cfl,
    write_hdf5,
    write_mat5,
    write_nifti,
    write_npy,
    write_npz,
)

from dmri import InputError, Scan, load, save
from dmri.core import limits
from dmri.io.arrays import open_container

KSPACE, AXES = samples(6, 5, 2, 3), "x,y,slice,frame"
MAT_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"


def _deflated_matlab(content):
    packed = zlib.compress(content[128:])
    return content[:128] + struct.pack("<II", 15, len(packed)) + packed


# name: (writer, what is done to the bytes after the damage). Compressing afterwards gets past the checksum.
PARSERS = {
    "a.npy": (lambda path: write_npy(path, KSPACE), bytes),
    "a.npz": (lambda path: write_npz(path, False, k=KSPACE), bytes),
    "zipped.npz": (lambda path: write_npz(path, k=KSPACE), bytes),
    "a.mat": (lambda path: write_mat5(path, False, raw=KSPACE, n=2), bytes),
    "struct.mat": (lambda path: write_mat5(path, False, s={"a": {"b": 1}, "raw": KSPACE}), _deflated_matlab),
    "zipped.mat": (lambda path: write_mat5(path, raw=KSPACE), bytes),
    "a.nii": (lambda path: write_nifti(path, KSPACE, np.eye(4)), bytes),
    "zipped.nii": (lambda path: write_nifti(path, KSPACE, np.eye(4)), gzip.compress),
    "a.hdr": (lambda path: write_cfl(path.with_suffix(""), KSPACE).with_suffix(".hdr"), bytes),
}
PATCHES = st.binary(min_size=1, max_size=4) | st.sampled_from([b"\xff\xff\xff\x7f", b"\xff" * 4, b"\0" * 4, b"9", b"-"])


def peak_memory_of_refusal(message, read):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", PARSERS)
def test_damaged_headers(tmp_path, name):
    write, finish = PARSERS[name]
    path = write(tmp_path / name)
    intact, refusals = path.read_bytes(), []

    @settings(max_examples=60, derandomize=True, deadline=None, database=None)
    @given(st.lists(st.tuples(st.integers(-120, 420), PATCHES), min_size=1, max_size=3))
    def check(patches):
        content = bytearray(intact)
        for position, patch in patches:
            start = position % len(content)
            content[start : start + len(patch)] = patch
        path.write_bytes(finish(bytes(content)))
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                assert load(path, axes=AXES).kspace.size <= KSPACE.size * 2
        except InputError as error:
            assert "\n" not in str(error)
            refusals.append(error)

    check()
    assert refusals


@pytest.mark.parametrize("write", [lambda path: write_mat5(path, k=KSPACE), lambda path: write_npz(path, k=KSPACE)])
def test_damaged_samples_fail_their_checksum(tmp_path, write):
    path = write(tmp_path / "a")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_array(path)


def test_damaged_number_type_in_hdf5(tmp_path):
    """With another exponent bias, h5py widens the real part until it overlaps the imaginary one."""
    path = write_hdf5(tmp_path / "a.h5", k=KSPACE)
    single = bytes([23, 8, 0, 23, 127, 0, 0, 0])
    path.write_bytes(path.read_bytes().replace(single, single.replace(b"\x7f", b"\x01"), 1))
    with pytest.raises(InputError, match="damaged"):
        read_array(path)


def npy_header(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<c8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


def matlab_variable(shape, declared, content=b""):
    flags = struct.pack("<4I", 6, 8, 0x807, 0)
    sizes = struct.pack("<II4i", 5, 16, *shape)
    return MAT_HEADER + struct.pack("<II", 14, declared) + flags + sizes + b"\1\0\1\0k\0\0\0" + content


def test_headers_that_declare_more_than_the_file_holds(tmp_path):
    shape = (1000, 1000, 20, 5)
    (tmp_path / "a.npy").write_bytes(npy_header(shape))
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("k.npy", npy_header(shape))
    (tmp_path / "a.mat").write_bytes(_deflated_matlab(matlab_variable(shape, 800_000_064)))
    write_cfl(tmp_path / "a", KSPACE).with_suffix(".hdr").write_text("# Dimensions\n1000 1000 20 5\n")
    nifti = bytearray(write_nifti(tmp_path / "a.nii", KSPACE).read_bytes())
    nifti[42:50] = struct.pack("<4h", *shape)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(nifti))
    (tmp_path / "a.nii.bz2").write_bytes(bz2.compress(nifti, 1))
    for name in ("a.npy", "a.npz", "a.mat", "a.cfl", "a.nii.gz", "a.nii.bz2"):
        assert peak_memory_of_refusal("asks? for 800,000,", lambda name=name: load(tmp_path / name, axes=AXES)) < 1e6


def test_a_stream_is_inflated_no_further_than_declared(tmp_path):
    parts = 2 * (struct.pack("<II", 7, 64) + bytes(64))
    content = matlab_variable((2, 2, 2, 2), 48 + len(parts), parts + bytes(30_000_000))
    (tmp_path / "a.mat").write_bytes(_deflated_matlab(content))
    assert peak_memory_of_refusal("does not end", lambda: read_array(tmp_path / "a.mat")) < 1e6


def test_a_true_size_beyond_the_memory(tmp_path, monkeypatch):
    zeros = np.zeros((100, 100, 50, 1), np.complex64)
    paths = [write_npz(tmp_path / "a.npz", k=zeros), write_mat5(tmp_path / "a.mat", k=zeros)]
    monkeypatch.setattr(limits, "machine_memory", lambda: 3e6)
    for path in paths:
        for select in ({}, {"slice": 0}):
            assert peak_memory_of_refusal("GB", lambda: load(path, axes=AXES, select=select)) < 1e6  # noqa: B023


@pytest.mark.parametrize(
    ("shape", "message"), [((1, 2000, 8, 8), "2000 along coil"), ((60000, 1000, 8000, 8000), r"needs 3\.07e\+07 GB")]
)
def test_limits(tmp_path, shape, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("k", shape, np.complex64, chunks=(1, 1, 8, 8))
    assert peak_memory_of_refusal(message, lambda: load(tmp_path / "a.h5", axes="frame,coil,y,x")) < 1e6


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    objects = np.array([{"kspace": KSPACE}])
    paths = write_npy(tmp_path / "a.npy", objects), write_npz(tmp_path / "a.npz", extra=objects, k=KSPACE)
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(InputError, match="never unpickles"):
        read_array(paths[0])
    np.testing.assert_array_equal(read_array(paths[1]), KSPACE)


def test_links_to_other_files_are_not_followed(tmp_path):
    other = write_cfl(tmp_path / "other", KSPACE)
    header = write_cfl(tmp_path / "a", KSPACE).with_suffix(".hdr")
    header.write_text(f"{header.read_text()}# Data\n{other}\n")
    with h5py.File(tmp_path / "target.h5", "w") as file:
        file["k"] = KSPACE
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["k"] = h5py.ExternalLink(tmp_path / "target.h5", "k")
    with h5py.File(tmp_path / "external.h5", "w") as file:
        file.create_dataset("k", KSPACE.shape, KSPACE.dtype, external=[(other, 0, KSPACE.nbytes)])
    for path in (header, tmp_path / "link.h5", tmp_path / "external.h5"):
        with pytest.raises(InputError, match="follows no such links"):
            load(path, axes=AXES)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (1e300, "infinite"), (0, "zero everywhere")])
def test_unusable_samples(tmp_path, value, message):
    with pytest.raises(InputError, match=message):
        load(write_npy(tmp_path / "a.npy", np.full((6, 5), value, complex)), axes="y,x")


def _matlab4(path):
    scipy.io.savemat(path, {"k": KSPACE[..., 0, 0], "m": scipy.sparse.eye_array(3).tocsc()}, format="4")
    return path


def _nested_matlab(path):
    cell = np.empty(3, object)
    cell[:] = [np.eye(2), np.eye(2), scipy.sparse.eye_array(2).tocsc()]
    return write_mat5(path, False, c=cell, s=np.array([(np.ones(2),), (np.ones(2),)], [("a", object)]))


def _nifti_pair(path):
    nibabel.Nifti1Pair(KSPACE, np.eye(4)).to_filename(path)
    return path


def _text(text):
    def write(path):
        path.write_text(text)
        return path

    return write


def _every_array(path):
    container = open_container(path)
    return [array.read() for array in {**container.packed(), **container.arrays}.values()]


SMALL = samples(2, 1, 4, 6)
# name: (writer, reader)
RARER_PARSERS = {
    "v4.mat": (_matlab4, _every_array),
    "nested.mat": (_nested_matlab, _every_array),
    "pair.hdr": (_nifti_pair, _every_array),
    "scan.mat": (lambda path: save(path, Scan(SMALL, maps=SMALL[0], noise=SMALL[0, :, 0]))[0], load),
    "lines.csv": (
        _text("# frames=2 lines=4\nframe,ky,kx\n0,-2,1\n0,0,2\n1,1,3\n1,0,5\n"),
        lambda path: load(SMALL, axes="frame,coil,y,x", mask=path),
    ),
    "angles.txt": (
        _text("spoke angle\n0 0\n1 45.0\n2 90\n3 1.35e2\n"),
        lambda path: load(SMALL, axes="frame,coil,spoke,sample", trajectory=path),
    ),
}


@pytest.mark.parametrize("name", RARER_PARSERS)
def test_damage_to_rarer_files_and_to_text(tmp_path, monkeypatch, name):
    """DMRI_FUZZ sets the number of tries, for a longer run."""
    monkeypatch.setattr(limits, "machine_memory", lambda: 1e8)
    write, read = RARER_PARSERS[name]
    path = write(tmp_path / name)
    intact, rng, refusals = path.read_bytes(), np.random.default_rng(0), 0
    patches = [b"\xff\xff\xff\x7f", b"\xff" * 4, b"\0" * 4, b"9", b"-", b"\n", b",", b"e9", b"\1"]
    for _ in range(int(os.environ.get("DMRI_FUZZ", "60"))):
        content = bytearray(intact)
        for start in rng.integers(len(content), size=rng.integers(1, 4)):
            patch = patches[rng.integers(len(patches))] if rng.random() < 0.6 else rng.bytes(1)
            content[start : start + len(patch)] = patch
        path.write_bytes(content[: rng.integers(len(content))] if rng.random() < 0.1 else content)
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                read(path)
        except InputError as error:
            assert "\n" not in str(error)
            refusals += 1
    assert refusals

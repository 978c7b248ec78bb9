"""One scan, saved in every format and in every way, is the same Scan."""

import os
import tracemalloc

import nibabel
import numpy as np
import pytest
from support.array_files import (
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
from support.mrd import write_mrd

from dmri import InputError, Scan, load
from dmri.cli import main
from dmri.io import formats
from dmri.io.detect import detect
from dmri.io.loading import open_scan
from dmri.io.native import write_scan
from dmri.io.options import ReadOptions

AXES = "slice,frame,coil,y,x"
MASK = (np.arange(9) + np.arange(4)[:, None]) % 3 == 0
KSPACE = samples(2, 4, 3, 9, 10) * MASK[:, None, :, None]


def kt(path, kspace):
    write_scan(path, Scan(kspace))
    return path


def mrd(path, kspace):
    return write_mrd(path, kspace, kspace.any(axis=(2, 4)))


def cfl(path, kspace):
    written = write_cfl(path.with_suffix(""), kspace)
    written.with_suffix(".hdr").rename(path.with_suffix(".HDR" if path.suffix.isupper() else ".hdr"))
    return written.rename(path)


# name: (extension, format, the file's axes, whether they must be named, writer)
WAYS = {
    "k-t": (".h5", formats.KT, AXES, False, kt),
    "MRD": (".mrd", formats.MRD, AXES, False, mrd),
    "npy": (".npy", formats.NPY, AXES, True, write_npy),
    "npy, slices last": (".npy", formats.NPY, "coil,x,frame,y,slice", True, write_npy),
    "npz": (".npz", formats.NPZ, AXES, True, lambda path, k: write_npz(path, False, anything=k)),
    "npz, compressed": (".npz", formats.NPZ, AXES, True, lambda path, k: write_npz(path, anything=k)),
    "HDF5": (".h5", formats.PLAIN_HDF5, "frame,slice,x,y,coil", True, lambda path, k: write_hdf5(path, **{"a/b": k})),
    "v6": (".mat", formats.MAT5, "y,x,frame,coil,slice", True, lambda path, k: write_mat5(path, False, raw=k)),
    "v7": (".mat", formats.MAT5, "y,x,frame,coil,slice", True, lambda path, k: write_mat5(path, raw=k)),
    "v7 struct": (".mat", formats.MAT5, AXES, True, lambda path, k: write_mat5(path, s={"t": "a", "k": k, "n": 1})),
    "v7.3": (".mat", formats.MAT73, "y,x,frame,coil,slice", True, lambda path, k: write_mat73(path, raw=k)),
    "cfl": (".cfl", formats.CFL, "x,y,frame,coil,slice", True, cfl),
    "NIfTI": (".nii", formats.NIFTI, "x,y,slice,frame,coil", False, write_nifti),
    "NIfTI, gzipped": (".nii.gz", formats.NIFTI, "x,y,slice,frame,coil", False, write_nifti),
    "NIfTI-2, big-endian": (
        ".nii",
        formats.NIFTI,
        "x,y,slice,frame,coil",
        False,
        lambda path, k: write_nifti(path, k, byte_order=">", kind=nibabel.Nifti2Image),
    ),
}
VARIANTS = {
    "plain": lambda k: np.ascontiguousarray(k),
    "double": lambda k: k.astype(np.complex128),
    "Fortran order": np.asfortranarray,
    "big-endian": lambda k: k.astype(">c8"),
}


def save(folder, way, name="scan", variant="plain", kspace=KSPACE, extension=None):
    """(path, options to read it with)."""
    usual_extension, _, axes, named, write = WAYS[way]
    path = write(folder / (name + (extension or usual_extension)), VARIANTS[variant](reorder(kspace, AXES, axes)))
    return path, {"axes": axes} if named else {}


def assert_is_the_scan(scan):
    assert scan.kspace.dtype == np.complex64
    np.testing.assert_array_equal(scan.kspace, KSPACE)
    np.testing.assert_array_equal(scan.mask, [MASK, MASK])
    assert (scan.image_shape, scan.volume) == ((9, 10), False)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("way", WAYS)
def test_same_scan(tmp_path, way, variant):
    path, options = save(tmp_path, way, variant=variant)
    assert_is_the_scan(load(path, **options))


@pytest.mark.parametrize("way", WAYS)
def test_odd_path_with_upper_case_extension(tmp_path, way):
    folder = tmp_path / "étude n° 2 [a]"
    folder.mkdir()
    path, options = save(folder, way, "cœur 1.5T {x}", extension=WAYS[way][0].upper())
    assert_is_the_scan(load(str(path), **options))


@pytest.mark.parametrize("way", [way for way in WAYS if way != "cfl"])
def test_content_decides_the_format(tmp_path, way):
    path, options = save(tmp_path, way)
    for name in ("renamed.h5", "renamed.cfl", "bare"):
        path = path.rename(tmp_path / name)
        assert detect(path) is WAYS[way][1]
    assert_is_the_scan(load(path, **options))


@pytest.mark.parametrize("way", WAYS)
def test_one_slice_is_selected(tmp_path, way):
    path, options = save(tmp_path, way)
    np.testing.assert_array_equal(load(path, select={"slice": 1}, **options).kspace, KSPACE[1])
    with pytest.raises(InputError, match="give 0 to 1"):
        load(path, select={"slice": 2}, **options)


@pytest.mark.parametrize("way", WAYS)
def test_reading_changes_nothing(tmp_path, way):
    path, options = save(tmp_path, way)

    def state():
        return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in tmp_path.iterdir()}

    before = state()
    path.chmod(0o444)
    load(path, **options)
    with pytest.raises(InputError, match="does not exist"):
        load(path.with_stem("mistyped"), **options)
    assert state() == before


@pytest.mark.parametrize("way", WAYS)
def test_file_cut_in_half(tmp_path, way, capsys):
    path, options = save(tmp_path, way)
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(InputError, match="truncated or damaged") as error:
        load(path, **options)
    assert path.name in str(error.value)
    before = set(tmp_path.iterdir())
    flags = [f"--{name}={value}" for name, value in options.items()]
    assert main(["recon", str(path), "-o", str(tmp_path / "out.h5"), *flags]) == 2
    assert "truncated or damaged" in capsys.readouterr().err
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("way", ["npy", "npy, slices last", "HDF5", "v7.3", "cfl", "NIfTI"])
def test_a_slice_is_read_alone(tmp_path, way):
    kspace = np.ones((24, 4, 4, 32, 32), np.complex64)
    path, options = save(tmp_path, way, kspace=kspace)
    open_scan(path, ReadOptions(**options)).read(0)  # so that imports are not counted
    tracemalloc.start()
    try:
        open_scan(path, ReadOptions(**options)).read(7)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * kspace[0].nbytes


def test_a_compressed_file_is_inflated_once_for_all_slices(tmp_path):
    path, options = save(tmp_path, "npz, compressed")
    source = open_scan(path, ReadOptions(**options))
    source.read(0).kspace[:] = 0
    path.unlink()
    np.testing.assert_array_equal([source.read(0).kspace, source.read(1).kspace], KSPACE)


@pytest.mark.parametrize("name", ["scan", "scan.cfl", "scan.hdr"])
def test_bart_pair_by_any_of_its_names(tmp_path, name):
    write_cfl(tmp_path / "scan", KSPACE, AXES)
    assert_is_the_scan(load(tmp_path / name))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_bart_header_saved_on_windows(tmp_path, encoding):
    header = write_cfl(tmp_path / "scan", KSPACE, AXES).with_suffix(".hdr")
    header.write_bytes((header.read_text() + "# Files\n <données\n").replace("\n", "\r\n").encode(encoding))
    assert_is_the_scan(load(header))


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "is empty"), (b"frame,line\n" * 99, "no format that dmri knows")]
)
def test_other_files_are_named_as_such(tmp_path, content, message):
    (tmp_path / "scan.h5").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "scan.h5")
    with pytest.raises(InputError, match="is a folder"):
        load(tmp_path)

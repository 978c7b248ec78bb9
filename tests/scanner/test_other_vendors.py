"""Raw formats that dmri does not read are named, with the way to convert each."""

import h5py
import numpy as np
import pytest

import dmri


@pytest.mark.parametrize(
    ("files", "converter"),
    [
        ({"raw_001.data": bytes(99), "raw_001.list": b"# === START OF DATA VECTOR INDEX"}, "philips_to_ismrmrd"),
        ({"raw_001.list": b"# === START OF DATA VECTOR INDEX"}, "philips_to_ismrmrd"),
        ({"cine.raw": bytes(99), "cine.lab": bytes(99)}, "philips_to_ismrmrd"),
        ({"P12288.7": bytes(99)}, "ge_to_ismrmrd"),
        ({"renamed": bytes(34) + b"GE_MED_NMR"}, "ge_to_ismrmrd"),
        ({"two.mrd": b"yardl\1\0\0\0"}, "mrd_to_ismrmrd"),
    ],
)
def test_by_names_and_first_bytes(tmp_path, files, converter):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(dmri.InputError, match=converter):
        dmri.load(tmp_path / next(iter(files)))


@pytest.mark.parametrize(
    ("members", "converter"),
    [(["Header/Storage", "Data/Acquisition/Frames"], "ge_to_ismrmrd"), (["Mrd/$yardl_schema"], "mrd_hdf5_to_stream")],
)
def test_by_hdf5_groups(tmp_path, members, converter):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        for name in members:
            file[name] = 0
    with pytest.raises(dmri.InputError, match=converter):
        dmri.load(tmp_path / "scan.h5")


def test_arrays_that_were_saved_under_an_archives_name_are_read(tmp_path):
    with h5py.File(tmp_path / "ScanArchive_sorted.h5", "w") as file:
        file["kspace"] = np.ones((2, 8, 8), np.complex64)
    assert dmri.load(tmp_path / "ScanArchive_sorted.h5", axes="coil,y,x").kspace.shape == (1, 2, 8, 8)

"""Thin frames and wrong units get their warnings in array files too."""

import h5py
import numpy as np
import pytest
from support.mrd import header_xml
from support.raw import spot
from support.scanner import cautions, opened

import dmri
from dmri.io.options import ReadOptions
from dmri.io.summary import summarise

KSPACE = np.stack([spot((n, 0), (64, 24)) for n in range(4)])


@pytest.mark.parametrize("name", ["k.npy", "k.h5"])
def test_a_thin_frame_gets_a_warning_and_info_gives_the_range(tmp_path, name):
    mask = np.abs(np.arange(64) - 32) <= np.array([20, 20, 3, 22])[:, None]
    kspace, path, options = KSPACE * mask[:, None, :, None], tmp_path / name, {}
    if name == "k.npy":
        np.save(path, kspace)
        options = {"axes": "frame,coil,y,x"}
    else:
        dmri.save(path, dmri.Scan(kspace))
    assert "frame 2 has as few as 7 readouts, against the usual 41" in cautions(opened(path, **options).read(0))
    facts = summarise(path, ReadOptions(**options))
    assert facts["details"]["readouts a frame"] == "7 to 45"
    assert [note.code for note in facts["notes"] if note.is_warning] == ["thin-frame"]


def test_frames_that_differ_by_chance_get_none():
    mask = np.random.default_rng(0).random((200, 64)) < 0.15
    mask[:, 32] = True
    assert mask.sum(axis=1).min() < np.median(mask.sum(axis=1)) / 2
    assert "as few as" not in cautions(opened(KSPACE[0] * mask[:, None, :, None], axes="frame,coil,y,x").read(0))


def test_a_field_of_view_in_metres(tmp_path):
    with h5py.File(tmp_path / "knee.h5", "w") as file:
        file["kspace"], file["ismrmrd_header"] = KSPACE.mT, header_xml((64, 24), pixel_size=(0.002, 0.002))
    assert "field of view of 0.128 x 0.048 mm" in cautions(opened(tmp_path / "knee.h5"))

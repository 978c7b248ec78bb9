"""A result with several frame axes is written as one output for each step of the outer ones."""

from pathlib import Path

import numpy as np
import pytest
from support.ktfiles import assert_same, moving_disc

import dmri
from dmri.core.frames import FrameAxis
from dmri.io.native import read_series

AXES = (FrameAxis("breath", 2), FrameAxis("heartbeat", 3, cyclic=True))


def test_a_step_takes_its_own_frames_of_every_array():
    images = np.arange(12.0).reshape(1, 12, 1, 1)
    axes = (FrameAxis("set", 2, numbers=(1, 4)), FrameAxis("contrast", 3), FrameAxis("time", 2))
    series = dmri.Series(images, parts={"half": images / 2}, mask=images[..., 0], frame_axes=axes)
    one = series.step(set=4, contrast=1)
    assert (one.images.ravel().tolist(), one.mask.ravel().tolist(), one.frame_axes) == ([8, 9], [8, 9], ())
    assert series.step(contrast=2).parts["half"].ravel().tolist() == [2, 2.5, 5, 5.5]
    with pytest.raises(dmri.InputError, match="no set 0; the frames have set 1 to 4"):
        series.step(set=0)


@pytest.mark.parametrize("slices", [1, 2])
def test_python_and_the_command_write_the_same_outputs(recon, slices):
    dmri.save("in.h5", dmri.Scan(**moving_disc(slices), frame_axes=AXES))
    result = recon("in.h5 -o out.h5 -o out.html")
    assert result.paths == ["out_breath0.h5", "out_breath0.html", "out_breath1.h5", "out_breath1.html"]
    whole = dmri.reconstruct(dmri.load("in.h5"), iterations=3)
    assert dmri.save("own.h5", whole) == [Path("own_breath0.h5"), Path("own_breath1.h5")]
    second = read_series(Path("out_breath1.h5"))
    assert_same(second, read_series(Path("own_breath1.h5")))
    assert np.array_equal(second.slices, whole.slices[:, 3:]) and second.frame_axes == AXES[1:]


def test_each_step_has_an_outcome_and_resumes_from_its_own_result(recon, solver):
    dmri.save("in.h5", dmri.Scan(**moving_disc(), frame_axes=AXES))
    dmri.reconstruct_files("in.h5", "out.h5", iterations=3)
    _, second = dmri.reconstruct_files("in.h5", "out.npy", iterations=3, resume=True)
    assert (second.choice, second.written, solver.calls) == ({"breath": 1}, (Path("out_breath1.npy"),), 1)
    assert np.array_equal(np.load("out_breath1.npy"), read_series(Path("out_breath1.h5")).images)

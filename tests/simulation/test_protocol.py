"""Patterns in a protocol's terms, against sums done by hand."""

import json

import pytest

import dmri
from dmri.cli import main


@pytest.mark.parametrize(
    ("name", "asked", "readouts", "frames", "frame_time", "scan_time"),
    [
        ("golden-ratio", {"tr": 2.8, "frame_time": 42}, 15, 24, 42, 1.008),
        ("golden-ratio", {"tr": 3, "frame_time": 50, "heart_rate": 60}, 16, 20, 48, 1),
        ("vista", {"tr": 3, "frame_time": 25, "heart_rate": 75, "beats": 3}, 24, 33, 24, 2.4),
        ("vista", {"tr": 2.5, "heart_rate": 60, "frames": 25}, 16, 25, 40, 1),
        ("lattice", {"tr": 4, "accel": 8, "frames": 10}, 12, 10, 48, 0.48),
        ("radial-golden", {"tr": 2, "frame_time": 27, "frames": 5}, 13, 5, 26, 0.13),
        ("variable-density", {"tr": 1, "frame_time": 500, "partial_fourier": 0.75}, 72, 24, 72, 1.728),
    ],
)
def test_times_become_readouts_and_frames(name, asked, readouts, frames, frame_time, scan_time):
    made = dmri.pattern(name, shape=96, **asked)
    counts = made.mask.sum(axis=1) if made.trajectory is None else [len(frame) for frame in made.trajectory]
    assert list(counts) == [readouts] * frames
    assert (made.frame_time, made.scan_time) == pytest.approx((frame_time, scan_time))


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"frame_time": 40}, "tr=MS"),
        ({"tr": 0.003, "frame_time": 40}, "milliseconds"),
        ({"tr": 3, "frame_time": 2}, "shorter than the TR"),
        ({"tr": 3, "frame_time": 40, "accel": 4}, "fix the acceleration"),
        ({"tr": 3, "beats": 4}, "heart_rate"),
        ({"tr": 3, "frame_time": 48, "heart_rate": 60, "frames": 30}, "only 20 such frames"),
        ({"tr": 3, "accel": 1, "heart_rate": 400}, "beats=N"),
    ],
)
def test_times_that_do_not_add_up_are_refused(asked, message):
    with pytest.raises(dmri.InputError, match=message):
        dmri.pattern(shape=96, **asked)


def test_the_command_says_what_the_times_come_to(capsys):
    words = ["pattern", "golden-ratio", "--shape", "192", "--tr", "3", "--frame-time", "50", "--heart-rate", "60"]
    assert main(words) == 0 and "48 ms" in capsys.readouterr().out
    assert main([*words, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["acceleration"], facts["readouts"], facts["scan_time"]) == (12, 16, 1)

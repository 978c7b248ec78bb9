"""Heartbeat and breath from the data alone, against the true ones; and no cine where there is no heartbeat."""

from dataclasses import replace

import numpy as np
import pytest
from support import moving
from support.moving import Body

import dmri

pytestmark = pytest.mark.filterwarnings("ignore:the trajectory reaches only")


def gated(body, **scanning):
    return dmri.load(moving.centres(body, **scanning), gate="self", phases=8).gating["slices"][0]


def spiked(times):
    return np.where(np.arange(len(times)) % 701 == 350, 30, 1)


SCANS = {
    "adult": (Body(), {}),
    "slow": (Body(beat=1.3, breath=3.4, seed=1), {}),
    "tiny golden angle": (Body(beat=0.5, breath=5.5, seed=2), {"step": np.radians(23.628)}),
    "gradient delay": (Body(seed=3), {"delay": 1.5}),
    "few angles": (Body(seed=4), {"delay": 1, "step": np.pi / 17, "tr": 0.005}),
    "bolus": (Body(seed=5, bolus=3), {"seconds": 30}),
    "noisy": (Body(seed=6), {"noise": 0.05}),
    "approach to the steady state": (Body(seed=7), {"gain": lambda times: 1 + 2 * np.exp(-times / 0.3)}),
    "spikes": (Body(seed=8), {"gain": spiked}),
    "mouse": (Body(beat=0.11, breath=0.7, seed=9), {"seconds": 5, "tr": 0.004}),
    "rat": (Body(beat=0.19, breath=1.2, seed=10), {"seconds": 8}),
    "uneven breaths and a pause": (Body(breath=3.3, seed=11, depths={1: 0.4, 3: 0, 4: 0, 6: 1.5}), {"seconds": 28}),
}


@pytest.mark.parametrize(("body", "scanning"), SCANS.values(), ids=SCANS)
def test_finds_the_beats_and_the_breath(body, scanning):
    record = gated(body, **scanning)
    late, jitter = moving.jitter(record["heart"]["triggers"], body)
    assert jitter < min(0.01, 0.03 * body.beat)
    assert abs(late) < 0.1 * body.beat  # so the cine starts at end diastole
    assert record["heart"]["rate"] == pytest.approx(60 / body.beat, rel=0.05)
    breath = record["breath"]
    assert breath["rate"] == pytest.approx(60 / body.breath, rel=0.2)
    assert np.corrcoef(breath["signal"], body.depth(np.array(breath["times"])))[0, 1] > 0.93


@pytest.mark.parametrize("body", [Body(breath=None), Body(breath=None, bolus=3), Body(beat=0.15, breath=None)])
@pytest.mark.filterwarnings("ignore:there is no clear breathing")
def test_a_held_breath_keeps_every_readout(body):
    record = gated(body, seconds=8)
    assert "breath" not in record
    assert np.sum(record["counts"]) == record["readouts"]
    assert moving.jitter(record["heart"]["triggers"], body)[1] < 0.01


def drifting(times):
    return 1 + 0.001 * np.cumsum(np.random.default_rng(0).normal(size=len(times)))


@pytest.mark.parametrize(
    ("body", "scanning"),
    [
        (Body(None, None), {}),
        (Body(None, None), {"noise": 0, "delay": 2}),
        (Body(None, None), {"gain": drifting}),
        (Body(None, None, bolus=3), {"delay": 1, "step": 2 * np.pi / 107}),
        (Body(None, 2.4), {}),
        (Body(None, 4), {"noise": 0.0002}),
    ],
    ids=["still", "noiseless", "drift", "spokes that turn at a heart's rate", "breath alone", "and little noise"],
)
def test_invents_no_heartbeat(body, scanning):
    with pytest.raises(dmri.InputError, match="no clear heartbeat"):
        gated(body, **scanning)


def test_an_early_beat_and_its_pause_are_dropped():
    heart = gated(Body(odd={6: 0.62, 7: 1.38}))["heart"]
    assert np.flatnonzero(np.array(heart["verdicts"]) != "regular").tolist() == [6, 7]


def test_states_need_a_breath():
    with pytest.raises(dmri.InputError, match="no clear breathing"):
        dmri.load(moving.centres(Body(breath=None), seconds=8), gate="self", breathing_states=3)


@pytest.mark.parametrize("seconds", [5, 9, 14])
def test_invents_no_breath_from_a_drift(seconds):
    with pytest.raises(dmri.InputError, match="no clear breathing"):
        dmri.load(moving.centres(Body(None, None), seconds, gain=drifting), gate="self", phases=1)


def test_spokes_without_times_ask_for_the_tr():
    with pytest.raises(dmri.InputError, match="tr="):
        dmri.load(replace(moving.centres(Body(), seconds=1), geometry=dmri.Geometry()), gate="self")


def test_a_stack_of_stars_is_sorted_by_contrast_and_breath():
    body, partitions, count, tr = Body(bolus=2), 8, 400, 0.012
    times, plane = np.arange(count * partitions) * tr, moving.spokes(count, 10)
    points = np.zeros((count, partitions, 10, 3))
    points[..., :2] = moving.spokes(count, 10, delay=1)[:, None]
    points[..., 2] = ((np.arange(partitions) - partitions // 2) / partitions)[:, None]
    samples = body.samples(times, points.reshape(-1, 10, 3)).reshape(count, partitions, moving.COILS, 10)
    stack = dmri.Scan(samples.transpose(1, 2, 0, 3)[:, None], trajectory=plane[None], image_shape=(32, 32), volume=True)

    scan = dmri.load(stack, gate="self", spokes_per_frame=80, breathing_states=4, tr=12)

    assert [(axis.name, axis.size) for axis in scan.frame_axes] == [("breath", 4), ("time", 5)]
    assert scan.kspace.shape == (partitions, 20, moving.COILS, 20, 10)
    assert scan.mask.all()
    assert scan.geometry.frame_interval == pytest.approx(80 * partitions * tr, rel=0.01)
    spoke = np.linalg.norm(scan.trajectory[0, :, :, None, 0] - plane[:, 0], axis=-1).argmin(axis=-1).reshape(4, 5, 20)
    assert (spoke // 80 == np.arange(5)[:, None]).all()
    depths = body.depth(times[partitions // 2 :: partitions])[spoke].mean(axis=(1, 2))
    assert depths[0] < 0.05 < 0.3 < depths[2] < 0.8 < depths[3]


def test_the_breath_of_a_small_animal_is_not_taken_for_its_heart():
    scan = moving.centres(Body(beat=None, breath=0.9), seconds=8)
    mouse = replace(scan, geometry=replace(scan.geometry, pixel_size=(0.9, 0.9)))
    with pytest.raises(dmri.InputError, match=r"no clear heartbeat.*phases=1"):
        dmri.load(mouse, gate="self")
    assert dmri.load(mouse, gate="self", phases=1).gating["slices"][0]["breath"]["rate"] == pytest.approx(67, rel=0.1)


@pytest.mark.parametrize("seconds", [10, 14])
def test_slow_changes_that_are_no_breath_are_warned_of(seconds):
    with pytest.warns(UserWarning, match="something slow changes"):
        gated(Body(breath=None, bolus=3), seconds=seconds)


@pytest.mark.filterwarnings("ignore:the 4 coils are as alike")
def test_the_frames_of_a_real_time_series_are_gated_by_their_centre_line():
    body, frames, interval = Body(breath=None), 160, 0.04
    lines = np.column_stack([np.full(frames, 16), (3 * np.arange(frames)[:, None] + 8 * np.arange(4)) % 32])
    samples = body.samples(np.repeat(interval * np.arange(frames), 5), moving.lines(lines.ravel()))
    kspace = np.zeros((frames, moving.COILS, 32, 32), np.complex64)
    kspace[np.repeat(np.arange(frames), 5), :, lines.ravel()] = samples

    scan = dmri.load(kspace, axes="frame,coil,y,x", frame_interval=interval, gate="self", phases=6)

    assert moving.jitter(scan.gating["slices"][0]["heart"]["triggers"], body)[1] < 0.01
    assert scan.kspace.shape == (6, moving.COILS, 32, 32)
    assert np.abs(scan.kspace[:, :, 16, 16]).sum(axis=1).argmin() in (1, 2)  # the heart is smallest in systole
    with pytest.raises(dmri.InputError, match="frame_interval="):
        dmri.load(kspace, axes="frame,coil,y,x", gate="self")


def test_a_spiral_is_gated_by_its_first_samples():
    body, times = Body(), np.arange(0, 12, 0.012)
    arm = np.linspace(0, 0.12, 12) * np.exp(
        1j * (np.linspace(0, 3, 12) + moving.GOLDEN * np.arange(len(times))[:, None])
    )
    points = np.stack([arm.imag, arm.real], axis=-1)
    scan = dmri.Scan(body.samples(times, points).swapaxes(0, 1)[None], trajectory=points[None], image_shape=(32, 32))
    record = dmri.load(scan, gate="self", tr=12).gating["slices"][0]
    assert moving.jitter(record["heart"]["triggers"], body)[1] < 0.01

"""Heartbeat and breath from the data alone, against the true ones; and no cine where there is no heartbeat."""

import numpy as np
import pytest
from support import moving
from support.moving import Body

import dmri

pytestmark = pytest.mark.filterwarnings("ignore:the trajectory reaches only")


def continuous(body, seconds=14, tr=0.005, delay=0.0, step=moving.GOLDEN, noise=0.002, gain=None):
    """The centres of the spokes, which is all that gating looks at."""
    times = np.arange(0, seconds, tr)
    samples = body.samples(times, moving.spokes(len(times), 10, delay, step), noise)
    samples = samples if gain is None else samples * gain(times)[:, None, None]
    points = moving.spokes(len(times), 10, step=step)
    return dmri.Scan(samples.swapaxes(0, 1)[None], trajectory=points[None], image_shape=(moving.SIZE,) * 2)


def gated(body, tr=0.005, **scanning):
    return dmri.load(continuous(body, tr=tr, **scanning), gate="self", phases=8, tr=1000 * tr).gating["slices"][0]


def spiked(times):
    return np.where(np.arange(len(times)) % 701 == 350, 30, 1)


@pytest.mark.parametrize(
    ("body", "scanning"),
    [
        (Body(), {}),
        (Body(beat=1.3, breath=3.4, seed=1), {}),
        (Body(beat=0.5, breath=5.5, seed=2), {"step": np.radians(23.628)}),
        (Body(seed=3), {"delay": 1.5}),
        (Body(seed=4), {"delay": 1, "step": np.pi / 17}),
        (Body(seed=6), {"noise": 0.05}),
        (Body(seed=7), {"gain": lambda times: 1 + 2 * np.exp(-times / 0.3)}),
        (Body(seed=8), {"gain": spiked}),
        (Body(beat=0.11, breath=0.7, seed=9), {"seconds": 5, "tr": 0.004}),
        (Body(beat=0.19, breath=1.2, seed=10), {"seconds": 8}),
    ],
    ids=[
        "adult",
        "slow",
        "tiny-golden",
        "delay",
        "few-angles",
        "noisy",
        "steady-state",
        "spikes",
        "mouse",
        "rat",
    ],
)
def test_finds_the_beats_and_the_breath(body, scanning):
    record = gated(body, **scanning)
    late, jitter = moving.jitter(record["heart"]["triggers"], body)
    assert jitter < min(0.01, 0.03 * body.beat)
    assert abs(late) < 0.1 * body.beat  # so the cine starts at end diastole
    assert record["heart"]["rate"] == pytest.approx(60 / body.beat, rel=0.05)
    breath = record["breath"]
    assert breath["rate"] == pytest.approx(60 / body.breath, rel=0.2)
    assert np.corrcoef(breath["signal"], body.depth(np.array(breath["times"])))[0, 1] > 0.93


@pytest.mark.parametrize("body", [Body(breath=None), Body(beat=0.15, breath=None)])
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
        (Body(None, None, bolus=3), {"delay": 1, "step": 2 * np.pi / 171}),
        (Body(None, 2.4), {}),
    ],
    ids=["still", "noiseless", "drift", "spokes that turn at a heart's rate", "breath alone"],
)
def test_invents_no_heartbeat(body, scanning):
    with pytest.raises(dmri.InputError, match="no clear heartbeat"):
        gated(body, **scanning)


def test_an_early_beat_and_its_pause_are_dropped():
    heart = gated(Body(odd={6: 0.62, 7: 1.38}))["heart"]
    assert np.flatnonzero(np.array(heart["verdicts"]) != "regular").tolist() == [6, 7]


def test_states_need_a_breath():
    with pytest.raises(dmri.InputError, match="no clear breathing"):
        dmri.load(continuous(Body(breath=None)), gate="self", breathing_states=3, tr=5)


def test_spokes_without_times_ask_for_the_tr():
    with pytest.raises(dmri.InputError, match="tr="):
        dmri.load(continuous(Body(), seconds=1), gate="self")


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

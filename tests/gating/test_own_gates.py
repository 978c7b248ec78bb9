"""A user's own triggers, signals and labels, as arrays and in files."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat
from support import moving
from support.moving import Body

import dmri

pytestmark = pytest.mark.filterwarnings("ignore:the trajectory reaches only")

BODY, TIMES = Body(), np.arange(0, 10, 0.01)
BEATS, DEPTH = BODY.beats(TIMES), BODY.depth(TIMES)
LABELS = (BEATS % 1 * 8).astype(int)
RECORDED = np.arange(-1, 11, 0.002)
NOISE = np.random.default_rng(0).normal(size=len(TIMES))


@pytest.fixture(scope="module")
def scan():
    return moving.centres(BODY, seconds=10, tr=0.01)


def ecg(times):
    """A sharp R wave at each trigger, a broad T wave after it, and a wandering baseline."""
    since = times[:, None] - BODY.triggers[:20]
    waves = np.exp(-((since / 0.008) ** 2)) + 0.3 * np.exp(-(((since - 0.3) / 0.05) ** 2))
    return waves.sum(axis=1) + 0.2 * np.sin(times)


def table(path, separator=",", **columns):
    np.savetxt(
        path, np.column_stack([*columns.values()]), "%.6f", separator, header=separator.join(columns), comments=""
    )
    return path


def with_decimal_commas(path):
    path.write_text(path.read_text().replace(".", ","))
    return path


def assert_at_expiration_in_step(gated, tolerance=0.02):
    for phase, spokes in enumerate(moving.spoke_numbers(gated, len(TIMES))):
        lateness = (BEATS[spokes] - (phase + 0.5) / 8 + 0.5) % 1 - 0.5
        assert np.quantile(np.abs(lateness), 0.9) < 1 / 16 + tolerance
        assert DEPTH[spokes].mean() < 0.06
        assert len(spokes) > 20


GATES = {
    "triggers": lambda folder: BODY.triggers[:14],
    "triggers in ms": lambda folder: table(folder / "gate.txt", r_peaks=1000 * BODY.triggers[:14]),
    "count of beats": lambda folder: BEATS,
    "fraction": lambda folder: BEATS % 1,
    "angle": lambda folder: table(folder / "gate.tsv", "\t", phase=np.angle(np.exp(2j * np.pi * BEATS))),
    "angle that falls": lambda folder: np.angle(np.exp(-2j * np.pi * BEATS)),
    "noisy angle": lambda folder: np.angle(np.exp(2j * np.pi * BEATS + 0.04j * NOISE)),
    "numbered rows": lambda folder: table(folder / "gate.csv", frame=np.arange(len(TIMES)), phase=BEATS % 1),
    "decimal commas": lambda folder: with_decimal_commas(table(folder / "gate.csv", trigger=BODY.triggers[:14])),
    "faster after the scan": lambda folder: np.r_[BODY.triggers[:14], BODY.triggers[13] + np.arange(1, 100) / 2],
    "pulses": lambda folder: np.diff(BEATS.astype(int), prepend=0),
    "trigger channel": lambda folder: table(
        folder / "gate.csv", time=RECORDED, trigger=np.diff(np.floor(BODY.beats(RECORDED)), prepend=np.inf) > 0
    ),
    "labels": lambda folder: LABELS,
    "labels from 1": lambda folder: LABELS + 1,
    "negated ECG": lambda folder: table(folder / "gate.csv", time=RECORDED, ecg=-ecg(RECORDED)),
    "ECG and belt": lambda folder: table(
        folder / "gate.csv", ";", time_ms=1000 * RECORDED, ecg=ecg(RECORDED), resp=5 - BODY.depth(RECORDED)
    ),
    "MATLAB": lambda folder: savemat(folder / "gate.mat", {"beat": BEATS, "breath": DEPTH}) or folder / "gate.mat",
}


@pytest.mark.parametrize("gate", GATES.values(), ids=GATES)
def test_every_kind_of_gate_gives_the_same_cine(scan, tmp_path, gate):
    gated = dmri.load(scan, gate=gate(tmp_path), phases=8)
    assert_at_expiration_in_step(gated)
    assert gated.geometry.frame_interval == pytest.approx(BODY.beat / 8, rel=0.04)


@pytest.mark.parametrize("gap", ["nan", "NaN", "-inf", "NA", "#N/A", "#DIV/0!"])
def test_a_missing_first_value_is_not_taken_for_a_heading(scan, tmp_path, gap):
    (tmp_path / "gate.txt").write_text("\n".join([gap, *map(str, BODY.triggers[1:14])]))
    with pytest.raises(dmri.InputError, match=r"(value|row) 1\b"):
        dmri.load(scan, gate=tmp_path / "gate.txt", phases=8)


def test_places_in_the_beat_need_no_tr_and_then_no_rate_is_invented(scan, tmp_path):
    np.savez(tmp_path / "gate.npz", beat=BEATS, breath=DEPTH, images=np.zeros((9, 9, 9)))
    gated = dmri.load(replace(scan, geometry=dmri.Geometry()), gate=tmp_path / "gate.npz", phases=8)
    assert_at_expiration_in_step(gated)
    record = gated.gating["slices"][0]
    assert gated.geometry.frame_interval is record["heart"]["rate"] is record["breath"]["rate"] is None


@pytest.mark.parametrize(
    "labels",
    [np.where(DEPTH < 0.4, LABELS, -1), np.repeat([0, 1, 3, -1], [130, 80, 210, 580])],
    ids=["chosen by the breath", "uneven times"],
)
def test_labels_are_obeyed(scan, labels):
    frames = moving.spoke_numbers(dmri.load(scan, gate=labels), len(TIMES))
    assert [spokes.tolist() for spokes in frames] == [np.flatnonzero(labels == n).tolist() for n in range(len(frames))]
    assert len(frames) == labels.max() + 1


def test_given_states_are_obeyed(scan, tmp_path):
    states = (DEPTH > 0.3).astype(int)
    gated = dmri.load(scan, gate=table(tmp_path / "gate.csv", label=LABELS, state=states))
    assert [(axis.name, axis.size) for axis in gated.frame_axes] == [("breath", 2), ("heartbeat", 8)]
    for frame, spokes in enumerate(moving.spoke_numbers(gated, len(TIMES))):
        assert spokes.tolist() == np.flatnonzero(8 * states + LABELS == frame).tolist()


def test_a_belt_alone_sorts_times_by_the_breath(scan):
    gated = dmri.load(scan, gate=900 - 300 * DEPTH, spokes_per_frame=500, breathing_states=2)
    first, second, third, fourth = moving.spoke_numbers(gated, len(TIMES))
    assert max(*first, *third) < 500 <= min(*second, *fourth)
    assert DEPTH[first].max() <= DEPTH[third].min()


@pytest.mark.parametrize(
    ("gate", "options", "message"),
    [
        ("ekg", {}, "takes ecg, self, none or a file"),
        (BEATS[:-3] % 1, {}, "997 rows, but there are 1000"),
        (LABELS[:-3], {}, "997 rows, but there are 1000"),
        (np.where(TIMES == 1, np.nan, BEATS), {}, "value 101 in the gate's array is not a number"),
        (BODY.triggers[:14] + 4000, {}, "seconds from the first readout"),
        (NOISE, {}, "no heartbeat and no breath"),
        (np.column_stack([DEPTH, np.sin(TIMES)]), {}, "which of its columns"),
        (np.zeros((20, 20, 3)), {}, "columns of real numbers"),
        (LABELS, {"phases": 4}, "disagree with phases="),
        ("self", {"phases": 4, "spokes_per_frame": 100}, "frames are times"),
        ("self", {"phases": 2000}, "cannot fill"),
        ("ecg", {}, "no ECG triggers"),
        (None, {"breathing_states": 2}, "needs gate="),
    ],
)
def test_a_gate_that_cannot_be_right_is_refused(scan, gate, options, message):
    with pytest.raises(dmri.InputError, match=message):
        dmri.load(scan, gate=gate, **options)


def test_six_numbered_phases_are_not_taken_for_radians(scan, tmp_path):
    gated = dmri.load(scan, gate=table(tmp_path / "gate.csv", phase=(BEATS % 1 * 6).astype(int)), phases=6)
    middles = [np.median(BEATS[spokes] % 1) for spokes in moving.spoke_numbers(gated, len(TIMES))]
    np.testing.assert_allclose(middles, (np.arange(6) + 0.5) / 6, atol=0.04)


def test_a_rate_that_no_person_has_gets_a_warning(scan):
    person = replace(scan, geometry=replace(scan.geometry, pixel_size=(9, 9)))
    assert "heart-rate" not in {note.code for note in dmri.load(person, gate=BEATS, phases=4).notes}
    with pytest.warns(UserWarning, match="4[0-9][0-9] beats a minute"):
        dmri.load(person, gate=np.column_stack([TIMES, 2 * np.pi * BEATS]), phases=4)


def test_the_frame_interval_is_that_of_the_binned_frames(scan):
    untimed = replace(scan, geometry=dmri.Geometry())
    gated = dmri.load(untimed, gate="self", spokes_per_frame=250, frame_interval=2.5)
    assert gated.geometry.frame_interval == pytest.approx(2.5)
    assert gated.gating["slices"][0]["breath"]["rate"] == pytest.approx(60 / BODY.breath, rel=0.15)


def test_a_scan_is_not_gated_twice(scan):
    with pytest.raises(dmri.InputError, match="gated already"):
        dmri.load(dmri.load(scan, gate=BEATS), gate="self")

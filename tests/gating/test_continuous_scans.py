"""From a simulated continuous scan to a cine, by the command and from Python, with its report."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from support import moving

import dmri
from dmri.cli import main
from dmri.view.report_gating import gating_section

SMALL = {"shape": 32, "coils": 3, "duration": 9, "tr": 10, "breathing": 25, "frames": 6}


@pytest.fixture(scope="module")
def scan():
    return dmri.simulate("cine", **SMALL)


def test_beats_and_breaths_are_uneven_about_their_rates():
    scan = dmri.simulate("cine", shape=16, coils=1, duration=40, tr=40, heart_rate=90, breathing_rate=20, breathing=10)
    lengths, depth = np.diff(scan.gating["triggers"]), np.array(scan.gating["depth"])
    assert scan.kspace.shape == (1, 1, 1000, 32)
    assert lengths.mean() == pytest.approx(60 / 90, rel=0.03)
    assert 0.03 < lengths.std() / lengths.mean() < 0.07
    breaths = 0.04 * np.diff(np.flatnonzero(np.diff((depth > 4).astype(int)) == 1))
    assert breaths.mean() == pytest.approx(3, rel=0.1)
    assert breaths.std() > 0.1
    assert 8 < depth.max() <= 10


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("cine", {"tr": 3}, "add duration="),
        ("cine", {"duration": 1, "accel": 4}, "a scan in frames"),
        ("cine", {"duration": 1, "pattern": "interleaved"}, "golden-angle"),
        ("flow", {"duration": 1}, "has one set"),
    ],
)
def test_what_a_continuous_scan_cannot_be_is_refused(source, options, message):
    with pytest.raises(dmri.InputError, match=message):
        dmri.simulate(source, shape=16, **options)


def test_the_gated_cine_is_the_heart_at_expiration(scan):
    gated = dmri.load(scan, gate="ecg", phases=6)
    cine = dmri.reconstruct(gated, threads=1)
    assert moving.error(cine.images, scan.reference) < 0.35
    assert dmri.compare(cine, scan).nrmse < 0.06


def test_the_truth_of_a_simulation_starts_at_the_trigger_of_the_gate():
    fine = dmri.simulate("cine", **SMALL | {"frames": 24})
    true = np.array(fine.gating["triggers"])
    early = dmri.load(fine, gate=true[1:] - np.diff(true) / 4, phases=24)
    assert moving.error(early.reference, np.roll(fine.reference, 6, axis=0)) < 0.03


def test_the_command_writes_each_breathing_state_with_its_report(scan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dmri.save("free.h5", scan)
    np.savetxt("triggers.txt", scan.gating["triggers"])
    gating = ["--gate", "triggers.txt", "--phases", "6", "--breathing-states", "2"]

    assert main(["recon", "free.h5", *gating, "--threads", "1", "-o", "cine.h5", "-o", "cine.html"]) == 0

    out, deep = (dmri.load_images(f"cine_breath{state}.h5") for state in (0, 1))
    assert 2 * dmri.compare(out, scan).nrmse < dmri.compare(deep, scan).nrmse
    record, page = out.gating["slices"][0], (tmp_path / "cine_breath1.html").read_text("utf-8")
    assert f"{record['heart']['rate']:.0f} a minute, from triggers.txt" in page
    assert f"{record['breath']['rate']:.0f} a minute, from the centre of k-space" in page
    assert f"Breathing state 1: {', '.join(map(str, record['counts'][1]))}" in page


@pytest.mark.filterwarnings("ignore:the trajectory reaches only")
def test_the_report_marks_rejected_beats_and_keeps_a_name_as_text():
    gated = dmri.load(moving.centres(moving.Body(odd={4: 0.6}), seconds=9), gate="self", phases=4)
    (record,) = gated.gating["slices"]
    record["heart"]["source"] = "<b>ecg</b>.csv"
    series = dmri.Series(np.ones((4, 8, 8)), gating=gated.gating)

    section = gating_section(series)

    assert f"1 irregular, {len(record['heart']['triggers']) - 1} regular" in section
    assert len(re.findall(r"<rect[^>]*--mark", section)) == 1
    assert f"<td>{record['in_rejected_beats']}</td>" in section
    assert html.escape("<b>ecg</b>.csv") in section
    assert "damaged" in gating_section(replace(series, gating={"slices": [{"counts": "many"}]}))
    assert not gating_section(replace(series, gating={}))


@pytest.mark.filterwarnings("ignore:the trajectory reaches only")
def test_each_slice_is_gated_by_its_own_beats():
    bodies = moving.Body(beat=0.7), moving.Body(beat=1.0, seed=1)
    stack = dmri.Scan.stack([moving.centres(body, seconds=9) for body in bodies])
    gated = dmri.load(stack, gate="self", phases=5)
    assert gated.kspace.shape[:2] == (2, 5)
    for index, body in enumerate(bodies):
        assert moving.jitter(gated.slice(index).gating["slices"][0]["heart"]["triggers"], body)[1] < 0.01

"""Gating the readouts of MRD and twix files: by the ECG's stamps, by navigators, and a retro-gated cine unasked."""

from dataclasses import replace

import numpy as np
import pytest
from support import moving, mrd, twix
from support.moving import SIZE, Body
from support.scanner import opened

import dmri
from dmri.gating.gate import Gate, gated
from dmri.records.readouts import Signal

RETRO_GATED = (
    "<userParameters><userParameterLong><name>RetroGatedImages</name><value>12</value></userParameterLong>"
    "</userParameters>"
)


def codes(scan):
    return {note.code for note in scan.notes}


def segmented(body, beats=range(1, 9), tr=0.012, segment=4):
    """(times, lines, phases) of a cine that repeats one segment in each of `beats`, as often as it fits."""
    rows = [
        (body.triggers[beat] + tr * (segment * phase + step), (segment * index + step) % SIZE, phase)
        for index, beat in enumerate(beats)
        for phase in range(int((body.triggers[beat + 1] - body.triggers[beat]) / tr / segment))
        for step in range(segment)
    ]
    times, lines, phases = np.array(rows).T
    return times + 1e-6, lines.astype(int), phases.astype(int)


def write_segmented(path, body, extra=RETRO_GATED, **cine):
    times, lines, phases = segmented(body, **cine)
    samples = body.samples(times, moving.lines(lines))
    rows = mrd.readouts(samples, kspace_encode_step_1=lines, phase=phases, **moving.stamps(body, times))
    return mrd.write_readouts(path, mrd.header_xml((SIZE, SIZE), pixel_size=(9, 9), extra=extra), [rows])


def write_stamped(path, body, since=None, seconds=12, tr=0.008, clock=1000, **counters):
    """Golden-angle spokes, with `since(times)` in place of the true time since each trigger."""
    times = np.arange(0, seconds, tr)
    points = moving.spokes(len(times))
    rows = mrd.readouts(
        body.samples(times, points),
        trajectory=points,
        acquisition_time_stamp=np.rint(clock * times),
        physiology_time_stamp=np.rint((clock or 1000) * (since or body.since_trigger)(times))[:, None],
        **{name: numbers(np.arange(len(times))) for name, numbers in counters.items()},
    )
    return mrd.write_readouts(path, mrd.header_xml((SIZE, SIZE), pixel_size=(9, 9), kind="goldenangle"), [rows]), times


def test_a_retro_gated_cine_gets_the_phases_of_its_header(tmp_path):
    body = Body(breath=None, odd={2: 1.18, 5: 0.85})
    path = write_segmented(tmp_path / "cine.h5", body)

    scan = dmri.load(path)

    assert scan.mask.all()
    assert moving.error(moving.combined(scan.kspace), moving.cine(12)) < 0.06
    assert [tuple(axis)[:3] for axis in scan.frame_axes] == [("heartbeat", 12, True)]
    assert scan.geometry.frame_interval == pytest.approx(np.diff(body.triggers[1:10]).mean() / 12, rel=0.02)
    assert dmri.load(path, phases=25).mask.all()
    with pytest.warns(UserWarning, match="frame"):
        assert dmri.load(path, gate="none").frame_count == segmented(body)[2].max() + 1


def test_lines_of_an_irregular_beat_are_dropped_unless_they_are_the_only_ones(tmp_path):
    body = Body(breath=None, odd={3: 0.6})
    twice = dmri.load(write_segmented(tmp_path / "twice.h5", body, beats=range(1, 17)))
    assert twice.gating["slices"][0]["in_rejected_beats"] == 40
    assert moving.error(moving.combined(twice.kspace), moving.cine(12)) < 0.06
    with pytest.warns(UserWarning, match="4 lines were acquired only in irregular beats"):
        once = dmri.load(write_segmented(tmp_path / "once.h5", body))
    assert once.mask.all()


def test_a_twix_cine_is_gated_without_the_beat_that_the_scanner_repeated(tmp_path):
    body = Body(breath=None)
    times, lines, phases = segmented(body, beats=range(1, 10))
    points = np.stack(np.broadcast_arrays(lines[:, None] - SIZE // 2, np.arange(-SIZE, SIZE) / 2), axis=-1) / SIZE
    spoilt = times < body.triggers[2]
    samples = body.samples(times, points).conj() * np.where(spoilt, 5, 1)[:, None, None]
    blocks = [
        twix.block(
            samples[row],
            flags=["RETRO_REPEATTHISHEARTBEAT"] if spoilt[row] else [],
            Lin=lines[row],
            CenterLin=SIZE // 2,
            Phs=phases[row],
            TimeStamp=round(400 * time) + 9_000_000,
            PMUTimeStamp=round(400 * body.since_trigger(np.array([time]))[0]),
        )
        for row, time in enumerate(times)
    ]
    gating = {"lSignal1": 2, "lMethod1": 8, "lRetroGatedImages": 10}
    protocol = twix.protocol_text(
        (SIZE, SIZE), fov=(288, 288), **{f"sPhysioImaging__{k}": v for k, v in gating.items()}
    )

    scan = dmri.load(twix.write_twix(tmp_path / "cine.dat", twix.measurement(protocol, blocks)))

    images, truth = moving.combined(scan.kspace), moving.cine(10)
    assert moving.error(images * truth.sum() / images.sum(), truth) < 0.1
    assert scan.gating["slices"][0]["heart"]["rate"] == pytest.approx(60 / body.beat, rel=0.05)


@pytest.mark.parametrize(
    ("clock", "options"), [(1000, {}), (0, {}), (400, {"tr": 8})], ids=["stamps", "no clock", "another tick"]
)
def test_spokes_go_to_their_place_in_their_own_beat_at_expiration(tmp_path, clock, options):
    body = Body(odd={4: 1.15, 7: 0.85})
    path, times = write_stamped(tmp_path / "scan.h5", body, clock=clock)

    scan = dmri.load(path, gate="ecg", phases=10, **options)

    for phase, spokes in enumerate(moving.spoke_numbers(scan, len(times))):
        whole = spokes[times[spokes] < body.triggers[int(body.beats(times[-1]))]]  # the last beat's length is unknown
        assert np.abs(body.beats(times[whole]) % 1 - (phase + 0.5) / 10).max() < 0.06
        assert len(spokes) > 25
        assert body.depth(times[spokes]).mean() < 0.05
    assert scan.mask.shape[1] == np.max(scan.gating["slices"][0]["counts"])
    assert scan.geometry.frame_interval == pytest.approx(body.beat / 10, rel=0.03)


def test_irregular_beats_and_missed_triggers_are_dropped_and_reported(tmp_path):
    body = Body(breath=None, odd={3: 0.6, 4: 1.4})

    def missing_one(times):
        return np.where(body.beats(times).astype(int) == 9, times - body.triggers[8], body.since_trigger(times))

    path, times = write_stamped(tmp_path / "scan.h5", body, missing_one)
    scan = dmri.load(path, gate="ecg", phases=8)

    used = np.concatenate(moving.spoke_numbers(scan, len(times)))
    beats = np.bincount(body.beats(times[used]).astype(int))
    assert np.flatnonzero(beats < 3).tolist() == [3, 4, 8, 9]
    verdicts = scan.gating["slices"][0]["heart"]["verdicts"]
    assert (verdicts.count("irregular"), verdicts.count("missed trigger")) == (2, 1)
    assert "beats-rejected" in codes(scan)


@pytest.mark.parametrize("since", [np.zeros_like, lambda times: times + 7], ids=["zero", "never triggered"])
def test_stamps_without_triggers_are_refused(tmp_path, since):
    path, _ = write_stamped(tmp_path / "scan.h5", Body(), since, seconds=4)
    with pytest.raises(dmri.InputError, match=r'no ECG triggers.*gate="self"'):
        dmri.load(path, gate="ecg")


def test_the_sets_of_a_self_gated_scan_share_its_beats(tmp_path):
    path, _ = write_stamped(tmp_path / "scan.h5", Body(), np.zeros_like, tr=0.005, set=lambda numbers: numbers % 2)
    first, second = (dmri.load(path, gate="self", select={"set": index}).gating["slices"][0] for index in (0, 1))
    later = np.subtract(first["heart"]["triggers"], second["heart"]["triggers"])
    np.testing.assert_allclose(later, 0.005, atol=2e-4)  # each counts from its own first readout


@pytest.mark.filterwarnings("ignore:every slice has the same position")
def test_one_list_of_triggers_serves_slices_that_follow_one_another(tmp_path):
    body = Body(breath=None)
    path, times = write_stamped(tmp_path / "scan.h5", body, np.zeros_like, 6, slice=lambda numbers: numbers // 375)

    scan = dmri.load(path, gate=body.triggers[:10], phases=4)

    assert "gate-shared" not in codes(scan)
    for index in (0, 1):
        middles = [np.median(body.beats(times[n]) % 1) for n in moving.spoke_numbers(scan.slice(index), len(times))]
        np.testing.assert_allclose(middles, (np.arange(4) + 0.5) / 4, atol=0.05)
    with pytest.warns(UserWarning, match="serves every slice alike"):
        dmri.load(path, gate=body.beats(times[:375]), phases=4)


def test_spokes_that_share_the_stamp_of_their_frame(tmp_path):
    body, frames = Body(breath=None), np.arange(1800) // 12
    points = moving.spokes(len(frames))
    samples = body.samples(0.004 * np.arange(len(frames)), points)
    rows = mrd.readouts(samples, trajectory=points, repetition=frames, acquisition_time_stamp=48 * frames)
    header = mrd.header_xml((SIZE, SIZE), pixel_size=(9, 9), kind="goldenangle")
    scan = dmri.load(mrd.write_readouts(tmp_path / "scan.h5", header, [rows]), gate="self", phases=4)
    assert moving.jitter(scan.gating["slices"][0]["heart"]["triggers"], body)[1] < 0.02


def test_a_trajectory_file_stays_with_the_spokes_of_a_retro_gated_cine(tmp_path):
    body = Body(breath=None)
    times, lines, phases = segmented(body, tr=0.04)
    samples = body.samples(times, moving.spokes(SIZE)[lines])
    rows = mrd.readouts(samples, kspace_encode_step_1=lines, phase=phases, **moving.stamps(body, times))[phases < 4]
    header = mrd.header_xml((SIZE, SIZE), pixel_size=(9, 9), kind="radial", extra=RETRO_GATED)
    points = np.tile(moving.spokes(SIZE), (4, 1, 1, 1))
    scan = dmri.load(mrd.write_readouts(tmp_path / "scan.h5", header, [rows]), trajectory=points)
    np.testing.assert_allclose(scan.trajectory, points, atol=1e-6)
    np.testing.assert_allclose(scan.kspace[1], samples[phases == 1].swapaxes(0, 1), atol=1e-5)


def test_a_recording_from_another_time_is_not_used(tmp_path):
    body, recorded = Body(breath=None), np.arange(0, 8, 0.004)
    readouts = opened(write_segmented(tmp_path / "cine.h5", body, extra="", tr=0.04)).readouts(0)
    spikes = np.exp(-((body.since_trigger(recorded) / 0.01) ** 2))[:, None]

    def gated_by(start):
        physiology = {"ecg": Signal(start + recorded, spikes)}
        return gated(replace(readouts, since_trigger=None, physiology=physiology), Gate(by="ecg", frames=4))

    assert gated_by(-body.triggers[1]).gating["slices"][0]["heart"]["source"] == "the recorded ECG"
    with pytest.raises(dmri.InputError, match="no ECG triggers"):
        gated_by(-100)


def test_cartesian_lines_are_gated_by_their_navigators(tmp_path):
    body, times = Body(), np.arange(0, 20, 0.005)
    navigator = np.arange(len(times)) % 5 == 0
    lines = np.where(navigator, SIZE // 2, np.random.default_rng(0).integers(SIZE, size=len(times)))
    stamps = moving.stamps(body, times, ecg=False)
    rows = mrd.readouts(body.samples(times, moving.lines(lines)), kspace_encode_step_1=lines, **stamps)
    rows["head"]["flags"] = navigator << 22
    path = mrd.write_readouts(tmp_path / "scan.h5", mrd.header_xml((SIZE, SIZE), pixel_size=(9, 9)), [rows])

    scan = dmri.load(path, gate="self", phases=6)

    record = scan.gating["slices"][0]
    assert record["heart"]["source"] == record["breath"]["source"] == "the navigators"
    assert moving.jitter(record["heart"]["triggers"], body)[1] < 0.015
    mean = moving.combined(scan.kspace.sum(axis=0) / scan.mask.sum(axis=0)[:, None])
    errors = [np.linalg.norm(mean - moving.cine(6, depth).mean(axis=0)) for depth in (0, 0.375)]
    assert errors[0] < 0.25 * errors[1]  # at expiration, and not at the mean depth


def test_a_breath_hold_cine_cannot_gate_itself_or_show_the_breath(tmp_path):
    path = write_segmented(tmp_path / "cine.h5", Body(breath=None), extra="")
    with pytest.raises(dmri.InputError, match=r'does not return to the centre.*gate="ecg"'):
        dmri.load(path, gate="self")
    with pytest.raises(dmri.InputError, match="shows no breathing"):
        dmri.load(path, gate="ecg", breathing_states=2)


def test_a_stack_is_gated_only_if_it_runs_through_kz_at_each_angle(tmp_path):
    body, times = Body(breath=None), 0.01 * np.arange(400)

    def write(spokes, partitions):
        points = moving.spokes(100)[spokes]
        counters = {"kspace_encode_step_1": spokes, "kspace_encode_step_2": partitions}
        rows = mrd.readouts(body.samples(times, points), trajectory=points, **counters, **moving.stamps(body, times))
        header = mrd.header_xml((SIZE, SIZE), pixel_size=(9, 9), kind="goldenangle", partitions=4)
        return mrd.write_readouts(tmp_path / "stack.h5", header, [rows])

    scan = dmri.load(write(*np.divmod(np.arange(400), 4)), gate="ecg", phases=4)
    assert (scan.mask == scan.mask[0]).all()
    assert scan.mask.sum() == 400
    with pytest.warns(UserWarning, match="a spoke in all partitions takes 40 ms"):
        dmri.load(tmp_path / "stack.h5", gate="ecg", phases=50)
    with pytest.raises(dmri.InputError, match="run through kz"):
        dmri.load(write(*np.divmod(np.arange(400), 100)[::-1]), gate="ecg", phases=4)

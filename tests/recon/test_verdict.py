"""The verdict on a result, and the checks that solve again."""

import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
from support.preparing import prepare
from support.spoiling import SPOILS, sound_scan
from support.spokes import body, golden_spokes, noise_like, ring_maps

import dmri
from dmri.cli import main
from dmri.core.arrays import fftc
from dmri.recon.settings import Settings


def solved(scan, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dmri.reconstruct(scan, threads=1, **options)


def warned(result):
    return {note.code: note.text for note in result.notes if note.is_warning}


def error_of(series, truth):
    return np.linalg.norm(series.images - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def checked():
    return dmri.reconstruct(sound_scan(0, maps=True), threads=1, check=True)


def test_the_misfit_is_the_residual_over_the_noise(checked):
    scan, fit = sound_scan(0, maps=True), checked.fits[0]
    residual = (fftc(checked.images[:, None] * scan.maps) - scan.kspace).swapaxes(1, 2)
    by_frame = [np.sqrt(np.mean(np.abs(frame[lines]) ** 2)) for frame, lines in zip(residual, scan.mask, strict=True)]
    assert np.allclose(fit.by_frame * fit.noise, by_frame, rtol=0.02)
    assert checked.verdict.level == "good" and 0.7 < checked.verdict.misfit < 1.1


@pytest.mark.parametrize(
    ("spoil", "code", "remedy"),
    [
        ("wrong angles", "poor-fit", "trajectory_units="),
        ("maps shifted", "poor-fit", "estimate_maps=True"),
        ("far too smooth", "poor-fit", "smoothness="),
        ("coils move", "poor-fit", "motion"),
        ("interference in one frame", "uneven-fit", "frame 4 "),
        ("a tone leaks in", "interference", "radio"),
        ("every other line reversed", "ghosts", "reversed"),
        ("real part only", "misread", "imaginary"),
        ("receiver overflows", "misread", "overflowed"),
        ("samples already weighted", "misread", "unweighted"),
    ],
)
def test_a_spoilt_scan_gets_a_warning_that_names_the_cause(spoil, code, remedy):
    trial = SPOILS[spoil](0)
    series = solved(trial.scan, effort=1 if code != "misread" else 0.05, **trial.options)
    assert remedy in warned(series)[code]
    assert series.verdict.level == ("bad" if "poor-fit" in warned(series) else "doubtful")


def test_a_spike_that_is_kept_shows_at_its_place():
    scan = sound_scan(0, maps=True)
    kspace, line = scan.kspace.copy(), np.flatnonzero(scan.mask[3])[1]
    kspace[3, :, line, 12] += 0.2 * np.abs(kspace).max() * np.exp(1j * np.arange(6) ** 2)
    assert ", -0.23)" in warned(solved(replace(scan, kspace=kspace), remove_spikes=False))["uneven-fit"]


@pytest.mark.parametrize("volume", [False, True])
def test_one_warning_names_the_bad_slice_or_stands_for_the_volume(volume):
    maps = np.array([ring_maps(4, (16, 16))] * 3)
    seen = body((16, 16), 2)[:, None] * maps[:, None]
    maps[1] = np.roll(maps[1], 1, axis=0)
    kspace = fftc(seen, (0, -2, -1) if volume else (-2, -1)) + 0.01 * noise_like(seen.shape)
    series = solved(dmri.Scan(kspace, maps=maps, volume=volume), model="sense")
    (warning,) = (note.text for note in series.notes if note.code == "poor-fit")
    assert warning.startswith("the images" if volume else "slice 1: ") and series.verdict.level == "bad"


def test_held_out_readouts_tell_the_error_of_undersampling(checked):
    sparse = sound_scan(0, maps=True, accel=10, calibration=2)
    worse = solved(sparse, check=True)
    assert 0.5 < worse.verdict.sampling_error / error_of(worse, sparse.reference) < 4  # it leans to the safe side
    assert worse.verdict.sampling_error > 2 * checked.verdict.sampling_error
    assert worse.verdict.change_kept < checked.verdict.change_kept < 1


def test_a_linear_solve_of_full_sampling_keeps_all_of_a_change():
    series = solved(sound_scan(0, maps=True, accel=1, frames=2), model="sense", check=True)
    assert series.verdict.change_kept == pytest.approx(1, abs=0.05)


def test_checking_does_not_change_the_images(checked):
    plain = solved(sound_scan(0, maps=True))
    assert np.array_equal(plain.images, checked.images) and plain.verdict.change_kept is None


@pytest.mark.parametrize(
    ("frames", "coils", "step", "moves", "cautioned"),
    [
        (1, 1, 2, 0, True),
        (1, 2, 2, 0, False),
        (1, 8, 4, 0, False),
        (8, 8, 8, 0, True),
        (8, 8, 8, 1, False),
        (32, 8, 32, 1, True),
    ],
)
def test_far_too_few_lines_get_a_caution(frames, coils, step, moves, cautioned):
    lines = (np.arange(96) - moves * np.arange(frames)[:, None]) % step == 0
    scan = dmri.Scan(noise_like((frames, coils, 96, 8)), lines, ring_maps(coils, (96, 8)))
    assert ("too-few-samples" in warned(prepare(scan, Settings()))) == cautioned


@pytest.mark.parametrize(("basis", "cautioned"), [(None, True), (3, False)])
def test_one_spoke_a_frame_is_too_few_without_a_basis(basis, cautioned):
    scan = dmri.Scan(noise_like((60, 1, 1, 64)), trajectory=golden_spokes(60, 1, 64), image_shape=(64, 64))
    assert ("too-few-samples" in warned(prepare(scan, Settings(basis=basis)))) == cautioned


def test_the_verdict_is_saved_and_read_back(checked, tmp_path):
    dmri.save(tmp_path / "out.h5", checked)
    assert dmri.load_images(tmp_path / "out.h5").verdict == checked.verdict
    with h5py.File(tmp_path / "out.h5", "r+") as file:
        assert file["verdict"].attrs["level"] == "good"
        file["runs/0/fit/by_frame"][0] = np.nan
    with pytest.raises(dmri.InputError, match="by_frame"):
        dmri.load_images(tmp_path / "out.h5")


def test_the_command_prints_the_verdict_and_heads_the_report_with_it(tmp_path, capsys):
    dmri.save(tmp_path / "scan.h5", SPOILS["maps shifted"](0).scan)
    assert main(["recon", str(tmp_path / "scan.h5"), "-o", str(tmp_path / "report.html"), "--threads", "1"]) == 0
    said, page = capsys.readouterr().err, (tmp_path / "report.html").read_text()
    assert "verdict: the images do not explain the data" in said and "--maps estimate" in said
    assert page.index("The images do not explain the data") < page.index('id="play"')


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        ("angle step rounded", "seems to turn"),
        ("spiral delayed", "peak at sample"),
        ("trajectory half as long", "magnif"),
    ],
)
def test_a_trajectory_that_is_slightly_wrong_is_doubted(spoil, words):
    assert words in warned(solved(SPOILS[spoil](0).scan, model="zero-filled"))["misread"]


def test_frames_given_as_slices_are_doubted():
    scan = dmri.Scan(sound_scan(0).kspace[:, None])
    assert "as frames do" in warned(solved(scan, model="zero-filled"))["misread"]


def test_a_volume_is_checked_by_its_readouts():
    maps = ring_maps(4, (12, 12))
    planes = fftc(body((12, 12), 2)[:, None] * maps)[..., None] * np.hanning(5)[1:-1]  # (frame, coil, kz, ky, x)
    kspace = fftc(planes, (-1,)).transpose(2, 0, 1, 3, 4)
    scan = dmri.Scan(kspace + 0.01 * noise_like(kspace.shape), volume=True)
    verdict = solved(scan, model="sense", check=True).verdict
    assert verdict.held_out > verdict.misfit and verdict.sampling_error == 0  # nothing was left unmeasured


def test_a_real_radial_heart_is_mended_and_gets_no_warning(shared):
    scan = dmri.load(shared / "data/raw/radial-cardiac.mat")
    centre = {"kspace": scan.kspace[..., 96:160], "trajectory": 4 * scan.trajectory[:, :, 96:160], "mask": None}
    scan = replace(scan, image_shape=(64, 64), **centre)
    mended, plain = solved(scan).verdict, solved(scan, correct_delays=False).verdict
    assert mended.level == "good" and mended.unexplained < 0.7 * plain.unexplained

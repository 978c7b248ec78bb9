import json
import warnings

import numpy as np
import pytest
from skimage import metrics

import dmri
from dmri.cli import main


@pytest.fixture
def pair():
    rng = np.random.default_rng(0)
    true = rng.random((5, 20, 27)).cumsum(axis=1) * np.exp(1j * rng.random((5, 20, 27)))
    return true * 1j + 0.5 * rng.standard_normal(true.shape), true


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_scores_agree_with_scikit_image(pair, scale):
    found, true = np.abs(pair)
    scores, peak = dmri.compare(pair[0] * scale, pair[1] * scale), true.max()
    frames = list(zip(true, found, strict=True))
    ssim = [metrics.structural_similarity(*frame, data_range=peak) for frame in frames]
    assert scores.nrmse == pytest.approx(np.linalg.norm(found - true) / np.linalg.norm(true))
    assert scores.psnr == pytest.approx(metrics.peak_signal_noise_ratio(true, found, data_range=peak))
    assert scores.ssim == pytest.approx(np.mean(ssim))
    assert np.allclose(scores.frame_ssim, ssim)
    assert np.allclose(scores.frame_nrmse, [metrics.normalized_root_mse(*frame) for frame in frames])
    assert np.allclose(scores.frame_psnr, [metrics.peak_signal_noise_ratio(*f, data_range=peak) for f in frames])


def test_a_region_limits_every_score(pair):
    found, true = np.abs(pair)
    region = np.zeros((20, 27), bool)
    region[4:10, 5:20] = True
    scores = dmri.compare(*pair, region)
    maps = [
        metrics.structural_similarity(*frame, data_range=true.max(), full=True)[1]
        for frame in zip(true, found, strict=True)
    ]
    assert scores.nrmse == pytest.approx(metrics.normalized_root_mse(true[:, region], found[:, region]))
    assert scores.ssim == pytest.approx(np.array(maps)[:, region].mean())
    assert np.allclose(scores.curve, found[:, region].mean(axis=1))


def test_curve_errors_of_a_damped_bolus():
    true, found = (np.multiply.outer(curve, np.ones((8, 8))) for curve in ([1, 1, 3, 5, 4], [1, 1, 2.5, 4, 4]))
    scores = dmri.compare(found, true, np.ones((8, 8)))
    assert scores.peak_error == pytest.approx(-0.2)
    assert scores.upslope_error == pytest.approx(-0.25)
    assert scores.curve_nrmse == pytest.approx(np.sqrt(1.25 / 52))


def test_nothing_is_rescaled_and_integers_do_not_wrap():
    true = np.full((2, 8, 8), 200, np.uint8)
    assert dmri.compare(true // 2, true).nrmse == pytest.approx(0.5)
    with pytest.warns(UserWarning, match="100 times as bright"):
        assert dmri.compare(100.0 * true, true).nrmse == pytest.approx(99)


def test_slices_are_pooled_and_their_places_checked(pair):
    found, true = (np.stack([images, 2 * images]) for images in pair)
    assert dmri.compare(found, true).nrmse == pytest.approx(dmri.compare(*pair).nrmse)
    up, down = (dmri.Geometry(centres=[[0, 0, 0], [0, 0, z]], directions=np.eye(3)) for z in (8, -8))
    with pytest.warns(UserWarning, match="lie differently"):
        dmri.compare(dmri.Series(found, geometry=up), dmri.Series(true, geometry=down))


@pytest.mark.parametrize(
    ("reference", "region", "message"),
    [
        (np.ones((3, 9, 8)), None, "one size"),
        (np.zeros((3, 8, 9)), None, "zero everywhere"),
        (np.ones((3, 8, 9)), np.ones((9, 8)), "region has shape"),
        (np.ones((3, 8, 9)), np.zeros((8, 9)), "empty"),
        (np.ones((3, 8, 9)), np.arange(72).reshape(8, 9) % 3, "label"),
        (dmri.Scan(np.ones((3, 1, 8, 9))), None, "no reference"),
    ],
)
def test_what_cannot_be_scored_is_refused(reference, region, message):
    with pytest.raises(dmri.InputError, match=message):
        dmri.compare(np.ones((3, 8, 9)), reference, region)


def test_the_command_reads_a_k_t_reference_and_regions(pair, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dmri.save("found.nii.gz", dmri.Series(pair[0]))
    dmri.save("scan.h5", dmri.Scan(np.ones((5, 1, 20, 27)), reference=pair[1]))
    labels = np.zeros((20, 27), np.uint8)
    labels[4:10, 5:20], labels[12:] = 3, 1
    np.save("labels.npy", labels)
    expected = dmri.compare(*pair, labels == 3)
    for region in (["4:10,5:20"], ["labels.npy", "--label", "3"]):
        assert main(["compare", "found.nii.gz", "scan.h5", "--json", "--region", *region]) == 0
        scores = json.loads(capsys.readouterr().out)
        for name in ("nrmse", "psnr", "ssim", "curve", "frame_ssim"):
            assert np.allclose(scores[name], getattr(expected, name), rtol=1e-5)
    assert main(["compare", "found.nii.gz", "scan.h5", "--per-frame", "--region", "4:10,5:20"]) == 0
    assert f"NRMSE  {expected.nrmse:.4f}" in capsys.readouterr().out
    assert main(["compare", "found.nii.gz", "scan.h5", "--region", "4:10,5:99"]) == 2


def test_json_holds_no_infinity(tmp_path, capsys):
    np.save(tmp_path / "same.npy", np.ones((2, 5, 5)))
    assert main(["compare", str(tmp_path / "same.npy"), str(tmp_path / "same.npy"), "--json"]) == 0
    scores = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (scores["nrmse"], scores["psnr"], scores["ssim"]) == (0, None, None)


def test_motion_kept_is_the_share_of_the_change_in_the_region():
    truth = 2 + np.random.default_rng(0).random((6, 12, 12))
    mean, left = truth.mean(axis=0), np.arange(12) < 6
    damped = 1.1 * mean + np.where(left, 0.7, 1) * (truth - mean)
    assert dmri.compare(damped, truth, np.broadcast_to(left, (12, 12))).motion_kept == pytest.approx(0.7)
    assert np.isnan(dmri.compare(damped, np.broadcast_to(mean, truth.shape)).motion_kept)


def test_the_command_takes_several_results_and_can_rescale(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    truth = 2 + np.random.default_rng(0).random((4, 12, 16))
    for name, images in {"true": truth, "bright": 40 * truth, "flat": np.ones_like(truth)}.items():
        dmri.save(f"{name}.h5", dmri.Series(images))
    assert main(["compare", "bright.h5", "flat.h5", "true.h5", "--rescale", "--json"]) == 0
    bright, flat = json.loads(capsys.readouterr().out)
    assert (bright["images"], bright["scale"], bright["nrmse"]) == (
        "bright.h5",
        pytest.approx(1 / 40),
        pytest.approx(0),
    )
    assert flat["nrmse"] == pytest.approx(truth.std() / np.sqrt(np.mean(truth**2)))
    with warnings.catch_warnings(action="always"):
        assert main(["compare", "bright.h5", "true.h5", "true.h5"]) == 0
    printed = capsys.readouterr()
    assert "bright.h5: " in printed.err and "--rescale" in printed.err
    assert [line.split()[:2] for line in printed.out.splitlines()][1:] == [
        ["bright.h5", "39"],
        ["true.h5", "0"],
    ]


def test_a_reference_that_serves_several_results_is_remarked_on_once(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scan = dmri.simulate("cine", shape=16, frames=2, coils=1, accel=1)
    dmri.save("scan.h5", scan)
    dmri.save("cine.h5", dmri.Series(scan.reference))
    assert main(["compare", "cine.h5", "cine.h5", "scan.h5"]) == 0
    assert capsys.readouterr().err.count("scan.h5: ") == 1

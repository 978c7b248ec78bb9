from dataclasses import replace

import numpy as np
import pytest
from support.dense import encode, nrmse, random_complex, relative_error

import dmri
import phantoms
from dmri.penalties import motion, registration
from dmri.recon.models import MODELS


@pytest.fixture(scope="module")
def scan():
    return dmri.simulate("cine", shape=(48, 44), frames=12, coils=4, accel=4, noise=0.02, seed=0)


@pytest.fixture(scope="module")
def series(scan):
    return dmri.reconstruct(scan)


def change_error(images, reference):
    """The error in what changes over time, which a frozen heart would have all of."""
    found, true = (np.abs(each) - np.abs(each).mean(axis=0) for each in (images, reference))
    return relative_error(found, true)


def test_the_heart_beats_and_following_its_motion_helps(scan, series, monkeypatch):
    assert series.images.dtype == np.complex64
    assert relative_error(series.images, scan.reference) < 0.1
    assert change_error(series.images, scan.reference) < 0.4
    assert series.runs[0].stop_reason == "converged"

    hard = dmri.simulate("cine", shape=(64, 64), frames=16, coils=4, accel=8, noise=0.02, seed=0)
    with_flow = change_error(dmri.reconstruct(hard).images, hard.reference)
    fit = motion.optical_flow
    monkeypatch.setattr(motion, "optical_flow", lambda *frames: (0 * fit(*frames)[0], fit(*frames)[1]))
    monkeypatch.setattr(registration, "_fitted", lambda edges, nodes, cell: nodes)
    assert with_flow < 0.96 * change_error(dmri.reconstruct(hard).images, hard.reference)


@pytest.mark.parametrize("model", [name for name in MODELS if name not in ("default", "zero-filled")])
def test_every_model_improves_on_zero_filling(scan, series, model):
    error = nrmse(dmri.reconstruct(scan, model=model).images, scan.reference)
    assert error < 0.8 * nrmse(series.zero_filled, scan.reference)


def test_zero_filled_is_the_adjoint(scan):
    coil_images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(scan.kspace, (2, 3)), norm="ortho"), (2, 3))
    images = dmri.reconstruct(scan, model="zero-filled").images
    assert relative_error(images, (coil_images * scan.maps.conj()).sum(axis=1)) < 1e-5


def test_the_low_rank_part_is_the_background_and_the_sparse_part_is_the_beat(scan):
    parts = dmri.reconstruct(scan, model="low-rank-sparse").parts
    values = np.linalg.svd(parts["low_rank"].reshape(scan.frame_count, -1), compute_uv=False)
    assert values[1] < 0.06 * values[0]
    assert np.mean(np.abs(np.fft.fft(parts["sparse"], axis=0)) > 1e-4) < 0.1
    found, true = (each - each.mean(axis=0) for each in (parts["sparse"], scan.reference))
    assert relative_error(found, true) < 0.6


@pytest.mark.parametrize("factor", [1e-30, 1e-9, 1e9, 1e30])
def test_scaling_kspace_only_scales_the_result(scan, series, factor):
    scaled = dmri.reconstruct(replace(scan, kspace=scan.kspace * factor))
    assert relative_error(scaled.images.astype(complex) / factor, series.images) < 1e-3
    assert scaled.runs[0].scale == pytest.approx(series.runs[0].scale * factor, rel=1e-5)


def test_kspace_too_small_for_single_precision_is_refused(scan):
    with pytest.raises(dmri.InputError, match="scale it up"):
        dmri.reconstruct(replace(scan, kspace=scan.kspace * 1e-42), estimate_maps=True)


def test_same_bits_on_any_threads_with_any_reference_and_junk_outside_the_mask(scan, series):
    kspace = np.where(scan.point_mask[:, None], scan.kspace, 1e6)
    other = replace(scan, kspace=kspace, reference=np.zeros_like(scan.reference))
    before = other.kspace.copy()
    np.testing.assert_array_equal(dmri.reconstruct(other, threads=1).images, series.images)
    np.testing.assert_array_equal(other.kspace, before)


def test_recorded_weights_repeat_a_run(scan):
    first = dmri.reconstruct(scan, smoothness=3)
    np.testing.assert_array_equal(dmri.reconstruct(scan, weights=first.runs[0].weights).images, first.images)


def test_smoothness_trades_detail_for_smoothness(scan, series):
    results = [dmri.reconstruct(scan, smoothness=0.1), series, dmri.reconstruct(scan, smoothness=10)]
    rough, usual, smooth = (np.abs(np.diff(result.images, axis=0)).mean() for result in results)
    assert rough > usual > smooth
    assert min(results, key=lambda result: nrmse(result.images, scan.reference)) is series


def test_effort_trades_time_for_quality(scan, series):
    quick = dmri.reconstruct(scan, effort=0.2)
    assert quick.runs[0].iterations < series.runs[0].iterations / 2
    assert (
        nrmse(series.images, scan.reference)
        < nrmse(quick.images, scan.reference)
        < nrmse(series.zero_filled, scan.reference)
    )


@pytest.mark.parametrize("iterations", [1, 2, 7, 40])
def test_iterations_are_exact_and_progress_only_rises(scan, iterations):
    fractions = []
    (run,) = dmri.reconstruct(scan, iterations=iterations, progress=fractions.append).runs
    assert run.iterations == len(run.history["objective"]) == iterations
    assert fractions == sorted(fractions) and fractions[-1] == 1


def test_a_weight_of_zero_drops_its_penalty(scan):
    (run,) = dmri.reconstruct(scan, weights={"patch": 0, "motion": 0}).runs
    assert run.history["objective"][-1] == pytest.approx(run.history["misfit"][-1] ** 2 / 2)


def test_the_recorded_objective_is_the_documented_formula():
    rng = np.random.default_rng(0)
    mask = rng.random((4, 8)) < 0.7
    kspace = encode(random_complex(rng, 4, 1, 8, 8), np.ones((1, 1, 8, 8))) * mask[:, None, :, None]
    result = dmri.reconstruct(dmri.Scan(kspace, mask), model="global", weights={"global": 0.5}, iterations=400)
    (run,) = result.runs
    images = result.images / run.scale
    residual = encode(images[:, None], np.ones((1, 1, 8, 8))) * mask[:, None, :, None] - kspace / run.scale
    expected = np.linalg.norm(residual) ** 2 / 2 + 0.5 * np.linalg.norm(images.reshape(4, -1), "nuc")
    assert run.history["objective"][-1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("model", ["default", "local"])
def test_blocks_leave_no_grid(model):
    scan = dmri.simulate("cine", shape=(30, 34), frames=16, coils=4, accel=3, noise=0.05, seed=1)
    steps = np.abs(np.diff(dmri.reconstruct(scan, model=model).images - scan.reference, axis=2))
    by_position = [steps[..., start::8].mean() for start in range(8)]
    assert max(by_position) < 1.2 * np.mean(by_position)


@pytest.mark.parametrize("pattern", ["variable-density", "poisson-disc", "radial-golden"])
@pytest.mark.parametrize("noise", [0.02, 0.1])
def test_noise_is_measured_from_the_samples(pattern, noise):
    noisy, clean = (
        dmri.simulate("cine", shape=(64, 64), frames=12, pattern=pattern, accel=4, noise=level) for level in (noise, 0)
    )
    truth = np.std((noisy.kspace - clean.kspace).swapaxes(0, 1)[:, noisy.point_mask])
    (run,) = dmri.reconstruct(noisy, model="zero-filled").runs
    oversampling = np.sqrt(2) if noisy.trajectory is not None else 1
    assert run.noise * run.scale * oversampling == pytest.approx(truth, rel=0.15)


def test_correlated_noise_is_not_taken_for_weak_noise():
    scan = dmri.simulate("cine", shape=(64, 64), frames=12, accel=4, noise=0.04, noise_correlation=0.6)
    (run,) = dmri.reconstruct(replace(scan, noise=None), model="zero-filled").runs
    assert run.noise * run.scale == pytest.approx(np.std(scan.noise), rel=0.15)


def test_zero_padding_inside_the_mask_does_not_hide_the_noise(scan, series):
    padded = scan.kspace.copy()
    padded[..., :10] = padded[..., -10:] = 0
    (run,) = dmri.reconstruct(replace(scan, kspace=padded), model="zero-filled").runs
    assert run.noise == pytest.approx(series.runs[0].noise, rel=0.2)


@pytest.mark.parametrize(
    ("frames", "coils", "accel", "most"),
    [(1, 8, 2, 0.06), (10, 1, 2, 0.08), (6, 4, 1, 0.02), (1, 1, 1, 0.04), (2, 4, 2, 0.08)],
)
def test_one_frame_one_coil_or_full_sampling(frames, coils, accel, most):
    scan = dmri.simulate("cine", shape=(64, 64), frames=frames, coils=coils, accel=accel)
    assert nrmse(dmri.reconstruct(scan).images, scan.reference) < most


def test_noiseless_full_sampling_comes_back_as_it_was():
    images = random_complex(np.random.default_rng(0), 4, 1, 16, 20)
    maps = phantoms.coil_maps((16, 20), 8)
    assert (
        relative_error(dmri.reconstruct(dmri.Scan(encode(images, maps[None]), maps=maps)).images, images[:, 0]) < 0.01
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (2, 1, 1, 9), (3, 1, 5, 1), (2, 1, 5, 7)])
def test_tiny_scans_give_finite_images(model, shape):
    kspace = random_complex(np.random.default_rng(0), *shape)
    images = dmri.reconstruct(dmri.Scan(kspace), model=model, iterations=20).images
    assert images.shape == kspace[:, 0].shape and images.any()


def test_perfusion_curves_and_the_defect_survive():
    phantom = phantoms.perfusion((96, 96), 40)
    result = dmri.reconstruct(dmri.simulate("perfusion", shape=(96, 96), frames=40, accel=8, seed=0))
    peaks = {}
    for tissue in ("myocardium", "defect"):
        region = phantom.region(tissue)
        found, true = ((np.abs(x) * region).sum((1, 2)) / region.sum((1, 2)) for x in (result.images, phantom.images))
        assert found.max() == pytest.approx(true.max(), rel=0.05)
        peaks[tissue] = found.max(), true.max(), np.diff(found).max(), np.diff(true).max()
    assert peaks["myocardium"][2] == pytest.approx(peaks["myocardium"][3], rel=0.05)
    assert peaks["defect"][0] < 0.8 * peaks["myocardium"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "best"}, "no model 'best'"),
        ({"weights": {"global": 1}}, "its weights are: patch, motion"),
        ({"weights": {"patch": -1}}, "0 or more"),
        ({"weights": {"patch": float("nan")}}, "0 or more"),
        ({"weights": {"patch": "large"}}, "0 or more"),
        ({"p": 2}, "p is 2"),
        ({"p": 0.5, "model": "sense"}, "has no p"),
        ({"smoothness": 0}, "smoothness is 0"),
        ({"iterations": 0}, "iterations is 0"),
        ({"iterations": 2.5}, "iterations is 2.5"),
        ({"threads": 0}, "threads is 0"),
    ],
)
def test_bad_settings_are_named(scan, options, message):
    with pytest.raises(dmri.InputError, match=message):
        dmri.reconstruct(scan, **options)

"""Joined penalties, and the penalties, denoisers, starts and callbacks that users bring."""

import subprocess
import sys

import numpy as np
import pytest
from support.dense import encode, nrmse, relative_error, shrink_by_svd

import dmri
from dmri.penalties.built_in import built_in_terms


@pytest.fixture(scope="module")
def scan():
    return dmri.simulate("cine", shape=(32, 32), frames=6, coils=2, accel=3)


def difference(images):
    return np.diff(images, axis=0)


def difference_adjoint(changes):
    return -np.diff(np.pad(changes, [(1, 1), (0, 0), (0, 0)]), axis=0)


def gradient(images):
    return np.stack([np.diff(images, axis=axis, append=images.take([-1], axis)) for axis in (1, 2)])


def gradient_adjoint(slopes):
    along_y, along_x = slopes[0, :, :-1], slopes[1, :, :, :-1]
    return -np.diff(along_y, axis=1, prepend=0, append=0) - np.diff(along_x, axis=2, prepend=0, append=0)


def shrink_together(slopes, threshold):
    return slopes * (1 - threshold / np.maximum(np.linalg.norm(slopes, axis=0), threshold))


def shrink_rank(images, threshold):
    return shrink_by_svd(images.reshape(len(images), -1), threshold, 1).reshape(images.shape)


def smooth_in_time(images, sigma):
    return (images + images.mean(axis=0)) / 2


COPIES = {
    "temporal": {"transform": difference, "adjoint": difference_adjoint},
    "spatial": {"transform": gradient, "adjoint": gradient_adjoint, "shrink": shrink_together},
    "global": {"shrink": shrink_rank},
}


@pytest.mark.parametrize("name", COPIES)
def test_a_copy_of_a_built_in_penalty_gives_its_result(scan, name):
    iterations = 600 if name == "spatial" else 200  # which alone converges slowly
    copy = dmri.penalty("copy", **COPIES[name])
    built_in = dmri.reconstruct(scan, model=name, iterations=iterations)
    weight = built_in.runs[0].weights[name]
    copied = dmri.reconstruct(scan, model=copy, weights={"copy": weight}, iterations=iterations)
    assert relative_error(copied.images, built_in.images) < 1e-3
    assert dmri.reconstruct(scan, model=copy, iterations=1).runs[0].weights["copy"] == pytest.approx(weight, rel=0.3)


@pytest.mark.parametrize("model", ["local+spatial", "temporal+wavelet", "default+wavelet", "low-rank-sparse+spatial"])
def test_joined_penalties_get_weights_that_work(scan, model):
    series = dmri.reconstruct(scan, model=model)
    assert series.settings["model"] == model
    assert model.split("+")[1] in series.runs[0].weights
    assert nrmse(series.images, scan.reference) < 0.6 * nrmse(series.zero_filled, scan.reference)


@pytest.mark.parametrize("name", built_in_terms())
def test_every_built_in_penalty_works_alone_and_under_a_basis(scan, name):
    for basis in (None, np.vander(np.arange(6), 3)):
        series = dmri.reconstruct(scan, model=dmri.penalty(name), basis=basis, iterations=12)
        assert list(series.runs[0].weights) == [name]
        assert nrmse(series.images, scan.reference) < nrmse(series.zero_filled, scan.reference)


def test_a_copy_joins_others_as_the_built_in_penalty_does(scan):
    copied = dmri.reconstruct(scan, model=["wavelet", dmri.penalty("copy", **COPIES["temporal"])])
    assert relative_error(copied.images, dmri.reconstruct(scan, model="wavelet+temporal").images) < 0.01


def test_a_new_penalty_is_one_file(tmp_path):
    (tmp_path / "novel.py").write_text(
        "from dmri.penalties.sparsity import Ridge\nfrom dmri.penalties.terms import Term\n"
        "NOVEL = Term('novel', lambda weight, context: Ridge(weight), threshold=0.1)\n"
    )
    program = f"""import dmri, dmri.penalties, numpy
dmri.penalties.__path__.append({str(tmp_path)!r})
series = dmri.split_bregman((numpy.copy, numpy.copy), numpy.ones((2, 4, 4)), "novel+temporal", iterations=2)
print(*series.runs[0].weights)"""
    assert "novel" in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("local+locl", "no model 'locl'.*wavelet"),
        ("local+local", "twice"),
        ("zero-filled+spatial", "solves nothing"),
        ("denoiser", "there is none"),
        (difference, "dmri.penalty"),
    ],
)
def test_a_wrong_model_is_refused(scan, model, message):
    with pytest.raises(dmri.InputError, match=message):
        dmri.reconstruct(scan, model=model)


FAULTS = [
    (lambda values, _: values[1:], "shape"),
    (lambda values, _: values * np.nan, "NaN"),
    (lambda values, _: None, "NoneType"),
]


@pytest.mark.parametrize(("fault", "message"), FAULTS)
def test_a_faulty_function_is_named(scan, fault, message):
    def network(images, sigma):
        return fault(images, sigma)

    with pytest.raises(dmri.InputError, match=f"the denoiser network returned {message}"):
        dmri.reconstruct(scan, denoiser=network)
    with pytest.raises(dmri.InputError, match=f"the shrink of the penalty mine returned {message}"):
        dmri.reconstruct(scan, model=dmri.penalty("mine", shrink=fault))
    wrong = dmri.penalty("mine", transform=np.copy, adjoint=lambda values: fault(values, 0))
    with pytest.raises(dmri.InputError, match=f"the adjoint of the penalty mine returned {message}"):
        dmri.reconstruct(scan, model=wrong)


def test_a_wrong_adjoint_is_refused_with_its_factor(scan):
    wrong = dmri.penalty("mine", transform=difference, adjoint=lambda changes: -difference_adjoint(changes))
    with pytest.raises(dmri.InputError, match=r"penalty mine fails the dot test.*multiply the adjoint by -1$"):
        dmri.reconstruct(scan, model=wrong)


def test_a_denoiser_that_is_a_shrinkage_gives_that_model(scan):
    built_in = dmri.reconstruct(scan, model="global", iterations=200)
    own_weight = dmri.reconstruct(scan, denoiser=smooth_in_time, iterations=1).runs[0].weights["denoiser"]
    factor = built_in.runs[0].weights["global"] / own_weight
    denoised = dmri.reconstruct(
        scan, denoiser=lambda images, sigma: shrink_rank(images, factor * sigma**2), iterations=200
    )
    assert relative_error(denoised.images, built_in.images) < 0.01


def test_a_denoiser_that_drops_the_phase_is_warned_of(scan):
    with pytest.warns(UserWarning, match="do not explain"), pytest.warns(UserWarning, match="returns real images"):
        dmri.reconstruct(scan, denoiser=lambda images, _: abs(images), iterations=2)


def test_users_functions_see_one_set_of_maps_at_a_time(scan):
    maps = np.stack([scan.maps, scan.maps[::-1].conj() * [[[1]], [[-1]]]])
    shapes = set()

    def denoise(images, sigma):
        shapes.add(images.shape)
        return smooth_in_time(images, sigma)

    mine = dmri.penalty("mine", **COPIES["temporal"])
    series = dmri.reconstruct(dmri.Scan(scan.kspace, maps=maps), model=mine, denoiser=denoise, iterations=20)
    assert shapes == {scan.reference.shape}
    assert nrmse(series.images, scan.reference) < nrmse(series.zero_filled, scan.reference)


def test_the_callback_sees_each_iterate_of_each_slice_and_may_stop(scan):
    seen = []

    def watch(iterate):
        seen.append(iterate)
        return iterate.iteration == 3 + iterate.index

    stack = dmri.Scan(np.stack([scan.kspace, 5 * scan.kspace]), maps=scan.maps)
    series = dmri.reconstruct(stack, callback=watch)
    assert [(each.index, each.iteration) for each in seen] == [(0, 1), (0, 2), (0, 3), (1, 1), (1, 2), (1, 3), (1, 4)]
    assert np.array_equal(series.images, [seen[2].images, seen[6].images])
    assert nrmse(seen[0].images, scan.reference) > nrmse(seen[2].images, scan.reference)
    assert series.runs[0].stop_reason == "stopped by the callback"


@pytest.mark.parametrize("kind", ["slices", "volume", "basis"])
def test_a_run_begins_at_its_start(kind):
    """One line a frame tells so little that the first iterate is the start."""
    rng = np.random.default_rng(0)
    truth = (1 + rng.random((4, 3, 8, 6))) * np.arange(1, 5)[:, None, None, None] * 1e3
    kspace = np.stack([encode(frames[:, None], np.ones((1, 1, 8, 6))) for frames in truth])
    if kind == "volume":
        kspace = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(kspace, 0), axis=0, norm="ortho"), 0)
    scan = dmri.Scan(kspace * np.eye(8)[[4, 4, 3], None, :, None], volume=kind == "volume")
    basis = rng.random((3, 3)) if kind == "basis" else None
    series = dmri.reconstruct(scan, model="global", start=truth, basis=basis, iterations=1)
    assert relative_error(series.images, truth) < 1e-3


def test_a_start_of_magnitudes_helps_too(scan):
    plain, started = (dmri.reconstruct(scan, start=start, iterations=6) for start in (None, abs(scan.reference)))
    assert nrmse(started.images, scan.reference) < 0.8 * nrmse(plain.images, scan.reference)


def test_an_error_in_a_users_function_says_how_it_was_called(scan):
    with pytest.raises(
        TypeError, match=r"called the denoiser difference with a complex64 array of shape \(6, 32, 32\)"
    ):
        dmri.reconstruct(scan, denoiser=difference)


def test_a_wrong_start_is_refused_or_warned_of(scan):
    with pytest.raises(dmri.InputError, match=r"start has shape \(5, 32, 32\)"):
        dmri.reconstruct(scan, start=scan.reference[1:])
    with pytest.warns(UserWarning, match="do not explain"), pytest.warns(UserWarning, match="worse than zeros"):
        dmri.reconstruct(scan, start=100 * scan.reference[0], iterations=1)

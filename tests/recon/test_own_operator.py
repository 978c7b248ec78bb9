"""The public solver and the dot test."""

from types import SimpleNamespace

import numpy as np
import pytest
from support.dense import nrmse, random_complex, relative_error, shrink_by_svd

import dmri

IDENTITY = (np.copy, np.copy)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e7])
def test_weights_are_those_of_the_objective_in_the_users_units(scale):
    """With A = 3 I the minimiser is y / 3 with its singular values lowered by weight / 9."""
    measured = scale * random_complex(np.random.default_rng(0), 4, 5, 6)
    triple = SimpleNamespace(forward=lambda images: 3 * images, adjoint=lambda values: 3 * values)
    series = dmri.split_bregman(triple, measured, "global", weights={"global": 18 * scale}, iterations=100)
    exact = shrink_by_svd(measured.reshape(4, -1) / 3, 2 * scale, 1)
    assert relative_error(series.images.reshape(4, -1), exact) < 1e-4
    objective = np.linalg.norm(3 * exact - measured.reshape(4, -1)) ** 2 / 2 + 18 * scale * np.linalg.norm(exact, "nuc")
    assert series.runs[0].history["objective"][-1] == pytest.approx(objective, rel=1e-3)
    assert series.runs[0].weights == {"global": 18 * scale}


def test_a_dense_operator_with_a_ridge_and_a_basis_gives_least_squares():
    rng = np.random.default_rng(0)
    dense, measured = random_complex(rng, 50, 36), random_complex(rng, 50)
    basis = random_complex(rng, 3, 2)
    pair = (lambda images: dense @ images.ravel(), lambda values: (dense.conj().T @ values).reshape(3, 4, 3))
    series = dmri.split_bregman(pair, measured, "ridge", weights={"ridge": 7}, basis=basis, iterations=100)
    spread = np.kron(basis, np.eye(12))
    normal = spread.conj().T @ (dense.conj().T @ dense + 7 * np.eye(36)) @ spread
    exact = np.linalg.solve(normal, (dense @ spread).conj().T @ measured)
    assert relative_error(series.coefficients.ravel(), exact) < 1e-3


def test_automatic_weights_do_as_well_as_for_a_scan():
    scan = dmri.simulate("cine", shape=(32, 32), frames=6, coils=2, accel=3)
    operator = dmri.Cartesian(scan.mask, scan.image_shape, 50 * scan.maps)
    series = dmri.split_bregman(operator, operator.samples(50 * scan.kspace), "local-tv")
    usual = dmri.reconstruct(scan, model="local-tv")
    assert nrmse(series.images, scan.reference) < 1.1 * nrmse(usual.images, scan.reference)
    again = dmri.split_bregman(operator, operator.samples(50 * scan.kspace), "local-tv", weights=series.runs[0].weights)
    assert relative_error(again.images, series.images) < 1e-3


def test_one_image_is_denoised_with_its_noise_estimated():
    clean = np.pad(np.ones((20, 20)), 14)
    noisy = clean + 0.1 / 2**0.5 * random_complex(np.random.default_rng(0), 48, 48)
    series = dmri.split_bregman(IDENTITY, noisy, "spatial")
    assert series.runs[0].noise == pytest.approx(0.1, rel=0.2)
    assert relative_error(series.images[0], clean) < 0.8 * relative_error(noisy, clean)


def test_an_operator_that_is_called_and_has_an_h_is_taken_as_sigpy_makes_them():
    def double(images):
        return 2 * images

    double.H, double.ishape = double, [2, 4, 4]
    assert dmri.dot_test(double) < 1e-5
    series = dmri.split_bregman(double, np.ones(double.ishape), "ridge", weights={"ridge": 4}, iterations=50)
    assert np.allclose(series.images, 2 / (4 + 4), rtol=1e-3)


def test_the_dot_test_tells_a_right_adjoint_from_wrong_ones():
    phases = np.exp(1j * np.arange(8))
    assert dmri.dot_test((lambda x: phases * x, lambda y: phases.conj() * y), (5, 8)) < 1e-5
    assert dmri.dot_test((lambda x: phases * x, lambda y: phases * y), (5, 8)) > 0.1
    assert dmri.dot_test((np.fft.fft, np.fft.ifft), (5, 8)) > 0.1
    assert dmri.dot_test(dmri.Cartesian(np.eye(3, 4, dtype=bool), (4, 5))) < 1e-5


@pytest.mark.parametrize(
    ("operator", "options", "message"),
    [
        ((np.fft.fft2, np.fft.ifft2), {}, "multiply the adjoint by 16$"),
        ((np.ravel, np.copy), {}, "forward returned shape"),
        ((np.copy, np.ravel), {}, r"adjoint returned shape \(32,\)"),
        (np.eye(3), {}, "pair of functions"),
        (IDENTITY, {"basis": 2}, r"give a \(frame, component\) array"),
        (IDENTITY, {"noise": -1}, "noise is -1"),
        (IDENTITY, {"weights": {"other": 1}}, "no weight 'other'"),
    ],
)
def test_what_is_wrong_is_named(operator, options, message):
    with pytest.raises(dmri.InputError, match=message):
        dmri.split_bregman(operator, np.ones((2, 4, 4)), **options)


def test_progress_rises_through_a_solve():
    fractions = []
    measured = random_complex(np.random.default_rng(0), 4, 5, 6)
    dmri.split_bregman(IDENTITY, measured, "global", iterations=5, progress=fractions.append)
    assert fractions == sorted(fractions)
    assert 0 < fractions[0] < fractions[-1] <= 1

"""Operators with a temporal basis, against dense matrices from explicit DFTs."""

import os
from unittest.mock import patch

import numpy as np
import pytest
from support.dense import random_complex, relative_error
from support.kernels import each_build, on_path

import dmri
from dmri.operators import subspace_cartesian
from dmri.operators.gridding import ERROR
from dmri.operators.mixing import MixingConvolution
from dmri.operators.subspace_cartesian import CartesianSubspace
from dmri.operators.subspace_noncartesian import NonCartesianSubspace

SHAPE, FRAMES, RANK, COILS = (6, 5), 7, 3, 2


def fourier(points):
    """(..., pixel) rows of the unitary DFT, at (..., 2) cycles per pixel."""
    places = np.indices(SHAPE).reshape(2, -1) - np.array(SHAPE)[:, None] // 2
    return np.exp(-2j * np.pi * points @ places) / np.sqrt(np.prod(SHAPE))


@pytest.fixture(params=[(kind, sets) for kind in ("lines", "points", "trajectory") for sets in (1, 2)], ids=str)
def case(request, monkeypatch):
    """The operator and its matrix. Two sets of maps come with a complex basis, and one frame is empty."""
    (kind, sets), rng = request.param, np.random.default_rng(0)
    monkeypatch.setattr(subspace_cartesian, "_SAMPLES_A_RUN", 10)  # so that there are several
    columns = random_complex(rng, FRAMES, RANK)
    basis = np.linalg.qr(columns if sets == 2 else columns.real)[0]
    maps = random_complex(rng, sets, COILS, *SHAPE) / 3
    flat = maps.reshape(sets, COILS, -1)
    if kind == "trajectory":
        points, weights = rng.uniform(-0.5, 0.5, (FRAMES, 2, 6, 2)), rng.uniform(0, 1, (FRAMES, 2, 6))
        weights[2] = 0
        rows = fourier(points) * np.sqrt(weights)[..., None]
        dense = np.einsum("tk,tabp,scp->tcabksp", basis, rows, flat)
        operator = NonCartesianSubspace(dmri.NonCartesian(points, SHAPE, maps, weights), basis)
    else:
        mask = rng.random((FRAMES, *SHAPE[: 1 if kind == "lines" else 2])) < 0.4
        mask[2] = mask[:, 1] = False
        frames, *cells = np.nonzero(np.broadcast_to(mask.reshape(FRAMES, SHAPE[0], -1), (FRAMES, *SHAPE)))
        rows = fourier((np.transpose(cells) - np.array(SHAPE) // 2) / SHAPE)
        dense = np.einsum("nk,np,scp->cnksp", basis[frames], rows, flat)
        operator = CartesianSubspace(dmri.Cartesian(mask, SHAPE, maps), basis)
    return operator, dense.reshape(operator.shape), rng


@each_build
def test_each_build_of_the_convolution_is_the_numpy_one(build):
    rng, convolution = np.random.default_rng(0), MixingConvolution(3, (20, 12))
    convolution.spectra[...], images = random_complex(rng, 6, 20, 12), random_complex(rng, 3, 11, 9)
    expected = images.copy()
    with patch.dict(os.environ, DMRI_KERNELS="numpy"):
        convolution.apply(expected)
    on_path(build, lambda: convolution.apply(images))
    assert relative_error(images, expected) < 1e-5


def test_forward_adjoint_and_normal_are_those_of_the_dense_matrix(case):
    operator, dense, rng = case
    matrix = random_complex(rng, *operator.matrix_shape).astype(np.complex64)
    samples = random_complex(rng, *operator.measurement_shape).astype(np.complex64)
    measured = dense @ matrix.ravel("F")
    assert relative_error(operator.forward(matrix).ravel(), measured) < ERROR
    assert relative_error(operator.adjoint(samples).ravel("F"), dense.conj().T @ samples.ravel()) < ERROR
    assert relative_error(operator.normal(matrix).ravel("F"), dense.conj().T @ measured) < 1e-4


def test_the_data_step_settles_on_the_exact_one(case):
    operator, dense, rng = case
    target = np.asfortranarray(random_complex(rng, *operator.matrix_shape), np.complex64)
    samples = (random_complex(rng, len(dense)) * dense.any(axis=1)).astype(np.complex64)
    eta, out = 0.3, np.empty_like(target)
    normal = dense.conj().T @ dense + eta * np.eye(target.size)
    exact = np.linalg.solve(normal, dense.conj().T @ samples + eta * target.ravel("F"))
    step = operator.data_step(samples.reshape(operator.measurement_shape))
    misfits = [step(target, eta, out) for _ in range(40)]
    assert relative_error(out.ravel("F"), exact) < 1e-3
    assert misfits[-1] == pytest.approx(np.linalg.norm(dense @ exact - samples), rel=1e-3)

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator, lsqr
from support.dense import encode, random_complex, relative_error

import dmri
from dmri.core.arrays import to_casorati
from dmri.core.parallel import use_threads


def make(shape, frames=3, coils=2, sets=1, points=False, seed=0):
    rng = np.random.default_rng(seed)
    mask = rng.random((frames, *shape[: 1 + points])) < 0.5
    mask[0, 0] = True
    maps = random_complex(rng, sets, coils, *shape)
    return dmri.Cartesian(mask, shape, maps), random_complex(rng, frames, sets, *shape), maps


def check_identities(operator, images, maps):
    matrix = to_casorati(images)
    measured = operator.forward(matrix)
    sampled = np.broadcast_to(operator.mask.reshape(*operator.mask.shape[:2], -1), images[:, 0].shape)
    assert relative_error(measured, encode(images, maps).swapaxes(0, 1)[:, sampled]) < 1e-5
    other = random_complex(np.random.default_rng(1), *measured.shape)
    back = operator.adjoint(other)
    assert back.shape == matrix.shape
    assert abs(np.vdot(other, measured) - np.vdot(back, matrix)) < 1e-5 * np.linalg.norm(other) * np.linalg.norm(
        measured
    )
    assert relative_error(operator.normal(matrix), operator.adjoint(measured)) < 1e-5


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.tuples(st.integers(1, 13), st.integers(1, 13)),
    st.integers(1, 4),
    st.integers(1, 3),
    st.integers(1, 2),
    st.booleans(),
)
def test_agrees_with_an_explicit_dft_and_passes_the_dot_test(shape, frames, coils, sets, points):
    check_identities(*make(shape, frames, coils, sets, points))


@pytest.mark.parametrize("points", [False, True])
def test_grids_that_take_several_uneven_tiles(points):
    check_identities(*make((97, 131), frames=2, coils=27, sets=2, points=points))


def test_a_frame_may_have_no_samples():
    _, images, maps = make((6, 5))
    mask = np.ones((3, 6), bool)
    mask[1] = False
    check_identities(dmri.Cartesian(mask, (6, 5), maps), images, maps)


def test_no_maps_is_one_uniform_coil():
    _, images, _ = make((7, 8))
    check_identities(dmri.Cartesian(np.ones((3, 7), bool), (7, 8)), images, np.ones((1, 1, 7, 8)))


def test_overwrites_nothing_that_it_was_given_or_has_returned():
    operator, images, _ = make((11, 14))
    first, second = to_casorati(images), to_casorati(images[::-1] * 2)
    kept = [first, operator.forward(first), operator.normal(first)]
    kept.append(operator.adjoint(kept[1]))
    copies = [array.copy() for array in kept]
    operator.adjoint(operator.forward(operator.normal(second)))
    for array, copy in zip(kept, copies, strict=True):
        np.testing.assert_array_equal(array, copy)


def test_pickles_and_is_the_same_on_any_threads():
    operator, images, _ = make((16, 9), frames=6)
    matrix = to_casorati(images)
    with use_threads(1):
        expected = operator.normal(matrix)
    copy = pickle.loads(pickle.dumps(operator))
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(copy.normal, [matrix] * 6):
            np.testing.assert_array_equal(result, expected)


def test_takes_any_memory_order_and_precision():
    operator, images, _ = make((6, 7))
    matrix = to_casorati(images)
    np.testing.assert_array_equal(operator.forward(np.ascontiguousarray(matrix, complex)), operator.forward(matrix))


@pytest.mark.parametrize("wrap", [aslinearoperator, dmri.Cartesian.as_scipy])
def test_scipy_solves_with_it(wrap):
    operator, images, _ = make((8, 5), coils=8, points=True)
    solution = lsqr(wrap(operator), operator.forward(to_casorati(images)).ravel(), atol=1e-7, btol=1e-7)[0]
    assert relative_error(solution, images.ravel()) < 1e-4


@pytest.mark.parametrize("points", [False, True])
def test_data_step_settles_on_the_regularised_least_squares_solution(points):
    operator, images, _ = make((5, 4), points=points)
    dense = operator.as_scipy() @ np.eye(images.size)
    measured = random_complex(np.random.default_rng(2), *operator.measurement_shape)
    expected = np.linalg.solve(
        dense.conj().T @ dense + 2 * np.eye(images.size), dense.conj().T @ measured.ravel() + 2 * images.ravel()
    )
    step, out = operator.data_step(measured), to_casorati(np.empty_like(images))
    for _ in range(150):
        misfit = step(to_casorati(images), 2.0, out)
    assert relative_error(out.ravel("F"), expected) < 1e-4
    assert misfit == pytest.approx(np.linalg.norm(dense @ expected - measured.ravel()), rel=1e-4)


def test_wrong_shapes_are_named():
    operator, images, maps = make((6, 5))
    with pytest.raises(dmri.InputError, match=r"\(3, 30\).*\(30, 3\)"):
        operator.forward(to_casorati(images).T)
    with pytest.raises(dmri.InputError, match="mask"):
        dmri.Cartesian(np.ones((3, 5), bool), (6, 5), maps)


def transform_in_new_process(cache):
    code = "import dmri; print(abs(dmri.Cartesian([[1] * 12], (12, 3)).forward([[1]] * 36)).max())"
    variables = {**os.environ, "DMRI_CACHE": str(cache), "DMRI_KERNELS": "numpy"}  # the kernels need no timed plan here
    done = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert float(done.stdout) == pytest.approx(6)


def test_wisdom_is_kept_and_reused_and_a_damaged_cache_is_harmless(tmp_path):
    transform_in_new_process(tmp_path / "new")
    (wisdom,) = (tmp_path / "new").iterdir()
    content, written = wisdom.read_bytes(), wisdom.stat().st_mtime_ns
    transform_in_new_process(tmp_path / "new")
    assert wisdom.stat().st_mtime_ns == written
    wisdom.write_bytes(content[: len(content) // 2])
    transform_in_new_process(tmp_path / "new")
    assert len(wisdom.read_bytes()) > len(content) // 2


def test_an_unwritable_cache_is_harmless(tmp_path):
    (tmp_path / "file").write_text("not a folder")
    transform_in_new_process(tmp_path / "file" / "cache")


def test_a_transform_imports_no_scipy_and_leaves_pyfftw_whole():
    code = """import sys, dmri
operator = dmri.Cartesian([[1] * 12], (12, 3))
operator.forward([[1]] * 36)
assert not {"scipy", "dask", "pyfftw"} & set(sys.modules)
import pyfftw
assert pyfftw.pyfftw.FFTW is pyfftw.FFTW
assert pyfftw.builders.fft(pyfftw.zeros_aligned(4, "complex64"))([1, 1, 1, 1])[0] == 4
assert abs(operator.forward([[1]] * 36)).max() > 5.9"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")

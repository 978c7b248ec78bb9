"""Reconstruction in a temporal basis, given or learned, and the files that carry one."""

import numpy as np
import pytest
import scipy.io
from support.dense import encode, random_complex, relative_error

import dmri
import phantoms
from dmri.cli import main
from dmri.core.arrays import fftc, ifftc

FRAMES = 24
TIMES = np.linspace(0, 3, FRAMES)
# Complex, far from orthogonal, and of very different lengths.
BASIS = np.stack([np.ones(FRAMES), 100 * np.exp(-TIMES), np.exp((1j - 0.3) * TIMES)], axis=1)


@pytest.fixture(scope="module")
def coefficients():
    within_spokes = np.hypot(*np.mgrid[-16:16, -16:16]) < 15  # which never reach the corners of k-space
    still = ifftc(fftc(phantoms.cine(32, 1).images[0]) * within_spokes)
    return np.stack([still, -0.01 * still[::-1], 0.5j * still.T])


def scan_of(coefficients, **sampling):
    return dmri.simulate(np.tensordot(BASIS, coefficients, 1), coils=4, noise=0.002, **sampling)


@pytest.mark.parametrize(
    "sampling",
    [
        {"pattern": "golden-ratio", "accel": 8, "calibration": 0},
        {"pattern": "poisson-disc", "accel": 8, "calibration": 4},
        {"pattern": "radial-golden", "spokes": 4},
    ],
    ids=lambda sampling: sampling["pattern"],
)
def test_the_coefficients_of_a_given_basis_are_recovered(coefficients, sampling):
    scan = scan_of(coefficients, **sampling)
    series = dmri.reconstruct(scan, basis=BASIS)
    assert np.array_equal(series.basis, BASIS)
    assert relative_error(np.tensordot(BASIS, series.coefficients, 1), series.images) < 1e-5
    assert relative_error(series.images, scan.reference) < 0.06
    assert max(map(relative_error, series.coefficients, coefficients)) < 0.2


def test_the_basis_calibrates_the_coils_where_no_line_is_in_every_frame():
    """Each line's plain mean over time would hold another contrast."""
    basis = np.stack([np.ones(48), np.exp(-np.linspace(0, 4, 48))], axis=1)
    images = np.multiply.outer(basis @ [1, -2], phantoms.cine(32, 1).images[0])
    scan = dmri.simulate(images, pattern="golden-ratio", accel=10, calibration=0, coils=4)
    given, estimated = (dmri.reconstruct(scan, basis=basis, estimate_maps=each).images for each in (False, True))
    assert relative_error(abs(estimated), abs(images)) < 1.2 * relative_error(abs(given), abs(images))


def test_the_files_of_barts_pics_are_read_with_time_in_dimension_5(tmp_path):
    scan = dmri.simulate("cine", shape=(8, 8), frames=40, coils=2, pattern="radial-golden", spokes=1)
    cells = np.concatenate([8 * scan.trajectory[..., ::-1], np.zeros((40, 1, 16, 1))], axis=-1)
    for name, array, sizes in (("k", scan.kspace, "1 16 1 2 1 40"), ("t", cells, "3 16 1 1 1 40")):
        array.astype(np.complex64).tofile(tmp_path / f"{name}.cfl")
        (tmp_path / f"{name}.hdr").write_text(f"# Dimensions\n{sizes}\n")
    read = dmri.load(tmp_path / "k.cfl", trajectory=tmp_path / "t.cfl")
    assert np.array_equal(read.kspace, scan.kspace)
    assert np.allclose(read.trajectory, scan.trajectory)


@pytest.mark.parametrize("sampling", [{"accel": 4}, {"pattern": "radial-golden", "spokes": 8}], ids=str)
def test_a_learned_basis_spans_the_true_one(sampling):
    phantom = phantoms.low_rank((56, 56), 12, rank=3)
    series = dmri.reconstruct(dmri.simulate(phantom, coils=2, **sampling), basis=3)
    true = np.linalg.svd(phantom.images.reshape(12, -1), full_matrices=False)[0][:, :3]
    assert np.linalg.svd(true.conj().T @ series.basis, compute_uv=False).min() > 0.99
    assert relative_error(series.images, phantom.images) < 0.08


def test_with_two_sets_of_maps_the_result_still_lies_in_the_span(coefficients):
    """Each pixel is seen through one set or the other, so the magnitude has one right answer."""
    maps = np.linalg.qr(random_complex(np.random.default_rng(0), 3, 2))[0].T[..., None, None] * np.ones((32, 32))
    images, in_second = np.tensordot(BASIS, coefficients, 1), np.arange(32) < 10
    kspace = encode(np.stack([images * ~in_second, images * in_second], axis=1), maps)
    series = dmri.reconstruct(dmri.Scan(kspace, maps=maps), basis=BASIS, iterations=10)
    assert relative_error(np.tensordot(BASIS, series.coefficients, 1), series.images) < 1e-5
    assert relative_error(abs(series.images), abs(images)) < 0.01


@pytest.mark.parametrize("basis", [BASIS, 3], ids=["given", "learned"])
def test_a_volume_has_one_basis(basis, tmp_path):
    truth = np.einsum("tk,zkyx->ztyx", BASIS / [1, 100, 1], random_complex(np.random.default_rng(0), 4, 3, 6, 3))
    series = dmri.reconstruct(dmri.Scan(fftc(truth[:, :, None], (0, 3, 4)), volume=True), basis=basis, smoothness=1e-3)
    series = dmri.load_images(dmri.save(tmp_path / "volume.h5", series)[0])
    assert series.basis.shape == (1, FRAMES, 3)
    assert relative_error(np.einsum("tk,zkyx->ztyx", series.basis[0], series.coefficients), truth) < 0.02
    assert np.array_equal(series.slice(2).basis, series.basis[0])


def test_a_users_penalty_sees_frames_unless_it_asks_for_coefficients(coefficients):
    scan, seen = scan_of(coefficients, accel=4), set()

    def shrink(images, threshold):
        seen.add(len(images))
        return images / (1 + threshold)

    for on_coefficients, count in ((False, FRAMES), (True, 3)):
        seen.clear()
        mine = dmri.penalty("mine", shrink=shrink, on_coefficients=on_coefficients)
        dmri.reconstruct(scan, model=mine, basis=BASIS, iterations=2)
        assert seen == {count}


def test_a_full_basis_changes_nothing_for_a_penalty_on_frames():
    """The lattice samples every line in some frame, so that the minimiser is unique."""
    scan = dmri.simulate("cine", shape=(24, 24), frames=5, coils=2, accel=2, pattern="lattice", calibration=0)
    plain = dmri.reconstruct(scan, model="temporal-tv", iterations=200, virtual_coils=0)
    basis = random_complex(np.random.default_rng(0), 5, 5)
    run, scale = plain.runs[0], dmri.reconstruct(scan, model="zero-filled", basis=basis).runs[0].scale
    weights = {"temporal": run.weights["temporal"] * run.scale / scale}
    mixed = dmri.reconstruct(scan, model="temporal-tv", iterations=200, basis=basis, weights=weights, virtual_coils=0)
    assert relative_error(mixed.images, plain.images) < 3e-3


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (BASIS.T, "one time course in each column"),
        (BASIS[1:], "23 rows, but the scan has 24 frames"),
        (BASIS[:, [0, 1, 1]], "only 2 of the 3 columns"),
        (BASIS * np.nan, "NaN"),
        (25, "needs as many frames"),
        (0, "1 or more"),
        (True, "number of components"),
        ("basis.npy", "give the array itself"),
    ],
)
def test_a_wrong_basis_is_refused(basis, message):
    with pytest.raises(dmri.InputError, match=message):
        dmri.reconstruct(dmri.Scan(np.ones((FRAMES, 1, 4, 4), complex)), basis=basis)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Two fully sampled slices in a file, their real basis, and their coefficients."""
    monkeypatch.chdir(tmp_path)
    basis, true = (
        BASIS.real,
        np.stack([phantoms.cine(16, 3, seed=seed).images for seed in (0, 1)]) / [[[1]], [[100]], [[1]]],
    )
    dmri.save("scan.h5", dmri.Scan(fftc(np.einsum("tk,zkyx->ztyx", basis, true))[:, :, None]))
    return basis, true


@pytest.mark.parametrize("name", ["b.npy", "b.mat", "b.csv", "b.txt", "b.cfl"])
def test_a_basis_is_read_from_any_file_and_its_coefficients_written(study, name, tmp_path):
    basis, true = study
    np.save("b.npy", basis)
    scipy.io.savemat("b.mat", {"basis": basis, "times": TIMES})
    np.savetxt("b.csv", basis, delimiter=",")
    np.savetxt("b.txt", np.column_stack([TIMES, basis]), header="time first second third")
    basis.T.astype(np.complex64).tofile("b.cfl")
    (tmp_path / "b.hdr").write_text(f"# Dimensions\n1 1 1 1 1 {FRAMES} 3\n")
    assert main(["recon", "scan.h5", "--basis", name, "--iterations", "5", "-o", "out.h5"]) == 0
    assert main(["export", "out.h5", "--part", "coefficients", "-o", "out.npy"]) == 0
    assert relative_error(np.load("out.npy"), true) < 0.02
    assert dmri.load_images("out.h5").settings["basis"] == name


def test_resume_notices_another_basis_and_no_output_replaces_its_file(study):
    basis, _ = study
    np.save("b.npy", basis)
    options = {"basis": "b.npy", "iterations": 2, "resume": True}
    dmri.reconstruct_files("scan.h5", "out.h5", **options)
    assert dmri.reconstruct_files("scan.h5", "out.h5", **options)[0].skipped
    np.save("b.npy", basis[:, :2])
    with pytest.raises(dmri.InputError, match="basis"):
        dmri.reconstruct_files("scan.h5", "out.h5", **options)
    with pytest.raises(dmri.InputError, match="input"):
        dmri.reconstruct_files("scan.h5", "b.npy", basis="b.npy", overwrite=True)
    with pytest.raises(dmri.InputError, match="input"):
        dmri.save("b.npy", dmri.load_images("out.h5"))

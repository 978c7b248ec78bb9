import runpy
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

import dmri
import phantoms
from dmri.cli import main

SHAPE = (21, 26)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def images():
    return phantoms.shepp_logan(SHAPE, 4).images


@pytest.fixture(scope="module")
def full(images):
    return dmri.simulate(images, accel=1, coils=4, noise=0)


def distance(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def explicit_samples(scan, ky, kx):
    """(frame, coil, ...) sums at (frame, ...) positions."""
    y, x = (np.arange(size) - size // 2 for size in scan.image_shape)
    down, across = (np.exp(-2j * np.pi * k.reshape(len(k), -1, 1) * r) for k, r in ((ky, y), (kx, x)))
    sums = np.einsum("tcyx,tky,tkx->tck", scan.reference[:, None] * scan.maps, down, across, optimize=True)
    return sums.reshape(scan.kspace.shape) / np.sqrt(y.size * x.size)


@pytest.mark.parametrize("name", ["variable-density", "poisson-disc", "radial-golden", "spiral"])
def test_k_space_is_the_explicit_transform_of_the_reference(images, name):
    scan = dmri.simulate(images, pattern=name, accel=3, coils=3, noise=0)
    if scan.trajectory is None:
        grid = np.meshgrid(np.arange(4), *((np.arange(size) - size // 2) / size for size in SHAPE), indexing="ij")
        expected = explicit_samples(scan, *grid[1:]) * scan.point_mask[:, None]
    else:
        expected = explicit_samples(scan, scan.trajectory[..., 0], scan.trajectory[..., 1])
    assert np.array_equal(scan.reference, images)
    assert distance(scan.kspace, expected) < 1e-4


def test_k_space_matches_the_benchmark_cases(shared, monkeypatch):
    cases = runpy.run_path(str(shared / "make_cases.py"))
    real = cases["resample"](cases["load"]("cine-slice")[:3], 48)
    for case in (cases["cartesian"](real, 4, 4, sigma=0), cases["radial"](real, 4, 13, sigma=0)):
        monkeypatch.setattr("dmri.simulation.experiment.coil_maps", lambda *_, maps=case["maps"], **__: maps)
        options = {"pattern": case["mask"]} if "mask" in case else {"pattern": "radial-golden", "spokes": 13}
        assert distance(dmri.simulate(case["reference"], coils=4, noise=0, **options).kspace, case["kspace"]) < 1e-4


@pytest.mark.parametrize("scale", [1e-6, 2000])
def test_noise_is_relative_to_bright_tissue_and_only_where_sampled(images, scale):
    noisy, clean = (dmri.simulate(images * scale, accel=2, noise=level) for level in (0.05, 0))
    noise = (noisy.kspace - clean.kspace).swapaxes(0, 1)
    assert not noise[:, ~noisy.mask].any()
    assert noise[:, noisy.mask].std() == pytest.approx(0.05 * scale * np.percentile(np.abs(images), 99), rel=0.03)
    assert noisy.noise is None


def test_the_noise_scan_has_the_covariance_of_the_samples(images, full):
    scan = dmri.simulate(images, accel=1, coils=4, noise=0.1, noise_correlation=0.5)
    in_samples = np.cov((scan.kspace - full.kspace).swapaxes(0, 1).reshape(4, -1))
    assert distance(np.cov(scan.noise), in_samples) < 0.1
    assert abs(in_samples[0, 1] / in_samples[0, 0]) == pytest.approx(0.5, abs=0.05)


def test_a_phantom_by_name_is_seeded_like_its_parts():
    first, again = (dmri.simulate("cine", shape=SHAPE, frames=3, accel=3, seed=5, breathing=8) for _ in range(2))
    phantom = phantoms.cine(SHAPE, 3, seed=5, breathing=8)
    assert np.array_equal(first.kspace, again.kspace)
    assert np.array_equal(first.reference, phantom.images)
    assert np.array_equal(first.mask, dmri.pattern(shape=SHAPE, frames=3, accel=3, seed=5).mask)
    assert (first.geometry.pixel_size, first.geometry.frame_interval) == (phantom.pixel_size, phantom.frame_interval)


def test_the_labels_are_those_of_the_simulated_phantom(capsys):
    options = ["--shape", "32", "--frames", "3", "--seed", "4", "--breathing", "20"]
    assert main(["simulate", "perfusion", "-o", "scan.h5", "--labels", "labels.npy", *options]) == 0
    phantom = phantoms.perfusion(32, 3, seed=4, breathing=20)
    assert np.array_equal(np.load("labels.npy"), phantom.labels)
    assert f" {phantom.tissues.index('defect')} defect" in capsys.readouterr().out


@pytest.mark.parametrize("file", ["in.nii.gz", "in.h5", "in.dicom", "in.mat"])
def test_images_keep_their_values_geometry_and_timing(images, file):
    directions = np.array([[0.6, 0.8, 0], [0, 0, -1], [-0.8, 0.6, 0]])
    centres = np.array([10, -20, 5]) + np.outer([0, 6], directions[2])
    geometry = dmri.Geometry(
        pixel_size=(2, 1.5), thickness=6, frame_interval=0.04, centres=centres, directions=directions
    )
    magnitude = 700 * np.abs([images, images[::-1]])
    dmri.save(file, dmri.Series(magnitude, geometry=geometry))
    assert main(["simulate", file, "-o", "scan.h5", "--accel", "3", "--coils", "2"]) == 0
    scan = dmri.load("scan.h5")
    assert distance(np.abs(scan.reference), magnitude) < 1e-3
    assert np.angle(scan.reference).std() > 0.1
    for name in ("pixel_size", "thickness", "frame_interval", "centres", "directions"):
        assert np.allclose(getattr(scan.geometry, name), getattr(geometry, name), atol=1e-3)


def test_a_dicom_folder_is_read_in_time_order(shared):
    import pydicom

    folder = shared / "data/images/cine-dicom"
    assert main(["simulate", str(folder), "-o", "scan.h5", "--coils", "1"]) == 0
    scan, files = dmri.load("scan.h5"), [pydicom.dcmread(path) for path in folder.iterdir()]
    one_slice = [file for file in files if file.ImagePositionPatient == files[0].ImagePositionPatient]
    frames = np.array([file.pixel_array for file in sorted(one_slice, key=lambda file: float(file.TriggerTime))])
    assert min(distance(np.abs(reference), frames) for reference in scan.reference) < 1e-5


def test_resampling_keeps_brightness_centre_and_field_of_view():
    def blob(ny, nx):
        y, x = ((np.arange(size) - size // 2) / size for size in (ny, nx))
        return np.exp(-((y[:, None] - 0.1) ** 2 + (x + 0.05) ** 2) / 0.02)[None]

    scan = dmri.simulate(blob(40, 51), shape=SHAPE, accel=2)
    assert distance(np.abs(scan.reference), blob(*SHAPE)) < 1e-3
    assert np.allclose(np.multiply(scan.geometry.pixel_size, SHAPE), (40, 51))


def test_undersampling_keeps_the_measured_samples_and_finds_the_truth(full, images):
    scan = dmri.simulate(replace(full, maps=3 * full.maps, reference=None), accel=3)
    assert scan.acceleration == pytest.approx(3)
    assert np.array_equal(scan.kspace, full.kspace * scan.point_mask[:, None])
    assert distance(scan.reference, images / 3) < 1e-5
    before = full.kspace.copy()
    assert not np.array_equal(dmri.simulate(full, accel=1, noise=0.1).kspace, before)
    assert np.array_equal(full.kspace, before)


def test_a_volume_is_undersampled_as_slices(full, images):
    partitions = np.stack([0.5 * full.kspace, 1.5 * full.kspace]) * np.sqrt(2)
    scan = dmri.simulate(dmri.Scan(partitions, maps=full.maps, volume=True), accel=3)
    assert distance(scan.reference, np.stack([images, 2 * images])) < 1e-5


def test_k_space_without_maps_gets_them_and_a_reference():
    full = dmri.simulate("cine", shape=48, frames=3, accel=1, coils=4, noise=0)
    savemat("raw.mat", {"data": full.kspace.transpose(3, 2, 1, 0)})
    assert main(["simulate", "raw.mat", "--axes", "x,y,coil,frame", "--accel", "4", "-o", "scan.h5"]) == 0
    scan = dmri.load("scan.h5")
    assert scan.maps is not None
    assert dmri.compare(scan, full).nrmse < 0.03


def test_padded_lines_stay_out_of_the_pattern(full):
    kspace = full.kspace[:, :1].copy()
    kspace[:, :, :4] = kspace[:, :, -2:] = kspace[..., :5] = 0
    scan = dmri.simulate(dmri.Scan(kspace), accel=3)
    assert (scan.mask.any(axis=2).sum(axis=1) == 7).all()
    assert np.array_equal(scan.mask, scan.kspace[:, 0] != 0)
    with pytest.warns(UserWarning, match="does not hold"):
        dmri.simulate(dmri.Scan(kspace), pattern=np.ones(21))


@pytest.mark.parametrize("name", ["variable-density", "lattice", "poisson-disc", "pseudo-radial"])
def test_undersampled_k_space_is_no_truth(images, name):
    scan = dmri.simulate(images, pattern=name, accel=2)
    for frames in (slice(None), slice(1)):
        with pytest.raises(dmri.InputError, match="already undersampled"):
            dmri.simulate(dmri.Scan(scan.kspace[frames]))


def test_an_undersampled_k_t_file_gives_its_reference(images):
    dmri.save("old.h5", dmri.simulate(images, accel=3))
    assert np.array_equal(dmri.simulate("old.h5", pattern="vista", accel=2).reference, images)


def test_one_coil_of_k_space_is_not_taken_for_images(full, capsys):
    np.save("raw.npy", full.kspace[:, 0])
    command = ["simulate", "raw.npy", "--axes", "frame,y,x", "--accel", "3", "-o", "scan.h5"]
    assert main(command) == 2
    assert "--kind kspace" in capsys.readouterr().err
    assert main([*command, "--kind", "kspace"]) == 0
    assert distance(dmri.load("scan.h5").reference, full.reference * full.maps[0]) < 1e-5


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("heart", {}, "neither a file nor a phantom"),
        ("cine", {"coils": 0}, "1 or more"),
        ("cine", {"noise": -1}, "noise level"),
        ("cine", {"noise_correlation": 1}, "correlation"),
        ("cine", {"rank": 3}, "no rank"),
        ("cine", {"breathing": 500}, "in mm"),
        ("cine", {"shape": 8000, "frames": 5000, "coils": 1000, "accel": 1}, "GB"),
        ("low-rank", {"rank": 30}, "1 to 24"),
        ("cine", {"pattern": np.ones((4, 16)), "accel": 4}, "accel applies only"),
        ("cine", {"pattern": np.ones((4, 16)), "shape": 20}, "has shape"),
        ("cine", {"pattern": np.ones((16, 16, 4))}, "may not be time"),
        ("cine", {"pattern": np.zeros((4, 16))}, "empty"),
        ("cine", {"pattern": np.zeros((4, 3, 16, 2))}, "give the shape"),
        (np.ones((2, 8, 8)), {"pattern": np.ones((2, 3, 16, 2))}, "0.5"),
        (np.ones((2, 8, 8)), {"frames": 5}, "has 2 frames"),
        (np.zeros((2, 8, 8)), {}, "zero everywhere"),
        (dmri.Scan(np.ones((2, 1, 8, 8))), {"coils": 4}, "keeps its own"),
        (dmri.Scan(np.ones((2, 1, 8, 8))), {"pattern": "radial-golden"}, "pseudo-radial"),
    ],
)
def test_impossible_requests_are_refused(source, options, message):
    with pytest.raises(dmri.InputError, match=message):
        dmri.simulate(source, **options)


def test_the_input_is_never_replaced(full):
    dmri.save("full.h5", full)
    assert main(["simulate", "full.h5", "-o", "full.h5", "--force"]) == 2
    assert dmri.load("full.h5").mask.all()

"""K-space on its way to other programs. BART itself judges its files."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from support.array_files import read_array, samples, write_cfl
from support.ktfiles import assert_same
from support.mrd import write_mrd
from support.series import oblique_geometry
from support.spokes import body, golden_spokes, ring_maps, slow_dft

import dmri
from dmri.cli import main
from dmri.core.arrays import fftc

needs_bart = pytest.mark.skipif(not shutil.which("bart"), reason="needs bart")
FIELDS = (
    "kspace",
    "mask",
    "maps",
    "trajectory",
    "image_shape",
    "geometry",
    "volume",
    "noise",
    "calibration",
    "reference",
)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bart(command):
    subprocess.run(["bart", *command.split()], check=True, capture_output=True)


def error_against_reference(name):
    found, truth = read_array(Path(name)), read_array(Path("scan_reference"))
    assert found.shape == truth.shape
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@needs_bart
def test_bart_solves_a_cartesian_scan_to_the_same_complex_images():
    shape = (20, 24)
    images, maps = body(shape, 3), ring_maps(4, shape)
    mask = (np.arange(shape[0]) + np.arange(3)[:, None]) % 2 == 0
    dmri.save("scan.cfl", dmri.Scan(fftc(images[:, None] * maps), mask, maps, reference=images))
    bart("pics -w 1 -i 60 -p scan_mask scan scan_maps out")
    assert error_against_reference("out") < 0.01


@needs_bart
def test_barts_nufft_gives_the_samples_of_a_radial_scan():
    shape, points = (20, 24), golden_spokes(3, 9, 32)
    images, maps = body(shape, 3), ring_maps(2, shape)
    kspace = np.array([slow_dft(image * maps, own) for image, own in zip(images, points, strict=True)])
    dmri.save("scan.cfl", dmri.Scan(kspace, maps=maps, trajectory=points, reference=images))
    bart("fmac scan_reference scan_maps coils")
    bart("nufft scan_trajectory coils theirs")
    theirs, ours = read_array(Path("theirs")), read_array(Path("scan"))
    assert np.linalg.norm(theirs - ours) < 0.02 * np.linalg.norm(ours)


@needs_bart
def test_bart_transforms_a_volume_and_a_stack_is_given_as_slices():
    images = samples(5, 2, 7, 6)
    dmri.save("scan.cfl", dmri.Scan(fftc(images, (0, 2, 3))[:, :, None], volume=True, reference=images))
    bart("fft -u -i 7 scan out")
    assert error_against_reference("out") < 1e-5
    slices = samples(4, 2, 3, 5, 8)
    dmri.save(
        "stack.cfl", dmri.Scan(fftc(slices, (0,)), trajectory=golden_spokes(2, 5, 8), image_shape=(8, 8), volume=True)
    )
    np.testing.assert_allclose(dmri.load("stack", trajectory="stack_trajectory").kspace, slices, atol=1e-5)


def full_scan(lead=(), frames=3, *, radial=False, volume=False, sets=()):
    """Slices, sets and coils are all two, which is when axes get confused."""
    mask = np.random.default_rng(0).random((*lead, frames, 5, 8) if radial else (*lead, frames, 5)) < 0.7
    kspace = samples(*lead, frames, 2, 5, 8) * (mask if radial else mask[..., None])[..., None, :, :]
    return dmri.Scan(
        kspace,
        mask,
        samples(*lead, *sets, 2, *((4, 6) if radial else (5, 8)), seed=1),
        trajectory=golden_spokes(frames, 5, 8) if radial else None,
        image_shape=(4, 6),
        geometry=oblique_geometry((0, 9) if lead else (0,)),
        volume=volume,
        noise=samples(*(() if volume else lead), 2, 7),
        calibration=samples(*lead, 2, 5, 8, seed=2),
        reference=samples(*lead, frames, 4, 6),
    )


SCANS = [
    {},
    {"frames": 1},
    {"lead": (2,)},
    {"sets": (2,)},
    {"lead": (2,), "sets": (2,), "frames": 2},
    {"lead": (2,), "volume": True},
    {"radial": True},
    {"radial": True, "frames": 1, "lead": (2,)},
    {"radial": True, "lead": (2,), "volume": True},
]


@pytest.mark.parametrize("extension", [".mat", ".npz"])
@pytest.mark.parametrize("kind", SCANS, ids=str)
def test_one_file_reads_back_with_no_option(kind, extension):
    scan = full_scan(**kind)
    (path,) = dmri.save(f"a{extension}", scan)
    back = dmri.load(path)
    for name in FIELDS:
        assert_same(getattr(back, name), getattr(scan, name), name)


@pytest.mark.parametrize("kind", SCANS[:-1], ids=str)
def test_barts_files_read_back(kind):
    scan = full_scan(**kind)
    dmri.save("a.cfl", scan)
    back = dmri.load("a", mask="a_mask", maps="a_maps", trajectory="a_trajectory" if "radial" in kind else None)
    for name in ("kspace", "mask", "maps", "volume"):
        assert_same(getattr(back, name), getattr(scan, name), name)
    if "radial" in kind:
        np.testing.assert_allclose(back.trajectory, scan.trajectory, atol=1e-6)


def test_matlab_and_numpy_get_the_documented_shapes():
    scan = full_scan((2,), radial=True)
    theirs = loadmat(dmri.save("a.mat", scan)[0])
    np.testing.assert_array_equal(theirs["kspace"], scan.kspace.transpose(4, 3, 2, 1, 0))
    np.testing.assert_array_equal(theirs["trajectory"][0], scan.trajectory[..., 1].T)
    assert (theirs["mask"].shape, theirs["maps"].shape) == ((8, 5, 1, 3, 2), (6, 4, 2, 1, 2))
    assert dmri.save("a.npy", scan)[0] == Path("a.npy")
    for name in ("mask", "maps", "trajectory"):
        np.testing.assert_array_equal(np.load(f"a_{name}.npy"), getattr(scan, name))


def test_each_set_gets_its_own_files():
    scan = replace(full_scan(frames=4), frame_axes=[("set", 2), ("time", 2)])
    assert dmri.save("a.npz", scan) == [Path("a_set0.npz"), Path("a_set1.npz")]
    np.testing.assert_array_equal(dmri.load("a_set1.npz").kspace, scan.kspace[2:])


def test_the_command_writes_kspace_unless_there_are_images(capsys):
    scan = full_scan()
    dmri.save("scan.h5", scan)
    write_mrd(Path("raw.h5"), scan.kspace)
    for words, expected in (("scan.h5", scan.reference), ("scan.h5 --kspace", scan.kspace), ("raw.h5", scan.kspace)):
        assert main(["export", *words.split(), "-o", "a.npy", "--force"]) == 0
        np.testing.assert_array_equal(np.load("a.npy"), expected)
    said = capsys.readouterr().err
    assert "--kspace writes its k-space" in said
    assert "a_maps.npy is from before" in said
    assert main(["export", "raw.h5", "-o", "a.nii"]) == 2


def test_the_command_can_add_estimated_maps():
    maps = ring_maps(4, (24, 24))
    write_mrd(Path("raw.h5"), fftc(body((24, 24), 2)[:, None] * maps))
    assert main(["export", "raw.h5", "--maps", "estimate", "-o", "a.npz"]) == 0
    assert abs((np.load("a.npz")["maps"].conj() * maps).sum(axis=0))[8:16, 8:16].min() > 0.99


def test_no_array_of_an_export_replaces_an_input_or_goes_over_a_file_unasked(capsys):
    scan = full_scan()
    dmri.save("scan.h5", scan)
    before = write_cfl("a_maps", 2 * scan.maps, "coil,y,x").read_bytes()
    assert main(["export", "scan.h5", "--kspace", "-o", "a.cfl"]) == 2
    assert main(["export", "scan.h5", "--maps", "a_maps", "-o", "a.cfl", "--force"]) == 2
    with pytest.raises(dmri.InputError, match="would destroy the input"):
        dmri.save("a.cfl", dmri.load("scan.h5", maps="a_maps.cfl"))
    assert sorted(path.name for path in Path().iterdir()) == ["a_maps.cfl", "a_maps.hdr", "scan.h5"]
    assert Path("a_maps.cfl").read_bytes() == before


@pytest.mark.parametrize("extension", [".mat", ".npz"])
@pytest.mark.parametrize(("pattern", "flag"), [("poisson-disc", "mask"), ("vista", "mask"), ("spiral", "trajectory")])
def test_an_exported_scan_gives_its_sampling_to_a_simulation(extension, pattern, flag):
    scan = dmri.simulate("cine", shape=16, frames=3, coils=1, accel=2, pattern=pattern)
    dmri.save(f"a{extension}", scan)
    assert main(["simulate", "cine", "--shape", "16", "--frames", "3", f"--{flag}", f"a{extension}", "-o", "b.h5"]) == 0
    np.testing.assert_array_equal(getattr(dmri.load("b.h5"), flag), getattr(scan, flag))


def test_our_own_pairs_are_known_as_images_or_kspace_whatever_their_values(capsys):
    peaked = fftc(body((16, 16), 2))
    dmri.save("a.cfl", dmri.Series(peaked))
    dmri.save("b.cfl", dmri.Scan(body((16, 16), 2)[:, None]))
    for name, content in (("a", "(images)"), ("b", "(k-space)")):
        assert main(["info", name]) == 0
        assert content in capsys.readouterr().out

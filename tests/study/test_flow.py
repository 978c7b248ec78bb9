"""Sets that share their coils, and the velocity between them."""

import json
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from support.ktfiles import moving_disc

import dmri
import phantoms
from dmri.core.frames import FrameAxis

VESSELS = ("ascending aorta", "descending aorta")
FRAMES, SIZE = 6, 32
Y, X = np.mgrid[-1 : 1 : SIZE * 1j, -1 : 1 : SIZE * 1j]
LUMEN = np.hypot(Y - 0.2, X) < 0.25
PULSE = np.array([0.1, 0.8, 0.4, -0.2, 0, 0])[:, None, None] * LUMEN


def pair(*phases, **fields):
    """A reference set, and one with each further phase, of a disc whose own phase is rough."""
    still = (np.hypot(Y, X) < 0.9) * np.exp(2j * np.random.default_rng(0).random((SIZE, SIZE)))
    sets = [np.broadcast_to(still * np.exp(1j * phase), (FRAMES, SIZE, SIZE)) for phase in (0, *phases)]
    axes = (FrameAxis("set", len(sets)), FrameAxis("time", FRAMES))
    return dmri.Series(np.concatenate(sets).astype(np.complex64), frame_axes=axes, **fields)


def inside(images):
    return images[..., np.hypot(Y, X) < 0.9]


@pytest.mark.parametrize("seed", [11, 12])
def test_peak_velocity_and_flow_at_acceleration_4(seed):
    truth = phantoms.flow(80, 16, seed=seed)
    scan = dmri.simulate("flow", shape=80, frames=16, accel=4, seed=seed)
    found = dmri.velocity(dmri.reconstruct(scan, estimate_maps=True)).images
    for vessel in map(truth.region, VESSELS):
        assert np.abs(found[vessel]).max() == pytest.approx(np.abs(truth.velocity[vessel]).max(), rel=0.03)
        assert found[vessel].sum() == pytest.approx(truth.velocity[vessel].sum(), rel=0.03)


@pytest.mark.parametrize("offset", [0.2 + 0.3 * X - 0.1 * Y, 0.1 + 0.3 * X * Y - 0.2 * Y**2])
@pytest.mark.parametrize("flow", [PULSE, 0.5 * LUMEN], ids=["pulsing", "steady"])
def test_the_offset_is_removed_and_the_flow_is_not(offset, flow):
    series = pair(np.pi * flow + offset)
    assert np.abs(inside(dmri.velocity(series, venc=100).images - 100 * flow)).max() < 0.1
    raw = dmri.velocity(series, venc=100, remove_offset=False).images
    assert np.abs(inside(raw - 100 * (flow + offset / np.pi))).max() < 0.1


def test_an_offset_that_wraps_is_removed_with_a_warning():
    with pytest.warns(UserWarning, match="exceeds 25% of VENC"):
        found = dmri.velocity(pair(np.pi * PULSE + 3 + 5 * X), venc=100).images
    assert np.abs(inside(found - 100 * PULSE)).max() < 0.1


@pytest.mark.parametrize("sign", [1, -1])
def test_maxwell_terms_are_taken_in_the_scanners_coordinates(sign):
    """A coronal slice 30 mm to the back. Head first and supine, the scanner's y is anterior and its z to the feet."""
    directions = np.array([(1, 0, 0), (0, 0, -1), (0, 1, 0)])
    geometry = dmri.Geometry(pixel_size=(8, 8), centres=[(10, 30, 20)], directions=directions)
    steps = 0.008 * (np.arange(SIZE) - SIZE // 2)
    x, y, z = 0.01 + steps, -0.03, steps[:, None] - 0.02
    phase = 2 * np.pi * (2 * z**2 + 0.5 * (x**2 + y**2) + 1.5 * x * z - 3 * y * z)
    header = {"VENC": 80, "MaxwellCoefficients": [2, 0.5, 1.5, -3], "PatientPosition": "HFS"}
    series = pair(np.pi * PULSE + sign * phase, geometry=geometry, acquisition=header)
    assert np.abs(inside(dmri.velocity(series, remove_offset=False).images - 80 * PULSE)).max() < 0.01


def test_velocity_beyond_venc_is_warned_of():
    with pytest.warns(UserWarning, match="wraps"):
        dmri.velocity(
            pair(1.3 * np.pi * np.exp(-8 * (X**2 + Y**2)) * (PULSE.max(axis=(1, 2), keepdims=True) > 0.5)), venc=50
        )


def test_four_sets_give_three_components(tmp_path):
    series = pair(np.pi * PULSE, -np.pi * PULSE / 2, 0 * PULSE, acquisition={"VENC": 100})
    written = dmri.save(tmp_path / "v.npy", series, part="velocity")
    assert [path.name for path in written] == ["v_set1.npy", "v_set2.npy", "v_set3.npy"]
    assert np.abs(inside(np.load(written[1]) + 50 * PULSE)).max() < 0.1


def test_every_format_holds_signed_centimetres_per_second(tmp_path):
    pydicom = pytest.importorskip("pydicom")
    found = dmri.velocity(pair(np.pi * PULSE), venc=100)
    for name in ("v.h5", "v.nii.gz", "v.dicom", "v.mat", "v.gif"):
        dmri.save(tmp_path / name, found)
    dmri.save(tmp_path / "again.nii", dmri.load_images(tmp_path / "v.h5"))
    for name in ("v.nii.gz", "again.nii"):
        assert np.array_equal(nibabel.load(tmp_path / name).get_fdata()[:, :, 0].T, found.images)
    sidecar = json.loads((tmp_path / "v.json").read_text())
    assert sidecar["Units"] == "cm/s" and "leads the reference" in sidecar["Settings"]["velocity"]["sign"]
    file = pydicom.dcmread(sorted((tmp_path / "v.dicom").iterdir())[3])
    assert np.allclose(inside(pydicom.pixels.apply_rescale(file.pixel_array, file)), inside(100 * PULSE[3]), atol=0.1)
    assert np.allclose(dmri.load_images(tmp_path / "v.dicom").images, found.images, atol=0.01)


@pytest.fixture
def two_sets(recon):
    """An array file whose second set is the first turned by a quarter of VENC, in two slices, with no maps."""
    kspace = moving_disc(2)["kspace"]
    np.save("flow.npy", np.stack([kspace, kspace * np.complex64(np.exp(0.25j * np.pi))]))
    return "flow.npy --axes set,slice,frame,coil,y,x"


def test_sets_share_their_maps_in_python_and_the_command(recon, two_sets):
    assert recon(f"{two_sets} -o out.h5 --iterations 20").paths == ["out_set0.h5", "out_set1.h5"]
    first, second = (dmri.load_images(f"out_set{number}.h5") for number in (0, 1))
    assert np.array_equal(first.maps, second.maps)
    assert np.angle(np.vdot(first.images, second.images)) == pytest.approx(np.pi / 4, abs=0.01)
    whole = dmri.reconstruct(dmri.load("flow.npy", axes="set,slice,frame,coil,y,x"), iterations=20)
    assert np.array_equal(whole.step(set=1).images, second.images)
    assert "its phase cannot be compared" in recon(f"{two_sets} --select set=1 -o one.h5").err


def test_the_command_writes_one_velocity_and_can_take_it_from_finished_sets(recon, solver, two_sets):
    two_sets += " --iterations 20"
    flags = "--part velocity --venc 200 --no-remove-offset"
    assert recon(f"{two_sets} -o v.h5 -o v.png -o v.html {flags}").paths == ["v.h5", "v.png", "v.html"]
    found = dmri.load_images("v.h5").images
    assert found.shape == (2, 6, 16, 16) and np.median(found[:, :, 6:10, 6:10]) == pytest.approx(50, abs=1)
    recon(f"{two_sets} -o out.h5")
    assert (recon(f"{two_sets} -o out.npy {flags} --resume").paths, solver.calls) == (["out.npy"], 4)
    assert np.array_equal(np.load("out.npy"), found)
    assert "exists" in recon(f"{two_sets} -o out.npy {flags} --venc 100 --resume").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--part velocity", "does not state VENC"),
        ("--part velocity --venc 100 --select set=1", "there is one set here"),
        ("--part velocity --venc 0", "positive velocity"),
        ("--venc 100", "add --part velocity"),
    ],
)
def test_velocity_that_cannot_be_found_is_refused_before_solving(recon, solver, two_sets, flags, message):
    result = recon(f"{two_sets} -o out.h5 {flags}")
    assert (result.code, solver.calls) == (2, 0) and message in result.err


def test_a_simulated_flow_scan_keeps_its_sets_and_venc_in_its_file(recon):
    dmri.save("in.h5", replace(dmri.simulate("flow", shape=48, frames=6, coils=4, accel=2, venc=180), reference=None))
    assert recon("in.h5 -o v.h5 --part velocity").paths == ["v.h5"]
    assert dmri.load_images(Path("v.h5")).settings["velocity"]["venc"] == 180


@pytest.mark.parametrize("pattern", ["variable-density", "radial-golden"])
def test_echoes_of_opposite_phase_do_not_cancel(pattern):
    first = phantoms.cine(32, 6).images
    axes = (FrameAxis("contrast", 2), FrameAxis("time", 6))
    errors = []
    for second in (first, -first):
        scan = dmri.simulate(dmri.Series(np.concatenate([first, second]), frame_axes=axes), pattern=pattern, accel=2)
        errors.append(dmri.compare(dmri.reconstruct(scan, estimate_maps=True, iterations=10), scan.reference).nrmse)
    assert errors[1] == pytest.approx(errors[0], rel=0.1)

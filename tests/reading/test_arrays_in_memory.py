"""Arrays from a script get the options and the checks that files get."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.array_files import reorder, write_mat5, write_npy

import dmri

AXES = "frame,coil,y,x"
PLANE = (-2, -1)


@pytest.fixture(scope="module")
def scan():
    return dmri.simulate("cine", shape=(40, 40), frames=6, coils=5, accel=2.5, pattern="golden-ratio")


@pytest.fixture(scope="module")
def full():
    return dmri.simulate("cine", shape=(40, 40), frames=6, coils=5, accel=1)


def test_an_array_takes_the_options_of_a_file(scan, full):
    stored = np.fft.ifftshift(full.kspace, PLANE).T
    before = stored.copy()
    mask = np.fft.ifftshift(scan.mask, -1).T * np.uint8(255)
    loaded = dmri.load(stored, axes="x,y,coil,frame", uncentred="kspace", mask=mask, maps=full.maps.T, frame_interval=2)
    np.testing.assert_array_equal(loaded.kspace, full.kspace * scan.mask[:, None, :, None])
    np.testing.assert_array_equal(loaded.mask, scan.mask)
    np.testing.assert_array_equal(loaded.maps, full.maps)
    np.testing.assert_array_equal(stored, before)
    assert loaded.geometry.frame_interval == 2
    assert loaded.reading["mask"] == "an array of shape (40, 6)"


def test_a_trajectory_may_be_an_array():
    pytest.importorskip("finufft")
    radial = dmri.simulate("cine", shape=32, frames=3, coils=2, pattern="radial-golden")
    loaded = dmri.load(
        radial.kspace, axes="frame,coil,spoke,sample", trajectory=radial.trajectory * 2 * np.pi, image_shape=(32, 32)
    )
    np.testing.assert_allclose(loaded.trajectory, radial.trajectory, atol=1e-6)


def test_a_scan_takes_them_too(scan, full):
    assert np.array_equal(dmri.load(full, mask=scan.mask, maps="estimate").mask, scan.mask)
    assert dmri.load(full, maps="estimate").maps is None
    with pytest.raises(dmri.InputError, match="axes= does not apply"):
        dmri.load(full, axes=AXES)


@pytest.mark.parametrize("options", [{"path": None}, {"path": [["a"]]}, {"mask": {}}, {"maps": np.ones((3, 4))}])
def test_what_is_no_fitting_array_is_refused(full, options):
    with pytest.raises(dmri.InputError):
        dmri.load(**{"path": full.kspace, "axes": AXES, **options})


SLIPS = {
    "uncentred": (lambda s: dmri.Scan(np.fft.ifftshift(s.kspace, PLANE)), 'uncentred="kspace" to dmri.load'),
    "coil first": (lambda s: dmri.Scan(s.kspace.swapaxes(0, 1)), "order of the axes"),
    "MATLAB order": (lambda s: dmri.Scan(s.kspace.T), "order of the axes"),
    "mask of ones": (lambda s: dmri.Scan(s.kspace, mask=np.ones_like(s.mask)), "check the mask"),
    "conjugated maps": (lambda s: dmri.Scan(s.kspace, maps=s.maps.conj()), "if conjugated"),
    "maps changed after loading": (lambda s: replace(dmri.load(s), maps=s.maps.conj()), "if conjugated"),
    "images": (lambda s: dmri.Scan(s.reference[:, None] * s.maps), "look like images"),
    "slices": (lambda s: dmri.Scan(np.stack([s.kspace.swapaxes(0, 1)] * 2)), "order of the axes"),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_in_a_scan_made_by_hand_is_warned_of(scan, slip):
    make, message = SLIPS[slip]
    with pytest.warns(UserWarning) as caught:
        dmri.reconstruct(make(scan), model="zero-filled")
    assert any(message in str(warning.message) for warning in caught)


def test_frames_are_told_from_coils_even_if_fully_sampled(full):
    with pytest.warns(UserWarning, match="as alike as successive frames"):
        dmri.load(full.kspace, axes="coil,frame,y,x")


@pytest.mark.parametrize("axes", ["y,x,coil,frame", "x,y,frame,coil", "coil,frame,y,x", "frame,x,y,coil"])
def test_the_suggested_axes_are_those_of_the_data(tmp_path, scan, axes):
    path = write_mat5(tmp_path / "k.mat", raw=reorder(scan.kspace, AXES, axes))
    with pytest.raises(dmri.InputError) as refusal:
        dmri.load(path)
    assert re.findall(r'axes="(.*?)"', str(refusal.value)) == [axes]


def test_frames_are_suggested_by_their_likeness(full):
    with pytest.raises(dmri.InputError, match=r'such as axes="frame,y,x" \('):
        dmri.load(full.kspace[:, 0])


def test_both_origins_are_named_where_the_image_does_not_tell():
    filled = np.fft.fft2(np.ones((1, 1, 32, 32)) + 0.1 * np.random.default_rng(0).standard_normal((32, 32)))
    with pytest.warns(UserWarning, match='(?=.*uncentred="both")(?=.*uncentred="kspace")'):
        dmri.load(filled, axes=AXES)


def test_a_wrong_origin_is_noticed_without_the_centre_of_kspace(full):
    plain = np.fft.fft2(np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(full.kspace, PLANE)), PLANE))
    plain[..., 1::2, :] = 0
    with pytest.warns(UserWarning, match='corners are swapped, give uncentred="both"'):
        dmri.load(plain, axes=AXES, uncentred="kspace")


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_rounding_residue_is_not_a_sample(scan, dtype):
    np.testing.assert_array_equal(dmri.Scan(np.fft.fft2(np.fft.ifft2(scan.kspace.astype(dtype)))).mask, scan.mask)


def test_weak_samples_are_samples():
    radii = np.hypot(*np.mgrid[-32:32, -32:32])
    assert dmri.Scan(np.exp(-(radii**2) / 40)[None, None]).mask.all()


@pytest.mark.parametrize(
    "index",
    [np.s_[0, :, 0], np.s_[0], np.s_[:, :, :1], np.s_[:1, :, 0], np.s_[:, None], np.s_[None, :, None, :, :1]],
)
def test_a_scan_takes_the_mask_shapes_that_a_file_does(tmp_path, index):
    kspace = np.ones((2, 3, 4, 5, 6), complex)
    points = np.random.default_rng(0).random((3, 5, 6)) < 0.6
    mask = points[index]
    from_file = dmri.load(kspace, axes=f"slice,{AXES}", mask=write_npy(tmp_path / "mask.npy", mask))
    np.testing.assert_array_equal(dmri.Scan(kspace, mask * 255).mask, from_file.mask)
    assert from_file.point_mask.mean() == pytest.approx(mask.mean())


def test_simulate_notices_kspace_and_takes_a_white_mask(tmp_path, scan, full):
    with pytest.warns(UserWarning, match="looks like k-space"):
        dmri.simulate(full.kspace[:, 0], coils=1)
    for pattern in (scan.mask * 255, write_npy(tmp_path / "mask.npy", scan.mask * np.uint8(255))):
        np.testing.assert_array_equal(dmri.simulate(full.reference, pattern=pattern, coils=1).mask, scan.mask)


def test_a_bad_value_is_located(full):
    mask, kspace = np.ones((6, 40)), full.kspace.astype(complex)
    mask[2, 7], kspace[1, 2, 3, 4] = 0.5, 1e300
    with pytest.raises(dmri.InputError, match=r"other than 0 and 1 \(1, the first at index \(2, 7\)"):
        dmri.Scan(full.kspace, mask)
    with pytest.raises(dmri.InputError, match=r"infinite .*index \(1, 2, 3, 4\)"):
        dmri.Scan(kspace)

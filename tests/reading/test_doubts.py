"""A file that is read wrongly gets a warning that names the remedy, and the remedy gives the right scan."""

import numpy as np
import pytest
from support.array_files import write_mat5, write_npy, write_npz
from support.ktfiles import write_plain

import dmri

AXES = "frame,coil,y,x"
PLANE = (-2, -1)


@pytest.fixture(scope="module")
def full():
    return dmri.simulate("cine", shape=(33, 40), frames=6, coils=4, accel=1)


@pytest.fixture(scope="module")
def scan():
    return dmri.simulate("cine", shape=(33, 40), frames=6, coils=4, accel=2)


def coil_images(scan):
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(scan.kspace, PLANE), norm="ortho"), PLANE)


TRANSFORMS = {
    "both": lambda images: np.fft.fft2(images, norm="ortho"),
    "image": lambda images: np.fft.fftshift(np.fft.fft2(images, norm="ortho"), PLANE),
    "kspace": lambda images: np.fft.fft2(np.fft.ifftshift(images, PLANE), norm="ortho"),
    False: lambda images: np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, PLANE), norm="ortho"), PLANE),
}


@pytest.mark.parametrize("right", TRANSFORMS)
def test_each_way_to_shift_an_fft_is_named_and_undone(tmp_path, full, right):
    path = write_npy(tmp_path / "k.npy", TRANSFORMS[right](coil_images(full)))
    for wrong in set(TRANSFORMS) - {right}:
        with pytest.warns(
            UserWarning,
            match=f'; give uncentred="{right}"|swapped, give uncentred="{right}"$' if right else "leave out uncentred=",
        ):
            dmri.load(path, axes=AXES, uncentred=wrong)
    found = dmri.load(path, axes=AXES, uncentred=right).kspace
    np.testing.assert_allclose(found, full.kspace, atol=1e-5 * np.abs(full.kspace).max())


def test_axes_in_the_wrong_order(tmp_path, scan, full):
    with pytest.warns(UserWarning, match="6 coils differ in their sampled lines"):
        dmri.load(write_npy(tmp_path / "a.npy", scan.kspace), axes="coil,frame,y,x")
    with pytest.warns(UserWarning, match="peak in the middle"):
        dmri.load(write_plain(tmp_path / "b.h5", kspace=full.kspace.T))


def test_a_partial_echo_that_was_not_padded(tmp_path, scan):
    with pytest.warns(UserWarning, match=r"peaks at \(y, x\) = \(1[56], 6\), not at \(16, 13\)"):
        dmri.load(write_npy(tmp_path / "k.npy", scan.kspace[..., 14:]), axes=AXES)


def test_a_dead_coil_and_an_empty_frame_are_no_sign_of_wrong_axes(tmp_path, scan):
    kspace = scan.kspace.copy()
    kspace[0] = kspace[:, 1:3] = 0
    assert dmri.load(write_npy(tmp_path / "k.npy", kspace), axes=AXES).notes == ()


def test_hand_made_kt_files(tmp_path, scan):
    with pytest.warns(UserWarning, match="that the mask marks hold no data"):
        dmri.load(write_plain(tmp_path / "a.h5", kspace=scan.kspace, mask=np.ones_like(scan.mask)))
    with pytest.warns(UserWarning, match="kspace is real"):
        dmri.load(write_plain(tmp_path / "b.h5", kspace=np.abs(scan.kspace)))
    assert dmri.load(write_plain(tmp_path / "c.h5", {"kspace": "frame coil y x"}, kspace=scan.kspace)).coil_count == 4


@pytest.mark.parametrize(
    ("turn", "name"),
    [
        (lambda maps: maps[:, ::-1, ::-1], "if turned by 180 degrees; check conjugate=True"),
        (np.conj, "if conjugated;"),
        (lambda maps: maps[:, ::-1], "if flipped along y"),
        (lambda maps: np.roll(maps, 1, axis=0) * [[[1]], [[-1]], [[1]], [[-1]]], "belong to these data"),
    ],
)
def test_maps_that_do_not_fit(tmp_path, scan, turn, name):
    dmri.load(write_plain(tmp_path / "right.h5", kspace=scan.kspace, maps=scan.maps * 1e-9))
    with pytest.warns(UserWarning, match=name):
        dmri.load(write_plain(tmp_path / "wrong.h5", kspace=scan.kspace, maps=turn(scan.maps)))


def test_the_names_of_the_low_rank_sparse_demo_with_the_usual_sign(tmp_path):
    scan = dmri.simulate("cine", shape=(32, 32), frames=6, coils=4, accel=2)
    path = write_mat5(tmp_path / "own.mat", kdata=scan.kspace.transpose(3, 2, 0, 1), b1=scan.maps.T)
    with pytest.warns(UserWarning, match="conjugate=False"):
        dmri.load(path)
    np.testing.assert_array_equal(dmri.load(path, conjugate=False).kspace, scan.kspace)


def test_a_trajectory_with_its_directions_swapped_or_in_other_units(tmp_path):
    pytest.importorskip("finufft")
    scan = dmri.simulate("cine", shape=(32, 32), frames=4, coils=4, pattern="radial-golden", accel=3)
    arrays = {"kspace": scan.kspace, "maps": scan.maps}
    dmri.load(write_plain(tmp_path / "a.h5", trajectory=scan.trajectory, **arrays))
    with pytest.warns(UserWarning, match="if transposed"):
        dmri.load(write_plain(tmp_path / "b.h5", trajectory=scan.trajectory[..., ::-1], **arrays))
    with pytest.warns(UserWarning, match="cycles per pixel"):
        dmri.load(write_plain(tmp_path / "c.h5", trajectory=scan.trajectory / 32, **arrays))


def test_kspace_called_k_is_not_passed_over(tmp_path, scan):
    path = write_npz(tmp_path / "a.npz", k=scan.kspace, maps=scan.maps)
    np.testing.assert_array_equal(dmri.load(path, axes=AXES).kspace, scan.kspace)
    with pytest.raises(dmri.InputError, match="variable="):
        dmri.load(write_npz(tmp_path / "b.npz", k=scan.kspace[:, 0], S=scan.maps), axes="frame,y,x")


@pytest.mark.parametrize(("name", "flag"), [("mask", "mask="), ("sens", "maps="), ("traj", "axes=")])
def test_an_array_that_was_meant_to_be_used_but_does_not_fit(tmp_path, scan, name, flag):
    with pytest.warns(UserWarning, match=f"'{name}' .* is not used; .*{flag}"):
        dmri.load(write_npz(tmp_path / "k.npz", kspace=scan.kspace, **{name: np.ones((5, 7))}), axes=AXES)


def test_a_mask_of_white_pixels_beside_other_arrays(tmp_path, scan, full):
    path = write_npz(tmp_path / "all.npz", kspace=full.kspace, S=full.maps, samp=scan.mask * np.uint8(255))
    np.testing.assert_array_equal(dmri.load(path, axes=AXES, mask=path).mask, scan.mask)


def test_padded_columns_are_not_measurements_whatever_the_mask_says(tmp_path, scan):
    measured = (np.arange(40) >= 9) & (np.arange(40) < 39)
    path = write_plain(tmp_path / "padded.h5", kspace=scan.kspace[:, :1] * measured, mask=scan.mask)
    np.testing.assert_array_equal(dmri.load(path).mask, scan.mask[..., None] & measured)


def test_maps_from_a_result_may_be_of_mixed_coils(tmp_path, scan):
    dmri.save(tmp_path / "result.h5", dmri.Series(scan.reference, maps=scan.maps))
    with pytest.warns(UserWarning, match="after any whitening"):
        dmri.load(write_plain(tmp_path / "k.h5", kspace=scan.kspace), maps=tmp_path / "result.h5")


def test_as_many_coils_as_frames_leave_no_doubt_about_a_mask(tmp_path, scan, full):
    path = write_mat5(tmp_path / "k.mat", kspace=full.kspace[:4].T)
    mask = write_mat5(tmp_path / "mask.mat", mask=scan.point_mask[:4].T)
    np.testing.assert_array_equal(dmri.load(path, axes="x,y,coil,frame", mask=mask).mask, scan.mask[:4])


@pytest.mark.parametrize("option", ["conjugate", "uncentred"])
def test_a_word_is_not_taken_for_true(tmp_path, scan, option):
    with pytest.raises(dmri.InputError, match=option):
        dmri.load(write_plain(tmp_path / "k.h5", kspace=scan.kspace), **{option: "no"})

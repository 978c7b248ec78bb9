"""Masks, maps and conventions that the user states, and options that do not apply."""

import argparse

import numpy as np
import pytest
from support.array_files import reorder, samples, write_cfl, write_hdf5, write_mat5, write_mat73, write_npy, write_npz
from support.mrd import write_mrd

from dmri import InputError, Scan, load
from dmri.cli.flags import add_flags, given_flags
from dmri.core.arrays import fftc, ifftc
from dmri.io.native import write_scan
from dmri.io.options import ReadOptions

AXES = "frame,coil,y,x"
KSPACE, MAPS = samples(4, 3, 8, 8), samples(3, 8, 8, seed=1)  # square, so that only the convention tells y from x
LINES = (np.arange(8) + np.arange(4)[:, None]) % 3 == 0
POINTS = np.random.default_rng(0).random((4, 8, 8)) < 0.5


@pytest.fixture(params=["k-t", "MRD", "npy", "cfl", "MATLAB"])
def read(request, tmp_path):
    """Loads KSPACE from a file of each kind."""
    path, axes = tmp_path / "k", None
    if request.param == "k-t":
        write_scan(path, Scan(KSPACE, maps=2 * MAPS))
    elif request.param == "MRD":
        write_mrd(path, KSPACE)
    elif request.param == "npy":
        path, axes = write_npy(path, KSPACE), AXES
    elif request.param == "cfl":
        write_cfl(path, KSPACE, AXES)
    else:
        path, axes = write_mat5(path, k=reorder(KSPACE, AXES, "x,y,frame,coil")), "x,y,frame,coil"
    return lambda **options: load(path, axes=axes, **options)


def test_maps_from_any_file(read, tmp_path):
    write_scan(tmp_path / "other.h5", Scan(KSPACE, maps=MAPS))
    for path in (
        write_npy(tmp_path / "s.npy", MAPS),
        write_cfl(tmp_path / "s", MAPS, "coil,y,x"),
        write_mat5(tmp_path / "s.mat", S=MAPS.T, scale=2.0),
        write_mat73(tmp_path / "s73.mat", b1=MAPS.T, other=0 * MAPS.T),
        tmp_path / "other.h5",
    ):
        np.testing.assert_array_equal(read(maps=path).maps, MAPS)
    assert read(maps="estimate").maps is None


def test_two_sets_of_maps(read, tmp_path):
    sets = samples(2, 3, 8, 8)
    for path in (write_cfl(tmp_path / "s", sets, "set,coil,y,x"), write_npy(tmp_path / "s.npy", sets)):
        np.testing.assert_array_equal(read(maps=path).maps, sets)


def test_masks_from_any_file(read, tmp_path):
    table = tmp_path / "m.txt"
    table.write_text("frame line\n" + "".join(f"{frame} {line}\n" for frame, line in np.argwhere(LINES)))
    for path, expected in [
        (table, LINES[..., None]),
        (write_npy(tmp_path / "a.npy", LINES), LINES[..., None]),
        (write_npy(tmp_path / "b.npy", LINES[0]), LINES[0, :, None]),
        (write_npy(tmp_path / "c.npy", POINTS.astype(float)), POINTS),
        (write_npy(tmp_path / "d.npy", POINTS[0]), POINTS[0]),
        (write_npy(tmp_path / "e.npy", LINES[:, None, :, None]), LINES[..., None]),
        (write_mat73(tmp_path / "f.mat", mask04=POINTS[0].T.astype(float)), POINTS[0]),
        (write_mat5(tmp_path / "g.mat", mask=POINTS.T), POINTS),
        (write_cfl(tmp_path / "h", LINES, "frame,y"), LINES[..., None]),
    ]:
        scan, expected = read(mask=path), np.broadcast_to(expected, POINTS.shape)
        np.testing.assert_array_equal(scan.point_mask, expected, str(path))
        np.testing.assert_array_equal(scan.kspace, KSPACE * expected[:, None])


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("maps", MAPS[:2], r"\(2, 8, 8\).*\(coil, y, x\) = \(3, 8, 8\)"),
        ("maps", 0 * MAPS, "zero everywhere"),
        ("maps", MAPS * np.nan, "NaN"),
        ("mask", LINES[:3, :7], r"\(frame, y, x\) = \(4, 8, 8\)"),
        ("mask", LINES * 0.5, "other than 0 and 1"),
        ("mask", LINES * 0, "empty"),
    ],
)
def test_bad_companions(tmp_path, name, array, message):
    with pytest.raises(InputError, match=message):
        load(write_npy(tmp_path / "k.npy", KSPACE), axes=AXES, **{name: write_npy(tmp_path / "c.npy", array)})


def test_companions_follow_the_order_of_their_kspace(tmp_path):
    kspace = write_mat5(tmp_path / "k.mat", k=reorder(KSPACE, AXES, "y,x,frame,coil"))
    side = write_mat5(tmp_path / "s.mat", sens=MAPS.transpose(1, 2, 0), mask=POINTS.transpose(1, 2, 0))
    scan = load(kspace, axes="y,x,frame,coil", maps=side, mask=side)
    np.testing.assert_array_equal(scan.maps, MAPS)
    np.testing.assert_array_equal(scan.mask, POINTS)


def test_companions_beside_the_kspace(tmp_path):
    scan = load(write_npz(tmp_path / "a.npz", kspace=KSPACE, maps=MAPS, mask=LINES), axes=AXES)
    np.testing.assert_array_equal(scan.maps, MAPS)
    np.testing.assert_array_equal(scan.mask, LINES)
    with pytest.warns(UserWarning, match="'mask' .* is not used"):
        scan = load(write_hdf5(tmp_path / "b.h5", kspace=KSPACE, mask=POINTS[0], other=LINES), axes=AXES)
    assert scan.mask.all()
    assert scan.notes[-1].startswith("not used: 'other'")


@pytest.mark.parametrize("lead", ["slice", "z"])
def test_maps_for_each_slice(tmp_path, lead):
    maps = samples(5, 3, 8, 8)
    path = write_cfl(tmp_path / "k", samples(5, 4, 3, 8, 8), f"{lead},{AXES}")
    for file in (write_cfl(tmp_path / "s", maps, f"{lead},coil,y,x"), write_npy(tmp_path / "s.npy", maps)):
        np.testing.assert_array_equal(load(path, maps=file).maps, maps)
    np.testing.assert_array_equal(load(path, maps=write_npy(tmp_path / "one.npy", MAPS)).maps, [MAPS] * 5)
    if lead == "slice":
        np.testing.assert_array_equal(load(path, maps=file, select={"slice": 3}).maps, maps[3])


def test_doubtful_masks_warn(tmp_path):
    lines = np.eye(8, dtype=bool)
    with pytest.warns(UserWarning, match="read as frame,y, but could be y,x"):
        load(write_npy(tmp_path / "k.npy", samples(8, 3, 8, 8)), axes=AXES, mask=write_npy(tmp_path / "m.npy", lines))
    path = write_npy(tmp_path / "k.npy", KSPACE * LINES[:, None, :, None])
    turned = write_npy(tmp_path / "m.npy", np.broadcast_to(LINES[:, None, :], POINTS.shape))
    with pytest.warns(UserWarning, match="hold no data"):
        load(path, axes=AXES, mask=turned)


@pytest.mark.parametrize("shape", [(4, 6, 8), (3, 7, 9)])
def test_uncentred(tmp_path, shape):
    images = samples(shape[0], 2, 1, *shape[1:])
    plain = write_npy(tmp_path / "k.npy", np.fft.fft2(images, norm="ortho"))
    np.testing.assert_allclose(load(plain, axes=f"slice,{AXES}", uncentred=True).kspace, fftc(images), atol=1e-5)
    first_line = write_npy(tmp_path / "m.npy", np.arange(shape[1]) == 0)
    masked = load(plain, axes=f"slice,{AXES}", uncentred=True, mask=first_line)
    assert np.flatnonzero(masked.mask[0, 0]).tolist() == [shape[1] // 2]
    volume = write_npy(tmp_path / "v.npy", np.fft.fftn(images, axes=(0, 3, 4), norm="ortho"))
    found = load(volume, axes=f"z,{AXES}", uncentred=True).kspace
    np.testing.assert_allclose(found, fftc(images, (0, 3, 4)), atol=1e-5)


def test_opposite_sign_puts_the_image_and_maps_in_place(tmp_path):
    images = samples(4, 1, 8, 8)
    path = write_npy(tmp_path / "k.npy", ifftc(images * MAPS))
    scan = load(path, axes=AXES, maps=write_npy(tmp_path / "s.npy", MAPS), conjugate=True)
    np.testing.assert_allclose(ifftc(scan.kspace), images.conj() * scan.maps, atol=1e-5)


def test_conjugate_applies_once(read):
    np.testing.assert_array_equal(read(conjugate=True).kspace, KSPACE.conj())
    np.testing.assert_array_equal(read(conjugate=False).kspace, KSPACE)


def test_image_shape_and_frame_interval(read):
    scan = read(image_shape=(8, 4), frame_interval=0.05)
    assert (scan.image_shape, scan.geometry.frame_interval) == ((8, 4), 0.05)
    with pytest.raises(InputError, match="exceeds the k-space grid"):
        read(image_shape=(8, 9))


@pytest.mark.parametrize(
    "option",
    [
        {"trajectory": "t.npy"},
        {"trajectory_units": "radians"},
        {"angle_start": 90},
        {"spokes_per_frame": 2},
        {"select": {"echo": 0}},
        {"variable": "other"},
        {"time": "set"},
    ],
)
def test_options_that_do_not_apply(read, option):
    with pytest.raises(InputError):
        read(**option)


def test_options_of_other_formats(tmp_path):
    for name, value in (("time", "phase"), ("skip_readouts", 1), ("interpolate", True), ("angle_step", "golden")):
        with pytest.raises(InputError, match=f"{name}= does not apply"):
            load(write_npy(tmp_path / "k.npy", KSPACE), axes=AXES, **{name: value})
    for name, value in (("axes", AXES), ("uncentred", True)):
        with pytest.raises(InputError, match=f"{name}= does not apply"):
            load(write_mrd(tmp_path / "k.h5", KSPACE), **{name: value})
    with pytest.raises(TypeError, match="no option 'axis'"):
        load(tmp_path / "k.npy", axis=AXES)


@pytest.mark.parametrize(
    "option",
    [
        {"select": {"slice": -1}},
        {"spokes_per_frame": 0},
        {"frame_interval": np.nan},
        {"image_shape": 8},
    ],
)
def test_malformed_options(option):
    with pytest.raises(InputError):
        ReadOptions(**option)


def test_flags_give_the_options():
    parser = argparse.ArgumentParser()
    add_flags(parser, ReadOptions)

    def options(words):
        return ReadOptions(**given_flags(parser.parse_args(words.split()), ReadOptions))

    assert options("") == ReadOptions()
    assert [options(f"--uncentred {word}").uncentred for word in ("", "image")] == ["both", "image"]
    assert options("--maps estimate") == ReadOptions(skip_maps=True)
    assert options(
        "--select slice=1 --select set=0,contrast=2 --no-conjugate --image-shape 6,8 --maps s"
    ) == ReadOptions(select={"slice": 1, "set": 0, "contrast": 2}, conjugate=False, image_shape=(6, 8), maps="s")
    with pytest.raises(InputError, match="two values"):
        options("--select slice=1 --select slice=2")
    assert all(f" {option}: " in load.__doc__ for option in ReadOptions.declared())

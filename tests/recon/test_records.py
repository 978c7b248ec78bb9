import h5py
import numpy as np
import pytest

import dmri

KSPACE = np.ones((3, 2, 4, 5))


@pytest.mark.parametrize(
    ("kspace", "options", "message"),
    [
        (KSPACE[0], {}, "add a missing axis"),
        (KSPACE * np.nan, {}, "NaN"),
        (KSPACE * 1e300, {}, "infinite"),
        (KSPACE * 0, {}, "zero everywhere"),
        (KSPACE.astype(str), {}, "numbers"),
        (KSPACE, {"mask": np.zeros((3, 4))}, "mask is empty"),
        (KSPACE, {"mask": np.full((3, 4), 0.5)}, "other than 0 and 1"),
        (KSPACE, {"mask": np.ones((3, 5))}, r"\(3, 5\), which disagrees"),
        (KSPACE, {"maps": np.ones((2, 5, 4))}, r"\(coil, y, x\) = \(2, 4, 5\)"),
        (KSPACE, {"image_shape": (8, 8)}, "exceeds"),
        (KSPACE, {"trajectory": np.ones((3, 4, 5, 2)), "image_shape": (4, 4)}, "cycles per pixel"),
    ],
)
def test_bad_arrays_are_named(kspace, options, message):
    with pytest.raises(dmri.InputError, match=message):
        dmri.Scan(kspace, **options)


def test_the_mask_defaults_to_the_samples_that_any_coil_has():
    kspace = KSPACE.copy()
    kspace[:, 0] = kspace[1, :, 2] = 0
    scan = dmri.Scan(kspace)
    np.testing.assert_array_equal(np.argwhere(~scan.mask), [[1, 2]])
    kspace[..., 0] = 0
    assert dmri.Scan(kspace).mask.sum() == 11 * 4


def test_maps_without_a_slice_axis_hold_for_every_slice():
    maps = np.arange(40).reshape(2, 4, 5)
    scan = dmri.Scan(np.stack([KSPACE] * 3), maps=maps)
    np.testing.assert_array_equal(scan.slice(2).maps, maps)


def test_stacking_keeps_what_only_some_slices_have(tmp_path):
    lines, noise = KSPACE[0] * 2, np.arange(1, 13).reshape(2, 6)
    slices = [dmri.Scan(KSPACE, calibration=lines, noise=noise), dmri.Scan(KSPACE, noise=3 * noise[:, :3])]
    dmri.save(tmp_path / "scan.h5", dmri.Scan.stack([*slices, dmri.Scan(KSPACE)]))
    first, second, third = map(dmri.load(tmp_path / "scan.h5").slice, range(3))
    assert np.array_equal(first.calibration, lines) and np.array_equal(first.noise, noise)
    assert second.calibration is None and np.array_equal(second.noise, np.tile(3 * noise[:, :3], 2))
    assert third.noise is None
    assert dmri.Scan.stack(slices[:1] * 2).noise.shape == (2, 6)


@pytest.mark.parametrize("pattern", ["variable-density", "radial-golden", "spiral"])
def test_acceleration_is_the_one_simulated(pattern):
    scan = dmri.simulate("shepp-logan", shape=(48, 48), frames=2, coils=1, pattern=pattern, accel=3)
    assert scan.acceleration == pytest.approx(3, rel=0.1)


def test_a_mask_that_misses_the_data_is_refused():
    kspace = KSPACE[:, :1].copy()
    kspace[:, :, :2] = 0
    with pytest.raises(dmri.InputError, match="zero wherever the mask"):
        dmri.reconstruct(dmri.Scan(kspace, np.tile([1, 1, 0, 0], (3, 1))))


def test_estimating_maps_rescues_a_file_whose_maps_are_bad(tmp_path):
    dmri.save(tmp_path / "scan.h5", dmri.Scan(KSPACE, maps=np.ones((2, 4, 5))))
    with h5py.File(tmp_path / "scan.h5", "r+") as file:
        file["maps"][...] = np.nan
    with pytest.raises(dmri.InputError, match="maps"):
        dmri.load(tmp_path / "scan.h5")
    assert dmri.load(tmp_path / "scan.h5", maps="estimate").maps is None

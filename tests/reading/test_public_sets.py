"""The layouts of fastMRI and CMRxRecon, on mocks that follow those projects' own code."""

import numpy as np
import pytest
from support.array_files import reorder, samples, write_hdf5, write_mat5, write_mat73
from support.mrd import header_xml
from support.spokes import body, golden_spokes, ring_maps, slow_dft

from dmri import InputError, load, reconstruct
from dmri.core.arrays import fftc, ifftc

AXES = "slice,frame,coil,y,x"


def write_brain(path, recon_matrix):
    """A readout that is oversampled twofold, with pixels of 2 mm."""
    images = np.pad(body((24, 24)) * ring_maps(2, (24, 24)), [(0, 0), (0, 0), (12, 12)])
    xml = header_xml((24, 48), (24, 24), pixel_size=(2, 2), recon_matrix=recon_matrix)
    return write_hdf5(path, kspace=fftc(images).swapaxes(1, 2)[None], ismrmrd_header=xml)


@pytest.mark.parametrize("recon_matrix", [(24, 24), (48, 48), (36, 60)])
def test_a_header_that_asks_for_interpolation_keeps_the_field_of_view(tmp_path, recon_matrix):
    path = write_brain(tmp_path / "a.h5", recon_matrix)
    scan = load(path)
    assert (scan.image_shape, scan.geometry.pixel_size) == ((24, 24), (2, 2))
    assert load(path, keep_oversampling=True).image_shape == (24, 48)
    finer = reconstruct(load(path, interpolate=True), model="zero-filled")
    assert finer.images.shape[1:] == recon_matrix
    assert np.multiply(finer.geometry.pixel_size, recon_matrix) == pytest.approx(48)


def write_breast(path, partitions):
    """Eight planes, of whose kz only `partitions` are stored. Returns the samples of each plane."""
    planes = np.array([np.exp(-(((z - 3.5) / 2) ** 2)) * body((16, 16))[0] * ring_maps(2, (16, 16)) for z in range(8)])
    spokes = slow_dft(planes, golden_spokes(1, 13, 32)[0])
    stored = fftc(spokes, (0,))[partitions].transpose(2, 3, 1, 0)
    write_hdf5(path, kspace=np.array([stored.real, stored.imag]), temptv=np.ones((8, 1, 16, 16)))
    return spokes


@pytest.mark.parametrize("options", [{}, {"axes": "complex,spoke,sample,coil,z"}, {"centre_partition": 2}])
def test_the_breast_set_is_padded_about_its_own_centre(tmp_path, options):
    spokes = write_breast(tmp_path / "a.h5", np.s_[2:])
    scan = load(tmp_path / "a.h5", **options)
    assert (scan.volume, scan.image_shape) == (True, (16, 16))
    np.testing.assert_array_equal(scan.point_mask.any(axis=(1, 2, 3)), np.arange(8) >= 2)
    np.testing.assert_allclose(scan.trajectory[4], golden_spokes(1, 13, 32), atol=1e-6)
    assert np.linalg.norm(ifftc(scan.kspace[:, 0], (0,)) - spokes) < 0.1 * np.linalg.norm(spokes)
    assert load(tmp_path / "a.h5", spokes_per_frame=6, **options).kspace.shape == (8, 2, 2, 6, 32)


def test_the_real_breast_sets_size_fixes_its_centre(tmp_path):
    stored = np.ones((2, 3, 4, 1, 83)) * np.arange(1, 84)
    scan = load(write_hdf5(tmp_path / "a.h5", kspace=stored, temptv=np.ones(3)))
    assert (scan.slice_count, scan.kspace[52, 0, 0, 0, 0]) == (104, 32 + 32j)


def test_another_volume_that_peaks_off_its_middle_gets_the_remedy():
    whole = fftc(np.hanning(16)[:, None, None, None] * body((16, 16)) * ring_maps(2, (16, 16)), (0, 2, 3))
    with pytest.warns(UserWarning, match="centre_partition=3"):
        load(whole[5:], axes="z,coil,y,x")
    scan = load(whole[5:], axes="z,coil,y,x", centre_partition=3)
    np.testing.assert_allclose(scan.kspace[5:, 0], whole[5:], atol=1e-6)


def test_lines_that_peak_off_the_middle_get_the_remedy():
    partial = fftc(body((32, 32), 2)[:, None] * ring_maps(2, (32, 32)))[:, :, 10:]
    with pytest.warns(UserWarning, match="centre_line=6"):
        load(partial, axes="frame,coil,y,x")
    assert load(partial, axes="frame,coil,y,x", centre_line=6).image_shape == (32, 32)


def test_partial_fourier_lines_are_padded_and_the_mask_is_on_the_stored_grid():
    whole, maps = samples(2, 3, 12, 5), samples(3, 12, 5)
    mask = np.arange(16).reshape(2, 8) % 3 > 0
    scan = load(whole[:, :, 4:], axes="frame,coil,y,x", centre_line=2, mask=mask, maps=maps)
    np.testing.assert_array_equal(scan.mask, np.pad(mask, [(0, 0), (4, 0)]))
    np.testing.assert_array_equal(scan.kspace, whole * scan.mask[:, None, :, None])
    with pytest.raises(InputError, match="give 0 to 11"):
        load(whole, axes="frame,coil,y,x", centre_line=12)
    with pytest.raises(InputError, match="centre_partition= does not apply"):
        load(whole, axes="frame,coil,y,x", centre_partition=1)


@pytest.mark.parametrize(
    ("file", "name", "slices"),
    [
        ("T2w.mat", "kspace", 3),
        ("blackblood.mat", "kspace", 1),
        ("Center001/P1/a.mat", "kspace", 2),
        ("a.mat", "kus", 1),
    ],
)
def test_static_scans_of_cmrxrecon_2025(tmp_path, file, name, slices):
    kspace = samples(slices, 1, 10, 6, 7)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    scan = load(write_mat73(tmp_path / file, **{name: reorder(kspace, AXES, "x,y,coil,slice,frame").squeeze()}))
    np.testing.assert_array_equal(scan.kspace, kspace if slices > 1 else kspace[0])


def test_a_users_own_file_of_that_shape_is_not_taken_for_slices_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="x,y,coil,slice.*if not, give axes="):
        load(write_mat73(tmp_path / "mine.mat", kspace=samples(6, 7, 10, 4)))
    with pytest.raises(InputError, match="does not say what the axes"):
        load(write_mat5(tmp_path / "T2w.mat", kspace=samples(6, 7, 10, 4)))


@pytest.mark.parametrize("write", [write_hdf5, lambda path, **a: write_mat73(path, **{n: v.T for n, v in a.items()})])
def test_cmrx4dflow(tmp_path, write):
    kspace, maps = samples(2, 3, 4, 5, 6, 7), samples(4, 5, 6, 7)
    files = write(tmp_path / "kdata_full.mat", kdata_full=kspace), write(tmp_path / "coilmap.mat", coilmap=maps)
    scan = load(files[0], maps=files[1], select={"set": 1})
    np.testing.assert_array_equal(scan.kspace, kspace[1].transpose(2, 0, 1, 3, 4))
    np.testing.assert_array_equal(scan.maps, maps.swapaxes(0, 1))

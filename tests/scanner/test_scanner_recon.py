"""Scanner files, some written by other programs, go through `dmri recon`."""

import shutil
import subprocess

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.mrd import frame_readouts, header_xml, readouts
from support.scanner import blob, dft, random_complex, written
from support.twix import frame_blocks, measurement, protocol_text, write_twix

from dmri.cli import main
from dmri.io.loading import open_scan
from dmri.io.options import ReadOptions

GENERATOR = "ismrmrd_generate_cartesian_shepp_logan"


def recon(path, folder, *flags):
    """The NIfTI result, and its images as (slice, frame, y, x)."""
    assert main(["recon", str(path), "-o", str(folder / "out.nii.gz"), *flags]) == 0
    result = nibabel.load(folder / "out.nii.gz")
    return result, result.get_fdata().transpose(2, 3, 1, 0)


def error(images, truth):
    return np.linalg.norm(images - truth) / np.linalg.norm(np.broadcast_to(truth, images.shape))


def combined(coil_images):
    return np.linalg.norm(coil_images, axis=-3)


def coil_maps(shape):
    return np.stack([blob(shape, (y, x), 20) * 1j**n for n, (y, x) in enumerate([(-9, 9), (9, 9), (9, -9), (-9, -9)])])


@pytest.mark.skipif(not shutil.which(GENERATOR), reason="needs ismrmrd-tools")
@pytest.mark.parametrize("flags", ["-r 1", "-r 2 -a 2 -w 16 -C -k"])
def test_the_ismrmrd_projects_generator(tmp_path, flags):
    command = [GENERATOR, "-m", "64", "-c", "4", "-n", "0.01", "-o", tmp_path / "scan.h5", *flags.split()]
    subprocess.run(command, check=True, capture_output=True)
    with h5py.File(tmp_path / "scan.h5") as file:
        truth = combined(file["dataset/coil_images"][0].view(np.complex64))[:, 32:96]
    assert error(recon(tmp_path / "scan.h5", tmp_path)[1], truth) < 0.1


def test_a_file_like_ocmrs_from_the_ismrmrd_package(tmp_path):
    """Siemens sign and ticks, noise first, an oversampled asymmetric echo, and a moving spot in a still body."""
    images = np.stack([blob((32, 64), width=6) + blob((32, 64), (4, n - 6)) for n in range(6)])[:, None]
    images = images * coil_maps((32, 64))
    kspace = dft(images, sign=1).astype(np.complex64) + 1e-3 * random_complex(*images.shape)
    dataset = ismrmrd.Dataset(str(tmp_path / "us_0001.h5"))
    xml = header_xml((32, 64), (32, 32), vendor="SIEMENS")
    dataset.write_xml_header(ismrmrd.xsd.ToXML(ismrmrd.xsd.CreateFromDocument(xml)))
    noise = ismrmrd.Acquisition.from_array(1e-3 * random_complex(4, 512, seed=1))
    noise.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    dataset.append_acquisition(noise)
    for frame in range(6):
        for line in sorted({*range(frame % 3, 32, 3), 15, 16, 17}):
            readout = ismrmrd.Acquisition.from_array(kspace[frame, :, line, 12:], center_sample=20)
            readout.idx.kspace_encode_step_1, readout.idx.phase = line, frame
            readout.acquisition_time_stamp = 20 * frame
            dataset.append_acquisition(readout)
    dataset.close()
    result, found = recon(tmp_path / "us_0001.h5", tmp_path)
    assert error(found, combined(images)[..., 16:48]) < 0.05
    assert result.header.get_zooms() == pytest.approx((1.5, 1.5, 8, 0.05))


@pytest.mark.parametrize("writer", ["Mock", "SIEMENS", "twix"])
def test_a_marker_lands_at_its_patient_coordinates(tmp_path, writer):
    """The signal is worked out from the marker's place in the patient, for an oblique slice with 4 x 2.5 mm pixels."""
    rotation = Rotation.from_euler("xyz", (25, -40, 70), degrees=True)
    phase, read, normal = rotation.as_matrix().T
    centre = np.array([12.0, -30.0, 45.0])
    marker = centre + 17.5 * read - 20 * phase
    ky, kx = (np.arange(30) - 15)[:, None] / 120, (np.arange(64) - 32) / 160
    cycles = (ky[..., None] * phase + kx[:, None] * read) @ (marker - centre)
    kspace = np.exp((-2j if writer == "Mock" else 2j) * np.pi * cycles - 150 * (ky**2 + kx**2))[None]
    if writer == "twix":
        protocol = protocol_text((30, 32), fov=(96, 80), sKSpace__dPhaseOversamplingForDialog=0.25)
        blocks = frame_blocks(kspace, position=centre, quaternion=np.roll(rotation.as_quat(), 1))
        path = write_twix(tmp_path / "scan.dat", measurement(protocol, blocks))
    else:
        parts = [frame_readouts(kspace, position=centre, read_dir=read, phase_dir=phase, slice_dir=normal)]
        header = {"recon": (24, 32), "recon_matrix": (64, 64), "pixel_size": (4, 2.5), "vendor": writer}
        path = written(tmp_path, (30, 64), parts, **header)
    result, _ = recon(path, tmp_path)
    assert result.shape == (32, 24, 1, 1)
    voxel = np.unravel_index(result.get_fdata().argmax(), result.shape[:3])
    np.testing.assert_allclose(nibabel.affines.apply_affine(result.affine, voxel) * (-1, -1, 1), marker, atol=0.01)


def test_a_volume_comes_out_in_place(tmp_path):
    images = np.zeros((4, 1, 16, 20))
    images[3, 0] = blob((16, 20), (2, -3))
    kspace = dft(images, axes=(0, 2, 3))
    parts = [frame_readouts(kspace[z], kspace_encode_step_2=z, position=(0, 0, 50)) for z in range(4)]
    path = written(tmp_path, (16, 20), parts, partitions=4, thickness=3.0)
    result, found = recon(path, tmp_path, "--model", "zero-filled")
    assert error(found, images) < 1e-5
    np.testing.assert_allclose(result.affine @ (7, 10, 3, 1), (4.5, -3, 53, 1), atol=1e-4)


def test_gated_radial_bins_are_equally_bright(tmp_path, capsys):
    image = blob((24, 24), (3, -4), 3)
    angles, radii = np.radians(111.246) * np.arange(42)[:, None], (np.arange(48) - 24) / 48
    points = np.stack([radii * np.sin(angles), radii * np.cos(angles)], axis=-1)
    samples = np.exp(-2j * np.pi * points @ (np.indices((24, 24)).reshape(2, -1) - 12)) @ image.ravel() / 24
    bins = np.repeat([0, 1, 3], [13, 8, 21])
    rows = readouts(samples[:, None], trajectory=points, phase=bins, kspace_encode_step_1=np.arange(42))
    _, found = recon(written(tmp_path, (24, 24), [rows], kind="radial"), tmp_path)
    assert max(error(found[0, frame], image) for frame in (0, 1, 3)) < 0.1
    assert "frame 2 is empty" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["twixtools-gre.dat", "twixtools-two-repetitions.dat", "pulseq-gre.dat"])
def test_real_twix_scans(shared, tmp_path, name):
    path = shared / "data" / "raw" / name
    direct = combined(dft(open_scan(path, ReadOptions()).read(0).kspace, sign=1))
    phantom = direct > 0.3 * direct.max()  # elsewhere the direct image is noise, which reconstruction lowers
    assert error(recon(path, tmp_path)[1][0][phantom], direct[phantom]) < 0.1


@pytest.mark.parametrize(("flags", "side"), [([], 1), (["--no-conjugate"], -1)])
def test_the_air_in_a_real_phantom_is_at_the_front(shared, tmp_path, flags, side):
    """Gravity checks the Siemens sign: the scan is supine, so air cuts off the round phantom's anterior edge."""
    result, _ = recon(shared / "data" / "raw" / "twixtools-gre.dat", tmp_path, "--model", "zero-filled", *flags)
    image = result.get_fdata()[..., 0]
    right, anterior, _ = nibabel.affines.apply_affine(result.affine, np.argwhere(image > 0.5 * image.max())).T
    equator = anterior[(right < right.min() + 3) | (right > right.max() - 3)].mean()
    front, back = anterior.max() - equator, equator - anterior.min()
    assert side * (back - front) > 8

"""Noise that was measured apart from the image, and its level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import twix
from support.mrd import frame_readouts, header_xml, readouts, stream_bytes, write_readouts
from support.scanner import codes, opened, random_complex

from dmri.core.errors import InputError

KSPACE, NOISE = random_complex(2, 8, 20), random_complex(2, 256, seed=1)
XML = header_xml((8, 20))
IMAGE, NOISE_ROWS = frame_readouts(KSPACE), readouts(NOISE[None], flags=[19])


def test_the_converters_adjustment_group_gives_its_noise_and_not_its_prescan(tmp_path):
    write_readouts(tmp_path / "all.h5", XML, [NOISE_ROWS, frame_readouts(2 * KSPACE)], "dataset_1")
    path = write_readouts(tmp_path / "all.h5", XML, [IMAGE], "dataset_2")
    for options in ({}, {"variable": "dataset_2"}):
        scan = opened(path, **options).read(0)
        assert_array_equal(scan.kspace[0], KSPACE)
        assert_array_equal(scan.noise, NOISE)


@pytest.mark.parametrize("as_stream", [False, True])
def test_noise_from_another_file(tmp_path, as_stream):
    needs = "<measurementDependency><dependencyType>Noise</dependencyType></measurementDependency>"
    xml = header_xml((8, 20), extra=f"<measurementInformation>{needs}</measurementInformation>")
    path, other = write_readouts(tmp_path / "scan.h5", xml, [IMAGE]), tmp_path / "noise"
    if as_stream:
        other.write_bytes(stream_bytes(XML, [NOISE_ROWS]))
    else:
        write_readouts(other, XML, [NOISE_ROWS])
    assert "noise-elsewhere" in codes(opened(path))
    assert_array_equal(opened(path, noise_scan=other).read(0).noise, NOISE)


def test_a_noise_file_must_be_a_scanners_and_from_the_same_coils(tmp_path):
    path = write_readouts(tmp_path / "scan.h5", XML, [IMAGE])
    with pytest.raises(InputError, match="no noise readouts from the scan's coils"):
        opened(path, noise_scan=write_readouts(tmp_path / "noise.h5", XML, [readouts(NOISE[None, :1], flags=[19])]))
    np.save(tmp_path / "noise.npy", NOISE)
    with pytest.raises(InputError, match="as an MRD or twix file"):
        opened(path, noise_scan=tmp_path / "noise.npy")


@pytest.mark.parametrize(
    ("adjustment", "version", "microseconds"),
    [
        ("AdjCoilSens", "E11", 5),
        ("AdjQuietCoilSens", "E11", 4),
        (None, "E11", 30),
        (None, "B17", 30.048),
        (None, "XA30", 5),
    ],
)
def test_siemens_noise_has_a_dwell_time_of_its_own(tmp_path, adjustment, version, microseconds):
    """The image's samples are 2.5 microseconds apart, and the receiver's filter passes 0.793 of the noise."""
    vd, derived = version != "B17", f'<ParamString."SoftwareVersions">  {{ "syngo MR {version}"  }}'
    noise, image = twix.block(NOISE, vd=vd, flags=["NOISEADJSCAN"]), twix.frame_blocks(KSPACE, vd=vd)
    scans = [(adjustment, [noise, *image]), ("cine", image)] if adjustment else [("cine", [noise, *image])]
    measurements = [
        twix.measurement(twix.protocol_text((8, 10), tProtocolName=f'"{name}"'), blocks, vd=vd, derived=derived)
        for name, blocks in scans
    ]
    scan = opened(twix.write_twix(tmp_path / "scan.dat", *measurements, vd=vd), conjugate=False).read(0)
    assert_allclose(scan.noise, NOISE * (microseconds / 2.5 / 0.793) ** 0.5, rtol=1e-4)

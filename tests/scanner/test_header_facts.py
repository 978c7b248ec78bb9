"""What a header says of the acquisition, what no scanner would say, and the grid that it asks for."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import twix
from support.mrd import frame_readouts, user_parameters
from support.raw import lines, spot
from support.scanner import blob, cautions, codes, dft, opened, written

import dmri
from dmri.cli import main

KSPACE = spot()
FACTS = {"RepetitionTime": 38.5, "EchoTime": 2.4, "FlipAngle": 15, "PatientPosition": "FFS", "VENC": 150}
FACTS |= {"MaxwellCoefficients": [0.5, 0, -1.5, 0], "MagneticFieldStrength": 1.5, "Manufacturer": "SIEMENS"}


def test_the_facts_of_an_mrd_header_with_each_echos_own_time(tmp_path):
    extra = (
        "<acquisitionSystemInformation><systemFieldStrength_T>1.5</systemFieldStrength_T></acquisitionSystemInformation>"
        "<measurementInformation><patientPosition>FFS</patientPosition></measurementInformation>"
        "<sequenceParameters><TR>38.5</TR><TE>1.2</TE><TE>2.4</TE><flipAngle_deg>15</flipAngle_deg></sequenceParameters>"
    ) + user_parameters(VENC_0=150, MaxwellCoefficient_0=0.5, MaxwellCoefficient_2=-1.5)
    parts = [frame_readouts(KSPACE, contrast=echo) for echo in range(2)]
    path = written(tmp_path, (32, 24), parts, vendor="SIEMENS", extra=extra)
    assert opened(path, select={"contrast": 1}).read(0).acquisition == FACTS | {"EchoTimes": [1.2, 2.4]}
    assert "1.5 T, FFS, TR 38.5 ms" in opened(path).details["acquisition"]
    for together in (dmri.load(path), dmri.load(path, time="contrast")):
        assert "EchoTime" not in together.acquisition
    assert main(["recon", str(path), "-o", str(tmp_path / "echo.nii"), "--model", "zero-filled"]) == 0
    sidecars = [json.loads((tmp_path / f"echo_contrast{echo}.json").read_text()) for echo in range(2)]
    assert [sidecar["EchoTime"] for sidecar in sidecars] == [0.0012, 0.0024]


@pytest.mark.parametrize("padding", ["\t ", " " * 34], ids=["VD", "VB"])
def test_the_facts_of_a_siemens_protocol(tmp_path, padding):
    stated = {"alTR[0]": 38500, "alTE[0]": 2400, "adFlipAngleDegree[0]": 15.0, "sProtConsistencyInfo.flNominalB0": 1.5}
    stated |= {"sAngio.sFlowArray.lSize": 1, "sAngio.sFlowArray.asElm[0].nVelocity": 150}
    derived = '<ParamString."tPatientPosition"> { "FFS" }\n'
    derived += '<ParamDouble."aflMaxwellCoefficients"> { <Precision> 6 0.500000 0.000000 -1.500000 0.000000 0.000000 }'
    protocol = twix.protocol_text((32, 12), **stated).replace("\t =", f"{padding}=")
    path = twix.write_twix(
        tmp_path / "scan.dat", twix.measurement(protocol, twix.frame_blocks(KSPACE), derived=derived)
    )
    assert opened(path).read(0).acquisition == FACTS


@pytest.mark.parametrize(
    ("header", "fields", "said"),
    [
        ({"pixel_size": (0.002, 0.002)}, {}, "field of view of 0.064 x 0.048 mm"),
        ({"pixel_size": (2000, 2000)}, {}, "pixel size of 2000 x 2000 mm"),
        ({"thickness": 0.008}, {}, "slice thickness of 0.008 mm"),
        ({}, {"position": (0, 0, -52000)}, "5.2e+04 mm from the isocentre"),
        ({"extra": "<sequenceParameters><TE>2400</TE></sequenceParameters>"}, {}, "EchoTime as 2400"),
    ],
)
def test_sizes_in_the_wrong_unit_get_a_warning(tmp_path, header, fields, said):
    assert said in cautions(opened(written(tmp_path, (32, 24), [frame_readouts(KSPACE, **fields)], **header)))


@pytest.mark.parametrize(("mm", "thickness"), [(0.05, 0.2), (15, 40)], ids=["microscopy", "carbon-13"])
def test_the_extremes_that_scanners_do_have_get_none(tmp_path, mm, thickness):
    parts = [frame_readouts(spot(shape=(64, 64)))]
    assert not cautions(opened(written(tmp_path, (64, 64), parts, pixel_size=(mm, mm), thickness=thickness)))


def test_a_frame_interval_in_the_wrong_unit_gets_a_warning_until_it_is_given(raw):
    readouts = [one for n in range(3) for one in lines(KSPACE, phase=n, clock=1 + 40000 * n)]
    assert "100 s between frames" in cautions(raw(readouts))
    assert not cautions(raw(readouts, frame_interval=0.04))


def test_repetitions_cannot_be_quicker_than_their_readouts(raw):
    readouts = [one for n in range(3) for one in lines(KSPACE, repetition=n, clock=1 + n)]
    assert "0.0025 s between frames" in cautions(raw(readouts))


def test_a_bad_sample_is_located(raw):
    kspace = KSPACE.copy()
    kspace[1, 20, 7] = np.nan
    with pytest.raises(dmri.InputError, match="readout 20, coil 1, sample 7"):
        raw(lines(kspace)).read(0)


def marker(shape, step, centre=(0, 0, 0)):
    """A smooth spot at (3, 2, -4) mm, on a grid of `shape` voxels of `step` mm."""
    z, y, x = ((np.arange(n) - n // 2) * mm + at for n, mm, at in zip(shape, step, centre, strict=True))
    return np.exp(-((z[:, None, None] - 3) ** 2 + (y[:, None] - 2) ** 2 + (x + 4) ** 2) / (2 * 3.0**2))


@pytest.fixture(scope="module")
def slab(tmp_path_factory):
    """16 planes of 2 mm, of which the header wants 10, on a recon matrix of twice the size in the plane."""
    kspace = dft(marker((16, 16, 20), (2, 2, 2)), (0, 1, 2))
    parts = [frame_readouts(plane[None], kspace_encode_step_2=z) for z, plane in enumerate(kspace)]
    header = {"pixel_size": (2, 2), "thickness": 2, "partitions": 16, "recon_partitions": 10, "recon_matrix": (32, 40)}
    return written(tmp_path_factory.mktemp("slab"), (16, 20), parts, **header)


@pytest.mark.parametrize(
    ("options", "shape", "step"),
    [
        ({}, (10, 16, 20), (2, 2, 2)),
        ({"keep_oversampling": True}, (16, 16, 20), (2, 2, 2)),
        ({"interpolate": True}, (10, 32, 40), (2, 1, 1)),
    ],
)
def test_a_slab_is_cropped_and_interpolated_in_place(slab, options, shape, step):
    series = dmri.reconstruct(dmri.load(slab, **options), model="zero-filled", threads=1)
    assert_allclose(np.abs(series.images[:, 0]), marker(shape, step), atol=2e-3)
    assert (series.geometry.thickness, *series.geometry.pixel_size) == step
    assert_allclose(series.geometry.centres[:, 2], (np.arange(shape[0]) - shape[0] // 2) * 2)


def test_interpolation_survives_a_kt_file_and_is_done_once(tmp_path):
    path = written(tmp_path, (12, 16), [frame_readouts(dft(blob((12, 16), width=1.5))[None])], recon_matrix=(24, 32))
    dmri.save(tmp_path / "kt.h5", dmri.load(path, interpolate=True))
    series = dmri.reconstruct(dmri.load(tmp_path / "kt.h5"), model="zero-filled", threads=1)
    assert_allclose(np.abs(series.images[0]), blob((24, 32), width=3), atol=2e-3)
    assert "interpolated" in codes(series) and not series.output_grid

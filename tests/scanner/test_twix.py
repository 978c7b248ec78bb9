"""Siemens files: mocks for the layouts, and real scans against twixtools' own reader."""

import numpy as np
import pytest
import twixtools
from support.scanner import cautions, count_read, dft, opened, random_complex
from support.twix import block, frame_blocks, measurement, protocol_text, write_twix

from dmri.core.errors import InputError

IMAGES = random_complex(3, 2, 8, 20)
KSPACE = dft(IMAGES, sign=1)  # the sign that Siemens data have
PROTOCOL = protocol_text((8, 10))
REAL = ["twixtools-gre.dat", "twixtools-two-repetitions.dat", "pulseq-gre.dat"]


def cine(vd=True, protocol=PROTOCOL, before=()):
    blocks = [b for n in range(3) for b in frame_blocks(KSPACE[n], vd=vd, Phs=n, TimeStamp=500 + 16 * n)]
    return measurement(protocol, [*before, *blocks], vd=vd)


@pytest.mark.parametrize("vd", [True, False])
def test_a_cine_is_placed_and_other_readouts_stay_out(tmp_path, vd, capsys):
    flags = ["PHASCOR", "RTFEEDBACK", "HPFEEDBACK", "PHASESTABSCAN", "RETRO_DUMMYSCAN", "NOISEADJSCAN"]
    others = [block(np.full((2, 30), 1e6), vd=vd, flags=[flag]) for flag in flags + ["SYNCDATA"] * vd]
    source = opened(write_twix(tmp_path / "no extension", cine(vd, before=others), vd=vd))
    scan = source.read(0)
    np.testing.assert_allclose(dft(scan.kspace, sign=1), IMAGES[..., 5:15].conj(), atol=1e-5)
    assert (scan.geometry.pixel_size, scan.geometry.thickness) == ((15, 16), 6)
    assert scan.geometry.frame_interval == pytest.approx(0.04)
    assert (source.details["readouts"]["total"], scan.noise.shape) == (30, (2, 30))
    assert not scan.identifiers and not cautions(scan) and not capsys.readouterr().out


def test_identifiers_on_request(tmp_path):
    scan = opened(write_twix(tmp_path / "scan.dat", cine()), keep_identifiers=True).read(0)
    assert scan.identifiers == {"PatientName": "Test^Phantom"}


def test_a_variable_chooses_no_measurement(tmp_path):
    assert "does not apply to a twix file" in cautions(opened(write_twix(tmp_path / "scan.dat", cine()), variable="0"))


def test_phase_oversampling_is_left_to_the_crop(tmp_path):
    protocol = protocol_text((8, 10), sKSpace__dPhaseOversamplingForDialog=1 / 3)
    source = opened(write_twix(tmp_path / "scan.dat", cine(protocol=protocol)))
    assert (source.shape[-2:], source.image_shape) == ((8, 10), (6, 10))
    assert source.geometry.pixel_size == pytest.approx((20, 16))


def test_the_last_measurement_is_read_with_the_noise_of_an_earlier_one(tmp_path):
    noise = block(random_complex(2, 64), flags=["NOISEADJSCAN"])
    path = write_twix(tmp_path / "scan.dat", measurement(PROTOCOL, [noise, *frame_blocks(KSPACE[0])]), cine())
    scan = opened(path).read(0)
    assert (scan.frame_count, scan.noise.shape) == (3, (2, 64))
    assert opened(path, select={"measurement": 0}).read(0).frame_count == 1
    with pytest.raises(InputError, match="from 0 to 1"):
        opened(path, select={"measurement": 2})


@pytest.mark.parametrize(("field", "counter"), [("Set", "set"), ("Eco", "contrast"), ("Ida", "ida")])
def test_other_counters_are_kept_apart(tmp_path, field, counter):
    blocks = [b for n in range(2) for b in frame_blocks(KSPACE[n], **{field: n})]
    assert opened(write_twix(tmp_path / "scan.dat", measurement(PROTOCOL, blocks))).counters == {counter: (0, 1)}


@pytest.mark.parametrize("vd", [True, False])
@pytest.mark.parametrize("share", [0.01, 0.1, 0.5, 0.8, 0.97])
def test_a_cut_file_is_refused(tmp_path, vd, share):
    path = write_twix(tmp_path / "scan.dat", cine(vd), vd=vd)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(InputError, match="truncated"):
        opened(path)


def read_damaged(folder, seed):
    rng = np.random.default_rng(seed)
    path = write_twix(folder / "scan.dat", cine(seed % 2), vd=seed % 2)
    content = np.frombuffer(path.read_bytes(), np.uint8).copy()
    start = 10240 * (seed % 2)
    low, high = [(0, 32), (start, start + 500), (start + 10008, start + 10200), (start + 10008, len(content))][
        seed % 8 // 2
    ]
    for position in rng.integers(low, high, rng.integers(1, 6)):
        content[position : position + rng.choice([1, 1, 4, 200])] = rng.choice([0, 255, ord("9"), rng.integers(256)])
    path.write_bytes(content.tobytes())
    source = opened(path, keep_identifiers=True)
    assert source.read(0).kspace.shape[-4:] == source.shape[1:]


def test_damaged_headers_give_a_scan_or_our_own_error(tmp_path):
    assert 20 < count_read(read_damaged, tmp_path, 160) < 150


@pytest.mark.parametrize("name", REAL)
def test_real_scans_agree_with_twixtools(shared, name):
    path = shared / "data" / "raw" / name
    theirs = twixtools.read_twix(str(path), verbose=False, parse_pmu=False, parse_geometry=False)[-1]
    mapped = twixtools.map_twix(theirs, verbose=False)["image"]
    expected = dft(mapped[:].reshape(-1, *mapped.shape[-3:]).swapaxes(1, 2), sign=1)
    scan = opened(path, conjugate=False).read(0)
    start = (expected.shape[-1] - scan.image_shape[1]) // 2
    expected = expected[..., start : start + scan.image_shape[1]]
    np.testing.assert_allclose(dft(scan.kspace, sign=1), expected, atol=1e-5 * np.abs(expected).max())
    stated = theirs["hdr"]["MeasYaps"]["sSliceArray"]["asSlice"][0]
    for found, key in ((scan.geometry.centres[0], "sPosition"), (scan.geometry.directions[0, 2], "sNormal")):
        np.testing.assert_allclose(found, [stated[key].get(axis, 0) for axis in ("dSag", "dCor", "dTra")], atol=1e-4)
    assert scan.geometry.directions[0, 1, 1] > 0.99  # these axial scans encode phase from front to back


@pytest.mark.parametrize("name", REAL)
def test_real_scans_cut_in_half_are_refused(shared, tmp_path, name):
    content = (shared / "data" / "raw" / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match="truncated"):
        opened(tmp_path / name)

"""ParaVision folders: mocks for the loops, brukerapi for the geometry, and a real scan against the scanner's images."""

import numpy as np
import pytest
from brukerapi.dataset import Dataset
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from support.bruker import parameter_file, write_bruker
from support.raw import spot
from support.scanner import cautions, codes, dft, opened, random_complex

import dmri
from dmri.core.errors import InputError
from dmri.io.options import ReadOptions
from dmri.recon.settings import Settings
from dmri.study.fingerprint import differences, fingerprint


def whole_numbers(*shape):
    return (1000 * random_complex(*shape)).round()


STILL = whole_numbers(1, 1, 2, 1, 8, 12)


@pytest.mark.parametrize("job", [False, True])
def test_repetitions_slices_coils_and_echo_trains_find_their_places(tmp_path, job):
    kspace, steps = whole_numbers(2, 3, 2, 1, 8, 12), [-2, 1, -1, 2, 0, 3]
    acqp = {"NSLICES": 3, "ACQ_slice_offset": [-1.5, 0, 1.5]}
    folder = write_bruker(tmp_path, kspace, steps=steps, order=[0, 2, 1], train=2, job=job, acqp=acqp)
    scan = dmri.load(folder / "method")
    assert_array_equal(scan.kspace, kspace[:, :, :, 0].swapaxes(0, 1) * (np.arange(8) >= 2)[:, None])
    assert (scan.geometry.pixel_size, scan.geometry.frame_interval) == ((0.5, 0.5), pytest.approx(3 * 0.008))


@pytest.mark.parametrize("slices_fastest", [False, True])
@pytest.mark.parametrize("visu", ["right", "of another scan", "none"])
def test_cine_frames_are_told_from_slices(tmp_path, slices_fastest, visu):
    truth = np.array([[1000 * spot((frame, 9 * n - 5), (16, 24)) for frame in range(3)] for n in range(2)]).round()
    objects = (truth.swapaxes(0, 1) if slices_fastest else truth).reshape(1, 6, 2, 1, 16, 24)
    groups = [(2, "SLICE"), (3, "MOVIE")][:: 1 if slices_fastest else -1]
    groups = {"right": groups, "of another scan": [(2, "SLICE")], "none": []}[visu]
    acqp = {"NSLICES": 2, "ACQ_slice_offset": [0, 2]}
    scan = dmri.load(write_bruker(tmp_path, objects, groups=groups, acqp=acqp, method={"PVM_NMovieFrames": 3}))
    assert_array_equal(scan.kspace, truth)
    assert scan.geometry.frame_interval == pytest.approx(0.008)
    assert ("bruker-order" in codes(scan)) == (visu != "right")


def test_echoes_and_flow_encodings_do_not_become_frames(tmp_path):
    kspace = whole_numbers(1, 12, 1, 1, 8, 12)
    groups, acqp = [(2, "ECHO"), (3, "MOVIE"), (2, "FLOW")], {"ACQ_n_echo_images": 2, "ACQ_echo_time": [2, 5]}
    folder = write_bruker(tmp_path, kspace, groups=groups, acqp=acqp, method={"PVM_NMovieFrames": 3})
    scan = dmri.load(folder, select={"contrast": 1, "set": 1})
    assert_array_equal(scan.kspace, kspace[0, 7::2, :, 0])
    assert scan.acquisition["EchoTime"] == 5


def test_a_partial_echo_on_a_zero_filled_matrix(tmp_path):
    method = {"PVM_Matrix": [20, 10], "PVM_Fov": [8, 4], "PVM_EncZf": [1.3, 1.3], "PVM_EchoPosition": None}
    scan = dmri.load(write_bruker(tmp_path, STILL, job=True, method=method | {"PVM_EncPftOverscans": [4, 4]}))
    assert_array_equal(scan.kspace[0], np.pad(STILL[0, 0, :, 0], [(0, 0), (0, 0), (4, 0)]))
    assert scan.geometry.pixel_size == (0.5, 0.5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("position", ["Head_Supine", "Foot_Prone", "Head_Left", "Foot_Right"])
@pytest.mark.parametrize("job", [False, True])
def test_oblique_slices_lie_where_brukerapi_puts_them(tmp_path, position, job):
    acqp = {"NSLICES": 3, "ACQ_patient_pos": position, "ACQ_grad_matrix": Rotation.random(3, 1).as_matrix()}
    acqp |= {"ACQ_read_offset": [1, 2, 3], "ACQ_phase1_offset": [-1, 0.5, 2], "ACQ_slice_offset": [4, -5, 6]}
    folder = write_bruker(tmp_path, whole_numbers(1, 3, 1, 1, 8, 12), order=[2, 0, 1], job=job, acqp=acqp)
    theirs = Dataset(folder / ("rawdata.job0" if job else "fid"), load=0)
    theirs.load_parameters()
    theirs.pv_version = "360.3.6" if job else "6.0.1"
    geometry = opened(folder).geometry
    affines = np.array(theirs.acquisition_affines())
    assert_allclose(geometry.centres, (affines @ [6, 4, 0, 1])[:, :3], atol=1e-5)
    assert_allclose(geometry.directions[:, :2] * 0.5, affines[:, :3, :2].swapaxes(1, 2), atol=1e-5)


def test_a_marker_in_a_slab_off_the_isocentre_keeps_its_place(tmp_path):
    """The marker is 1 mm along the phase gradient and 2.5 mm along the normal, in a slab centred on 1.5 and 2 mm."""
    kz, ky = np.mgrid[-4:4, -4:4] / 4  # cycles per mm
    kspace = np.broadcast_to(1e4 * np.exp(2j * np.pi * (ky * 1.0 - kz * 2.5))[..., None], (1, 1, 1, 8, 8, 12))
    scan = dmri.load(write_bruker(tmp_path, kspace, acqp={"ACQ_phase1_offset": [1.5], "ACQ_slice_offset": [2]}))
    image = np.abs(dft(scan.kspace[:, 0, 0], (0, 1, 2), sign=1))
    z, y, x = np.unravel_index(image.argmax(), image.shape)
    place = scan.geometry.centres[z] + 0.5 * np.array([x - 6, y - 4]) @ scan.geometry.directions[z, :2]
    assert (z, y, x) == (5, 5, 6)
    assert_allclose(place, (0, -1, 2.5), atol=1e-5)


@pytest.mark.parametrize(("columns", "transposed"), [(16, True), (24, False)])
def test_square_images_stand_upright_and_keep_their_place(tmp_path, columns, transposed):
    """The readout runs from head to foot, and the marker is 1.5 mm to the head and 1 mm to the back."""
    kspace = 1e4 * spot((2, -3), (16, columns), coils=1)[None, None, :, None]
    folder = write_bruker(tmp_path, kspace, acqp={"ACQ_grad_matrix": np.eye(3)[None, ::-1]})
    series = dmri.reconstruct(dmri.load(folder), model="zero-filled", threads=1)
    y, x = np.subtract(np.unravel_index(np.abs(series.images).argmax(), (16, columns)), (8, columns // 2))
    assert (y, x) == ((-3, 2) if transposed else (2, -3))
    assert_allclose(0.5 * np.array([x, y]) @ series.geometry.directions[0, :2], (0, 1, 1.5))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": {"Method": "<Bruker:DtiEpi>"}}, "acquired with 'DtiEpi'"),
        ({"method": {"Method": "<Bruker:UTE>"}}, "acquired with 'UTE'"),
        ({"acqp": {"ACQ_dim_desc": ["Spectroscopic", "Spatial"]}}, "Cartesian images"),
        ({"acqp": {"NR": 2}}, "has 8,192 bytes, but its parameters describe 16,384"),
        ({"acqp": {"ACQ_obj_order": [3]}}, "'3' for ACQ_obj_order"),
        ({"acqp": {"NSLICES": 2}}, "for NI"),
        ({"method": {"PVM_Fov": None}}, "lacks the parameter PVM_Fov"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        opened(write_bruker(tmp_path, STILL, **changes))


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_accented_names_and_windows_line_ends(tmp_path, encoding):
    folder = write_bruker(tmp_path, STILL)
    text = (folder / "acqp").read_text().replace("##END", "##$VisuSubjectName=( 65 )\n<Mäuse>\n##END")
    (folder / "acqp").write_text(text, encoding, newline="\r\n")
    scan = dmri.load(folder, keep_identifiers=True)
    assert_array_equal(scan.kspace, STILL[0, :, :, 0])
    assert scan.identifiers == {"PatientName": "Mäuse"}


@pytest.mark.parametrize("given", [".", "method"])
def test_a_resumed_run_notices_new_samples(tmp_path, given):
    folder = write_bruker(tmp_path / "7", STILL)
    before = fingerprint(folder / given, ReadOptions(), Settings())
    (folder / "result.nii").touch()
    assert not differences(before, fingerprint(folder / given, ReadOptions(), Settings()))
    (folder / "fid").write_bytes((folder / "fid").read_bytes()[::-1])
    assert differences(before, fingerprint(folder / given, ReadOptions(), Settings())) == "the input"


def test_a_study_points_to_its_scans(tmp_path):
    write_bruker(tmp_path / "7", STILL)
    (tmp_path / "subject").write_text(parameter_file())
    with pytest.raises(InputError, match=r"Bruker study; give the folder of one scan, such as .*7"):
        opened(tmp_path)


def test_cut_parameters_get_a_warning_unless_they_are_only_the_reconstructions(tmp_path):
    folder = write_bruker(tmp_path, STILL)
    (folder / "pdata" / "1" / "reco").write_bytes(b"\xff\0")
    assert not cautions(opened(folder))
    (folder / "method").write_text((folder / "method").read_text().partition("##$PVM_EchoPosition")[0])
    assert "method has no end mark" in cautions(opened(folder))


def test_a_real_scan_has_the_scanners_images_in_the_scanners_places(shared):
    folder = shared / "data" / "raw" / "bruker-phantom"
    scan, visu = dmri.load(folder), Dataset(folder / "pdata" / "1" / "2dseq")
    theirs = np.fromfile(folder / "pdata" / "1" / "2dseq", "<i2").reshape(3, 128, 128)
    pixels, size = np.indices((128, 128))[::-1].reshape(2, -1).T, 25 / 128
    for n, image in enumerate(np.abs(dft(scan.kspace[:, 0, 0], sign=1))):
        places = scan.geometry.centres[n] + size * (pixels - 64) @ scan.geometry.directions[n, :2]
        axes = visu["VisuCoreOrientation"].value[n].reshape(3, 3)[:2]
        columns, rows = np.round((places - visu["VisuCorePosition"].value[n]) @ axes.T / size).astype(int).T
        assert np.corrcoef(image.ravel(), theirs[n, rows, columns])[0, 1] > 0.9999
    shown = dmri.reconstruct(scan, model="zero-filled", threads=1)
    assert np.corrcoef(np.abs(shown.images).ravel(), theirs.ravel())[0, 1] > 0.9999
    assert scan.acquisition["MagneticFieldStrength"] == pytest.approx(9.4, abs=0.01)


@pytest.mark.parametrize(("mode", "missing"), [("allEchoes", 0), ("allEchoes", 6), ("positiveReadOutEchoes", 0)])
def test_every_second_echo_of_a_bipolar_train_is_turned_round(tmp_path, mode, missing):
    slices = np.array([1000 * spot((2, x), (16, 24)) for x in (6, 7)]).round()
    stored = np.stack([slices[..., missing:]] * 4, axis=1)  # (slice, echo, coil, y, x)
    if mode == "allEchoes":
        stored[:, 1::2] = stored[:, 1::2, ..., ::-1].copy()
    acqp = {"NSLICES": 2, "ACQ_slice_offset": [0, 2], "ACQ_n_echo_images": 4}
    method = {"EchoAcqMode": mode, "PVM_Matrix": [24, 16], "PVM_EchoPosition": 100 * (12 - missing) / (24 - missing)}
    scan = dmri.load(write_bruker(tmp_path, stored.reshape(1, 8, 2, 1, 16, -1), acqp=acqp, method=method))
    assert_array_equal(scan.kspace, np.stack([slices * (np.arange(24) >= missing)] * 4, axis=1))

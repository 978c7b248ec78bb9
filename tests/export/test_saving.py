import errno
import os
import stat
import subprocess
import sys

import numpy as np
import pytest
from support.series import random_series, three_planes

import dmri
from dmri.cli import main
from dmri.io.images.loading import load_images
from dmri.io.saving import check_output

EXTENSIONS = (".h5", ".nii", ".nii.gz", ".dicom", ".mat", ".cfl", ".npy", ".gif", ".png", ".html")


def contents(folder):
    return {file.relative_to(folder): file.is_file() and file.read_bytes() for file in folder.rglob("*")}


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_outputs_get_ordinary_permissions_and_no_draft_stays(tmp_path, extension):
    old = os.umask(0o027)
    try:
        written = dmri.save(tmp_path / f"cœur 1.v2{extension.upper()}", random_series(three_planes(), (3, 1, 8, 8)))
    finally:
        os.umask(old)
    assert sorted(written) == sorted(tmp_path.iterdir())
    assert {stat.S_IMODE(file.stat().st_mode) - 0o110 * file.is_dir() for file in tmp_path.rglob("*")} == {0o640}


@pytest.mark.parametrize("name", ["a.nii.gz", "a.cfl", "a.dicom", "a.h5"])
@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
def test_a_failure_at_any_rename_leaves_the_old_output(tmp_path, monkeypatch, name, fault):
    dmri.save(tmp_path / name, random_series(shape=(3, 2, 4, 4)))
    before, replace, calls = contents(tmp_path), os.replace, []

    def fail_once(source, target):
        calls.append(source)
        if len(calls) == failing:
            raise fault
        replace(source, target)

    monkeypatch.setattr(os, "replace", fail_once)
    for failing in range(1, 20):
        calls.clear()
        try:
            dmri.save(tmp_path / name, random_series(three_planes(), (3, 1, 4, 4)))
        except (dmri.InputError, KeyboardInterrupt):
            assert contents(tmp_path) == before
        else:
            assert failing > 1 and contents(tmp_path) != before
            return
    pytest.fail("the save never succeeded")


def test_a_write_that_runs_out_of_room_changes_nothing(tmp_path):
    names = [f"a{extension}" for extension in (".nii", ".dicom", ".mat", ".cfl", ".npy")]
    for name in names:
        dmri.save(tmp_path / name, dmri.Series(np.ones((2, 4, 4))))
    before = contents(tmp_path)
    script = """
import resource, sys, numpy, dmri
resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
for name in sys.argv[1:]:
    try:
        dmri.save(name, dmri.Series(numpy.ones((2, 64, 64))))
    except dmri.InputError as error:
        print(str(error).split(":")[0])
"""
    run = subprocess.run([sys.executable, "-B", "-c", script, *names], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.splitlines() == [f"cannot write {name}" for name in names], run.stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("name", "existing"), [("a.h5", "a.h5"), ("a.nii.gz", "a.json"), ("a.cfl", "a.hdr")])
def test_no_file_of_an_output_is_replaced_unasked(tmp_path, name, existing):
    (tmp_path / existing).write_text("mine")
    with pytest.raises(dmri.InputError, match=f"{existing} exists; add overwrite=True"):
        check_output(tmp_path / name, overwrite=False)
    with pytest.raises(dmri.InputError, match="exists"):
        dmri.save(tmp_path / name, random_series(), overwrite=False)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("name", "part", "message"),
    [
        ("a.tiff", None, "end it in one of"),
        ("a.dcm", None, r"a\.dicom"),
        ("missing/a.h5", None, "no folder"),
        ("folder.h5", None, "not an ordinary file"),
        ("file.dicom", None, "not a folder"),
        ("x" * 300 + ".h5", None, "too long"),
        ("a.gif", "complex", "cannot hold complex"),
        ("a.h5", "real", "no part"),
    ],
)
def test_bad_outputs_are_refused_beforehand(tmp_path, name, part, message):
    (tmp_path / "folder.h5").mkdir()
    (tmp_path / "file.dicom").touch()
    with pytest.raises(dmri.InputError, match=message):
        check_output(tmp_path / name, overwrite=True, part=part)


def test_a_missing_extra_is_found_beforehand(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pydicom", None)
    with pytest.raises(dmri.InputError, match=r"dmri\[dicom\]"):
        check_output(tmp_path / "a.dicom", overwrite=False)


@pytest.mark.parametrize("foreign", ["notes.txt", "slice001_frame009.dcm", "more/slice001_frame001.dcm"])
def test_a_dicom_folder_with_other_files_is_left_alone(tmp_path, foreign):
    (folder,) = dmri.save(tmp_path / "a.dicom", random_series())
    (folder / foreign).parent.mkdir(exist_ok=True)
    (folder / foreign).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(dmri.InputError, match="did not write"):
        dmri.save(folder, random_series())
    assert contents(tmp_path) == before


def test_replacing_leaves_nothing_of_the_earlier_output(tmp_path):
    dmri.save(tmp_path / "a.dicom", random_series())
    dmri.save(tmp_path / "a.dicom", random_series(shape=(3, 2, 8, 8)))
    assert len(list((tmp_path / "a.dicom").iterdir())) == 6
    (tmp_path / "b_stack7.nii").write_text("mine")
    for geometry in (None, three_planes(), None):
        written = dmri.save(tmp_path / "b.nii", random_series(geometry))
        assert set(tmp_path.glob("b*")) == {*written, tmp_path / "b_stack7.nii"}


def test_each_part_can_be_saved(tmp_path):
    images = random_series().images
    series = random_series(parts={"low_rank": 0.75 * images, "sparse": 0.25 * images})
    expected = {"magnitude": abs(images), "phase": np.angle(images), "complex": images, **series.parts}
    for part, values in expected.items():
        np.testing.assert_array_equal(np.load(dmri.save(tmp_path / "a.npy", series, part=part)[0]), values)
    sparse = load_images(dmri.save(tmp_path / "a.nii", series, part="sparse")[0])
    np.testing.assert_allclose(sparse.images, 0.25 * abs(images), rtol=1e-6)
    with pytest.raises(dmri.InputError, match="low-rank-sparse"):
        dmri.save(tmp_path / "b.npy", random_series(), part="sparse")


def test_losing_the_sign_of_real_images_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="negative values"):
        dmri.save(tmp_path / "a.nii", dmri.Series(random_series().images.real))


def test_a_scan_is_not_saved_as_images(tmp_path):
    scan = dmri.Scan(random_series().images)
    np.testing.assert_array_equal(dmri.load(dmri.save(tmp_path / "a.h5", scan)[0]).kspace, scan.kspace)
    with pytest.raises(dmri.InputError, match=r"only as complex \.h5"):
        dmri.save(tmp_path / "a.nii", scan)


def test_export_writes_all_outputs_or_none(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", np.ones((3, 8, 9)))
    np.save("other.npy", np.ones((2, 8, 9)))
    assert main(["export", "in.npy", "-o", "a.nii", "-o", "a.html", "--reference", "other.npy"]) == 2
    assert "and the reference (2, 8, 9)" in capsys.readouterr().err
    assert main(["export", "in.npy", "-o", "a.nii", "-o", "./a.nii"]) == 2
    assert main(["export", "in.npy", "-o", "in.npy", "--force"]) == 2
    assert sorted(os.listdir()) == ["in.npy", "other.npy"]
    assert main(["export", "in.npy", "-o", "a.nii", "-o", "a.nii.gz", "--frame-interval", "0.25"]) == 0
    assert capsys.readouterr().out.split() == ["a.nii", "a.json", "a.nii.gz"]
    assert load_images("a.nii.gz").geometry.frame_interval == 0.25
    assert main(["export", "in.npy", "-o", "a.nii"]) == 2
    assert main(["export", "in.npy", "-o", "a.nii", "--force"]) == 0


def test_identifiers_and_the_input_name_reach_no_output_unasked(tmp_path):
    identifiers = {"PatientName": "Secret^Name", "PatientID": "Secret1"}
    dmri.save(tmp_path / "in.h5", random_series(identifiers=identifiers, name="Private.dat", notes=("of Private.dat",)))

    def exported(folder, *flags):
        folder.mkdir()
        names = [f"a{extension}" for extension in (".h5", ".nii", ".dicom", ".mat", ".html")]
        assert main(["export", str(tmp_path / "in.h5"), *(f"-o{folder / name}" for name in names), *flags]) == 0
        found = contents(folder).items()
        return [{file.suffix for file, data in found if data and word in data} for word in (b"Secret", b"Private")]

    assert exported(tmp_path / "plain") == [set(), {".h5", ".html"}]
    assert exported(tmp_path / "kept", "--keep-identifiers") == [{".h5", ".json", ".dcm", ".html"}, {".h5", ".html"}]

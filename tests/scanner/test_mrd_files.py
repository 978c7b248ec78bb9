"""However an MRD file is stored it reads the same, and a damaged one gives our own error."""

import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.mrd import HEAD, INDEX, ROW, frame_readouts, header_xml, readouts, write_mrd, write_readouts
from support.scanner import count_read, opened, random_complex, written

from dmri.core.errors import InputError
from dmri.sampling.trajectories import radial_trajectory

KSPACE = random_complex(3, 2, 8, 12)
XML = header_xml((8, 12))
ROWS = np.concatenate([frame_readouts(frame, phase=n) for n, frame in enumerate(KSPACE)])


def retyped(head, values):
    return ROWS.astype([("head", head), ("traj", ROW["traj"]), ("data", h5py.vlen_dtype(values))])


@pytest.mark.parametrize(
    ("rows", "storage", "file_options"),
    [
        (ROWS, {}, {}),
        (ROWS, {"chunks": (5,)}, {}),
        (ROWS, {"chunks": (5,), "maxshape": (None,)}, {"libver": "latest"}),
        (ROWS, {"chunks": (5,), "compression": "gzip"}, {}),
        (ROWS, {"chunks": (1,)}, {"userblock_size": 512}),
        (retyped(HEAD.newbyteorder(">"), np.float32), {}, {}),
        (retyped(HEAD, np.float64), {}, {}),
        (np.random.default_rng(0).permutation(ROWS), {}, {}),
    ],
)
def test_every_storage_reads_the_same(tmp_path, rows, storage, file_options):
    with h5py.File(tmp_path / "scan é.MRD", "w", **file_options) as file:
        file.create_dataset("study/one/data", data=rows, **storage)
        file["study/one/xml"] = np.bytes_(XML + "\0\0")
    np.testing.assert_array_equal(opened(tmp_path / "scan é.MRD").read(0).kspace, KSPACE)


def test_a_file_is_only_read(tmp_path):
    path = write_mrd(tmp_path / "scan.h5", KSPACE)
    content, changed = path.read_bytes(), path.stat().st_mtime_ns
    path.chmod(0o444)
    np.testing.assert_array_equal(opened(path).read(0).kspace, KSPACE)
    with pytest.raises(InputError):
        opened(tmp_path / "mistyped.h5")
    assert (path.read_bytes(), path.stat().st_mtime_ns, list(tmp_path.iterdir())) == (content, changed, [path])


@pytest.mark.parametrize(
    "xml",
    [
        XML.replace("<trajectory>cartesian</trajectory>", "<unheardOf><x>1</x></unheardOf>"),
        re.sub(r"<encodingLimits>.*</encodingLimits>|<reconSpace>.*</reconSpace>", "", XML),
        re.sub(r"<fieldOfView_mm>.*?</fieldOfView_mm>", "", XML),
        re.sub(r"<(/?)(?=\w)", r"<\1mrd:", XML).replace("xmlns=", "xmlns:mrd="),
        "\ufeff\n" + XML.replace("<x>12</x>", "<x> 12.0 </x>"),
    ],
)
def test_odd_headers_are_tolerated(tmp_path, xml):
    np.testing.assert_array_equal(opened(write_readouts(tmp_path / "scan.h5", xml, [ROWS])).read(0).kspace, KSPACE)


@pytest.mark.parametrize(
    ("xml", "message"),
    [
        (XML.replace("?>", '?><!DOCTYPE a [<!ENTITY v "Mock">]>').replace(">Mock<", ">&v;<"), "expands no entities"),
        (XML[:200], "XML header is damaged"),
        ("<ismrmrdHeader/>", "lacks encoding 0"),
        (XML.replace("<x>12</x>", "<x>twelve</x>"), "'twelve' for encodedSpace/matrixSize/x"),
        (header_xml((60000, 12)), "declares 60000 along y"),
        (header_xml((8000, 16000)), "24 readouts cannot belong"),
    ],
    ids=range(6),
)
def test_bad_headers_are_refused_on_opening(tmp_path, xml, message):
    with pytest.raises(InputError, match=message):
        opened(write_readouts(tmp_path / "scan.h5", xml, [ROWS]))


def test_a_slice_beyond_the_memory_is_refused_on_opening(tmp_path, monkeypatch):
    path = written(tmp_path, (2000, 12), [ROWS])
    monkeypatch.setattr("dmri.core.limits.machine_memory", lambda: 1e6)
    with pytest.raises(InputError, match=r"needs 0\.00115 GB"):
        opened(path)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([], "no image readouts"),
        ([readouts(KSPACE[0], flags=[19])], "noise: 2"),
        ([ROWS, readouts(KSPACE[0, :1, :2], number_of_samples=60000)], "readout 24 does not hold"),
        ([ROWS, readouts(KSPACE[0, :1, :3])], "from 2 to 3 coils"),
        ([ROWS, readouts(np.full((1, 2, 12), np.nan))], "NaN"),
    ],
)
def test_bad_readouts_are_refused(tmp_path, parts, message):
    with pytest.raises(InputError, match=message):
        opened(written(tmp_path, (8, 12), parts)).read(0)


def test_rows_that_were_never_written_are_refused(tmp_path):
    path = write_mrd(tmp_path / "scan.h5", KSPACE)
    with h5py.File(path, "a") as file:
        file["dataset/data"].resize((100000,))
    with pytest.raises(InputError, match="never written"):
        opened(path)


def test_another_kind_of_table_is_refused(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["dataset/xml"], file["dataset/data"] = XML, KSPACE
    with pytest.raises(InputError, match="not a table of MRD readouts"):
        opened(tmp_path / "scan.h5")


def test_a_file_cut_in_half_is_refused(tmp_path):
    path = write_mrd(tmp_path / "scan.h5", KSPACE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="truncated"):
        opened(path)


def test_zeros_from_a_bad_copy_do_not_hang_the_hdf5_library(tmp_path):
    path = write_mrd(tmp_path / "scan.h5", random_complex(12, 4, 32, 64))
    content = bytearray(path.read_bytes())
    start = content.index(b"GCOL", len(content) // 2) + 100
    content[start : start + 3000] = bytes(3000)
    path.write_bytes(content)
    command = [sys.executable, "-c", "import sys, dmri.io.loading as m; m.load(sys.argv[1])", path]
    last_line = subprocess.run(command, capture_output=True, text=True, timeout=120).stderr.splitlines()[-1]
    assert "InputError" in last_line and "damaged" in last_line


def damaged_xml(xml, rng):
    values = list(re.finditer(r"(?<=>)[^<]+(?=<)", xml))
    value = values[rng.integers(len(values))]
    words = ["", "0", "-1", "1", "3", "1e-30", "1e-320", "0.001", "4000", "65535", "1e9", "nan", "inf", "<", "spiral"]
    return xml[: value.start()] + rng.choice(words) + xml[value.end() :]


def damage_rows(rows, rng):
    name = rng.choice([name for name in HEAD.names + INDEX.names if name != "idx"])
    field = (rows["head"]["idx"] if name in INDEX.names else rows["head"])[name]
    values = [0, -1, 1e38, np.nan, np.inf] if field.dtype.kind == "f" else [0, 1, 2, 7, 13, 300, 65535]
    values = 1 << np.arange(18, 31) if name == "flags" else values
    field[rng.random(len(rows)) < rng.choice([0.05, 0.5, 1])] = rng.choice(values)


def read_damaged(folder, seed):
    rng = np.random.default_rng(seed)
    xml = header_xml((8, 12), (6, 6), kind=["cartesian", "radial"][seed % 2], vendor=rng.choice(["Mock", "SIEMENS"]))
    points = radial_trajectory(np.arange(8.0)[None], 12)[0] if seed % 4 == 1 else None
    parts = [frame_readouts(KSPACE[n], phase=n, trajectory=points) for n in range(2)]
    rows = np.concatenate([*parts, *(frame_readouts(KSPACE[2, :, :2], flags=[flag]) for flag in (19, 20))])
    for _ in range(rng.integers(3)):
        xml = damaged_xml(xml, rng)
    for _ in range(rng.integers(4)):
        damage_rows(rows, rng)
    source = opened(write_readouts(folder / f"{seed}.h5", xml, [rows]))
    assert source.read(0).kspace.shape[-4:] == source.shape[1:]


def test_damaged_headers_give_a_scan_or_our_own_error(tmp_path):
    assert 30 < count_read(read_damaged, tmp_path, 120) < 110


MEMORY_PROBE = """
import sys
from pathlib import Path
from dmri.io.scanner.mrd.reading import open_mrd
from dmri.io.options import ReadOptions

def use():
    resident = int(Path("/proc/self/statm").read_text().split()[1]) * 4096
    return resident, int(Path("/proc/self/io").read_text().split()[1])

print(*use())
source = open_mrd(Path(sys.argv[1]), ReadOptions())
print(*use())
for index in range(source.unit_count):
    source.read(index)
print(*use())
"""


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="needs Linux's process statistics")
def test_opening_reads_no_samples_and_slices_are_read_once_and_freed(tmp_path):
    path = write_mrd(tmp_path / "scan.h5", np.broadcast_to(np.complex64(1), (32, 2, 16, 32, 256)))
    output = subprocess.run([sys.executable, "-c", MEMORY_PROBE, path], capture_output=True, check=True).stdout
    before, after_opening, after_reading = np.array(output.split(), int).reshape(3, 2) / path.stat().st_size
    assert (after_opening - before < (0.25, 0.1)).all()
    assert (after_reading - after_opening < (0.35, 1.3)).all()

"""The samples of a ParaVision scan: bare numbers in `fid` or `rawdata.job0`, one readout after another."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_axes
from dmri.io.scanner.bruker.parameters import Parameters
from dmri.io.scanner.measurement import read_exactly, reading_bytes

_NUMBER_TYPES = {
    "GO_32BIT_SGN_INT": "i4",
    "GO_16BIT_SGN_INT": "i2",
    "GO_32BIT_FLOAT": "f4",
    "_32_BIT": "i4",
    "_16_BIT": "i2",
}
_BLOCK_BYTES = 1024  # to which the standard format pads each readout


def find_samples(folder: Path) -> Path:
    for name in ("fid", "rawdata.job0"):
        if (folder / name).is_file():
            return folder / name
    raise InputError(f"{folder} has neither fid nor rawdata.job0; export the scan with its raw data")


def readout_layout(parameters: Parameters, file: Path) -> np.dtype[np.void]:
    """The bytes of one readout, whose field "values" is (coil, sample, real and imaginary)."""
    if parameters.text("AQ_mod") == "qf":  # real samples, with no quadrature
        raise parameters.wrong("AQ_mod")
    kind = "GO_raw_data_format" if "GO_raw_data_format" in parameters else "ACQ_word_size"
    if parameters.text(kind) not in _NUMBER_TYPES:
        raise parameters.wrong(kind)
    is_double = "STORE_64bit_float" in parameters.text("ACQ_ScanPipeJobSettings")
    number = np.dtype("f8" if is_double else _NUMBER_TYPES[parameters.text(kind)])
    number = number.newbyteorder(">" if parameters.text("BYTORDA") == "big" else "<")
    job = re.match(r"\(\s*([0-9]{1,9})", parameters.text("ACQ_jobs")) if file.name != "fid" else None
    values_each = int(job[1]) if job else parameters.count("ACQ_size")
    sizes = {"coil": parameters.count("PVM_EncNReceivers", 1), "x": values_each // 2}
    check_axes(str(file), sizes)
    length = 2 * math.prod(sizes.values()) * number.itemsize
    if file.name == "fid" and parameters.text("GO_block_size") == "Standard_KBlock_Format":
        length += -length % _BLOCK_BYTES
    return np.dtype({"names": ["values"], "formats": [np.dtype((number, (*sizes.values(), 2)))], "itemsize": length})


def fetch(
    file: Path, layout: np.dtype[np.void], shifts: Array | None, blocks: Iterable[Array]
) -> Iterator[tuple[Array, None]]:
    """The `Fetch` of a scan whose images are to be moved by `shifts` (slice, y and z), in fields of view."""
    with reading_bytes(file) as stored:
        for block in blocks:
            values = read_exactly(stored, block["address"], layout)["values"]
            with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses what is not finite
                samples = values.astype(np.float32).view(np.complex64)[..., 0]
                if shifts is not None:
                    k = np.column_stack([block[name] - block[f"centre_{name}"] for name in ("line", "partition")])
                    turns = (shifts[block["slice"]] * k).sum(axis=1)
                    samples *= np.exp(-2j * np.pi * turns).astype(np.complex64)[:, None, None]
            yield samples, None

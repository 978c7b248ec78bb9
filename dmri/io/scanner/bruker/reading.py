"""Cartesian ParaVision scans: a folder with `acqp`, `method`, and `fid` or `rawdata.job0`.

brukerapi parses the parameters. Its own reader of samples is not used, since that loads the whole scan at once and
stacks the lines with no gaps for those that were skipped. The readouts have no headers, so their counters follow from
the order of the scanner's loops: echo train, object (slice, echo or movie frame), line, partition, repetition.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_axes, check_memory
from dmri.core.notes import note
from dmri.io.options import ReadOptions
from dmri.io.scanner.bruker.parameters import Parameters
from dmri.io.scanner.bruker.placement import POSITIONS, encoding_of, slice_places
from dmri.io.scanner.measurement import (
    READOUT,
    Conventions,
    Encoding,
    Kind,
    Measurement,
    Protocol,
    read_exactly,
    reading_bytes,
)
from dmri.io.scanner.opening import open_measurement
from dmri.io.source import ScanSource

_BRUKER = Conventions("Bruker", states_centres=True)
_OTHER_METHODS = re.compile("epi|spiral|ute|zte|radial|csi|intragate|igflash", re.IGNORECASE)
_NUMBER_TYPES = {
    "GO_32BIT_SGN_INT": "i4",
    "GO_16BIT_SGN_INT": "i2",
    "GO_32BIT_FLOAT": "f4",
    "_32_BIT": "i4",
    "_16_BIT": "i2",
}
_BLOCK_BYTES = 1024  # to which the standard format pads each readout
_PROTON_MHZ_PER_TESLA = 42.577
_IDENTIFIERS = {"PatientName": "VisuSubjectName", "PatientID": "VisuSubjectId", "StudyID": "VisuStudyId"}


def open_bruker(path: Path, options: ReadOptions) -> ScanSource:
    folder = path if path.is_dir() else path.parent
    options.refuse(("variable",), f"{folder} is one Bruker scan")
    results = [one for name in ("visu_pars", "reco") if (one := folder / "pdata" / "1" / name).is_file()]
    parameters = Parameters(folder / "acqp", folder / "method", *results)
    method, dimensions = parameters.text("Method").rpartition(":")[2], parameters.count("ACQ_dim")
    if _OTHER_METHODS.search(method) or dimensions not in (2, 3) or set(parameters.words("ACQ_dim_desc")) - {"Spatial"}:
        raise InputError(
            f"{folder} was acquired with {method[:40]!r}; dmri reads Bruker's 2-D and 3-D Cartesian images, "
            "so convert it to MRD or save its samples as an array"
        )
    file = next((folder / name for name in ("fid", "rawdata.job0") if (folder / name).is_file()), None)
    if file is None:
        raise InputError(f"{folder} has neither fid nor rawdata.job0; export the scan with its raw data")
    layout = _readout_layout(parameters, file)
    rows, objects, centres = _rows(parameters, dimensions, layout, file)
    encoding = encoding_of(parameters, dimensions, centres)
    measurement = Measurement(
        format="Bruker ParaVision",
        path=folder,
        protocol=_protocol(parameters, encoding, len(rows), options.keep_identifiers),
        rows=rows,
        fetch=partial(_fetch, file, layout, None),
    )
    _number_objects(parameters, measurement, objects)
    _, firsts = np.unique(rows["slice"], return_index=True)
    positions, directions = slice_places(parameters, np.argsort(firsts), volume=dimensions == 3)
    rows["position"], rows["directions"] = positions[rows["slice"]], directions[rows["slice"]]
    turns = _turns_per_line(parameters, encoding, len(firsts))
    return open_measurement(replace(measurement, fetch=partial(_fetch, file, layout, turns)), options)


def _readout_layout(parameters: Parameters, file: Path) -> np.dtype[np.void]:
    """The bytes of one readout, whose field "values" is (coil, sample, real and imaginary)."""
    kind = "GO_raw_data_format" if "GO_raw_data_format" in parameters else "ACQ_word_size"
    if parameters.text(kind) not in _NUMBER_TYPES or parameters.text("AQ_mod") == "qf":
        raise parameters.wrong("AQ_mod" if parameters.text("AQ_mod") == "qf" else kind)
    number = (
        "f8"
        if "STORE_64bit_float" in parameters.text("ACQ_ScanPipeJobSettings")
        else _NUMBER_TYPES[parameters.text(kind)]
    )
    item = np.dtype(number).newbyteorder(">" if parameters.text("BYTORDA") == "big" else "<")
    job = re.match(r"\(\s*([0-9]{1,9})", parameters.text("ACQ_jobs")) if file.name != "fid" else None
    sizes = {
        "coil": parameters.count("PVM_EncNReceivers", 1),
        "x": (int(job[1]) if job else parameters.count("ACQ_size")) // 2,
    }
    check_axes(str(file), sizes)
    length = 2 * math.prod(sizes.values()) * item.itemsize
    if file.name == "fid" and parameters.text("GO_block_size") == "Standard_KBlock_Format":
        length += -length % _BLOCK_BYTES
    return np.dtype({"names": ["values"], "formats": [np.dtype((item, (*sizes.values(), 2)))], "itemsize": length})


def _rows(
    parameters: Parameters, dimensions: int, layout: np.dtype[np.void], file: Path
) -> tuple[Array, Array, list[int]]:
    """The table of readouts, the object of each, and the line and partition at k = 0."""
    lines = parameters.numbers("PVM_EncSteps1")
    partitions = parameters.numbers("PVM_EncSteps2") if dimensions == 3 else np.zeros(1)
    train, objects, repetitions = (parameters.count(name, 1) for name in ("ACQ_phase_factor", "NI", "NR"))
    # From ParaVision 6 on, a list of (line, partition) pairs may stand for the two nested loops.
    paired = len(general := parameters.numbers("PVM_EncGenSteps1", 0)) > 1
    steps = len(general) if paired else len(lines) * len(partitions)
    count, size = steps * objects * repetitions, file.stat().st_size
    if count * layout.itemsize != size or steps % train:
        raise InputError(
            f"{file} has {size:,} bytes, but its parameters describe {count * layout.itemsize:,}; "
            "it is truncated, or the method stores more than its image readouts, which dmri cannot sort"
        )
    check_memory(f"the table of readouts in {file}", 2.0 * count * READOUT.itemsize)
    if paired:
        lines, partitions = (
            general,
            parameters.numbers("PVM_EncGenSteps2", size=steps) if dimensions == 3 else np.zeros(steps),
        )
    else:
        lines, partitions = np.tile(lines, len(partitions)), np.repeat(partitions, len(lines))
    order = parameters.numbers("ACQ_obj_order") if "ACQ_obj_order" in parameters else np.arange(objects)
    if not np.array_equal(np.sort(order), np.arange(objects)):
        raise parameters.wrong("ACQ_obj_order")
    rows = np.zeros(count, READOUT)
    rows["repetition"], group, position, echo = np.unravel_index(
        np.arange(count), (repetitions, steps // train, objects, train)
    )
    centres = [-round(min(values.min(), 0)) for values in (lines, partitions)]
    for counter, values, centre in zip(("line", "partition"), (lines, partitions), centres, strict=True):
        rows[counter], rows[f"centre_{counter}"] = np.round(values[group * train + echo]) + centre, centre
    rows["address"], rows["kind"] = np.arange(count) * layout.itemsize, Kind.IMAGE
    rows["coils"], samples, _ = layout["values"].shape
    rows["samples"] = rows["stop"] = samples
    rows["centre_sample"] = round(samples * np.clip(parameters.number("PVM_EchoPosition", 0), 0, 100) / 100)
    return rows, order.astype(int)[position], centres


def _number_objects(parameters: Parameters, measurement: Measurement, objects: Array) -> None:
    """Set each row's slice, echo and movie frame. Which of these varies fastest depends on the method."""
    rows, count = measurement.rows, int(objects.max()) + 1
    slices = parameters.count("NSLICES", 1)
    echoes = parameters.count("ACQ_n_echo_images" if "ACQ_n_echo_images" in parameters else "PVM_NEchoImages", 1)
    if count % (slices * echoes):
        raise parameters.wrong("NI")
    each = count // slices
    stated = re.findall(r"\(\s*([0-9]{1,9}),\s*<(\w+)>", parameters.text("VisuFGOrderDesc"))
    fastest = next((name for size, name in stated if int(size) > 1), None)
    if slices == 1 or each == 1 or fastest:
        slices_first = fastest == "FG_SLICE"
    else:
        slices_first = _slices_vary_fastest(measurement, objects, slices)
        note("bruker-order", "there is no visu_pars to tell slices from frames, so that is judged by which are alike")
    rows["slice"], within = (objects % slices, objects // slices) if slices_first else np.divmod(objects, each)
    rows["phase"], rows["contrast"] = np.divmod(within, echoes)


def _slices_vary_fastest(measurement: Measurement, objects: Array, slices: int) -> bool:
    """The images of one slice have more alike projections than those of different slices."""
    rows = measurement.rows
    distance = np.abs(rows["line"] - rows["centre_line"]) + np.abs(rows["partition"] - rows["centre_partition"])
    nearest = np.flatnonzero(distance == distance.min())
    central = nearest[np.unique(objects[nearest], return_index=True)[1]]
    profiles = np.zeros((len(central), rows["samples"][0]))
    for block, samples, _ in measurement.blocks(rows[central]):
        profiles[block] = np.linalg.norm(np.fft.fft(samples.astype(complex)), axis=1)
    profiles /= np.maximum(np.linalg.norm(profiles, axis=1, keepdims=True), 1e-300)
    if_fastest = profiles.reshape(-1, slices, profiles.shape[1]).var(axis=0).mean()
    return bool(if_fastest < profiles.reshape(slices, -1, profiles.shape[1]).var(axis=1).mean())


def _turns_per_line(parameters: Parameters, encoding: Encoding, slices: int) -> Array | None:
    """By slice, the phase that centres the image on its offset. The receiver does that only along the readout."""
    offsets = parameters.numbers("ACQ_phase1_offset", 0, size=slices)
    turns = -offsets / encoding.y.fov
    rotations = parameters.numbers("RECO_rotate", 0)
    along_y = (
        rotations.reshape(3 if encoding.z.size > 1 else 2, -1)[1]
        if len(rotations) % (3 if encoding.z.size > 1 else 2) == 0
        else None
    )
    if not offsets.any() or (along_y is not None and np.allclose(along_y, 0.5)):
        return None  # the scanner's own reconstruction does not move these images either
    note(
        "bruker-offset", f"the images are centred on their offset of {offsets[np.abs(offsets).argmax()]:.4g} mm along y"
    )
    return turns


def _protocol(parameters: Parameters, encoding: Encoding, readouts: int, keep_identifiers: bool) -> Protocol:
    tr, frames = parameters.number("ACQ_repetition_time", 0), parameters.count("PVM_NMovieFrames", 1)
    repetitions, objects, train, averages = (
        parameters.count(name, 1) for name in ("NR", "NI", "ACQ_phase_factor", "NA")
    )
    beat = parameters.number("TimeForMovieFrames", tr * frames) if frames > 1 else tr
    whole = parameters.number("PVM_ScanTime", 0) or beat * averages * readouts / (objects * train)
    is_proton = parameters.text("NUC1") == "1H"
    identifiers = {keyword: text for keyword, name in _IDENTIFIERS.items() if (text := parameters.text(name))}
    return Protocol(
        encodings=(encoding,),
        conventions=_BRUKER,
        frame_times={"phase": beat / frames / 1000, "repetition": whole / repetitions / 1000},
        echo_times=tuple(parameters.numbers("ACQ_echo_time", 0).tolist()),
        acquisition={
            "Manufacturer": "Bruker",
            "MagneticFieldStrength": round(parameters.number("BF1", 0) / _PROTON_MHZ_PER_TESLA, 3)
            if is_proton
            else None,
            "PatientPosition": POSITIONS.get(parameters.text("ACQ_patient_pos"), ("",))[0],
            "RepetitionTime": tr,
            "FlipAngle": parameters.number("ACQ_flip_angle", 0),
        },
        identifiers=identifiers if keep_identifiers else {},
    )


def _fetch(
    file: Path, layout: np.dtype[np.void], turns: Array | None, blocks: Iterable[Array]
) -> Iterator[tuple[Array, None]]:
    with reading_bytes(file) as stored:
        for block in blocks:
            with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses what is not finite
                samples = (
                    read_exactly(stored, block["address"], layout)["values"]
                    .astype(np.float32)
                    .view(np.complex64)[..., 0]
                )
                if turns is not None:
                    angles = 2 * np.pi * turns[block["slice"]] * (block["line"] - block["centre_line"])
                    samples *= np.exp(1j * angles).astype(np.complex64)[:, None, None]
            yield samples, None

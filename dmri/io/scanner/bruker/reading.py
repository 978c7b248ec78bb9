"""Cartesian ParaVision scans: a folder with `acqp`, `method`, and `fid` or `rawdata.job0`.

brukerapi parses the parameters. Its own reader of samples is not used, since that loads the whole scan at once and
stacks the lines with no gaps for those that were skipped.
"""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dmri.core.errors import InputError
from dmri.io.names import bruker_folder
from dmri.io.options import ReadOptions
from dmri.io.scanner.bruker.loops import mark_reversed_echoes, number_objects, readout_table
from dmri.io.scanner.bruker.parameters import Parameters
from dmri.io.scanner.bruker.placement import POSITIONS, centring_shifts, encoding_of, slice_places
from dmri.io.scanner.bruker.samples import fetch, find_samples, readout_layout
from dmri.io.scanner.measurement import Conventions, Encoding, Measurement, Protocol
from dmri.io.scanner.opening import open_measurement
from dmri.io.source import ScanSource

_BRUKER = Conventions("Bruker", states_centres=True, reversed_centre_is_one_less=True, upright=True)
# Not Cartesian, or not in the usual loops. "Epi" and "UTE" must start a word, as in DtiEpi, to spare names like prepIR.
_OTHER_METHODS = re.compile("EPI|Epi|UTE|Ute|(?i:(?<![a-z])(?:epi|ute)|spiral|zte|radial|csi|intragate|igflash)")
_PROTON_MHZ_PER_TESLA = 42.577
_IDENTIFIERS = {"PatientName": "VisuSubjectName", "PatientID": "VisuSubjectId", "StudyID": "VisuStudyId"}


def open_bruker(path: Path, options: ReadOptions) -> ScanSource:
    folder = bruker_folder(path)
    options.refuse(("variable",), f"{folder} is one Bruker scan")
    file = find_samples(folder)
    parameters = Parameters(file)
    method, dimensions = parameters.text("Method").rpartition(":")[2], parameters.count("ACQ_dim")
    if _OTHER_METHODS.search(method) or dimensions not in (2, 3) or set(parameters.words("ACQ_dim_desc")) - {"Spatial"}:
        raise InputError(
            f"{folder} was acquired with {method[:40]!r}; dmri reads Bruker's 2-D and 3-D Cartesian images, "
            "so convert it to MRD or save its samples as an array"
        )
    layout = readout_layout(parameters, file)
    rows, objects = readout_table(parameters, layout, file)
    encoding = encoding_of(parameters, int(rows["centre_line"][0]), int(rows["centre_partition"][0]))
    measurement = Measurement(
        format="Bruker ParaVision",
        path=folder,
        protocol=_protocol(parameters, encoding, len(rows), options.keep_identifiers),
        rows=rows,
        fetch=partial(fetch, file, layout, None),
    )
    number_objects(parameters, measurement, objects)
    mark_reversed_echoes(parameters, rows)
    _, firsts = np.unique(rows["slice"], return_index=True)
    positions, directions = slice_places(parameters, np.argsort(firsts))
    rows["position"], rows["directions"] = positions[rows["slice"]], directions[rows["slice"]]
    shifts = centring_shifts(parameters, encoding, len(firsts))
    return open_measurement(replace(measurement, fetch=partial(fetch, file, layout, shifts)), options)


def _protocol(parameters: Parameters, encoding: Encoding, readouts: int, keep_identifiers: bool) -> Protocol:
    tr = parameters.number("ACQ_repetition_time", 0)  # in a movie, from one frame to the next
    repetitions, objects, train, averages, frames = (
        parameters.count(name, 1) for name in ("NR", "NI", "ACQ_phase_factor", "PVM_NAverages", "PVM_NMovieFrames")
    )
    scan_time = parameters.number("PVM_ScanTime", 0) or tr * frames * averages * readouts / (objects * train)
    is_proton = "1H" in (parameters.text("NUC1"), parameters.text("NUCLEUS"))
    field = round(parameters.number("BF1", 0) / _PROTON_MHZ_PER_TESLA, 3) if is_proton else None
    identifiers = {keyword: text for keyword, name in _IDENTIFIERS.items() if (text := parameters.text(name))}
    return Protocol(
        encodings=(encoding,),
        conventions=_BRUKER,
        frame_times={"phase": tr / 1000, "repetition": scan_time / repetitions / 1000},
        echo_times=tuple(parameters.numbers("ACQ_echo_time", 0).tolist()),
        simultaneous_slices=parameters.number("PVM_MbEncNBands", 1) > 1,
        acquisition={
            "Manufacturer": "Bruker",
            "MagneticFieldStrength": field,
            "PatientPosition": POSITIONS.get(parameters.text("ACQ_patient_pos"), ("",))[0],
            "RepetitionTime": tr,
            "FlipAngle": parameters.number("ACQ_flip_angle", 0),
        },
        identifiers=identifiers if keep_identifiers else {},
    )

"""The counters of a ParaVision scan. Its readouts have no headers, so these follow from the order of its loops.

From the innermost, the loops are: echo train, object, line, partition and repetition. An object is one image of a
repetition: a slice, an echo, a movie frame, or another preparation such as a flow encoding.
"""

import math
import re
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_axes, check_memory
from dmri.core.notes import note, warn
from dmri.io.scanner.bruker.parameters import Parameters
from dmri.io.scanner.measurement import READOUT, Kind, Measurement

_GROUP = re.compile(r"\(\s*([0-9]{1,9}),\s*<FG_(\w+)>")
_COUNTER_OF_GROUP = {"ECHO": "contrast", "SLICE": "slice", "MOVIE": "phase", "CARDIAC_MOVIE": "phase"}
_NO_OBJECTS = ("CYCLE", "COIL", "COMPLEX")  # groups of the scanner's images that are no loop over objects


def readout_table(parameters: Parameters, layout: np.dtype[np.void], file: Path) -> tuple[Array, Array]:
    """The rows, with their lines, partitions and repetitions; and the object of each."""
    volume = parameters.count("ACQ_dim") == 3
    # From ParaVision 6 on, a list of (line, partition) pairs may stand for the two nested loops.
    paired = len(parameters.numbers("PVM_EncGenSteps1", 0)) > 1
    steps = "PVM_EncGenSteps" if paired else "PVM_EncSteps"
    lines = parameters.numbers(f"{steps}1")
    partitions = parameters.numbers(f"{steps}2", size=len(lines) if paired else None) if volume else np.zeros(1)
    places = len(lines) if paired else len(lines) * len(partitions)
    train, objects, repetitions = (parameters.count(name, 1) for name in ("ACQ_phase_factor", "NI", "NR"))
    count, size = places * objects * repetitions, file.stat().st_size
    if count * layout.itemsize != size:
        raise InputError(
            f"{file} has {size:,} bytes, but its parameters describe {count * layout.itemsize:,}; "
            "it is truncated, or the method stores more than its image readouts, which dmri cannot sort"
        )
    if places % train:
        raise parameters.wrong("ACQ_phase_factor")
    check_axes(str(file), {"frame": repetitions})
    check_memory(f"the table of readouts in {file}", 2.0 * count * READOUT.itemsize)
    order = parameters.numbers("ACQ_obj_order") if "ACQ_obj_order" in parameters else np.arange(objects)
    if not np.array_equal(np.sort(order), np.arange(objects)):
        raise parameters.wrong("ACQ_obj_order")

    rows = np.zeros(count, READOUT)
    rows["repetition"], shot, turn, echo = np.unravel_index(
        np.arange(count), (repetitions, places // train, objects, train)
    )
    place = shot * train + echo
    for counter, values, index in (
        ("line", lines, place % len(lines)),
        ("partition", partitions, place % len(partitions) if paired else place // len(lines)),
    ):
        rows[f"centre_{counter}"] = centre = -round(min(values.min(), 0))
        rows[counter] = np.round(values[index]) + centre
    rows["address"], rows["kind"] = np.arange(count) * layout.itemsize, Kind.IMAGE
    rows["coils"], samples, _ = layout["values"].shape
    rows["samples"] = rows["stop"] = samples
    if "PVM_EchoPosition" in parameters:
        rows["centre_sample"] = round(samples * np.clip(parameters.number("PVM_EchoPosition"), 0, 100) / 100)
    else:
        rows["centre_sample"] = np.clip(parameters.number("PVM_EncPftOverscans", 0), 0, samples)
    return rows, order.astype(int)[turn]


def number_objects(parameters: Parameters, measurement: Measurement, objects: Array) -> None:
    """Set each row's slice, contrast (echo), phase (movie frame) and set (whatever else the objects differ in)."""
    count = int(objects.max()) + 1
    sizes = {
        "contrast": parameters.count(
            "ACQ_n_echo_images" if "ACQ_n_echo_images" in parameters else "PVM_NEchoImages", 1
        ),
        "slice": parameters.count("NSLICES", 1),
        "phase": parameters.count("PVM_NMovieFrames" if "PVM_NMovieFrames" in parameters else "ACQ_n_movie_frames", 1),
    }
    if count == sizes["contrast"] * sizes["slice"]:
        sizes["phase"] = 1  # the number of frames stays in the method when the movie is turned off
    sizes["set"], rest = divmod(count, math.prod(sizes.values()))
    if rest:
        raise parameters.wrong("NI")
    sizes = {counter: size for counter, size in sizes.items() if size > 1}
    order = _stated_order(parameters, sizes) or _judged_order(measurement, objects, sizes)
    for counter in order:
        objects, measurement.rows[counter] = np.divmod(objects, sizes[counter])


def mark_reversed_echoes(parameters: Parameters, rows: Array) -> None:
    """A multi-gradient-echo scan that keeps all echoes reads every second one backwards, and stores it so."""
    if parameters.text("EchoAcqMode") == "allEchoes":
        rows["reversed"] = rows["contrast"] % 2 == 1
        mirrored = rows["reversed"] & (rows["centre_sample"] > 0)  # 0 is one that the method does not give
        rows["centre_sample"][mirrored] = (rows["samples"] - rows["centre_sample"])[mirrored]


def _stated_order(parameters: Parameters, sizes: dict[str, int]) -> list[str] | None:
    """The counters from the fastest, if the scanner's own images have just these groups."""
    groups = [
        (_COUNTER_OF_GROUP.get(name, "set"), int(size))
        for size, name in _GROUP.findall(parameters.text("VisuFGOrderDesc"))
        if int(size) > 1 and name not in _NO_OBJECTS
    ]
    return [counter for counter, _ in groups] if sorted(groups) == sorted(sizes.items()) else None


def _judged_order(measurement: Measurement, objects: Array, sizes: dict[str, int]) -> list[str]:
    """The images of one slice have more alike projections than those of different slices."""
    others: list[str] = [counter for counter in ("contrast", "set", "phase") if counter in sizes]
    if "set" in sizes and "phase" in sizes:
        warn("bruker-order", "pdata/1/visu_pars does not tell the frames from the sets; sets are taken to alternate")
    if "slice" not in sizes or not others:
        return others or list(sizes)
    note("bruker-order", "pdata/1/visu_pars does not give the order of the slices, so it is judged by which are alike")
    profiles = _central_profiles(measurement, objects)

    def spread(position: int) -> float:
        faster = math.prod(sizes[counter] for counter in others[:position])
        return float(profiles.reshape(-1, sizes["slice"], faster, profiles.shape[1]).var(axis=(0, 2)).mean())

    earliest = 1 if "contrast" in sizes else 0  # the echoes of one excitation belong to one slice
    others.insert(min(range(earliest, len(others) + 1), key=spread), "slice")
    return others


def _central_profiles(measurement: Measurement, objects: Array) -> Array:
    """(object, x) magnitudes of the projection through k = 0, each of norm 1."""
    rows = measurement.rows
    distance = np.abs(rows["line"] - rows["centre_line"]) + np.abs(rows["partition"] - rows["centre_partition"])
    nearest = np.flatnonzero(distance == distance.min())
    return measurement.projections(rows[nearest[np.unique(objects[nearest], return_index=True)[1]]])

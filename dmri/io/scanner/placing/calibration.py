"""Calibration-only readouts: which belong to a series, and where they lie on its grid."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import commonest
from dmri.core.notes import note, warn
from dmri.io.scanner.measurement import FREE_COUNTERS, Kind, Measurement
from dmri.io.scanner.placing.centres import settle_echo_centres
from dmri.io.scanner.placing.grid import GridAxis
from dmri.io.scanner.sorting.counters import Selection


def calibration_rows(measurement: Measurement, selection: Selection, z: GridAxis, y: GridAxis) -> Array:
    """The calibration-only readouts of all slices, with lines and partitions numbered like the image's."""
    image, readouts = selection.rows, measurement.rows
    rows: Array = readouts[(readouts["kind"] == Kind.CALIBRATION) & (readouts["first"] < readouts["stop"])]
    for name in ("encoding", "set", "contrast", *FREE_COUNTERS):
        if len(rows):  # a separate scan serves every set and contrast, but is filed under one
            rows = rows[rows[name] == (image[name][0] if image[name][0] in rows[name] else rows[name].min())]
    if not len(rows):
        return rows
    wanted, encodings = selection.encoding, measurement.protocol.encodings
    encoding = encodings[rows["encoding"][0]] if rows["encoding"][0] < len(encodings) else None
    if encoding is None or not np.allclose([encoding.y.fov, encoding.x.fov], [wanted.y.fov, wanted.x.fov], rtol=0.01):
        warn(
            "calibration-left-out",
            "the calibration readouts are left out, since their field of view is not the image's",
        )
        return rows[:0]
    settle_echo_centres(measurement, rows, 0)
    inside = np.ones(len(rows), bool)
    for counter, axis, stated in (("partition", z, encoding.z.centre), ("line", y, encoding.y.centre)):
        own = commonest(rows[f"centre_{counter}"])
        if measurement.protocol.conventions.states_centres and own not in (0, commonest(image[f"centre_{counter}"])):
            stated = own
        elif encoding is wanted or stated is None:
            stated = _block_centre(rows, image, counter, axis.centre)
        rows[counter] += axis.centre - stated
        inside &= (rows[counter] + axis.offset >= 0) & (rows[counter] + axis.offset < axis.size)
    return rows[inside]


def _block_centre(rows: Array, image: Array, counter: str, image_centre: int) -> int:
    """The image's centre, unless the block is a separate scan with a numbering of its own."""
    low, high = int(rows[counter].min()), int(rows[counter].max())
    middle = low + (high - low + 1) // 2
    separate = not (image["kind"] == Kind.IMAGE_AND_CALIBRATION).any()
    from_zero = separate and low == 0 and high < image[counter].max() and middle < image_centre - 1
    if low - 1 <= image_centre <= high + 1 and not from_zero:
        return image_centre
    note(
        "calibration-centred",
        f"the calibration {counter}s {low} to {high} have their own numbering, and are centred on k = 0",
    )
    return middle


def embedded_rows(image: Array, calibration: Array) -> Array:
    """The image readouts that complete the block of calibration-only ones."""

    def places(rows: Array) -> Array:
        return np.asarray((rows["partition"].astype(np.int64) << 32) + rows["line"])

    inside = np.ones(len(image), bool)
    for counter in ("partition", "line"):
        inside &= (image[counter] >= calibration[counter].min()) & (image[counter] <= calibration[counter].max())
    wanted = inside | (image["kind"] == Kind.IMAGE_AND_CALIBRATION)
    embedded: Array = image[wanted & ~np.isin(places(image), places(calibration))]
    return embedded

"""Which readouts are image data, where their flags alone would mislead."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import groups
from dmri.core.notes import warn
from dmri.core.spelling import option
from dmri.io.options import ReadOptions
from dmri.io.scanner.measurement import COUNTERS, PLACE, Kind, Measurement, found_in, is_image
from dmri.io.scanner.sorting.preparation import find_preparation

_SIZES = ["coils", "samples", "encoding"]
_RARE = 0.1  # share of a flagged block that may repeat image readouts, as a few lines of any scan may


def settle_kinds(measurement: Measurement, options: ReadOptions) -> None:
    """Correct the `kind` of the measurement's rows."""
    rows = measurement.rows
    _embed_calibration(measurement)
    index = np.flatnonzero(is_image(rows))
    if options.skip_readouts is not None:
        if 0 < len(index) <= options.skip_readouts:
            raise measurement.error(f"there are {len(index)} image readouts; give {option('skip_readouts')} fewer")
        rows["kind"][index[: options.skip_readouts]] = Kind.SKIPPED
    elif len(index):
        find_preparation(measurement, index, options)
    if np.unique(rows["gain"][is_image(rows)]).size > 1:
        warn("gain", "some readouts ask for a gain correction, which is not applied")


def find_surface_coil_scans(rows: Array) -> None:
    """Tell a scan for surface-coil correction from image readouts that ask for a gain: MRD has one flag for both.

    The flagged readouts before the image's, among them and after them are each judged as a block. One that differs
    in size from the image, or that measures its lines again, is a scan of its own.
    """
    plain = np.flatnonzero(is_image(rows) & ~rows["gain"])
    flagged = np.flatnonzero(rows["gain"] & (rows["kind"] >= Kind.IMAGE_AND_CALIBRATION))
    if not len(plain):
        return
    image = rows[plain]
    for block in (flagged[group] for group in groups(flagged > plain[0], flagged > plain[-1])):
        among = plain[0] < block[0] < plain[-1]
        alike = found_in(rows[block], image, _SIZES)
        flat = np.ptp(image["partition"]) > 0 or not np.ptp(rows["partition"][block])
        if not among and not (alike.all() and flat and found_in(rows[block], image, PLACE).mean() <= _RARE):
            alike[:] = False
        rows["kind"][block[~alike]] = Kind.SURFACE_COIL_CORRECTION


def _embed_calibration(measurement: Measurement) -> None:
    """Calibration lines that were measured within the scan are image data too, though they are not flagged so."""
    rows, mode = measurement.rows, measurement.protocol.calibration_mode
    index = np.flatnonzero(rows["kind"] == Kind.CALIBRATION)
    if not len(index) or mode in ("separate", "external"):
        return
    own, image = rows[index], rows[is_image(rows)]
    alike = found_in(own, image, [*_SIZES, *COUNTERS])
    # A separate scan measures the whole block. An embedded one only fills the gaps between the image's lines.
    if mode in ("embedded", "interleaved") or (alike.all() and not found_in(own, image, PLACE).any()):
        rows["kind"][index[alike]] = Kind.EMBEDDED_CALIBRATION

"""What the header and the sidecar of a NIfTI file add to its images."""

from dataclasses import replace
from typing import Any

import numpy as np

from dmri.core.notes import note
from dmri.io.arrays import Container
from dmri.io.arrays.image_axes import NIFTI_AXES
from dmri.io.images.acquisition import from_sidecar
from dmri.io.images.display import UNKNOWN_POSITION, UNKNOWN_TIMING
from dmri.io.nifti.reading import nifti_geometry
from dmri.io.nifti.sidecar import read_sidecar
from dmri.records import Geometry, Series

_LONGEST_EXCITATION = 0.015  # seconds; a repetition time below this is that of a readout, not of a frame


def with_nifti_header(series: Series, container: Container, axes: tuple[str, ...]) -> Series:
    geometry = nifti_geometry(container, axes)
    description = container.header["description"]
    if UNKNOWN_POSITION in description and geometry.directions is not None and _is_stand_in(geometry):
        geometry = replace(geometry, centres=None, directions=None)
    if UNKNOWN_TIMING in description and geometry.frame_interval == 1:
        geometry = replace(geometry, frame_interval=None)
    sidecar, interval = read_sidecar(container.path), geometry.frame_interval
    converted = "TE=" in description or ("RepetitionTime" in sidecar and sidecar.get("ConversionSoftware") != "dmri")
    if interval and interval < _LONGEST_EXCITATION and converted:
        # dcm2niix writes the sequence's repetition time as the time step, whatever the frames' times were.
        geometry = replace(geometry, frame_interval=None)
        taken = f"the time step of {1000 * interval:.3g} ms was taken as a TR"
        note("frame-interval-unknown", f"{taken}, so the frame interval is unknown", "frame_interval")
    series = replace(series, geometry=geometry, acquisition=from_sidecar(sidecar))
    return _with_sidecar(series, sidecar) if axes[:4] == NIFTI_AXES else series


def _is_stand_in(geometry: Geometry) -> bool:
    """False once another program has placed the images, though it may have kept our description."""
    centres, directions = geometry.placement(1)
    return np.allclose(directions, np.eye(3), atol=1e-5) and np.allclose(centres[0], 0, atol=1e-2)


def _with_sidecar(series: Series, sidecar: dict[str, Any]) -> Series:
    """What the header has no room for. The header wins wherever both speak, since other programs edit only that."""
    geometry, images = series.geometry, series.images
    thickness, order, identifiers = (sidecar.get(key) for key in ("SliceThickness", "SliceIndices", "Identifiers"))
    if isinstance(thickness, int | float) and 0 < thickness < 1e6:
        geometry = replace(geometry, thickness=float(thickness))
    indices = [index for index in order if isinstance(index, int)] if isinstance(order, list) else []
    if len(indices) == series.slice_count and indices != sorted(indices):
        original = sorted(range(len(indices)), key=indices.__getitem__)
        geometry, images = geometry.select(original), images[original]
    identifiers = {key: str(text) for key, text in identifiers.items()} if isinstance(identifiers, dict) else {}
    return replace(series, images=images, geometry=geometry, identifiers=identifiers)

"""What the XML header of a fastMRI file says of its images."""

from typing import Any

from dmri.core.notes import note
from dmri.core.spelling import option
from dmri.io.arrays import Container
from dmri.io.images.acquisition import known_facts
from dmri.io.options import ReadOptions
from dmri.io.scanner.measurement import Axis
from dmri.io.scanner.mrd.header import Header
from dmri.records import Geometry

_ROUNDING = 0.02  # by which the headers' fields of view miss a whole number of pixels


def described_by_header(container: Container, grid_shape: tuple[int, int], options: ReadOptions) -> dict[str, Any]:
    """The fields of a Scan: its images are cropped to the header's recon space, and keep the acquired pixels."""
    header = Header(container.header["ismrmrd_header"].encode(), container.path)
    protocol = header.protocol(keep_identifiers=options.keep_identifiers)
    if not protocol.encodings:
        return {}
    y, x, z = protocol.encodings[0].y, protocol.encodings[0].x, protocol.encodings[0].z
    (ny, dy), (nx, dx) = _cropped(y, grid_shape[0]), _cropped(x, grid_shape[1])
    fields = {
        "image_shape": grid_shape if options.keep_oversampling else (ny, nx),
        "geometry": Geometry(pixel_size=(dy, dx), thickness=z.recon_fov or 1.0),
        "acquisition": known_facts({**protocol.acquisition, "EchoTime": next(iter(protocol.echo_times), None)}),
        "identifiers": protocol.identifiers,
    }
    asked = [min(_recon_pixel(axis) or step, step) for axis, step in ((y, dy), (x, dx))]
    if asked != [dy, dx] and options.interpolate:
        fields["output_grid"] = {"voxel_size": [z.recon_fov or 1.0, *asked]}
    elif asked != [dy, dx]:
        text = f"images keep the acquired {ny} x {nx} pixels; the header asks for {y.recon_size} x {x.recon_size}"
        note("recon-matrix", f"{text}, which {option('interpolate', True)} gives", "interpolate")
    return fields


def _recon_pixel(axis: Axis) -> float | None:
    return axis.recon_fov / axis.recon_size if axis.recon_fov > 0 and axis.recon_size > 0 else None


def _cropped(axis: Axis, size: int) -> tuple[int, float]:
    """(pixels, their size in mm). The recon matrix may ask for interpolation, so the fields of view give the crop."""
    asked = _recon_pixel(axis)
    step = axis.fov / size if axis.fov > 0 else asked or 1.0
    if asked is None or abs(step / asked - 1) <= _ROUNDING:
        return min(axis.recon_size or size, size), asked or step
    return min(max(round(axis.recon_fov / step), 1), size), step

"""What the XML header of a fastMRI file says of its images."""

from dmri.io.arrays import Container
from dmri.io.scanner.mrd.header import Header
from dmri.records import Geometry


def image_space(container: Container, grid_shape: tuple[int, int]) -> tuple[tuple[int, int], Geometry]:
    """(ny, nx) of the reconstruction space, as far as the grid reaches, and its pixel size and thickness."""
    header = Header(container.header["ismrmrd_header"].encode(), container.path)
    encodings = header.protocol(keep_identifiers=False).encodings
    if not encodings:
        return grid_shape, Geometry()
    y, x, z = encodings[0].y, encodings[0].x, encodings[0].z
    ny, nx = (min(axis.recon_size or size, size) for axis, size in zip((y, x), grid_shape, strict=True))
    dy, dx = (axis.recon_fov / axis.recon_size if axis.recon_fov and axis.recon_size else 1.0 for axis in (y, x))
    return (ny, nx), Geometry(pixel_size=(dy, dx), thickness=z.recon_fov or 1.0)

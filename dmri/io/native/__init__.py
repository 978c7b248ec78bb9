"""dmri's own HDF5 files: k-t data and results. docs/reference/file-format.md describes them."""

from dmri.io.native.results import read_series, write_series, write_slices
from dmri.io.native.scans import open_kt, write_scan

__all__ = ["open_kt", "read_series", "write_scan", "write_series", "write_slices"]

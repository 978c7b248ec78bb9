"""The data records that pass between files and the numerics."""

from dmri.records.geometry import Geometry
from dmri.records.scan import Scan
from dmri.records.series import Run, Series

__all__ = ["Geometry", "Run", "Scan", "Series"]

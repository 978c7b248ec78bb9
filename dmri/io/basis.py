"""A temporal basis in a file: an array in any format, or a table of numbers."""

from pathlib import Path

import numpy as np

from dmri.io.arrays import open_container
from dmri.io.detect import recognise
from dmri.io.tables import read_table
from dmri.recon.basis import Basis


def read_basis(path: Path) -> Basis:
    """Axes of length 1 are dropped, so BART's time in dimension 5 and coefficient in 6 give (frame, component)."""
    if kind := recognise(path):
        container = open_container(path, kind)
        return Basis(np.squeeze(container.choose("basis" if "basis" in container.arrays else None).read()), path)
    return Basis(read_table(path).values, path)

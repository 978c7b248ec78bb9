"""Small data and shorthands for the tests of the scanner formats."""

import contextlib

import numpy as np
from support import dense
from support.mrd import header_xml, write_readouts

from dmri.core.errors import InputError
from dmri.io.loading import open_scan
from dmri.io.options import ReadOptions


def random_complex(*shape, seed=0):
    return dense.random_complex(np.random.default_rng(seed), *shape)


def dft(images, axes=(-2, -1), sign=-1):
    """The centred unitary transform, by its definition."""
    for axis in axes:
        index = np.arange(images.shape[axis]) - images.shape[axis] // 2
        matrix = np.exp(sign * 2j * np.pi * np.outer(index, index) / len(index)) / len(index) ** 0.5
        images = np.moveaxis(np.moveaxis(images, axis, -1) @ matrix, -1, axis)
    return images


def blob(shape, offset=(0, 0), width=2.0):
    """A Gaussian spot, `offset` pixels from the centre."""
    y, x = (np.arange(size) - size // 2 - shift for size, shift in zip(shape, offset, strict=True))
    return np.exp(-(y[:, None] ** 2 + x**2) / (2 * width**2))


def opened(path, **options):
    return open_scan(path, ReadOptions(**options))


def written(folder, encoded, parts, **header):
    return write_readouts(folder / "scan.h5", header_xml(encoded, **header), parts)


def count_read(read_damaged, folder, seeds):
    """How many damaged files give a scan. Any failure but our own error passes on."""
    count = 0
    for seed in range(seeds):
        with contextlib.suppress(InputError):
            read_damaged(folder, seed)
            count += 1
    return count


def cautions(record):
    return " | ".join(note for note in record.notes if note.is_warning)


def codes(record, level=None):
    return {note.code for note in record.notes if level in (None, note.level)}

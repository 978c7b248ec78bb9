"""Spikes: single samples that a spark or a loose contact made far too large. Each lays stripes over a whole frame.

True k-space has sharp peaks too, at its centre and wherever the object repeats itself. Those show again in other
frames, in neighbouring readouts or at the opposite point, and a spike does not.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dmri.core.arrays import Array
from dmri.core.parallel import map_tiles
from dmri.records import Scan

_ABOVE_FLOOR = 7.0  # times the median sample. Noise reaches this once in 10^14 samples
_ABOVE_READOUT = 4.0  # times the mean of the samples around it
_AROUND = (3, 4, 5, 6)  # their distances; the receiver's filter spreads a spike over the nearer ones
_ABOVE_WITNESSES = 2.5  # times the largest sample of any other readout at its place, or at the opposite one
_NEAR = 2  # Nyquist cells that count as the same place
_CENTRE = 3  # cells around the centre of k-space, whose own peak may be as sharp as a spike
_FAINT = 0.1  # of the noise energy of one frame
_MOST = 2000  # more peaks than this are a pattern in the data


class Spikes(NamedTuple):
    """Bool ([kz,] frame, y, x) `spoilt` samples. The stripes of `faint` spikes would be lost in the noise."""

    spoilt: Array
    number: int
    faint: bool


def find_spikes(scan: Scan) -> Spikes | None:
    taken = scan.point_mask
    readouts = np.nonzero(taken.any(axis=-1))
    present, sizes = taken[readouts], _sizes(scan)
    live = sizes[sizes > 0]
    floor = float(np.median(live[:: len(live) // 4000 + 1])) if len(live) else 0.0
    peaks, background = _peaks(sizes, present, floor)
    if not peaks.any():
        return None
    cells = _cells(scan, readouts)
    others = present & ~_widened(peaks, min(_AROUND) - 1)
    # The few strong samples clear nearly every true peak, so that most scans need no look at the rest.
    for witnesses, least in (others & (sizes > _ABOVE_FLOOR / _ABOVE_WITNESSES * floor), floor), (others, 0):
        at = np.nonzero(peaks)
        grid = _largest_by_cell(sizes[witnesses], cells[witnesses], cells, least)
        peaks[at] = _unwitnessed(sizes[at], cells[at], at[0], grid)
        if not peaks.any():
            return None
    spoilt = np.zeros(taken.shape, bool)
    spoilt[readouts] = marked = _widened(peaks, min(_AROUND) - 1) & (sizes > 2 * background)
    faint = np.sum((sizes[marked] / floor) ** 2) < _FAINT * present.sum() / scan.frame_count
    return Spikes(spoilt, int((peaks & ~np.roll(peaks, 1, axis=1)).sum()), bool(faint))


def _sizes(scan: Scan) -> Array:
    """(readout, sample) magnitudes in the coil where each is largest, and 0 where there is no sample."""
    taken = scan.point_mask

    def of_frame(frame: tuple[int, ...]) -> Array:
        rows = taken[frame].any(axis=-1)
        return np.asarray(np.abs(scan.kspace[frame][:, rows]).max(axis=0) * taken[frame][rows])

    return np.concatenate(map_tiles(of_frame, np.ndindex(taken.shape[:-2])), dtype=float)


def _peaks(sizes: Array, present: Array, floor: float) -> tuple[Array, Array]:
    """Which samples stand out from their readout, and the level that they stand out from. Lone points do not."""

    def around(values: Array) -> Array:
        padded, length = np.pad(values, ((0, 0), (max(_AROUND),) * 2)), values.shape[1]
        starts = [max(_AROUND) + sign * distance for distance in _AROUND for sign in (-1, 1)]
        return np.asarray(sum(padded[:, start : start + length] for start in starts))

    neighbours = around(present)
    background = np.where(neighbours >= len(_AROUND) - 1, around(sizes) / np.maximum(neighbours, 1), np.inf)
    return (sizes > _ABOVE_FLOOR * floor) & (sizes > _ABOVE_READOUT * background), background


def _cells(scan: Scan, readouts: tuple[Array, ...]) -> Array:
    """(readout, sample, axis) whole Nyquist cells from the centre of k-space, as ([kz,] ky, kx)."""
    if scan.trajectory is None:
        ny, nx = scan.grid_shape
        axes = [readouts[-1][:, None] - ny // 2, np.arange(nx) - nx // 2]
    else:
        axes = list(np.moveaxis(np.rint(scan.trajectory[readouts] * scan.image_shape).astype(int), -1, 0))
    if scan.volume:
        axes.insert(0, readouts[0][:, None] - scan.slice_count // 2)
    return np.stack(np.broadcast_arrays(*axes), axis=-1, dtype=np.int32)


def _largest_by_cell(sizes: Array, cells: Array, all_cells: Array, least: float) -> Array:
    """A grid with the centre of k-space in its middle and a margin, holding each cell's largest size or `least`."""
    reach = np.array([np.abs(all_cells[..., axis]).max() + _NEAR for axis in range(cells.shape[1])])
    grid = np.full(2 * reach + 1, float(least))
    np.maximum.at(grid.ravel(), np.ravel_multi_index(tuple((cells + reach).T), grid.shape), sizes)
    return grid


def _unwitnessed(sizes: Array, cells: Array, readouts: Array, grid: Array) -> Array:
    """Which peaks have nothing like them nearby, in the `grid` of the other samples or among the other peaks."""
    middle = np.array(grid.shape) // 2
    witness = np.zeros(len(sizes))
    for offset, sign in itertools.product(np.ndindex((2 * _NEAR + 1,) * grid.ndim), (1, -1)):
        witness = np.maximum(witness, grid[*(middle + sign * cells + offset - _NEAR).T])
    # The strongest ordinary sample lies beside the true centre, even in a scan that is wrongly centred.
    centres = np.array([middle, np.unravel_index(grid.argmax(), grid.shape)]) - middle
    central = (np.abs(cells[:, None] - centres).max(axis=-1) <= _CENTRE).any(axis=1)
    alone = (witness > 0) & (sizes > _ABOVE_WITNESSES * witness) & ~central
    if alone.sum() > _MOST:
        return np.zeros(len(sizes), bool)
    for index in np.flatnonzero(alone):
        same, opposite = (np.abs(cells - sign * cells[index]).max(axis=1) <= _NEAR for sign in (1, -1))
        fellows = opposite | (same & (readouts != readouts[index]))
        alone[index] = sizes[index] > _ABOVE_WITNESSES * sizes[fellows].max(initial=0)
    return np.asarray(alone)


def _widened(marks: Array, reach: int) -> Array:
    """(readout, sample) marks, with `reach` more samples on each side."""
    wide = marks.copy()
    for distance in range(1, reach + 1):
        wide[:, distance:] |= marks[:, :-distance]
        wide[:, :-distance] |= marks[:, distance:]
    return wide

"""The phase that flow encoding adds even where nothing moves: from Maxwell terms, and from eddy currents.

Both functions take `product`, the (slice, frame, y, x) encoded images times the conjugate of the reference.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from dmri.core.arrays import Array
from dmri.records import Geometry

# The scanner's x, y and z, as signed axes of the patient's L, P and S counted from 1.
_SCANNER_AXES = {
    "HFS": (1, -2, -3),
    "HFP": (-1, 2, -3),
    "FFS": (-1, -2, 3),
    "FFP": (1, 2, 3),
    "HFDL": (-2, -1, -3),
    "HFDR": (2, 1, -3),
    "FFDL": (2, -1, 3),
    "FFDR": (-2, 1, 3),
}
_TISSUE = 0.15  # of bright tissue's magnitude; below it, phase is mostly noise
_STILL = 2.0  # times the variation over time of the steadier pixels, which is their noise
_OUTLIER = 4.685  # robust standard deviations at which a pixel loses all say: Tukey's usual constant
_PASSES = 12
_MOST_PIXELS = 20_000  # ample for ten coefficients
_PIXELS_A_TERM = 10
# A second order follows noise where still tissue is scarce, so it must leave clearly less than the first.
_CLEARLY_LESS = 0.95


def maxwell_phase(coefficients: Sequence[float], geometry: Geometry, shape: Sequence[int], position: str) -> Array:
    """(slice, y, x) radians: 2 pi (c0 z^2 + c1 (x^2 + y^2) + c2 x z + c3 y z), in metres from the isocentre.

    `position` is the patient's, as in DICOM. Where it is unknown, the patient's axes stand for the scanner's.
    """
    slices, ny, nx = shape
    centres, directions = geometry.placement(slices)
    rows, columns = ((np.arange(n) - n // 2) * step for n, step in zip((ny, nx), geometry.pixel_size, strict=True))
    along_x, along_y = (directions[:, axis].T[:, :, None, None] for axis in (0, 1))
    patient = (centres.T[:, :, None, None] + along_x * columns + along_y * rows[:, None]) / 1000
    x, y, z = (np.sign(axis) * patient[abs(axis) - 1] for axis in _SCANNER_AXES.get(position, (1, 2, 3)))
    return np.asarray(2 * np.pi * np.tensordot(coefficients, [z * z, x * x + y * y, x * z, y * z], 1))


def eddy_phase(product: Array) -> Array | None:
    """(slice, y, x) radians: a polynomial of order 1 or 2 through still tissue. None if there is too little of that.

    Tissue is still if its phase hardly changes over time. Steady flow passes that test, and is left out as an outlier.
    """
    mean, size = product.mean(axis=1), np.abs(product).mean(axis=1)
    tissue = size > _TISSUE**2 * np.percentile(size, 99)
    if not tissue.any():
        return None
    # The standard deviation of the phase, times the magnitude: noise makes that the same in all still tissue.
    variation = np.sqrt(np.maximum(size - np.abs(mean), 0))
    still = tissue & (variation <= _STILL * np.percentile(variation[tissue], 40) + 1e-3 * np.sqrt(size))
    axes = [(np.arange(n) - n // 2) / n for n in mean.shape]
    coordinates = [grid for grid in np.meshgrid(*axes, indexing="ij", sparse=True) if grid.size > 1]
    first = [np.ones(1), *coordinates]
    second = [*first, *(a * b for a, b in itertools.combinations_with_replacement(coordinates, 2))]
    if still.sum() < _PIXELS_A_TERM * len(second):
        return None

    chosen = tuple(index[:: -(-len(index) // _MOST_PIXELS)] for index in np.nonzero(still))
    design = np.stack([np.broadcast_to(term, mean.shape)[chosen] for term in second], axis=1)
    plane, plane_spread = _robust_fit(design[:, : len(first)], mean[chosen], [0.0, *_slopes(mean * still)])
    curved, curved_spread = _robust_fit(design, mean[chosen], [*plane, *np.zeros(len(second) - len(first))])
    best = curved if curved_spread < _CLEARLY_LESS * plane_spread else plane
    return np.broadcast_to(sum(weight * term for weight, term in zip(best, second, strict=False)), mean.shape)


def _slopes(values: Array) -> list[float]:
    """Of the phase across the field of view along each axis, from neighbours, so that wraps do no harm."""
    along = (np.moveaxis(values, axis, 0) for axis, size in enumerate(values.shape) if size > 1)
    return [len(lines) * float(np.angle(np.vdot(lines[:-1], lines[1:]))) for lines in along]


def _robust_fit(design: Array, values: Array, start: Sequence[float]) -> tuple[Array, float]:
    """Coefficients c with angle(values) near design @ c, whose first column is 1; and the spread of what is left."""
    weights = np.array(start)
    weights[0] += np.angle(np.sum(np.exp(1j * (np.angle(values) - design @ weights))))
    for _ in range(_PASSES):
        left = np.angle(values * np.exp(-1j * (design @ weights)))
        spread = 1.4826 * float(np.median(np.abs(left))) + 1e-9  # a Gaussian's deviation, from its median
        say = np.maximum(1 - (left / (_OUTLIER * spread)) ** 2, 0)
        weights += np.linalg.lstsq(design * say[:, None], left * say)[0]
    return weights, spread

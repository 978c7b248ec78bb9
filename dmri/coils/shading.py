"""The shading of surface coils, estimated from the image that they shade.

Within one tissue, brightness changes only by shading; between tissues it jumps. So a smooth field is fitted to the
small steps of the image's logarithm from pixel to pixel, and the large ones are ignored.
"""

import itertools

import numpy as np

from dmri.core.arrays import Array

_DEGREE = 4  # of the polynomial; enough for a coil on each side of the body
_SIDE = 48  # pixels along each axis that are fitted, about
_AIR = 0.04  # of the image's 99th percentile; below it there is only noise
_TEXTURE = 0.1  # a step of the logarithm that is larger is likely an edge
_ROUNDS = 12
_MOST_GAIN = 5.0  # either way; more would only show noise


def shading_gain(magnitude: Array) -> Array:
    """The smooth float32 gain that evens out a ([z,] y, x) image. It is 1 for the median pixel of the body."""
    from numpy.polynomial.legendre import legvander

    body = magnitude > _AIR * np.quantile(magnitude, 0.99)
    degrees = [min(_DEGREE, size // 4) for size in magnitude.shape]
    bases = [legvander(np.linspace(-1, 1, size), degree) for size, degree in zip(magnitude.shape, degrees, strict=True)]
    powers = [each for each in itertools.product(*(range(degree + 1) for degree in degrees)) if sum(each) <= _DEGREE]
    coarse = tuple(slice(None, None, max(size // _SIDE, 1)) for size in magnitude.shape)
    if body[coarse].sum() < 10 * len(powers):
        return np.ones(magnitude.shape, np.float32)

    def term(power: tuple[int, ...], at: tuple[slice, ...]) -> Array:
        factors = np.ix_(*(basis[part, degree] for basis, part, degree in zip(bases, at, power, strict=True)))
        return np.asarray(np.prod(np.broadcast_arrays(*factors), axis=0))

    logs = np.log(np.where(body, magnitude, np.nan)[coarse].astype(float))
    table = np.stack([logs, *(term(power, coarse) for power in powers)], axis=-1)
    steps = np.concatenate([np.diff(table, axis=axis).reshape(-1, len(powers) + 1) for axis in range(logs.ndim)])
    steps = steps[np.isfinite(steps[:, 0])]
    factors = np.zeros(len(powers))
    for _ in range(_ROUNDS):
        weighted = steps[:, 1:].T / (1 + ((steps[:, 0] - steps[:, 1:] @ factors) / _TEXTURE) ** 2) ** 2
        factors = np.linalg.lstsq(weighted @ steps[:, 1:], weighted @ steps[:, 0], rcond=1e-6)[0]
    everywhere = (slice(None),) * logs.ndim
    field = np.asarray(sum(factor * term(power, everywhere) for factor, power in zip(factors, powers, strict=True)))
    field = field.clip(*np.quantile(field[body], [0.002, 0.998])) - np.median(field[body])
    return np.asarray(np.exp(-field).clip(1 / _MOST_GAIN, _MOST_GAIN), np.float32)

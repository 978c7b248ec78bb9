"""Maps that were faded towards zero, as `bart ecalib -S` fades them in air and in the lungs.

The strength of a map, its norm over the coils, says how the coils shade the image, and the image is divided by it.
A fade is no shading: the data do not share it, so dividing by it would turn faint tissue and noise into bright rings.
"""

import numpy as np

from dmri.coils.channels import NEGLIGIBLE
from dmri.core.arrays import Array

_PLATEAU = 0.97  # of the greatest strength; maps that are this strong over much of the image were normalised
_PLATEAU_SHARE = 0.25  # of the maps' energy. Coils shade smoothly, so only a few pixels come so near their peak
_BELOW_PLATEAU = 0.9  # ESPIRiT's eigenvalues stay above this inside the body
_STEEPEST = 15.0  # e-folds across the field of view; a small loop coil falls off at about 10
_FALLEN = 0.5  # a fall that is too steep counts as a fade once it has gone this far, which rough maps do not
_WEAKEST = 0.02  # of the upper quartile: no scan has enough signal to be amplified by more
_REACH = 0.03  # of the field of view: how far the strength at the rim of a fade is carried into it


def fade_of(strength: Array) -> Array | None:
    """The factor, from 0 to 1, by which ([z,] y, x) `strength` has been faded; None if it has not.

    It is infinite where the strength is negligible, so that maps divided by it are zero there.
    """
    strength = strength / strength.max()
    live = strength > NEGLIGIBLE
    if strength[live].min() >= _BELOW_PLATEAU:
        return None
    if np.sum(strength[strength > _PLATEAU] ** 2) > _PLATEAU_SHARE * np.sum(strength**2):
        shading = np.maximum(strength, _BELOW_PLATEAU)
    else:
        shading = np.maximum(_bridged(strength, live), _WEAKEST * np.quantile(strength[live], 0.75))
    fade = np.where(live, strength / shading, np.inf).astype(np.float32)
    return fade if fade.min() < 0.99 else None


def _bridged(strength: Array, live: Array) -> Array:
    """`strength`, carried level across the places where it falls faster than any coil's."""
    logs = np.log(np.maximum(strength, NEGLIGIBLE), dtype=float)
    shortfall = logs - _envelope(logs)
    fallen = live & (shortfall < np.log(_FALLEN))
    if not fallen.any():
        return strength
    steep = shortfall < -1e-6
    sound = live & ~steep
    level = np.exp(_spread(sound * logs) / _spread(sound))
    return np.where(steep & (_spread(fallen) > 0.01), np.maximum(level, strength), strength)


def _envelope(logs: Array) -> Array:
    """The lowest function above `logs` whose slope along each axis is at most `_STEEPEST`."""
    for axis, size in enumerate(logs.shape):
        lines, ramp = np.moveaxis(logs, axis, -1), np.arange(size) * _STEEPEST / size
        rising = np.maximum.accumulate(lines + ramp, axis=-1) - ramp
        falling = np.maximum.accumulate((lines - ramp)[..., ::-1], axis=-1)[..., ::-1] + ramp
        logs = np.moveaxis(np.maximum(rising, falling), -1, axis)
    return logs


def _spread(values: Array) -> Array:
    """A local mean, with weights that fall exponentially and so reach everywhere."""
    for axis, size in enumerate(values.shape):
        weights = np.exp(-np.abs(np.arange(size) - np.arange(size)[:, None]) / (_REACH * size))
        values = np.moveaxis(np.moveaxis(values, axis, -1) @ (weights / weights.sum(axis=0)), -1, axis)
    return values

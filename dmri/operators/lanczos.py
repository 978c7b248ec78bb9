"""The norm of an operator that can only be applied."""

import math
from collections.abc import Callable

import numpy as np

from dmri.core.arrays import Array

_STEPS = 10
_MARGIN = 1.05  # the steps approach the eigenvalue from below


def largest_eigenvalue(apply: Callable[[Array], Array], start: Array) -> float:
    """An upper estimate for a Hermitian map, by Lanczos steps from a random `start`."""
    vector = start * np.float32(1 / math.sqrt(np.vdot(start, start).real))
    before, length = np.zeros_like(vector), 0.0
    tridiagonal = np.zeros((_STEPS + 1, _STEPS + 1))
    for step in range(_STEPS):
        rest = apply(vector) - length * before
        tridiagonal[step, step] = along = float(np.vdot(vector, rest).real)
        rest -= along * vector
        tridiagonal[step + 1, step] = length = math.sqrt(np.vdot(rest, rest).real)
        if length <= 1e-4 * along or not length:
            break
        before, vector = vector, rest * (1 / length)
    return _MARGIN * float(np.linalg.eigvalsh(tridiagonal[:-1, :-1])[-1])

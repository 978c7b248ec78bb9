"""How far a matrix is from the optimum of |A Z - y|^2 / 2 + weight |Z|_*."""

import numpy as np

from dmri.core.arrays import Array
from dmri.operators.base import Operator


def lower_bound(operator: Operator, measurements: Array, weight: float, matrix: Array) -> float:
    """A value that the objective cannot go below, and that meets it as `matrix` nears the optimum.

    It is the dual objective Re <u, y> - |u|^2 / 2 at the residual u = y - A Z, scaled so that |A^H u|_2 <= weight.
    """
    residual = measurements - operator.forward(matrix)
    pull = float(np.linalg.norm(operator.adjoint(residual), 2))
    dual = residual.astype(np.result_type(residual, np.float64)) * (weight / max(pull, weight))
    return float(np.vdot(dual, measurements - dual / 2).real)

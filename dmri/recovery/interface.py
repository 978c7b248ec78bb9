"""The public functions of matrix recovery."""

from typing import Any

from numpy.typing import ArrayLike

from dmri.core.notes import warn
from dmri.core.options import takes
from dmri.recovery.inputs import from_entries, from_measurements
from dmri.recovery.records import Recovery, RecoveryOptions
from dmri.recovery.solve import solve


@takes(RecoveryOptions)
def recover(A: Any, y: ArrayLike, shape: tuple[int, int] | None = None, **options: Any) -> Recovery:
    """Recover a low-rank matrix Z, real or complex, from N linear measurements y of it.

        by default:   minimise |Z|_*  subject to  A Z = y
        with sigma:   minimise |Z|_*  subject to  |A Z - y|^2 <= N sigma^2
        with weight:  minimise |A Z - y|^2 / 2 + weight |Z|_*

    Args:
        A: a dmri operator; or an array, sparse array or SciPy LinearOperator of shape (N, rows * columns) that acts on
            the column-stacked matrix, `Z.ravel("F")`.
        y: (N,), or in the shape that a dmri operator gives.
        shape: (rows, columns) of Z. A dmri operator knows it.
        {options}

    Returns:
        The matrix, in the precision of the input, and how the run went. A run that fails to converge also warns.

    Raises:
        InputError: a ValueError, for wrong shapes, values that are not finite, or no observations.
    """
    checked = RecoveryOptions(**options)
    return solve(*from_measurements(A, y, shape), checked)


@takes(RecoveryOptions)
def complete(observed: Any, mask: ArrayLike | None = None, **options: Any) -> Recovery:
    """Fill in the missing entries of a low-rank matrix. The options and the result are those of `recover`.

    Args:
        observed: (rows, columns). NaN marks a missing entry, as do the masked entries of a masked array and the
            entries that a sparse array does not store.
        mask: (rows, columns), true where an entry is observed. The values elsewhere are ignored.
    """
    checked = RecoveryOptions(**options)
    operator, measurements = from_entries(observed, mask)
    if mask is None and not (checked.sigma or checked.weight) and measurements.size == operator.shape[1]:
        warn("nothing-missing", "no entry is missing, and zeros count as observed; give a mask, or mark gaps with NaN")
    return solve(operator, measurements, checked)

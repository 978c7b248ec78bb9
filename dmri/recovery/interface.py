"""The public functions of matrix recovery."""

from typing import Any

from numpy.typing import ArrayLike

from dmri.core.notes import Note, emit_warnings
from dmri.recovery.inputs import from_entries, from_measurements, probe
from dmri.recovery.records import Callback, Method, Options, Recovery
from dmri.recovery.solve import cautions, solve


def recover(
    A: Any,
    y: ArrayLike,
    shape: tuple[int, int] | None = None,
    *,
    p: float = 1.0,
    sigma: float | None = None,
    weight: float | None = None,
    method: Method = "split-bregman",
    tolerance: float | None = None,
    max_iterations: int | None = None,
    callback: Callback | None = None,
) -> Recovery:
    """Recover a low-rank matrix Z, real or complex, from N linear measurements y of it.

        by default:   minimise |Z|_*  subject to  A Z = y
        with sigma:   minimise |Z|_*  subject to  |A Z - y|^2 <= N sigma^2
        with weight:  minimise |A Z - y|^2 / 2 + weight |Z|_*

    Args:
        A: a dmri operator; or an array, sparse array or SciPy LinearOperator of shape (N, rows * columns) that acts on
            the column-stacked matrix, `Z.ravel("F")`.
        y: (N,), or in the shape that a dmri operator gives.
        shape: (rows, columns) of Z. A dmri operator knows it.
        p: from 0 to 1. Below 1 the shrinkage is non-convex: it needs fewer measurements but promises no optimum.
        sigma: root mean square of the noise in one measurement.
        weight: of the nuclear norm in the penalised form. For "svt", its threshold.
        method: "split-bregman"; "paper", the algorithm as Gogna, Shukla and Majumdar print it; or their baselines
            "svt" and "fpc".
        tolerance: of the method's stopping rule. For "split-bregman" it bounds the relative change of Z and its
            relative distance from low rank: 1e-10 for the exact form in double precision, otherwise 1e-6.
        max_iterations: for "split-bregman", 1000 by default, or 2000 with p < 1.
        callback: gets a copy of Z after each iteration, and stops the run by returning true.

    Returns:
        The matrix, in the precision of the input, and how the run went. A run that fails to converge also warns.

    Raises:
        InputError: a ValueError, for wrong shapes, values that are not finite, or no observations.
    """
    options = Options(p, sigma, weight, method, tolerance, max_iterations, callback)
    operator, measurements = from_measurements(A, y, shape)
    emit_warnings(probe(operator))
    result = solve(operator, measurements, options)
    emit_warnings(cautions(result, options))
    return result


def complete(
    observed: Any,
    mask: ArrayLike | None = None,
    *,
    p: float = 1.0,
    sigma: float | None = None,
    weight: float | None = None,
    method: Method = "split-bregman",
    tolerance: float | None = None,
    max_iterations: int | None = None,
    callback: Callback | None = None,
) -> Recovery:
    """Fill in the missing entries of a low-rank matrix. The options and the result are those of `recover`.

    Args:
        observed: (rows, columns). NaN marks a missing entry, as do the masked entries of a masked array and the
            entries that a sparse array does not store.
        mask: (rows, columns), true where an entry is observed. The values elsewhere are ignored.
    """
    options = Options(p, sigma, weight, method, tolerance, max_iterations, callback)
    operator, measurements = from_entries(observed, mask)
    if mask is None and not (sigma or weight) and measurements.size == operator.shape[1]:
        text = "no entry is missing, and zeros count as observed; give a mask, or mark gaps with NaN"
        emit_warnings([Note("nothing-missing", text, "warning")])
    emit_warnings(probe(operator))
    result = solve(operator, measurements, options)
    emit_warnings(cautions(result, options))
    return result

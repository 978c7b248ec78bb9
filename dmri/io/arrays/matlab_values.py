"""The arrays of numbers inside what SciPy gives for a MATLAB variable: structs, cells, objects and sparse matrices."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.io.arrays.stored import Index, StoredArray, fetch_whole

# What damage raises, besides the errors of any parser. SciPy meets an unknown class of matrix with a NameError.
SCIPY_ERRORS = (TypeError, LookupError, ArithmeticError, RecursionError, NameError, StopIteration)


def by_name(arrays: Iterable[StoredArray]) -> dict[str, StoredArray]:
    return {array.name: array for array in arrays if array.name and array.size}


def plain_arrays_in(value: Any, name: str) -> Iterator[StoredArray]:
    """An array itself, or the fields of a single struct."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "biufc":
        yield StoredArray.of(value, name)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from plain_arrays_in(value.flat[0][field], f"{name}.{field}")


def all_arrays_in(value: Any, name: str) -> Iterator[StoredArray]:
    """Elements count from 1, down the columns. Where they are arrays of one shape, they are also given as one."""
    if hasattr(value, "toarray"):
        yield _sparse(value, name)
    elif not isinstance(value, np.ndarray) or not (value.dtype.hasobject or value.dtype.names):
        yield from plain_arrays_in(value, name)
    elif not value.dtype.names:
        yield from _elements(value, name, name + "{", "}")
    elif value.size == 1:
        for field in value.dtype.names:
            yield from all_arrays_in(value.flat[0][field], f"{name}.{field}")
    else:
        for field in value.dtype.names:
            yield from _elements(value[field], f"{name}.{field}", f"{name}(", f").{field}")


def _elements(values: Array, name: str, before: str, after: str) -> Iterator[StoredArray]:
    """Each element is named by its number, between `before` and `after`."""
    names = [f"{before}{number}{after}" for number in range(1, values.size + 1)]
    found = [list(all_arrays_in(*pair)) for pair in zip(values.ravel("F"), names, strict=True)]
    whole = [arrays[0] for arrays, own in zip(found, names, strict=True) if arrays and arrays[0].name == own]
    yield from with_stack(name, values.shape, whole, [array for arrays in found for array in arrays])


def with_stack(
    name: str, layout: tuple[int, ...], elements: Sequence[StoredArray], arrays: Sequence[StoredArray]
) -> list[StoredArray]:
    """`arrays`; and if the `elements` agree, one array with their axes and then the long ones of their `layout`."""
    counts = tuple(size for size in layout if size > 1)
    if not counts or len(elements) != np.prod(counts) or len({array.shape for array in elements}) > 1:
        return list(arrays)
    own, dtype = elements[0].shape, np.result_type(*{array.dtype for array in elements})
    numbers = np.arange(len(elements)).reshape(counts, order="F")

    def fetch(index: Index) -> Array:
        chosen = numbers[index[len(own) :]]
        parts = np.stack([elements[number].fetch(index[: len(own)]) for number in chosen.ravel().tolist()], axis=-1)
        return parts.reshape(*parts.shape[:-1], *chosen.shape)

    stack = StoredArray(name=name, shape=(*own, *counts), dtype=dtype, fetch=fetch)
    return [stack, *(replace(array, is_piece=True) for array in arrays)]


def _sparse(matrix: Any, name: str) -> StoredArray:
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # or a bad index would write outside the dense array
    shape, dtype = tuple(map(int, matrix.shape)), matrix.dtype.newbyteorder("=")
    fetch = fetch_whole(matrix.toarray, f"the sparse matrix {name!r}", shape[0] * shape[1] * dtype.itemsize)
    return StoredArray(name=name, shape=shape, dtype=dtype, fetch=fetch)

"""Grouping the rows of a table by equal keys, without a loop over the rows."""

import numpy as np

from dmri.core.arrays import Array


def groups(*keys: Array) -> list[Array]:
    """The indices of the rows that agree in every key, in order of the keys and then of the rows."""
    order, starts = _runs(keys)
    return np.split(order, starts[1:]) if len(order) else []


def occurrences(*keys: Array) -> Array:
    """For each row, how many earlier rows agree with it in every key."""
    order, starts = _runs(keys)
    counts = np.empty(len(order), int)
    counts[order] = np.arange(len(order)) - np.repeat(starts, np.diff(starts, append=len(order)))
    return counts


def labels(*keys: Array) -> Array:
    """For each row a number from 0, which it shares with the rows that agree with it in every key."""
    order, starts = _runs(keys)
    numbers = np.empty(len(order), int)
    numbers[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
    return numbers


def commonest(values: Array) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _runs(keys: tuple[Array, ...]) -> tuple[Array, Array]:
    keys = tuple(key for key in keys if (key != key[:1]).any()) or keys[:1]  # most counters are constant
    order = np.lexsort(keys[::-1])
    starts = np.arange(len(order)) == 0
    for key in keys:
        ordered = key[order]
        starts[1:] |= ordered[1:] != ordered[:-1]
    return order, np.flatnonzero(starts)

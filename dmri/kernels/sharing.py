"""Running one kernel on all threads. They share out its work in compiled code, and so never queue for the GIL."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dmri import kernels
from dmri.core.parallel import available_cores, map_tiles


def call_shared(name: str, count: int, *arguments: Any, scratch: Sequence[int] = ()) -> None:
    """Call a kernel that `take`s `count` items from the `Queue` that is its first argument.

    Threads start at places of their own, as in `map_tiles`. Each thread's call ends with buffers of its own, of the
    sizes in `scratch`. Results must be kept by item, so that they do not depend on which thread took which.
    """
    claimed, places = np.zeros(count, np.int32), min(count, available_cores())

    def help_out(place: int) -> None:
        if not claimed.all():
            queue = kernels.struct(claimed, count, count * place // places, 0)
            kernels.call(name, queue, *arguments, *kernels.scratch(*scratch))

    map_tiles(help_out, range(places))

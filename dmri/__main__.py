"""The `dmri` process: settings that only a whole program may choose, and then the command."""

import ctypes
import gc
import os
import sys

# Imports make many objects and no garbage. With Python's own threshold, searching them takes a tenth of the start-up.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
# For glibc's mallopt: M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, with their values. Temporary arrays then reuse memory,
# where they would be handed back to the system and cleared again each time.
_ALLOCATOR = {-1: 64 << 20, -3: 32 << 20}


def run() -> int:
    # dmri holds BLAS to one thread anyway. Told so before NumPy loads, OpenBLAS starts none that spin on every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting in _ALLOCATOR.items():
            mallopt(*setting)
    from dmri.cli import main

    code = main()
    gc.freeze()  # so that Python does not search them on its way out either
    return code


if __name__ == "__main__":
    sys.exit(run())

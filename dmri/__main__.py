"""The `dmri` process: settings that only a whole program may choose, and then the command."""

import gc
import os
import sys

# Imports make many objects and no garbage. With Python's own threshold, searching them takes a tenth of the start-up.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def run() -> int:
    # dmri holds BLAS to one thread anyway. Told so before NumPy loads, OpenBLAS starts none that spin on every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from dmri.cli import main

    code = main()
    gc.freeze()  # so that Python does not search them on its way out either
    return code


if __name__ == "__main__":
    sys.exit(run())

"""What a process pays to run one small kernel as C and through Numba, in CPU seconds. Numba must be installed.

The kernel is the solver's restart of its target, called 40 times on a series of 192 x 192 x 20.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ARRAYS = """import numpy as np
matrix, previous, target = np.ones((3, 20, 192 * 192), np.complex64)
squares = np.zeros((20, 2))
"""
IN_C = """from dmri import kernels
for _ in range(40):
    kernels.call("restart_target", np.array([0, 20], np.int32), 192 * 192, matrix, previous, 0.4, target, squares)
"""
IN_NUMBA = """import numba
@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def restart(matrix, previous, momentum, target, squares):
    for column in range(len(matrix)):
        size = moved = np.float32(0)
        for at in range(matrix.shape[1]):
            value, change = matrix[column, at], matrix[column, at] - previous[column, at]
            target[column, at] = value + momentum * change
            size, moved = size + value * value, moved + change * change
        squares[column, 0], squares[column, 1] = size, moved
for _ in range(40):
    restart(matrix.view("f4"), previous.view("f4"), np.float32(0.4), target.view("f4"), squares)
"""


def cpu_seconds(program: Path) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, program], check=True, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"})
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    print("| Kernel | First run | Later runs |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, code in (("C", IN_C), ("Numba", IN_NUMBA)):
            program = Path(folder, f"in_{name}.py")
            program.write_text(ARRAYS + code)
            first, *later = (cpu_seconds(program) for _ in range(4))
            print(f"| {name} | {first:.2f} | {statistics.median(later):.2f} |")


if __name__ == "__main__":
    main()

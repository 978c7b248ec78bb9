"""Time every phantom and pattern at 256 x 256 x 30, beside a default reconstruction of that size."""

import time
from collections.abc import Callable
from functools import partial

import dmri
from dmri.sampling.patterns import PATTERNS
from phantoms import PHANTOMS

SIZE, FRAMES = 256, 30


def seconds(work: Callable[[], object]) -> float:
    """The quicker of two runs, by the clock."""
    times = []
    for _ in range(2):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


if __name__ == "__main__":
    scan = dmri.simulate("cine", shape=SIZE, frames=FRAMES)
    reconstruction = seconds(partial(dmri.reconstruct, scan))
    print(f"{'reconstruction':20} {reconstruction:6.2f} s")
    jobs: dict[str, Callable[[], object]] = {name: partial(make, SIZE, FRAMES) for name, make in PHANTOMS.items()}
    jobs["cine, breathing"] = partial(PHANTOMS["cine"], SIZE, FRAMES, breathing=12)
    jobs |= {name: partial(dmri.pattern, name, shape=SIZE, frames=FRAMES) for name in PATTERNS}
    for name, job in jobs.items():
        taken = seconds(job)
        print(f"{name:20} {taken:6.2f} s  {taken / reconstruction:5.2f} of a reconstruction")

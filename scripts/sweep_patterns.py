"""Which pattern and acceleration will do? Simulate each pair, reconstruct it, and plot the error."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import dmri
from phantoms import PHANTOMS

PATTERNS = ("variable-density", "lattice", "golden-ratio", "vista", "poisson-disc", "radial-golden")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-o", "--output", type=Path, default=Path("sweep.png"))
parser.add_argument("--phantom", choices=PHANTOMS, default="cine")
parser.add_argument("--patterns", nargs="+", default=PATTERNS)
parser.add_argument("--accel", nargs="+", type=float, default=(4, 8, 12, 16))
parser.add_argument("--size", type=int, default=128)
parser.add_argument("--frames", type=int, default=20)
arguments = parser.parse_args()

phantom = PHANTOMS[arguments.phantom](arguments.size, arguments.frames)
figure = Figure(figsize=(6.4, 4.2), layout="constrained")
axes = figure.subplots()
for name in arguments.patterns:
    delivered, errors = [], []
    for accel in arguments.accel:
        sampling = dmri.pattern(name, shape=arguments.size, frames=arguments.frames, accel=accel)
        scan = dmri.simulate(phantom, pattern=sampling)
        delivered.append(sampling.acceleration)
        errors.append(dmri.compare(dmri.reconstruct(scan), scan).nrmse)
        print(f"{name:18} acceleration {delivered[-1]:5.2f}  NRMSE {errors[-1]:.4f}", flush=True)
    axes.plot(delivered, errors, marker="o", label=name)

title = f"{arguments.phantom}, {arguments.size} x {arguments.size}, {arguments.frames} frames"
axes.set(title=title, xlabel="acceleration", ylabel="NRMSE", ylim=(0, None))
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(arguments.output, dpi=110)

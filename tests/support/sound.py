"""Scans with nothing wrong, of which dmri must not warn. Each takes a seed, and gives a Scan and its options."""

from dataclasses import replace
from functools import partial

import dmri
from dmri.sampling.patterns import PATTERNS
from phantoms import PHANTOMS

_USUAL = {"shape": 64, "frames": 12, "coils": 6, "accel": 4}
_VARIANTS = {
    "no noise": {"noise": 0},
    "much noise": {"noise": 0.15},
    "one coil": {"coils": 1},
    "two coils": {"coils": 2},
    "one frame": {"frames": 1, "accel": 2, "calibration": 16},
    "full sampling": {"accel": 1},
    "acceleration 8": {"accel": 8, "frames": 16, "shape": 96},
    "partial Fourier": {"partial_fourier": 0.65},
    "correlated noise": {"noise": 0.04, "noise_correlation": 0.6},
    "deep breathing": {"breathing": 20},
    "deep breathing on spokes": {"breathing": 20, "pattern": "radial-golden"},
    "not square": {"shape": (45, 70)},
}


def simulated(phantom, options, simulation, seed):
    """The maps are left to be estimated, which is the harder case."""
    scan = dmri.simulate(phantom, seed=seed, **_USUAL | simulation)
    return replace(scan, maps=None), options


def gated(gate, seed):
    scan = dmri.simulate("cine", shape=48, coils=6, duration=12, tr=8, seed=seed)
    return replace(dmri.load(scan, gate=gate, phases=10), maps=None), {}


SOUND = {
    **{
        f"{phantom}, {pattern}": partial(simulated, phantom, {}, {"pattern": pattern})
        for phantom in PHANTOMS
        for pattern in PATTERNS
    },
    **{
        f"{phantom}, {name}": partial(simulated, phantom, {}, variant)
        for phantom in ("cine", "perfusion")
        for name, variant in _VARIANTS.items()
    },
    **{
        f"perfusion, model {model}": partial(simulated, "perfusion", {"model": model}, {})
        for model in ("global", "local-tv", "low-rank-sparse", "temporal-tv", "temporal-fourier", "sense")
    },
    **{f"cine, gated by {gate}": partial(gated, gate) for gate in ("ecg", "self")},
    "cine, a learned basis": partial(simulated, "cine", {"basis": 4}, {}),
    "perfusion, a learned basis on spokes": partial(simulated, "perfusion", {"basis": 4}, {"pattern": "radial-golden"}),
}

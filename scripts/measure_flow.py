"""The figures of docs/methods/flow.md, on simulations. Coil maps are estimated throughout.

velocity   peak velocity and flow of the flow phantom against the truth
together   sets and echoes solved together, against each solved alone with the same coil maps and effort
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import dmri
import phantoms
from dmri.core.arrays import Array
from dmri.core.frames import FrameAxis
from dmri.recon.solve import FLOW_EFFORT
from phantoms.flow import FlowPhantom

ACCEL = 4
ARTERIES = ("ascending aorta", "descending aorta")
ECHO_TIMES = (1.2, 2.4, 3.6, 4.8)  # ms
FAT_SHIFT = -0.44  # kHz, at 3 T


def errors(found: Array, truth: FlowPhantom) -> Iterator[tuple[float, float, float]]:
    """For each artery, in percent: of the fastest pixel in the beat, of the peak flow, and of the volume a beat."""
    for name in ARTERIES:
        ours, true = (velocity * truth.region(name) for velocity in (found, truth.velocity))
        peak_flow = np.abs(ours.sum(axis=(1, 2))).max() / np.abs(true.sum(axis=(1, 2))).max()
        yield (
            100 * (np.abs(ours).max() / np.abs(true).max() - 1),
            100 * (peak_flow - 1),
            100 * (ours.sum() / true.sum() - 1),
        )


def velocity(size: int, frames: int, seeds: list[int]) -> None:
    rows: list[tuple[float, float, float]] = []
    for seed in seeds:
        scan = dmri.simulate("flow", shape=size, frames=frames, accel=ACCEL, seed=seed)
        found = dmri.velocity(dmri.reconstruct(scan, estimate_maps=True, threads=1)).images
        rows += errors(found, phantoms.flow(size, frames, seed=seed))
    for name, each in zip(("peak velocity", "peak flow", "volume a beat"), np.transpose(rows), strict=True):
        print(f"{name}: mean error {each.mean():+.1f}%, worst {max(each, key=abs):+.1f}%", flush=True)


def echoes(size: int, frames: int, seed: int) -> dmri.Series:
    """The cine phantom with T2* from 10 to 40 ms, a field that is off by up to about 100 Hz, and fat."""
    phantom = phantoms.cine(size, frames, seed=seed)
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    field = np.tensordot(0.04 * np.random.default_rng(seed).normal(size=5), [y, x, x * y, x * x, y * y], 1)
    frequency = field + FAT_SHIFT * phantom.region("fat")
    decay = 10 + 30 * np.minimum(np.abs(phantom.images) / np.percentile(np.abs(phantom.images), 99), 1)
    images = np.concatenate(
        [phantom.images * np.exp(time * (2j * np.pi * frequency - 1 / decay)) for time in ECHO_TIMES]
    )
    axes = (FrameAxis("contrast", len(ECHO_TIMES)), FrameAxis("time", frames))
    return dmri.Series(images.astype(np.complex64), frame_axes=axes)


def alone(scan: dmri.Scan, maps: Array | None) -> Array:
    effort = FLOW_EFFORT if scan.frame_axes[0].name == "set" else 1.0  # as much as the joint run gets
    steps = zip(*(np.split(array, scan.frame_axes[0].size) for array in (scan.kspace, scan.mask)), strict=True)
    return np.concatenate(
        [dmri.reconstruct(dmri.Scan(kspace, mask, maps), effort=effort, threads=1).images for kspace, mask in steps]
    )


def both_ways(scan: dmri.Scan) -> tuple[dmri.Series, dmri.Series]:
    joint = dmri.reconstruct(scan, estimate_maps=True, threads=1)
    return joint, replace(joint, images=alone(scan, joint.maps))


def together(size: int, frames: int, seeds: list[int]) -> None:
    speeds = []
    magnitudes: dict[str, list[list[float]]] = {"the same lines": [], "lines of their own": []}
    for seed in seeds:
        truth = phantoms.flow(size, frames, seed=seed)
        lumen = np.any([truth.region(name) for name in ARTERIES], axis=0)
        results = both_ways(dmri.simulate("flow", shape=size, frames=frames, accel=ACCEL, seed=seed))
        speeds.append([np.sqrt(np.mean((dmri.velocity(one).images - truth.velocity)[lumen] ** 2)) for one in results])

        subject = echoes(size, frames // 2, seed)
        own = dmri.simulate(subject, accel=ACCEL, seed=seed)
        first = dmri.simulate("cine", shape=size, frames=frames // 2, accel=ACCEL, seed=seed).mask
        same = dmri.simulate(subject, pattern=np.tile(first, (len(ECHO_TIMES), 1)), frames=own.frame_count, seed=seed)
        for rows, scan in zip(magnitudes.values(), (same, own), strict=True):
            rows.append([dmri.compare(one.images, subject.images).nrmse for one in both_ways(scan)])
    print("flow at {}, RMS error in the aortas: together {:.2f} cm/s, alone {:.2f}".format(ACCEL, *np.mean(speeds, 0)))
    for name, rows in magnitudes.items():
        print(
            "echoes at {} on {}, NRMSE: together {:.4f}, alone {:.4f}".format(ACCEL, name, *np.mean(rows, 0)),
            flush=True,
        )


def main() -> None:
    parts = {"velocity": velocity, "together": together}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--size", type=int, default=112)
    parser.add_argument("--frames", type=int, default=16)
    parser.add_argument("--seeds", type=int, nargs="+", default=[21, 22, 23])
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.size, arguments.frames, arguments.seeds)


if __name__ == "__main__":
    main()

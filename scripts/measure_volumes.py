"""What 3-D series gain from solving neighbouring planes together, against --no-join-planes. Coil maps are estimated.

The subject is a body of random ellipsoids, some of which beat. CINE_STACK adds real thick slices: an .npz file whose
`images` are (slice, frame, y, x).
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

import dmri
from dmri.core.arrays import Array, fftc, to_casorati
from dmri.operators.noncartesian import NonCartesian
from phantoms import coil_maps

FRAMES, COILS, NOISE = 10, 6, 0.025


def body(shape: tuple[int, int, int], voxel: tuple[float, float, float], rng: np.random.Generator) -> Array:
    """(z, frame, y, x) of a field of view that the `voxel` sizes give in mm. Each voxel is the mean of eight."""
    axes = [
        ((np.arange(2 * size) - size) * step / 2).astype(np.float32) for size, step in zip(shape, voxel, strict=True)
    ]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    images = np.full((FRAMES, *points.shape[:-1]), 0.3, np.float32)
    for radii in sorted(np.exp(rng.uniform(np.log(4), np.log(45), (50, 3))), key=np.prod, reverse=True):
        centre, turn = rng.uniform(-70, 70, 3), np.linalg.qr(rng.normal(size=(3, 3)))[0]
        distance = np.linalg.norm((points - centre) @ (turn / radii), axis=-1)
        beat = np.sin(2 * np.pi * (np.arange(FRAMES) / FRAMES + rng.random())) * rng.uniform(0, 0.25)
        for image, swelling, level in zip(images, beat, rng.uniform(0.1, 1) * (1 + beat / 2), strict=True):
            image[distance < 1 + swelling] = level
    texture = gaussian_filter(rng.normal(size=points.shape[:-1]), 5 / np.array(voxel))
    inside = np.hypot(points[..., 1], points[..., 2]) < 0.9 * axes[1].max()
    factor = inside * (1 + 0.08 * texture / texture.std()) * np.exp(1j * points @ [0.004, 0.006, 0.01])
    fine = (images * factor.astype(np.complex64)).reshape(FRAMES, shape[0], 2, shape[1], 2, shape[2], 2)
    return np.asarray(fine.mean(axis=(2, 4, 6)).swapaxes(0, 1))


def scanned(truth: Array, radial: bool, rng: np.random.Generator) -> dmri.Scan:
    """Readouts along x at acceleration 8, or a stack of 13 golden-angle spokes a frame."""
    nz, _, ny, nx = truth.shape
    maps = (
        coil_maps((ny, nx), COILS)[None]
        * np.exp(np.outer(np.linspace(-0.5, 0.5, nz), np.cos(np.arange(COILS) * 2)))[..., None, None]
    )
    maps = (maps / np.linalg.norm(maps, axis=1, keepdims=True)).astype(np.complex64)
    trajectory: Any = None
    mask: Any = None
    if radial:
        trajectory = dmri.pattern("radial-golden", shape=(ny, nx), frames=FRAMES, spokes=13).trajectory
        slices = zip(truth, maps, strict=True)
        kspace = fftc(
            np.stack([NonCartesian(trajectory, (ny, nx), own).forward(to_casorati(one)) for one, own in slices]), (0,)
        )
    else:
        cells = dmri.pattern("poisson-disc", shape=(nz, ny), frames=FRAMES, accel=8).cells
        mask = cells.swapaxes(0, 1)
        kspace = fftc(truth[:, :, None] * maps[:, None], (0, 3, 4))
    kspace = kspace + NOISE * (rng.normal(size=kspace.shape) + 1j * rng.normal(size=kspace.shape))
    return dmri.Scan(kspace, mask, trajectory=trajectory, image_shape=(ny, nx), volume=True)


def report(label: str, truth: Array, radial: bool, rng: np.random.Generator) -> None:
    scan, figures = scanned(truth, radial, rng), []
    for join in (False, True):
        start = time.process_time()
        images = dmri.reconstruct(scan, join_planes=join, threads=1).images
        figures += [dmri.compare(images, truth).nrmse, time.process_time() - start]
    print("{}: NRMSE {:.4f} alone ({:.1f} s), {:.4f} together ({:.1f} s)".format(label, *figures), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("stack", metavar="CINE_STACK", nargs="?", type=Path)
    parser.add_argument("--seed", type=int, default=31)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    report("Cartesian, 2.5 mm voxels", body((32, 48, 32), (2.5, 2.5, 2.5), rng), False, rng)
    report("stack of stars, 2.5 mm pixels, 5 mm slices", body((8, 64, 64), (5, 2.5, 2.5), rng), True, rng)
    if arguments.stack:
        images = np.load(arguments.stack)["images"][:, : 2 * FRAMES : 2, 64:192, 64:192].astype(np.float32)
        images = images.reshape(*images.shape[:2], 64, 2, 64, 2).mean(axis=(3, 5))
        report("stack of stars, real cine slices", (images / np.percentile(images, 99)).astype(np.complex64), True, rng)


if __name__ == "__main__":
    main()

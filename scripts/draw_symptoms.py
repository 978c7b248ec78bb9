"""Draw the pictures of docs/symptoms.md: for each symptom a spoilt result, and beside it the remedied one.

python scripts/draw_symptoms.py [NAME ...]
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import dmri
import phantoms
from dmri.core.arrays import Array, fftc, to_casorati

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images" / "symptoms"
SIZE, FRAMES, COILS = 112, 12, 8
SHOWN = 4  # a frame in systole
ZOOM, GAP = 2, 6
Pair = tuple[Array, Array]


def solved(scan: dmri.Scan, **options: Any) -> Array:
    return np.asarray(np.abs(dmri.reconstruct(scan, threads=1, **options).images[SHOWN]))


@cache
def simulated(phantom: str = "cine", shape: int | tuple[int, int] = SIZE, **options: Any) -> Any:
    return dmri.simulate(phantom, shape=shape, frames=FRAMES, coils=COILS, **options)


def lines() -> Any:
    return replace(simulated(pattern="golden-ratio", accel=4), maps=None, reference=None)


def spokes() -> Any:
    return simulated(pattern="radial-golden", spokes=21)


@cache
def sound(scan_of: Callable[[], dmri.Scan]) -> Array:
    return solved(scan_of())


def measured_along(trajectory: Array, images: Array, maps: Array) -> Array:
    operator = dmri.NonCartesian(trajectory.clip(-0.5, 0.5), images.shape[-2:], maps)
    return operator.forward(to_casorati(images))


def ghosts() -> Pair:
    tall = simulated("cine", (SIZE + 40, SIZE), accel=1)
    seen = tall.reference[:, None] * tall.maps
    folded = seen[:, :, 20:-20].copy()
    folded[:, :, :20] += seen[:, :, -20:]
    folded[:, :, -20:] += seen[:, :, :20]
    rows = np.arange(SIZE)
    noise = 0.01 * np.abs(folded).max() * np.random.default_rng(0).standard_normal((*folded.shape, 2)) @ [1, 1j]
    scan = dmri.Scan(fftc(folded) + noise, np.tile((rows % 3 == 0) | (np.abs(rows - SIZE // 2) < 12), (FRAMES, 1)))
    return solved(scan, map_sets=1), solved(scan, map_sets=2)


def streaks() -> Pair:
    wide, trajectory = simulated("abdomen", SIZE * 3 // 2, accel=1, breathing=0), spokes().trajectory
    scan = dmri.Scan(
        measured_along(trajectory, wide.reference, wide.maps), trajectory=trajectory, image_shape=(SIZE, SIZE)
    )
    return solved(scan, enlarge_grid=False), solved(scan)


def halo() -> Pair:
    scan = spokes()
    steps = scan.trajectory[:, :, 1:2] - scan.trajectory[:, :, :1]
    scan = replace(scan, kspace=measured_along(scan.trajectory + steps * [0.5, 1.1], scan.reference, scan.maps))
    return solved(scan, correct_delays=False), solved(scan)


def swirl() -> Pair:
    other = dmri.pattern("radial-tiny-golden", shape=SIZE, frames=FRAMES, spokes=21).trajectory
    return solved(replace(spokes(), trajectory=other, maps=None), enlarge_grid=False), sound(spokes)


def stripes() -> Pair:
    scan = lines()
    kspace, line = scan.kspace.copy(), np.flatnonzero(scan.mask[SHOWN])[7]
    kspace[SHOWN, :, line, 44] += 0.5 * np.abs(kspace).max()
    scan = replace(scan, kspace=kspace)
    return solved(scan, remove_spikes=False), solved(scan)


def blur() -> Pair:
    return solved(lines(), smoothness=500), sound(lines)


def aliasing() -> Pair:
    return solved(simulated(accel=28, calibration=2)), sound(lines)


def turned() -> Pair:
    return solved(replace(lines(), kspace=lines().kspace.conj())), sound(lines)


def corners() -> Pair:
    signs = (-1) ** np.add.outer(np.arange(SIZE), np.arange(SIZE))
    return solved(replace(lines(), kspace=lines().kspace * signs)), sound(lines)


def holes() -> Pair:
    maps = simulated(pattern="golden-ratio", accel=4).maps
    inside = np.hypot(*(np.indices((SIZE, SIZE)) / SIZE - 0.5)) < 0.52
    return solved(replace(lines(), maps=maps * inside)), sound(lines)


def shading() -> Pair:
    falloff = np.exp(-1.2 * np.linspace(-1, 1, SIZE) + 0.6 * np.linspace(-1, 1, SIZE) ** 2)
    seen = simulated(accel=1).reference[:, None] * phantoms.coil_maps((SIZE, SIZE), COILS)
    scan = dmri.Scan(fftc(seen * falloff), lines().mask)
    return solved(scan), solved(scan, correct_shading=True)


def save(name: str, pair: Pair) -> None:
    """Each picture has its own window, as a viewer would give it."""
    left, right = (np.clip(image / np.quantile(image, 0.995), 0, 1) for image in pair)
    picture = np.hstack([left, np.ones((SIZE, GAP // ZOOM)), right])
    image = Image.fromarray(np.rint(255 * picture).astype(np.uint8))
    image.resize((ZOOM * image.width, ZOOM * image.height), Image.Resampling.BICUBIC).save(FOLDER / f"{name}.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the scans are spoilt on purpose
    FOLDER.mkdir(exist_ok=True)
    for draw in (ghosts, streaks, halo, swirl, stripes, blur, aliasing, turned, corners, holes, shading):
        if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
            save(draw.__name__, draw())

"""Phantoms for testing methods: a dynamic Shepp-Logan head, and a series of exactly known rank."""

from dataclasses import replace

import numpy as np

from phantoms.canvas import Canvas, ellipse
from phantoms.grid import Shape, checked_shape, points, smooth_noise
from phantoms.heart import cine
from phantoms.imaging import Tissue, photograph
from phantoms.phantom import Phantom
from phantoms.physiology import Bolus

_FIELD_OF_VIEW = 240.0  # mm
_SECONDS = 30.0

# Shepp and Logan's ellipses (1974), with y pointing down: tissue, centre, half axes, degrees.
_ELLIPSES = (
    ("scalp", 0, 0.69, 0.92, 0),
    ("brain", 0.0184j, 0.6624, 0.874, 0),
    ("enhancing", -0.35j, 0.21, 0.25, 0),
    ("ventricles", 0.22, 0.11, 0.31, 18),
    ("ventricles", -0.22, 0.16, 0.41, -18),
    ("oscillating", -0.1j, 0.046, 0.046, 0),
    ("oscillating", 0.1j, 0.046, 0.046, 0),
    ("vessels", -0.08 + 0.605j, 0.046, 0.023, 0),
    ("vessels", 0.606j, 0.023, 0.023, 0),
    ("vessels", 0.06 + 0.605j, 0.023, 0.046, 0),
)


def shepp_logan(shape: int | Shape = 192, frames: int = 24, *, seed: int = 0) -> Phantom:
    """The Shepp-Logan head with texture. The ventricles pulse, and the small ellipses enhance or oscillate."""
    shape = checked_shape(shape, frames)
    canvas = Canvas(shape, np.random.default_rng(seed))
    for tissue, centre, half_width, half_height, degrees in _ELLIPSES:
        canvas.fill(tissue, ellipse(centre, half_width, half_height, degrees))
    cycle = np.arange(frames) / frames
    bolus = Bolus(cycle * _SECONDS, arrival=3, rise=5)
    tissues = {
        "air": Tissue(0),
        "scalp": Tissue(1.0, 0.1, 1.0),
        "brain": Tissue(0.35, 0.15),
        "ventricles": Tissue(0.08, 0.15, -0.4),
        "enhancing": Tissue(0.42 + bolus.tissue(1.2, 10), 0.12, 0.2),
        "oscillating": Tissue(0.65 + 0.25 * np.sin(6 * np.pi * cycle), 0.05),
        "vessels": Tissue(0.45 + 0.6 * bolus.blood(), 0.05, 0.5),
    }
    position = points(canvas.shape)
    bulge = -0.16 * position * np.exp(-((np.abs(position) / 0.5) ** 4))
    return photograph(
        canvas,
        tissues,
        lambda frame: bulge * np.float32(np.sin(2 * np.pi * cycle[frame])),
        shape=shape,
        frames=frames,
        seconds=_SECONDS,
        field_of_view=_FIELD_OF_VIEW,
    )


def low_rank(shape: int | Shape = 192, frames: int = 24, *, seed: int = 0, rank: int = 5) -> Phantom:
    """The still chest, lit by `rank` pairs of a map and a curve, so that its Casorati matrix has exactly that rank.

    The first pair is the anatomy, constant in time. Each further one is the anatomy under a random field, with a
    cosine in time that is half a cycle faster than the last.
    """
    shape = checked_shape(shape, frames)
    most = min(frames, shape[0] * shape[1])
    if not 1 <= rank <= most:
        raise ValueError(f"the rank is {rank}, but this size and frame count allow 1 to {most}; change one of them")
    still, rng = cine(shape, 1, seed=seed), np.random.default_rng([seed, 1])
    fields = [smooth_noise(rng, shape, 6 + order) * 0.2 / order**0.75 for order in range(1, rank)]
    maps = still.images * np.array([np.ones(shape, np.float32), *fields])
    cosines = np.cos(np.pi * np.outer(np.arange(frames) + 0.5, np.arange(rank)) / frames)
    images = np.tensordot(cosines.astype(np.float32), maps, 1)
    curves = {}
    for name, signal in still.curves.items():
        region = still.region(name)[0]
        change = [field[region].mean() if region.any() else 0 for field in fields]
        curves[name] = signal * (cosines @ [1, *change])
    labels = np.repeat(still.labels, frames, axis=0)
    return replace(still, images=images, labels=labels, curves=curves, frame_interval=_SECONDS / frames)

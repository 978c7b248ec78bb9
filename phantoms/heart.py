"""The cardiac phantoms: a cine, and first-pass perfusion."""

import numpy as np

from phantoms.chest import FIELD_OF_VIEW, Chest
from phantoms.grid import Shape, checked_shape
from phantoms.imaging import Tissue, photograph
from phantoms.organs import enhancing_tissues
from phantoms.phantom import Phantom
from phantoms.physiology import Bolus, contraction, enhanced, inspiration

_BEAT_SECONDS = 0.9
_REAL_TIME_FRAMES_PER_BEAT = 20
_PERFUSION_SECONDS = 40.0

# Balanced SSFP: blood, fat and fluid are bright.
_CINE_TISSUES = {
    "air": Tissue(0),
    "gas": Tissue(0.03, 0.4),
    "skin": Tissue(0.35, 0.2, 0.6),
    "fat": Tissue(0.76, 0.15, 2.3),
    "muscle": Tissue(0.19, 0.2),
    "bone": Tissue(0.05, 0.3),
    "marrow": Tissue(0.33, 0.25, 2.0),
    "lung": Tissue(0.035, 0.5),
    "liver": Tissue(0.27, 0.1, 0.15),
    "portal vein": Tissue(0.6, 0.2, 0.3),
    "spleen": Tissue(0.38, 0.07, 0.1),
    "kidney cortex": Tissue(0.42, 0.08),
    "kidney medulla": Tissue(0.55, 0.1),
    "bowel": Tissue(0.26, 0.2),
    "chyme": Tissue(0.55, 0.2, -0.3),
    "myocardium": Tissue(0.23, 0.1),
    "papillary muscle": Tissue(0.27, 0.12),
    "right wall": Tissue(0.28, 0.15),
}


def cine(
    shape: int | Shape = 192, frames: int = 24, *, seed: int = 0, breathing: float = 0.0, held: float = 0.0
) -> Phantom:
    """A short-axis cine with bright blood, in which the wall thickens and twists as the ventricles contract.

    In a breath-hold the frames span one heartbeat. With `breathing`, the diaphragm's travel in mm, they run in real
    time at 20 to a beat, or span one beat if there are fewer. `held` is the depth of a breath-hold, in mm.
    """
    shape, rng = checked_shape(shape, frames), np.random.default_rng(seed)
    beats = max(1, frames / _REAL_TIME_FRAMES_PER_BEAT) if breathing else 1
    phase = np.arange(frames) / frames * beats
    squeeze, breath = contraction(phase), inspiration(phase * _BEAT_SECONDS, breathing, rng, held)
    speed = np.abs(contraction(phase + 0.03) - contraction(phase - 0.03)) / 0.26
    chest = Chest(shape, rng)
    blood = {
        "left ventricle": Tissue(0.95 + 0.05 * speed, 0.04, 0.25, flow=0.025 + 0.05 * speed),
        "right ventricle": Tissue(0.9 + 0.05 * speed, 0.06, 0.4, flow=0.025 + 0.05 * speed),
        "artery": Tissue(0.7 - 0.15 * squeeze),
        "lung vessels": Tissue(0.17 + 0.06 * squeeze, 0.45),
    }
    return photograph(
        chest.canvas,
        _CINE_TISSUES | blood,
        lambda frame: chest.motion(squeeze[frame], breath[frame]),
        shape=shape,
        frames=frames,
        seconds=beats * _BEAT_SECONDS,
        field_of_view=FIELD_OF_VIEW,
        shading=chest.shading,
    )


def perfusion(
    shape: int | Shape = 192, frames: int = 40, *, seed: int = 0, breathing: float = 0.0, held: float = 0.0
) -> Phantom:
    """Forty seconds of first-pass perfusion: the right ventricle, lungs, left ventricle, then the myocardium.

    The tissue "defect", in the inferolateral wall, enhances late and weakly. `breathing` is the diaphragm's travel in
    mm, and `held` the depth of a breath-hold.
    """
    shape, rng = checked_shape(shape, frames), np.random.default_rng(seed)
    times = np.arange(frames) / frames * _PERFUSION_SECONDS
    breath = inspiration(times, breathing, rng, held)
    chest = Chest(shape, rng, defect=True)
    venous, arterial = Bolus(times, arrival=3, rise=4), Bolus(times, arrival=8.5, rise=5)
    wall = Tissue(enhanced(0.11, arterial.tissue(0.42, 8, delay=1.5)), 0.08)
    heart = {
        "right ventricle": Tissue(enhanced(0.1, 1.15 * venous.blood()), 0.04, 0.3, flow=0.04),
        "lung vessels": Tissue(0.45 * enhanced(0.1, venous.blood(delay=2.5)), 0.4),
        "lung": Tissue(0.025 + 0.12 * venous.tissue(1, 2, delay=1.5), 0.4),
        "left ventricle": Tissue(enhanced(0.1, arterial.blood()), 0.03, 0.2, flow=0.025),
        "myocardium": wall,
        "papillary muscle": wall,
        "right wall": wall,
        "defect": Tissue(enhanced(0.11, arterial.tissue(0.3, 22, delay=3)), 0.08),
    }
    return photograph(
        chest.canvas,
        enhancing_tissues(arterial) | heart,
        lambda frame: chest.motion(0.45, breath[frame]),
        shape=shape,
        frames=frames,
        seconds=_PERFUSION_SECONDS,
        field_of_view=FIELD_OF_VIEW,
        shading=chest.shading,
    )

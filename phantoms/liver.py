"""The abdominal phantom: a coronal slice, with the patient's right on the left of the image."""

import numpy as np

from phantoms.canvas import Canvas, ellipse, inset, outline
from phantoms.grid import Array, Shape, blur, checked_shape, points, ramp
from phantoms.imaging import Tissue, photograph
from phantoms.organs import body_wall, bowel, enhancing_tissues, kidney
from phantoms.phantom import Phantom
from phantoms.physiology import Bolus, enhanced, inspiration

_FIELD_OF_VIEW = 400.0  # mm
_SECONDS = 100.0


def abdomen(
    shape: int | Shape = 192, frames: int = 32, *, seed: int = 0, breathing: float = 12.0, held: float = 0.0
) -> Phantom:
    """A hundred seconds of contrast-enhanced imaging in free breathing: arteries, kidneys and spleen, then the liver.

    The tissue "lesion", in the liver, enhances early and washes out. `breathing` is the diaphragm's travel in mm,
    and `held` the depth of a breath-hold.
    """
    shape, rng = checked_shape(shape, frames), np.random.default_rng(seed)
    times = np.arange(frames) / frames * _SECONDS
    breath = inspiration(times, breathing, rng, held) * 2 / _FIELD_OF_VIEW
    canvas = Canvas(shape, rng)
    free = _paint(canvas)
    position = points(canvas.shape)
    descent = ramp(blur(free, 0.03), 0.25, 1) * ramp(position.imag, -1.3, -0.6) * ramp(position.imag, 1.6, -0.3)
    field = (-1j * descent - 0.15 * position.real).astype(np.complex64)
    arterial = Bolus(times, arrival=12, rise=8)
    own = {
        "lung": Tissue(0.025 + 0.06 * arterial.blood(delay=-3), 0.45),
        "lung vessels": Tissue(0.4 * enhanced(0.12, arterial.blood(delay=-3)), 0.4),
        "hepatic vein": Tissue(enhanced(0.11, arterial.tissue(1.4, 22, delay=22)), 0.08, 0.2),
        "lesion": Tissue(enhanced(0.17, arterial.tissue(0.8, 6, delay=3)), 0.18),
        "disc": Tissue(0.14, 0.15),
    }
    return photograph(
        canvas,
        enhancing_tissues(arterial) | own,
        lambda frame: field * np.float32(breath[frame]) if breathing or held else None,
        shape=shape,
        frames=frames,
        seconds=_SECONDS,
        field_of_view=_FIELD_OF_VIEW,
        shading=ramp(np.abs(position.imag), 1.04, 0.75) * (0.9 + 0.3 * position.real**2),
    )


def _paint(canvas: Canvas) -> Array:
    """Paint the anatomy at end expiration, and return where it is free to move."""
    side = [(0.86, -1.4), (0.88, -0.8), (0.88, -0.3), (0.84, 0.15), (0.81, 0.55), (0.86, 0.95), (0.86, 1.4)]
    skin = outline((0, -1.7), *side, (0, 1.7), *((-x, y) for x, y in reversed(side)))
    ribs = np.linspace(0.115, 0.265, 7)
    cavity = canvas.inside(body_wall(canvas, canvas.uneven(skin, 0.005), np.concatenate([ribs, 1 - ribs])))
    wall = canvas.labels.copy()
    canvas.paint("bowel", canvas.strands(cells=34, width=0.2), ["fat"])
    for centre in (-0.5 + 0.75j, 0.5 + 0.7j):
        bowel(canvas, ellipse(centre, 0.14, 0.33), 18)
    _paint_lungs(canvas)
    _paint_organs(canvas)
    _paint_midline(canvas)
    canvas.labels[~cavity] = wall[~cavity]
    return np.asarray(cavity & ~canvas.inside(ellipse(0.6j, 0.13, 1.0)))


def _paint_lungs(canvas: Canvas) -> None:
    canvas.paint("muscle", points(canvas.shape).imag < -0.5, ["fat", "bowel"])
    for side, dome in ((-1, -0.62), (1, -0.55)):
        corners = [(0.13, -1.3), (0.8, -1.3), (0.76, -0.2), (0.62, dome + 0.14), (0.38, dome), (0.15, dome + 0.05)]
        lung = outline(*((side * x, y) for x, y in corners))
        canvas.fill("muscle", inset(lung, -0.015))
        canvas.fill("lung", lung)
        for reach in (0.14 + 0.02j, 0.07 + 0.11j):
            canvas.vessels("lung vessels", side * 0.15 - 0.95j, complex(side * reach.real, reach.imag), 0.011, ["lung"])
    canvas.paint("lung", canvas.speckles(cells=50, level=0), ["lung vessels"])
    canvas.paint("lung vessels", canvas.speckles(cells=120, level=2.3), ["lung"])


def _paint_organs(canvas: Canvas) -> None:
    liver = outline(
        (-0.38, -0.605), (-0.12, -0.54), (0.14, -0.47), (0.2, -0.38), (0.0, -0.24), (-0.16, -0.1), (-0.38, 0.0),
        (-0.54, 0.2), (-0.64, 0.24), (-0.68, -0.1), (-0.62, -0.45),
    )  # fmt: skip
    canvas.fill("liver", canvas.uneven(liver, 0.004))
    canvas.vessels("hepatic vein", -0.1 - 0.52j, -0.14 + 0.06j, 0.014, ["liver"])
    for reach in (-0.15 - 0.04j, -0.15 + 0.06j, 0.05 - 0.1j):
        canvas.vessels("portal vein", -0.14 - 0.19j, reach, 0.016, ["liver"])
    canvas.paint("liver", canvas.speckles(cells=30, level=0.5), ["portal vein", "hepatic vein"])
    canvas.paint("portal vein", canvas.speckles(cells=100, level=2.4), ["liver"])
    canvas.fill("lesion", canvas.uneven(ellipse(-0.48 - 0.36j, 0.055, 0.05), 0.003))
    stomach = outline((0.24, -0.44), (0.36, -0.52), (0.46, -0.44), (0.42, -0.26), (0.28, -0.13), (0.16, -0.18))
    canvas.fill("bowel", stomach)
    canvas.fill("chyme", inset(stomach, 0.03 + canvas.wobble(0.009, 26)))
    canvas.fill("gas", canvas.uneven(ellipse(0.36 - 0.45j, 0.055, 0.035), 0.004), within=["chyme"])
    spleen = outline(
        (0.5, -0.46), (0.61, -0.38), (0.68, -0.15), (0.65, 0.08), (0.56, 0.03), (0.52, -0.13), (0.46, -0.22)
    )
    canvas.fill("spleen", canvas.uneven(spleen, 0.004))
    kidney(canvas, -0.36 + 0.3j, 0.5, 14, hilum=1)
    kidney(canvas, 0.37 + 0.2j, 0.52, -14, hilum=-1)


def _paint_midline(canvas: Canvas) -> None:
    """The lumbar spine curves into the slice low down, and the aorta leaves it there."""
    for side in (-1, 1):
        psoas = outline(*((side * x, y) for x, y in [(0.1, 0.25), (0.19, 0.5), (0.31, 1.0), (0.2, 1.2), (0.1, 0.8)]))
        canvas.fill("muscle", psoas)
    canvas.paint(
        "fat", canvas.strands(cells=70, width=0.1, rows=7) & canvas.inside(ellipse(0.8j, 0.3, 0.5)), ["muscle"]
    )
    for y in (0.48, 0.66, 0.84, 1.02):
        corners = [(-0.1, -0.06), (0, -0.062), (0.1, -0.06), (0.088, 0), (0.1, 0.06), (0, 0.062), (-0.1, 0.06)]
        vertebra = 1j * y + outline(*corners, (-0.088, 0))
        canvas.fill("disc", ellipse(1j * (y - 0.09), 0.105, 0.032))
        canvas.fill("bone", inset(vertebra, -0.007))
        canvas.fill("marrow", vertebra)
    canvas.fill("hepatic vein", canvas.uneven(ellipse(-0.085 + 0.06j, 0.042, 0.29, 1), 0.003))
    canvas.vessels("artery", 0.05 + 0.1j, 0.17 + 0.05j, 0.013, ["fat", "bowel"])
    canvas.vessels("artery", 0.03 + 0.14j, -0.22 + 0.08j, 0.012, ["fat", "bowel"])
    aorta = outline(
        (0.0, -1.2), (0.11, -1.2), (0.11, -0.7), (0.1, -0.3), (0.085, 0.1), (0.04, 0.34), (-0.005, 0.1), (0.0, -0.3),
        (0.0, -0.7),
    )  # fmt: skip
    canvas.fill("muscle", inset(aorta, -0.01))
    canvas.fill("artery", aorta)

"""Parts of the body that more than one phantom shows."""

import numpy as np

from phantoms.canvas import AROUND, Canvas, ellipse, inset
from phantoms.grid import Array
from phantoms.imaging import Tissue
from phantoms.physiology import Bolus, enhanced


def body_wall(canvas: Canvas, skin: Array, rib_places: Array) -> Array:
    """Paint skin, fat, muscle and ribs, and return the outline of the cavity, which is left as fat.

    `rib_places` are fractions of the way round the outline.
    """
    fat_depth = 0.06 + canvas.wobble(0.011)
    canvas.fill("skin", skin)
    canvas.fill("fat", inset(skin, 0.011))
    canvas.paint("skin", canvas.strands(cells=44, width=0.16), ["fat"])
    canvas.fill("muscle", inset(skin, fat_depth))
    for depth in (0.035, 0.07):
        sheet = inset(skin, fat_depth + depth + canvas.wobble(0.007, 14))
        thickness = 0.002 + canvas.wobble(0.005, 22)
        canvas.paint("fat", canvas.inside(sheet) & ~canvas.inside(inset(sheet, thickness)))
    cavity = inset(skin, 0.185)
    path = inset(skin, 0.155)
    places = (rib_places * len(path)).astype(int)
    slopes = np.degrees(np.angle(path[(places + 2) % len(path)] - path[places - 2]))
    ribs = [ellipse(path[place], 0.042, 0.022, slope) for place, slope in zip(places, slopes, strict=True)]
    canvas.fill("bone", *ribs)
    canvas.fill("marrow", *(inset(rib, 0.009) for rib in ribs))
    canvas.fill("fat", cavity)
    return cavity


def kidney(canvas: Canvas, centre: complex, length: float, degrees: float, hilum: int) -> None:
    """Paint cortex, pyramids and sinus fat. `hilum` is -1 if it opens to the left of the image, or 1."""
    turn = np.exp(1j * np.radians(degrees)) * length / 2

    def placed(curve: Array) -> Array:
        return np.asarray(centre + turn * (hilum * curve.real + 1j * curve.imag))

    bean = ellipse(0, 0.58, 1) - 0.2 * np.exp(-((np.angle(np.exp(1j * AROUND)) / 0.4) ** 2))
    canvas.fill("fat", inset(placed(bean), -0.018), within=["bowel", "chyme", "muscle"])
    canvas.fill("kidney cortex", placed(canvas.uneven(bean, 0.015)))
    angles = np.radians(np.linspace(68, 292, 7) + canvas.rng.normal(0, 4, 7))
    pyramids = [ellipse(0.3 * np.cos(a) + 0.64j * np.sin(a), 0.16, 0.1, np.degrees(a)) for a in angles]
    canvas.fill("kidney medulla", *(placed(canvas.uneven(pyramid, 0.012, 3)) for pyramid in pyramids))
    canvas.fill("fat", placed(canvas.uneven(ellipse(0.16, 0.22, 0.34), 0.04)), placed(ellipse(0.4, 0.25, 0.11)))


def bowel(canvas: Canvas, area: Array, count: int) -> None:
    """Pack loops of bowel, with folds and some gas, into the fat of an ellipse or other convex outline."""
    rng, middle = canvas.rng, area.mean()
    canvas.declare("bowel", "chyme", "gas")
    for _ in range(count):
        centre = middle + (rng.choice(area) - middle) * np.sqrt(rng.random())
        loop = ellipse(centre, rng.uniform(0.06, 0.13), rng.uniform(0.04, 0.055), rng.uniform(0, 180))
        loop = canvas.uneven(loop, 0.006, 3)
        canvas.fill("fat", inset(loop, -0.008), within=["bowel", "chyme", "gas"])
        canvas.fill("bowel", loop, within=["fat"])
        content = "gas" if rng.random() < 0.15 else "chyme"
        canvas.fill(content, inset(loop, 0.018 + canvas.wobble(0.006, 16)), within=["bowel"])


def enhancing_tissues(arterial: Bolus) -> dict[str, Tissue]:
    """The body in T1-weighted gradient echo, as a bolus passes through."""
    return {
        "air": Tissue(0),
        "gas": Tissue(0.02, 0.4),
        "skin": Tissue(enhanced(0.2, arterial.tissue(0.2, 60)), 0.2, 0.4),
        "fat": Tissue(0.36, 0.15, 2.1),
        "muscle": Tissue(enhanced(0.15, arterial.tissue(0.15, 70)), 0.17),
        "bone": Tissue(0.04, 0.3),
        "marrow": Tissue(enhanced(0.22, arterial.tissue(0.15, 25)), 0.2, 1.6),
        "artery": Tissue(enhanced(0.12, arterial.blood(delay=1)), 0.04, 0.3, flow=0.03),
        "portal vein": Tissue(enhanced(0.12, arterial.tissue(1.35, 11, delay=8)), 0.08, 0.2),
        "liver": Tissue(enhanced(0.24, arterial.tissue(0.06, 8, 2) + arterial.tissue(0.6, 34, delay=13)), 0.07, 0.15),
        "spleen": Tissue(enhanced(0.16, arterial.tissue(0.95, 11, delay=3)), 0.12, 0.1),
        "kidney cortex": Tissue(enhanced(0.15, arterial.tissue(1.25, 8, delay=2.5)), 0.07),
        "kidney medulla": Tissue(enhanced(0.11, arterial.tissue(1.5, 55, delay=8)), 0.1),
        "bowel": Tissue(enhanced(0.16, arterial.tissue(0.6, 20, delay=4)), 0.2),
        "chyme": Tissue(0.11, 0.35, -0.3),
    }

"""A short-axis slice through the heart, with the chest wall on the left and the back on the right, and its motion."""

import numpy as np

from phantoms.canvas import AROUND, Canvas, ellipse, inset, outline
from phantoms.grid import Array, Shape, blur, points, ramp
from phantoms.organs import body_wall, bowel, kidney

FIELD_OF_VIEW = 320.0  # mm
_HEART = 0.02 - 0.08j  # the centre of the left ventricle
_ENDOCARDIUM, _EPICARDIUM = 0.168, 0.226  # radii at end diastole


class Chest:
    """The anatomy at end diastole and end expiration.

    Attributes:
        canvas: the map of tissues.
        shading: (y, x) gain: higher near the surface coils, and fading towards the feet.
    """

    def __init__(self, shape: Shape, rng: np.random.Generator, defect: bool = False) -> None:
        self.canvas = canvas = Canvas(shape, rng)
        skin = outline(
            (-0.80, 1.2), (-0.85, 0.65), (-0.83, 0.15), (-0.73, -0.27), (-0.50, -0.60), (-0.15, -0.83), (0.22, -0.91),
            (0.56, -0.80), (0.78, -0.48), (0.87, -0.02), (0.86, 0.48), (0.79, 0.9), (0.72, 1.3), (0, 1.5),
        )  # fmt: skip
        cavity = body_wall(canvas, canvas.uneven(skin, 0.006), np.linspace(0.1, 0.75, 16))
        wall = np.where(canvas.inside(cavity), -1, canvas.labels.astype(int))
        _paint_lung(canvas)
        _paint_belly(canvas)
        _paint_heart(canvas, defect)
        canvas.labels[wall >= 0] = wall[wall >= 0]

        position = points(canvas.shape)
        self.shading = ramp(position.imag, 1.04, 0.72) * (0.85 - 0.2 * position.imag + 0.25 * position.real**2)
        self._free = ramp(blur(wall < 0, 0.035), 0.3, 1)  # organs slide along the wall
        self._outward = position - _HEART
        self._breath = self._breathing_field(position)
        self._squeeze, self._shear = self._beating_fields(position)

    def motion(self, contraction: float, inspiration: float) -> Array | None:
        """The step back to the painted anatomy, for a contraction from 0 to 1 and an inspiration in mm."""
        if not contraction and not inspiration:
            return None
        step = self._breath * np.float32(inspiration * 2 / FIELD_OF_VIEW)
        if contraction:
            # r^2 grows by the area that the ventricle has ejected, so the wall keeps its volume and thickens.
            squeeze, shear = self._squeeze, self._shear
            if inspiration:
                squeeze, shear = self._beating_fields(self._outward + _HEART + step)
            stretch = np.sqrt(1 + np.float32(contraction) * squeeze) - 1
            step = step + (self._outward + step) * stretch + np.float32(contraction) * shear
        return np.asarray(step)

    def _breathing_field(self, position: Array) -> Array:
        descent = self._free * (0.65 * ramp(position.imag, -0.8, -0.2) + 0.35 * ramp(position.imag, 0, 0.35))
        swell = ramp(position.real, 0.6, -0.6)
        return np.asarray(-1j * descent + 0.2 * swell, np.complex64)

    def _beating_fields(self, position: Array) -> tuple[Array, Array]:
        """At end systole: the ejected area over r^2, and the step from twist and the right ventricle's free wall."""
        outward = position - _HEART
        squared = outward.real**2 + outward.imag**2 + 1e-9
        lateral = 1 + 0.15 * outward.real / np.sqrt(squared)
        area = 0.0205 * lateral * -np.expm1(-squared / 0.006) * np.exp(-np.minimum(squared / 0.1, 30))
        twist = 0.13j * outward * np.exp(-np.minimum((squared / 0.06) ** 2, 30))
        from_wall = ((outward.real + 0.36) / 0.13) ** 2 + ((outward.imag + 0.02) / 0.26) ** 2
        free_wall = (-0.085 - 0.015j) * np.exp(-np.minimum(from_wall, 30))
        return self._free * area / squared, self._free * (twist + free_wall)


def _paint_lung(canvas: Canvas) -> None:
    lung = outline(
        (-0.55, 0.03), (-0.7, -0.1), (-0.4, -0.8), (0.5, -0.9), (0.9, -0.2), (0.78, 0.5), (0.62, 0.36), (0.45, 0.2),
        (0.2, 0.13), (-0.1, -0.1), (-0.35, -0.12),
    )  # fmt: skip
    canvas.fill("muscle", inset(lung, -0.014))
    canvas.fill("lung", lung)
    for reach in (-0.06 - 0.08j, 0.04 - 0.1j, 0.1 + 0.0j, 0.06 + 0.11j, -0.15 - 0.04j):
        canvas.vessels("lung vessels", 0.28 - 0.33j + 0.4 * reach, reach, 0.01, within=["lung"])
    canvas.paint("lung", canvas.speckles(cells=45, level=-0.1), ["lung vessels"])
    canvas.paint("lung vessels", canvas.speckles(cells=110, level=2.3), ["lung"])


def _paint_belly(canvas: Canvas) -> None:
    canvas.paint("bowel", canvas.strands(cells=30, width=0.22) & (points(canvas.shape).imag > 0.25), ["fat"])
    bowel(canvas, ellipse(-0.15 + 0.85j, 0.42, 0.2), 26)
    liver = outline(
        (-0.75, 0.24),
        (-0.5, 0.16),
        (-0.2, 0.17),
        (0.02, 0.215),
        (-0.08, 0.33),
        (-0.2, 0.5),
        (-0.42, 0.68),
        (-0.72, 0.82),
    )
    canvas.fill("muscle", inset(liver, -0.012))
    canvas.fill("liver", canvas.uneven(liver, 0.004))
    canvas.vessels("portal vein", -0.24 + 0.42j, -0.13 - 0.02j, 0.014, within=["liver"])
    canvas.paint("portal vein", canvas.speckles(cells=80, level=2.2), ["liver"])
    stomach = outline((0.0, 0.35), (0.14, 0.24), (0.31, 0.28), (0.33, 0.44), (0.17, 0.56), (-0.04, 0.62), (-0.1, 0.52))
    canvas.fill("bowel", stomach)
    canvas.fill("chyme", inset(stomach, 0.04 + canvas.wobble(0.011, 26)))
    canvas.fill("gas", canvas.uneven(ellipse(0.2 + 0.32j, 0.07, 0.03), 0.005), within=["chyme"])
    spleen = outline((0.39, 0.25), (0.5, 0.28), (0.63, 0.42), (0.66, 0.64), (0.58, 0.7), (0.5, 0.53), (0.4, 0.43))
    canvas.fill("spleen", canvas.uneven(spleen, 0.004))
    kidney(canvas, 0.38 + 0.82j, 0.44, -14, hilum=-1)


def _paint_heart(canvas: Canvas, defect: bool) -> None:
    right = _HEART + outline(
        (0.0, -0.2), (-0.14, -0.265), (-0.3, -0.21), (-0.42, -0.04), (-0.45, 0.13), (-0.35, 0.2), (-0.12, 0.18)
    )
    right = canvas.uneven(right, 0.004)
    outer = canvas.uneven(ellipse(_HEART, _EPICARDIUM, _EPICARDIUM * 1.03), 0.003, 3)
    fat = [inset(curve, -0.018 - canvas.wobble(0.012, 4)) for curve in (right, outer)]
    canvas.fill("muscle", *(inset(curve, -0.008) for curve in fat))
    canvas.fill("fat", *fat)
    canvas.fill("right wall", right)
    canvas.fill("right ventricle", inset(right, 0.021 + canvas.wobble(0.004, 30)))
    rim = canvas.inside(right) & ~canvas.inside(inset(right, 0.065))
    canvas.paint("right wall", rim & canvas.speckles(cells=130, level=1.0), ["right ventricle"])
    canvas.fill("right wall", canvas.uneven(ellipse(_HEART - 0.31 + 0.07j, 0.022, 0.016, 40), 0.002))

    canvas.fill("myocardium", outer)
    inner = ellipse(_HEART, _ENDOCARDIUM, _ENDOCARDIUM * 1.03)
    if defect:
        sector = np.exp(-(((AROUND - 1.15) / 0.7) ** 4))
        canvas.fill("defect", inset(inner, 0.02 - 0.066 * sector), within=["myocardium"])
    trabeculae = (1 + np.cos(AROUND)) * canvas.wobble(0.003, 34)
    canvas.fill("left ventricle", inset(inner, trabeculae))
    for degrees in (-38, 62):
        place = _HEART + 0.125 * np.exp(1j * np.radians(degrees + canvas.rng.normal(0, 5)))
        muscle = canvas.uneven(ellipse(place, 0.023, 0.032, degrees), 0.003, 4)
        canvas.fill("papillary muscle", muscle, within=["left ventricle"])
    coronaries = [ellipse(_HEART + place, 0.011, 0.011) for place in (-0.02 - 0.255j, 0.2 + 0.145j, -0.13 + 0.215j)]
    canvas.fill("artery", *coronaries)

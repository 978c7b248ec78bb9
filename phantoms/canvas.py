"""Painting a map of tissues from outlines. Curves are arrays of points x + iy."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from phantoms.grid import Array, Shape, smooth_noise

OUTLINE_POINTS = 256
AROUND = np.linspace(0, 2 * np.pi, OUTLINE_POINTS, endpoint=False)


def outline(*corners: tuple[float, float]) -> Array:
    """A smooth closed curve through (x, y) corners: a Catmull-Rom spline."""
    knots = np.array([complex(*corner) for corner in corners])
    index, t = np.divmod(np.arange(OUTLINE_POINTS) * len(knots) / OUTLINE_POINTS, 1)
    a, b, c, d = (knots[(index.astype(int) + step) % len(knots)] for step in (-1, 0, 1, 2))
    return np.asarray(b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))))


def ellipse(centre: complex, half_width: float, half_height: float, degrees: float = 0) -> Array:
    curve = half_width * np.cos(AROUND) + 1j * half_height * np.sin(AROUND)
    return np.asarray(centre + curve * np.exp(1j * np.radians(degrees)))


def inset(curve: Array, depth: float | Array) -> Array:
    """A closed curve moved inwards along its normals; a negative depth moves it out."""
    tangent = np.roll(curve, -3) - np.roll(curve, 3)
    turning = np.sign(np.sum((curve.conj() * tangent).imag))
    return np.asarray(curve + 1j * turning * depth * tangent / np.abs(tangent))


class Canvas:
    """A map of tissue labels, at least twice as fine as the image to be made. Later strokes cover earlier ones.

    `within` names the tissues that a stroke may cover; left empty, it covers all.

    Attributes:
        labels: uint8 (y, x) indices into `tissues`.
        tissues: names in the order first used, starting with "air".
    """

    def __init__(self, image_shape: Shape, rng: np.random.Generator) -> None:
        ny, nx = (max(2 * size, 288) for size in image_shape)
        self.shape = (ny, nx)
        self.rng = rng
        self.labels: Array = np.zeros(self.shape, np.uint8)
        self.tissues = ["air"]

    def declare(self, *tissues: str) -> None:
        """Give labels to tissues now, where the order of painting them would depend on the seed."""
        self.tissues += [name for name in tissues if name not in self.tissues]

    def holds(self, *tissues: str) -> Array:
        """bool (y, x): where any of these tissues lies."""
        return np.take([name in tissues for name in self.tissues], self.labels)

    def inside(self, *curves: Array) -> Array:
        """bool (y, x): the union of the closed curves."""
        sheet = Image.new("1", self.shape[::-1])
        pen = ImageDraw.Draw(sheet)
        for curve in curves:
            pen.polygon(self._pixels(curve), fill=1)
        return np.asarray(sheet)

    def paint(self, tissue: str, area: Array, within: Sequence[str] = ()) -> None:
        self.declare(tissue)
        self.labels[area & self.holds(*within) if within else area] = self.tissues.index(tissue)

    def fill(self, tissue: str, *curves: Array, within: Sequence[str] = ()) -> None:
        self.paint(tissue, self.inside(*curves), within)

    def wobble(self, size: float, waves: int = 6) -> Array:
        """A random smooth function along a closed curve, of standard deviation `size`."""
        phases = self.rng.uniform(0, 2 * np.pi, (waves, 1))
        return np.asarray(size * np.sqrt(2 / waves) * np.cos(np.arange(2, waves + 2)[:, None] * AROUND + phases).sum(0))

    def uneven(self, curve: Array, size: float, waves: int = 6) -> Array:
        """The curve with random dents and bulges."""
        return inset(curve, self.wobble(size, waves))

    def speckles(self, cells: int, level: float) -> Array:
        """bool (y, x) scattered patches, where a random field exceeds `level` standard deviations."""
        return smooth_noise(self.rng, self.shape, cells) > level

    def strands(self, cells: int, width: float, rows: int | None = None) -> Array:
        """bool (y, x) thin, winding, broken lines, as septa and fascia are: the zero crossings of a random field."""
        field, gaps = (smooth_noise(self.rng, self.shape, cells, rows) for _ in range(2))
        return np.asarray(np.abs(field) < width * gaps)

    def vessels(self, tissue: str, root: complex, reach: complex, width: float, within: Sequence[str]) -> None:
        """Grow a branching tree from `root`, whose trunk is the vector `reach`. Twigs dip in and out of the slice."""
        branches, growing = [], [(root, reach, width, 0)]
        along = np.linspace(0, 1, 8)
        while growing:
            start, step, radius, depth = growing.pop()
            path = start + step * along * np.exp(1j * self.rng.normal(0, 0.25) * along)
            if self.rng.random() > 0.13 * depth:
                side = 1j * step / abs(step) * radius * (1 - 0.3 * along)
                branches.append(np.concatenate([path + side, (path - side)[::-1]]))
            for turn in (-1, 1) if depth < 4 else ():
                change = self.rng.uniform(0.6, 0.9) * np.exp(1j * turn * self.rng.uniform(0.2, 0.75))
                growing.append((path[-1], step * change, radius * 0.62, depth + 1))
        self.fill(tissue, *branches, within=within)

    def _pixels(self, curve: Array) -> list[float]:
        ny, nx = self.shape
        pixels = np.stack([curve.real * nx / 2 + nx // 2, curve.imag * ny / 2 + ny // 2], axis=-1)
        return [float(value) for value in np.rint(pixels).ravel()]

"""Small image series whose geometry is known."""

import numpy as np
from scipy.spatial.transform import Rotation

from dmri import Geometry, Series
from dmri.records import Run

OBLIQUE = Rotation.from_euler("xyz", (20, -35, 50), degrees=True).as_matrix()
CENTRE = np.array([12.0, -31.0, 47.0])


def oblique_geometry(depths=(0, 9, 18), directions=OBLIQUE):
    """Slices 6 mm thick at `depths` mm along their normal, with pixels that are not square."""
    return Geometry(
        pixel_size=(2.0, 1.25),
        thickness=6.0,
        frame_interval=0.037,
        centres=CENTRE + np.outer(depths, directions[2]),
        directions=directions,
    )


def three_planes():
    directions = np.array([np.roll(OBLIQUE, shift, axis=0) for shift in range(3)])
    return Geometry(pixel_size=(2.0, 1.25), frame_interval=0.037, centres=[CENTRE] * 3, directions=directions)


def random_series(geometry=None, shape=(3, 5, 11, 14), **fields):
    rng = np.random.default_rng(0)
    images = (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)
    return Series(images, geometry=geometry or oblique_geometry(), **fields)


def patient_position(geometry, shape, index, y, x):
    """LPS mm of one pixel, from the definition of Geometry."""
    along_x, along_y, _ = geometry.directions[index]
    dy, dx = geometry.pixel_size
    return geometry.centres[index] + (x - shape[-1] // 2) * dx * along_x + (y - shape[-2] // 2) * dy * along_y


def moving_disc(slices=2, frames=6, shape=(24, 32)):
    """(slice, frame, y, x): a disc that moves right, and is brighter in each slice than in the last."""
    index, frame, y, x = np.ogrid[:slices, :frames, : shape[0], : shape[1]]
    return ((np.hypot(y - 8, x - 8 - 2 * frame) < 5) * (index + 1) / slices).astype(np.float32)


def result_series(**fields):
    """Two slices with everything that a reconstruction records. The images are 0.9 of `moving_disc`."""
    truth, rng = moving_disc(), np.random.default_rng(0)
    history = {"objective": np.geomspace(5, 1, 7), "change": np.array([1, 0.5, 0.1, 0.05, 0.01, 0.001, 0])}
    run = Run(weights={"local": 0.02}, scale=1.0, noise=0.01, iterations=7, stop_reason="converged", history=history)
    recorded = {
        "geometry": Geometry(pixel_size=(2.0, 1.0), frame_interval=0.05),
        "zero_filled": 0.5 * truth,
        "mask": rng.random((2, 6, 24)) < 0.3,
        "maps": np.exp(1j * rng.random((2, 3, 24, 32))).astype(np.complex64),
        "settings": {"model": "local", "weights": {}},
        "runs": (run, run),
    }
    return Series((0.9j * truth).astype(np.complex64), **recorded | fields)

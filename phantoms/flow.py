"""A phase-contrast scan across the great vessels, with a known velocity."""

from dataclasses import dataclass

import numpy as np

from phantoms.canvas import Canvas, ellipse, inset
from phantoms.grid import Array, Shape, checked_shape, points
from phantoms.imaging import Tissue, photograph
from phantoms.organs import body_wall
from phantoms.phantom import Phantom

_FIELD_OF_VIEW = 320.0  # mm
_BEAT_SECONDS = 0.9
_SWELLING = 0.08  # of an artery's radius, at peak flow
_EDDY_PHASE = 0.08  # radians for each term: a few percent of VENC in all, as on scanners

# Centre, radius, peak velocity in cm/s, and when the peak comes, as a fraction of the beat.
_VESSELS = {
    "ascending aorta": (-0.06 - 0.2j, 0.1, 120.0, 0.17),
    "descending aorta": (0.17 + 0.24j, 0.075, -95.0, 0.21),
    "vena cava": (-0.25 - 0.08j, 0.055, -45.0, 0.3),
}
# Spoiled gradient echo: still tissue is partly saturated, and inflowing blood is bright.
_TISSUES = {
    "air": Tissue(0),
    "skin": Tissue(0.4, 0.2, 0.6),
    "fat": Tissue(0.65, 0.15, 1.2),
    "muscle": Tissue(0.36, 0.15),
    "bone": Tissue(0.07, 0.3),
    "marrow": Tissue(0.42, 0.25, 1.0),
    "lung": Tissue(0.03, 0.5),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FlowPhantom(Phantom):
    """`images` is the reference set of a phase-contrast scan.

    Attributes:
        encoded: complex64 (frame, y, x) flow-encoded set: images x exp(i (pi velocity / venc + eddy phase)).
        velocity: float32 (frame, y, x) through the slice, in cm/s.
        venc: the velocity that turns the phase by pi, in cm/s.
    """

    encoded: Array
    velocity: Array
    venc: float


def flow(shape: int | Shape = 192, frames: int = 24, *, seed: int = 0, venc: float = 150.0) -> FlowPhantom:
    """One heartbeat in an axial slice of the chest. Blood rises in the ascending aorta and falls in the other vessels.

    Each has a blunt profile, 1 - (r / radius)^4. Eddy currents add a smooth phase to the encoded set, as in a scanner.
    """
    shape, rng = checked_shape(shape, frames), np.random.default_rng(seed)
    if not 0 < venc < np.inf:
        raise ValueError(f"venc is {venc}; give a positive velocity in cm/s, such as 150")
    canvas = _chest(shape, rng)
    beat = np.arange(frames) / frames
    position, fine = points(shape), points(canvas.shape)
    velocity = np.zeros((frames, *shape), np.float32)
    tissues, bulges = dict(_TISSUES), []
    for name, (place, radius, peak, timing) in _VESSELS.items():
        centre, is_artery = place + 0.015 * complex(*rng.normal(size=2)), "aorta" in name
        pulse = (_arterial if is_artery else _venous)(beat - timing)
        swelling = _SWELLING * pulse.clip(0) if is_artery else np.zeros(frames)
        canvas.fill("muscle", ellipse(centre, radius + 0.012, radius + 0.012))
        canvas.fill(name, ellipse(centre, radius, radius))
        tissues[name] = Tissue(0.7 + 0.3 * np.abs(pulse), 0.04, 0.2, flow=0.02 + 0.04 * np.abs(pulse))
        profile = 1 - (np.abs(position - centre) / (radius * (1 + swelling[:, None, None]))) ** 4
        velocity += peak * rng.uniform(0.9, 1.1) * pulse[:, None, None] * profile.clip(0)
        reach = np.exp(-np.minimum((np.abs(fine - centre) / (2 * radius)) ** 6, 30))
        bulges.append(((centre - fine) * reach, swelling / (1 + swelling)))
    still = photograph(
        canvas,
        tissues,
        lambda frame: np.asarray(sum(step * share[frame] for step, share in bulges), np.complex64),
        shape=shape,
        frames=frames,
        seconds=_BEAT_SECONDS,
        field_of_view=_FIELD_OF_VIEW,
    )
    x, y = position.real, position.imag
    eddy_phase = np.tensordot(_EDDY_PHASE * rng.normal(size=6), [np.ones(shape), x, y, x * y, x * x / 2, y * y / 2], 1)
    encoded = still.images * np.exp(1j * (np.pi * velocity / venc + eddy_phase)).astype(np.complex64)
    return FlowPhantom(**vars(still), encoded=encoded, velocity=velocity, venc=float(venc))


def _chest(shape: Shape, rng: np.random.Generator) -> Canvas:
    canvas = Canvas(shape, rng)
    cavity = body_wall(canvas, canvas.uneven(ellipse(0, 0.92, 0.72), 0.008), np.linspace(0.02, 0.98, 18))
    canvas.fill("lung", inset(cavity, 0.01))
    canvas.fill("fat", canvas.uneven(ellipse(-0.02, 0.33, 0.56), 0.015), within=["lung"])
    canvas.fill("muscle", canvas.uneven(ellipse(0.1 - 0.02j, 0.16, 0.08, -30), 0.01))
    canvas.fill("bone", ellipse(0.42j, 0.11, 0.1))
    canvas.fill("marrow", ellipse(0.42j, 0.095, 0.085))
    return canvas


def _bump(beat: Array, width: float) -> Array:
    """A Gaussian about 0 that repeats with the beat."""
    return np.asarray(np.exp(-((((beat + 0.5) % 1 - 0.5) / width) ** 2)))


def _arterial(beat: Array) -> Array:
    """Ejection, and the brief backflow that closes the valve."""
    return np.asarray(_bump(beat, 0.1) - 0.12 * _bump(beat - 0.22, 0.05))


def _venous(beat: Array) -> Array:
    """A systolic and a diastolic wave on a steady flow."""
    return np.asarray(0.25 + 0.75 * _bump(beat, 0.12) + 0.45 * _bump(beat - 0.4, 0.1))

"""From a map of tissues to MR images: texture and phase, then motion, then the scanner's limited resolution."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from phantoms.canvas import Canvas
from phantoms.grid import Array, Shape, blur, points, ramp, rough_noise, smooth_noise
from phantoms.phantom import Phantom


class Tissue(NamedTuple):
    """How a tissue looks.

    Attributes:
        signal: its brightness, constant or (frame,).
        texture: the relative variation within it.
        phase: radians. Fat is out of phase with water, which draws a dark line where they share a pixel.
        flow: the relative size of its eddies, constant or (frame,). They change from frame to frame.
    """

    signal: float | Array
    texture: float = 0.1
    phase: float = 0.0
    flow: float | Array = 0.0


def photograph(
    canvas: Canvas,
    tissues: Mapping[str, Tissue],
    motion: Callable[[int], Array | None],
    *,
    shape: Shape,
    frames: int,
    seconds: float,
    field_of_view: float,
    shading: Array | float = 1.0,
) -> Phantom:
    """Image the canvas over `seconds`.

    `motion(frame)` gives, for each point of the canvas, the step x + iy back to where its tissue was painted, or None
    if nothing has moved. `shading` scales the signal on the canvas. The field of view is square, in mm.
    """
    looks = [tissues[name] for name in canvas.tissues]
    signals = np.array([np.broadcast_to(look.signal, frames) for look in looks], np.float32)
    flows = np.array([np.broadcast_to(look.flow, frames) for look in looks], np.float32)
    material = _material(canvas, looks) * np.float32(shading)
    layers = _through_slice(canvas, material)
    flowing = np.flatnonzero(np.take(flows.any(axis=1), canvas.labels))
    eddies = _eddies(canvas, flowing)
    sizes = np.maximum(np.bincount(canvas.labels.ravel(), minlength=len(looks)), 1)
    gains = np.bincount(canvas.labels.ravel(), np.abs(material).ravel(), len(looks)) / sizes
    centres = np.ix_(*(_nearest(size, fine) for size, fine in zip(shape, canvas.shape, strict=True)))

    images, labels = np.empty((frames, *shape), np.complex64), np.empty((frames, *shape), np.uint8)
    for frame in range(frames):
        image, label = np.zeros_like(material), canvas.labels
        for layer, layer_labels in layers:
            image += layer * signals[:, frame].take(layer_labels)
        swirl = np.cos(2 * np.pi * (frame / frames * np.array([2, 2, 3, 5]) + [0, 0.25, 0.1, 0.6])) @ eddies
        image.ravel()[flowing] *= 1 + flows[label.ravel()[flowing], frame] * swirl
        if (step := motion(frame)) is not None:
            image, label = _warp(image, label, step)
        images[frame], labels[frame] = _band_limit(image, shape), label[centres]
    images *= background_phase(canvas.rng, shape)
    return Phantom(
        images=images,
        labels=labels,
        curves=dict(zip(canvas.tissues, signals * gains[:, None], strict=True)),
        pixel_size=(field_of_view / shape[0], field_of_view / shape[1]),
        frame_interval=seconds / frames,
    )


def background_phase(rng: np.random.Generator, shape: Shape) -> Array:
    """complex64 (y, x) of magnitude 1: the smooth phase of the scanner's fields, which stays put as tissue moves."""
    position = points(shape)
    x, y = position.real, position.imag
    weights = rng.uniform(0.7, 1.6, 5) * rng.choice([-1, 1], 5)  # never near 0, so that no seed gives a flat phase
    polynomial = np.tensordot(weights, [x, y, x * y, x * x, y * y], 1)
    return np.asarray(np.exp(1j * (polynomial + 0.3 * smooth_noise(rng, shape, 5))), np.complex64)


def _material(canvas: Canvas, looks: list[Tissue]) -> Array:
    """complex64 texture and phase of each point of tissue, with a magnitude near 1."""
    texture = np.array([look.texture for look in looks], np.float32)[canvas.labels]
    phase = np.array([look.phase for look in looks], np.float32)[canvas.labels]
    # Air and tissue differ in susceptibility, which bends the field along their border like a dipole.
    border = blur(canvas.holds("air", "lung", "gas"), 0.035)
    phase += 0.06 * np.gradient(border, 2 / len(border), axis=0) + 0.6 * texture * rough_noise(canvas.rng, canvas.shape)
    magnitude = np.exp(texture * rough_noise(canvas.rng, canvas.shape) - texture**2 / 2)
    return np.asarray(magnitude * (np.cos(phase) + 1j * np.sin(phase)), np.complex64)


def _through_slice(canvas: Canvas, material: Array) -> list[tuple[Array, Array]]:
    """(material, labels) of three layers that sum to the slice. Borders that cross it obliquely are blurred."""
    slant = smooth_noise(canvas.rng, canvas.shape, 12) + 1j * smooth_noise(canvas.rng, canvas.shape, 12)
    slant *= 0.003 + 0.005 * ramp(np.abs(points(canvas.shape)), 0.25, 0.5)
    layers = [(material, canvas.labels), *(_warp(material, canvas.labels, side * slant) for side in (-1, 1))]
    return [(layer / 3, labels.astype(np.intp)) for layer, labels in layers]


def _eddies(canvas: Canvas, flowing: Array) -> Array:
    """(4, point) complex patterns, whose mixture changes over time."""
    fields = [smooth_noise(canvas.rng, canvas.shape, cells).ravel()[flowing] for cells in (24, 24, 36, 52) * 2]
    return np.asarray((np.array(fields[:4]) + 2j * np.array(fields[4:])) / 2)


def _nearest(size: int, fine: int) -> Array:
    """The canvas index at the centre of each pixel."""
    offsets = np.rint((np.arange(size) - size // 2) * fine / size).astype(int)
    return np.asarray(np.clip(offsets + fine // 2, 0, fine - 1))


def _warp(image: Array, labels: Array, step: Array) -> tuple[Array, Array]:
    """Fetch each point from `step` away: the image bilinearly, the labels from the nearest point."""
    ny, nx = image.shape
    y = np.clip(np.arange(ny, dtype=np.float32)[:, None] + step.imag * (ny / 2), 0, ny - 1.001)
    x = np.clip(np.arange(nx, dtype=np.float32) + step.real * (nx / 2), 0, nx - 1.001)
    top, left = np.floor(y), np.floor(x)
    down, right = y - top, x - left
    corner = top.astype(np.intp) * nx + left.astype(np.intp)
    a, b, c, d = (image.ravel()[offset:].take(corner) for offset in (0, 1, nx, nx + 1))
    upper, lower = a + (b - a) * right, c + (d - c) * right
    return upper + (lower - upper) * down, labels.take(corner + (down > 0.5) * nx + (right > 0.5))


def _band_limit(image: Array, shape: Shape) -> Array:
    """Keep the centre of k-space, under a mild taper: edges come out soft and ring a little, as a scanner's do."""
    for size in shape[::-1]:
        fine = image.shape[1]
        k = np.arange(size) - size // 2
        taper = np.exp(-0.7 * (2 * k / size) ** 4 + 2j * np.pi * k * (fine // 2) / fine) * size / fine
        kept = np.fft.fft(image).take(k, axis=1) * taper.astype(np.complex64)
        image = np.ascontiguousarray(np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(kept, 1)), 1).T)
    return image

"""A chest of Gaussian blobs that beats and breathes. Its k-space is a formula, so any readout is exact and cheap."""

from dataclasses import dataclass

import numpy as np

import dmri

SIZE, COILS = 32, 4
GOLDEN = np.radians(111.246)


@dataclass
class Body:
    """Seconds of each `beat` and `breath`, or None for one that is absent.

    `odd` scales beats by their index, `depths` breaths by theirs, and `bolus` is the blood's gain at 6 s.
    """

    beat: float | None = 0.85
    breath: float | None = 4.1
    seed: int = 0
    bolus: float = 0.0
    odd: dict | None = None
    depths: dict | None = None

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        lengths = rng.normal(1, 0.05, 2000)
        for index, factor in (self.odd or {}).items():
            lengths[index] = factor
        self.triggers = np.cumsum(np.r_[-0.4, lengths]) * (self.beat or 1)
        self._rests = np.cumsum(np.r_[-0.3, rng.normal(1, 0.1, 2000)]) * (self.breath or 1)

    def beats(self, times):
        return np.interp(times, self.triggers, np.arange(len(self.triggers)))

    def since_trigger(self, times):
        return times - self.triggers[self.beats(times).astype(int)]

    def depth(self, times):
        breaths = np.interp(times, self._rests, np.arange(len(self._rests)))
        sizes = np.array([(self.depths or {}).get(index, 1) for index in range(int(breaths.max()) + 1)])
        return sizes[breaths.astype(int)] * np.sin(np.pi * breaths) ** 4 if self.breath else np.zeros(len(times))

    def samples(self, times, points, noise=0.002):
        """(readout, coil, sample) at (readout, sample, 2 or 3) points (ky, kx[, kz]) in cycles per pixel."""
        passed = np.maximum(times - 3, 0) / 3
        blood = 1 + self.bolus * passed**3 * np.exp(3 - 3 * passed)
        phase = self.beats(times) % 1 if self.beat else np.zeros(len(times))
        values = kspace(points, phase, self.depth(times), blood)
        return values + noise * np.random.default_rng(self.seed).normal(size=(*values.shape, 2)).view(complex)[..., 0]


def kspace(points, phase, depth, blood=1.0):
    squeeze = np.interp(phase, (0, 0.3, 0.4, 0.65, 0.85, 1), (0, 1, 1, 0.25, 0.2, 0))
    still = np.ones(len(phase))
    # Brightness, width, and (y, x, z) in pixels: the body, the heart and the liver.
    blobs = [
        (0.3 * still, 6 * still, (0 * still, 0 * still, 0 * still)),
        (blood * still, 2.6 - 0.8 * squeeze, (-3 + 2 * depth, 2 + squeeze, 0.5 * depth - 1)),
        (0.6 * still, 2.2 * still, (5 + 3 * depth, -4 * still, depth)),
    ]
    around = np.exp(2j * np.pi * (np.arange(COILS) + 0.3) / COILS)
    waves = 0.6 / SIZE * np.array([around.imag, around.real])
    total = 0
    for shift, weight in ((0, 1), (1, 0.45j), (-1, -0.35j)):  # each coil is a constant and two waves
        k = points[:, None, :, :2] + shift * waves.T[:, None]
        for level, width, (y, x, z) in blobs:
            level, width, y, x, z = (value[:, None, None] for value in (level, width, y, x, z))
            kz = points[:, None, :, 2] if points.shape[-1] == 3 else 0
            size = -2 * np.pi**2 * (width**2 * (k[..., 0] ** 2 + k[..., 1] ** 2) + kz**2)
            angle = (2 * np.pi * (k[..., 0] * y + k[..., 1] * x + kz * z)).astype(np.float32)
            total = total + weight * level * width**2 * np.exp(size) * (np.cos(angle) - 1j * np.sin(angle))
    return 2 * np.pi * total / SIZE


def cine(phases, depth=0.0):
    """The true (phase, y, x) magnitudes, each from the middle of its share of the beat."""
    grid = (np.indices((SIZE, SIZE)).reshape(2, -1).T - SIZE // 2) / SIZE
    values = kspace(np.tile(grid, (phases, 1, 1)), (np.arange(phases) + 0.5) / phases, np.full(phases, depth))
    return combined(values.reshape(phases, COILS, SIZE, SIZE))


def combined(cartesian):
    images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(cartesian, (-2, -1)), norm="ortho"), (-2, -1))
    return np.linalg.norm(images, axis=-3)


def spokes(count, samples=SIZE, delay=0.0, step=GOLDEN):
    """(spoke, sample, 2), spaced as for twofold oversampling if they are fewer than SIZE."""
    radius = (np.arange(samples) - samples // 2 + delay) / (SIZE if samples == SIZE else 2 * SIZE)
    angles = step * np.arange(count)
    return radius[:, None] * np.stack([np.sin(angles), np.cos(angles)], axis=-1)[:, None]


def centres(body, seconds=14, tr=0.008, delay=0.0, step=GOLDEN, noise=0.002, gain=None):
    """A Scan of the middles of the spokes, which is all that gating looks at."""
    times = np.arange(0, seconds, tr)
    samples = body.samples(times, spokes(len(times), 10, delay, step), noise)
    samples = samples if gain is None else samples * gain(times)[:, None, None]
    points = spokes(len(times), 10, step=step)
    geometry = dmri.Geometry(frame_interval=len(times) * tr)
    return dmri.Scan(samples.swapaxes(0, 1)[None], trajectory=points[None], image_shape=(SIZE, SIZE), geometry=geometry)


def spoke_numbers(scan, count, step=GOLDEN):
    """For each frame of a gated scan, which of the `count` spokes it holds, told by their directions."""
    ends = scan.trajectory[..., 0, :].reshape(scan.frame_count, -1, 2)
    angles = np.arctan2(-ends[..., 0], -ends[..., 1]) % (2 * np.pi)
    known = step * np.arange(count) % (2 * np.pi)
    order = np.argsort(known)
    numbers = order[np.searchsorted((known[order][1:] + known[order][:-1]) / 2, angles)]
    held = scan.point_mask.any(axis=-1).reshape(-1, *angles.shape).any(axis=0)
    return [frame[kept] for frame, kept in zip(numbers, held, strict=True)]


def error(images, truth):
    """NRMSE of what changes over the beat, which a frozen or shifted heart gets wrong."""
    found, true = (np.abs(series) - np.abs(series).mean(axis=0) for series in (images, truth))
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def lines(numbers):
    """(line, sample, 2) of Cartesian lines."""
    ky, kx = np.broadcast_arrays(np.asarray(numbers)[:, None], np.arange(SIZE))
    return (np.stack([ky, kx], axis=-1) - SIZE // 2) / SIZE


def stamps(body, times, ecg=True, tick=0.001):
    since = np.rint(body.since_trigger(times) / tick) if ecg else np.zeros(len(times))
    return {"acquisition_time_stamp": 5_000_000 + np.rint(times / tick), "physiology_time_stamp": since[:, None]}


def jitter(found, body):
    """(mean, standard deviation) in seconds of the triggers that were found, against the nearest true ones."""
    found = np.array(found)[1:]
    errors = found - body.triggers[np.rint(body.beats(found)).astype(int)]
    return errors.mean(), errors.std()

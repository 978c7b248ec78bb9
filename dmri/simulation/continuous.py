"""A scan that runs on through uneven heartbeats and breaths, to be gated afterwards."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_axes, check_memory
from dmri.core.notes import Note
from dmri.core.options import Options, declare, number
from dmri.core.spelling import option
from dmri.gating.series import DEFAULT_PHASES, at_centres, neighbours
from dmri.records import Scan, Series
from dmri.sampling.patterns import DEFAULT_PATTERN
from dmri.sampling.trajectories import radial_trajectory, spoke_angles
from dmri.simulation import subjects
from phantoms.physiology import MAX_BREATHING, uneven_cycles

_GROUP = "continuous scans"
_ANGLES = {DEFAULT_PATTERN: "golden", "radial-golden": "golden", "radial-tiny-golden": "tiny-golden"}
_ENHANCING_PHANTOMS = ("perfusion", "abdomen")  # these run once through the scan; any other subject is one heartbeat
_POSES = 24  # frames of a phantom, between which the readouts are interpolated
_DEPTH_STEP = 1.2  # pixels between the depths of breath that are drawn; a larger step would blur those in between
_BREATHING = 12.0  # mm
_BEAT_SPREAD, _BREATH_SPREAD = 0.05, 0.12  # relative standard deviations of their lengths, in a healthy adult at rest


@dataclass(frozen=True, kw_only=True)
class Continuous(Options):
    """The timing of a continuous scan."""

    duration: float | None = declare(
        None,
        "scan for so many seconds without a pause, by golden-angle spokes, through uneven beats and breaths",
        "SECONDS",
        number(0.01, 7200, "seconds, from 0.01 to 7200"),
        float,
        _GROUP,
    )
    tr: float = declare(
        4.0, "its time between spokes, 4 ms by default", "MS", number(0.5, 2000, "ms, from 0.5 to 2000"), float, _GROUP
    )
    heart_rate: float = declare(
        70.0, "its beats a minute, 70 by default", "BPM", number(20, 900, "a rate from 20 to 900"), float, _GROUP
    )
    breathing_rate: float = declare(
        14.0, "its breaths a minute, 14 by default", "N", number(2, 300, "a rate from 2 to 300"), float, _GROUP
    )


def scan_continuously(
    subject: str | Series,
    maps: Array,
    timing: Continuous,
    *,
    pattern: object = DEFAULT_PATTERN,
    frames: int | None = None,
    breathing: float | None = None,
    seed: int = 0,
    delay: float = 0.0,
) -> Scan:
    """Noise-free spokes of a phantom or of images of one heartbeat, as one frame.

    Its `reference` has `frames` images at expiration, each from the middle of its share of the beat, or of the scan for
    a phantom that enhances. Its `gating` has the ECG's "triggers" in seconds, and the diaphragm's true "depth" in mm at
    each spoke. `delay` moves the samples along their spokes, in samples, without the trajectory saying so.
    """
    if timing.duration is None:
        raise InputError(f"a TR and rates are for a continuous scan; add {option('duration', 'SECONDS')}")
    if not isinstance(pattern, str) or pattern not in _ANGLES:
        raise InputError(f"a continuous scan takes golden-angle spokes; try {option('pattern', 'radial-golden')}")
    breathing = _BREATHING if breathing is None else breathing
    if not 0 <= breathing <= MAX_BREATHING:
        raise InputError(f"breathing is {breathing}; give the diaphragm's travel in mm, from 0 to {MAX_BREATHING:g}")
    shape, samples = (maps.shape[1], maps.shape[2]), 2 * max(maps.shape[1:])
    count, frames = max(1, round(1000 * timing.duration / timing.tr)), DEFAULT_PHASES if frames is None else frames
    check_axes("the simulation", {"spoke": count, "frame": frames})
    check_memory("the simulation", 24.0 * (len(maps) + 1) * count * samples)

    rng = np.random.default_rng([seed, 3])
    times = np.arange(count) * timing.tr / 1000
    triggers = uneven_cycles(timing.duration, 60 / timing.heart_rate, _BEAT_SPREAD, rng)
    rests = uneven_cycles(timing.duration, 60 / timing.breathing_rate, _BREATH_SPREAD, rng)
    breaths = np.interp(times, rests, np.arange(len(rests)))
    depth = rng.uniform(0.8, 1, len(rests))[breaths.astype(int)] * np.sin(np.pi * breaths) ** 4
    beats = subject not in _ENHANCING_PHANTOMS
    progress = np.interp(times, triggers, np.arange(len(triggers))) % 1 if beats else times / timing.duration

    still, poses = _poses(subject, shape, breathing, seed)
    points = radial_trajectory(spoke_angles(_ANGLES[pattern], 1, count)[0], samples)
    actual = points + delay * (points[:, 1:2] - points[:, :1])
    kspace = _sampled(poses, maps, actual, neighbours(progress * poses.shape[1], poses.shape[1], beats), depth)
    told = (
        f"simulated {count} spokes in {timing.duration:g} s, at {timing.heart_rate:g} beats and "
        f"{timing.breathing_rate:g} breaths of {breathing:g} mm a minute"
    )
    return Scan(
        kspace[None],
        np.ones((1, count), bool),
        maps,
        trajectory=points[None],
        image_shape=shape,
        geometry=replace(still.geometry, frame_interval=count * timing.tr / 1000),
        reference=at_centres(poses[0], frames, cyclic=beats, first=0.0),
        name=still.name,
        identifiers=still.identifiers,
        notes=(*still.notes, Note("simulated", told)),
        acquisition={"RepetitionTime": timing.tr},
        gating={
            "triggers": triggers.round(5).tolist(),
            "depth": (breathing * depth).round(2).tolist(),
            "reference_axis": "heartbeat" if beats else "time",
        },
    )


def _poses(subject: str | Series, shape: tuple[int, int], breathing: float, seed: int) -> tuple[Series, Array]:
    """The subject at expiration, and its (depth, frame, y, x) images at even steps from there to `breathing` mm."""

    def drawn(name: str, **options: float) -> Series:
        return subjects.series_of(subjects.make_phantom(name, shape, _POSES, seed, **options), name)

    own = isinstance(subject, str) and subject in subjects.BREATHING_PHANTOMS
    still = subject if isinstance(subject, Series) else drawn(subject, **({"breathing": 0} if own else {}))
    if len(still.frame_axes) > 1:
        raise InputError(f"a continuous scan has one {still.frame_axes[0].name}; leave out {option('duration')}")
    if still.images.ndim != 3:
        raise InputError(f"a continuous scan is of one slice; choose it with {option('select', {'slice': 'N'})}")
    pixel = still.geometry.pixel_size[0]
    depths = np.linspace(0, breathing, math.ceil(breathing / pixel / _DEPTH_STEP) + 1)[1:]
    check_memory("the simulation", 2.0 * (len(depths) + 1) * still.images.nbytes)
    if own:
        deeper = [drawn(str(subject), breathing=0, held=depth).images for depth in depths]
    else:
        deeper = [_breathed_in(still.images, depth / pixel) for depth in depths]
    return still, np.array([still.images, *deeper])


def _breathed_in(images: Array, pixels: float) -> Array:
    """(frame, y, x) images with their middle moved down by `pixels`, and a little aside, while their edges stay."""
    from scipy.ndimage import map_coordinates

    _, ny, nx = images.shape
    y, x = np.mgrid[:ny, :nx]
    travel = pixels * (np.sin(np.pi * y / ny) * np.sin(np.pi * x / nx)) ** 2
    return np.array([map_coordinates(image, [y - travel, x + 0.2 * travel], mode="nearest") for image in images])


def _sampled(poses: Array, maps: Array, points: Array, frames: tuple[Array, Array, Array], depth: Array) -> Array:
    """(coil, spoke, sample) of an image that is linear between the poses, at `neighbours` and a depth from 0 to 1."""
    from dmri.operators.nufft import Nufft

    nufft = Nufft((poses.shape[2], poses.shape[3]), len(maps))
    kspace = np.zeros((len(maps), *points.shape[:2]), np.complex64)
    earlier, later, share = frames
    for level, frame in np.ndindex(len(poses), poses.shape[1]):
        weights = (1 - share) * (earlier == frame) + share * (later == frame)
        weights *= np.maximum(1 - np.abs(depth * (len(poses) - 1) - level), 0) / math.sqrt(poses[0, 0].size)
        if len(spokes := np.flatnonzero(weights)):
            values = nufft.to_samples(points[spokes].reshape(-1, 2), maps * poses[level, frame])
            kspace[:, spokes] += values.reshape(len(maps), len(spokes), -1) * weights[spokes, None].astype(np.float32)
    return kspace

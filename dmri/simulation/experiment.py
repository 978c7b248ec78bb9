"""Putting an experiment together from what the user asked for."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_axes, check_memory
from dmri.core.notes import Note, collecting, note, tell, warn
from dmri.core.options import takes
from dmri.io.arrays.image_axes import may_end_in_time
from dmri.io.images.loading import as_series
from dmri.io.masks import read_pattern
from dmri.recon.preview import looks_like_kspace
from dmri.records import Scan, Series
from dmri.records.masks import as_mask
from dmri.sampling import patterns
from dmri.sampling.analysis import Pattern
from dmri.simulation import scanner, subjects
from dmri.simulation.continuous import Continuous, scan_continuously
from dmri.simulation.files import READ_OPTIONS, holds_trajectory, read_subject
from phantoms import PHANTOMS, Phantom, coil_maps

Source: TypeAlias = str | os.PathLike[str] | Phantom | Series | Scan | Array
DEFAULT_COILS = 8
DEFAULT_NOISE = 0.01


@takes(patterns.Sampling, Continuous)
def simulate(
    source: Source = "cine",
    *,
    pattern: str | os.PathLike[str] | Pattern | Array = patterns.DEFAULT_PATTERN,
    coils: int | None = None,
    noise: float | None = None,
    noise_correlation: float = 0.0,
    shape: int | tuple[int, int] | None = None,
    frames: int | None = None,
    breathing: float | None = None,
    rank: int | None = None,
    venc: float | None = None,
    **reading: Any,
) -> Scan:
    """Simulate an undersampled scan. It holds the coil maps, and the true images as its `reference`.

    Args:
        source: a phantom's name ("cine", "perfusion", "abdomen", "flow", "shepp-logan", "low-rank") or a Phantom;
            images as a Series or a ([slice,] frame, y, x) array; a fully sampled Scan; or a file with either.
        pattern: a name, a Pattern, a mask (frame, y) or (frame, y, x), a trajectory (frame, spoke, sample, 2), or the
            path of a file that holds one of them.
        {options}
        coils: 8 by default. A Scan keeps its own.
        noise: the standard deviation of one complex sample, over the 99th percentile of the true magnitude. By default
            0.01, or for a Scan none beyond its own.
        noise_correlation: between neighbouring coils. Above 0, the result also holds a noise scan.
        shape: (ny, nx) or one size, by default 192 for a phantom. Images are resampled to it.
        frames: of a phantom, 24 by default; of a continuous scan's truth, 20.
        breathing: the travel of a phantom's diaphragm in mm; by default 12 for "abdomen" or a continuous scan, else 0.
        rank: of the phantom "low-rank", 5 by default.
        venc: of the phantom "flow", in cm/s; 150 by default. Its scan has a reference set and an encoded one.
        reading: for a path: `kind` ("images" or "kspace", where the file does not say), the options of
            `dmri.load_images`, and for k-space `maps`, `time`, `centre_line`, `uncentred` and `conjugate`.
    """
    asked = patterns.Sampling(**patterns.Sampling.take_from(reading))
    seed, size = asked.seed, None if shape is None else patterns.image_size(shape)
    named = isinstance(source, str) and source in PHANTOMS
    timing = {name: value for name, value in Continuous.take_from(reading).items() if value is not None}
    if timing:
        usual = patterns.Sampling(seed=seed).record()
        undersampling = {name: value for name, value in asked.record().items() if value != usual[name]}
        _refuse("a scan in frames", rank=rank, venc=venc, **undersampling)
        given = _subject(source, named, None, reading)
        added = scanner.Noise(DEFAULT_NOISE if noise is None else noise, noise_correlation, seed)
        subject, maps = _continuous_subject(str(source) if given is None else given, size, coils, seed)
        scan = scan_continuously(
            subject, maps, Continuous(**timing), pattern=pattern, frames=frames, breathing=breathing, seed=seed
        )
        return added.add_to(scan)
    if not named:
        _refuse("a phantom that is given by name", breathing=breathing, rank=rank, venc=venc)
    given = _subject(source, named, frames, reading)
    pattern = _resolved(pattern, given, size, frames)
    if isinstance(given, Scan):
        _refuse("images, and k-space keeps its own", coils=coils, shape=shape)
        added = scanner.Noise(noise or 0.0, noise_correlation, seed)
        chosen = _chosen(pattern, asked, given.grid_shape, given.frame_count, subjects.acquired_lines(given))
        scan = scanner.undersample(subjects.with_truth(given), chosen)
    else:
        added = scanner.Noise(DEFAULT_NOISE if noise is None else noise, noise_correlation, seed)
        coils = DEFAULT_COILS if coils is None else coils
        if given is None:
            size, frames = _phantom_size(pattern, size, frames)
            chosen = _within_limits(_chosen(pattern, asked, size, frames), 1, coils)
            phantom = subjects.make_phantom(str(source), size, frames, seed, breathing=breathing, rank=rank, venc=venc)
            subject = subjects.series_of(phantom, str(source))
            chosen = scanner.repeated(chosen, subject.frame_count)
        else:
            size = size or (given.images.shape[-2], given.images.shape[-1])
            chosen = _within_limits(_chosen(pattern, asked, size, given.frame_count), given.slice_count, coils)
            subject = subjects.as_subject(given, size, seed)
        scan = scanner.acquire(subject, coil_maps(size, coils, seed=seed), chosen)
    with collecting() as notes:
        _describe(scan, chosen, added)
    tell(*(notes if given is source or isinstance(given, Scan) else (*scan.notes, *notes)))
    return replace(added.add_to(scan), notes=(*scan.notes, *notes))


def _subject(source: Source, named: bool, frames: int | None, reading: dict[str, Any]) -> Scan | Series | None:
    """What is scanned, or None for a phantom that is yet to be made."""
    if unknown := [name for name in reading if name not in READ_OPTIONS]:
        raise TypeError(f"simulate() got an unexpected keyword argument {unknown[0]!r}")
    reading = {name: value for name, value in reading.items() if value is not None}
    if not named and isinstance(source, str | os.PathLike):
        given = read_subject(source, **reading)
    else:
        _refuse(f"a file, and {source} is a phantom" if named else "a file", **reading)
        if named:
            return None
        given = source if isinstance(source, Scan) else _as_series(source)
    if frames not in (None, given.frame_count):
        raise InputError(f"the input has {given.frame_count} frames, which are all scanned; leave the frame count out")
    return given


def _continuous_subject(
    given: str | Series | Scan, shape: tuple[int, int] | None, coils: int | None, seed: int
) -> tuple[str | Series, Array]:
    """A phantom's name or images of `shape`, and the maps of the coils that scan it."""
    if isinstance(given, Scan):
        raise InputError("k-space cannot be made to breathe; reconstruct it, and simulate from the images")
    ny, nx = shape or ((patterns.DEFAULT_SIZE,) * 2 if isinstance(given, str) else given.images.shape[-2:])
    coils = DEFAULT_COILS if coils is None else coils
    patterns.check_count("coils", coils, 1)
    check_axes("the simulation", {"coil": coils, "y": ny, "x": nx})
    check_memory("the simulation", 40.0 * coils * ny * nx)
    subject = given if isinstance(given, str) else subjects.as_subject(given, (ny, nx), seed)
    return subject, coil_maps((ny, nx), coils, seed=seed)


def _resolved(
    pattern: str | os.PathLike[str] | Pattern | Array,
    subject: Scan | Series | None,
    shape: tuple[int, int] | None,
    frames: int | None,
) -> str | Pattern | Array:
    """The pattern, read from its file if it is a path."""
    if not isinstance(pattern, str | os.PathLike):
        return _without_spare_axes(pattern)
    path = Path(pattern).expanduser()
    if isinstance(pattern, str) and (pattern in patterns.PATTERNS or not (path.suffix or path.exists())):
        return pattern
    size = (frames or 0, *(shape or ()))
    if subject is not None:
        own_shape = subject.grid_shape if isinstance(subject, Scan) else subject.images.shape[-2:]
        size = (subject.frame_count, *(shape or own_shape))
    return _without_spare_axes(read_pattern(path, "trajectory" if holds_trajectory(path) else "mask", size))


def _without_spare_axes(pattern: Pattern | Array) -> Pattern | Array:
    """A mask that was made to broadcast against (frame, coil, y, x), without its coil or x axis of length 1."""
    if isinstance(pattern, Pattern):
        return pattern
    array = np.asarray(pattern)
    array = array[:, 0] if array.ndim == 4 and array.shape[1] == 1 and array.shape[3] != 2 else array
    return array[..., 0] if array.ndim == 3 and array.shape[2] == 1 else array


def _phantom_size(
    given: str | Pattern | Array, shape: tuple[int, int] | None, frames: int | None
) -> tuple[tuple[int, int], int]:
    """(shape, frames): as asked, or else as a pattern that is given in full implies, or else the defaults."""
    usual, usual_frames = (patterns.DEFAULT_SIZE,) * 2, patterns.DEFAULT_FRAMES
    if isinstance(given, Pattern):
        usual, usual_frames = given.image_shape, len(given.cells)
    elif np.ndim(given) == 1:
        usual = (np.size(given),) * 2
    elif np.ndim(given) == 4:
        if shape is None:
            raise InputError("a trajectory does not fix the image size; give the shape too")
        usual_frames = np.shape(given)[0]
    elif np.ndim(given) in (2, 3):
        usual_frames, *sizes = np.shape(given)
        usual = (sizes[0], sizes[-1])
        if frames is None and usual_frames >= min(sizes):
            raise InputError(
                f"the mask has shape {np.shape(given)}, whose first axis may not be time; "
                "put its axes in the order (frame, y) or (frame, y, x), or give the frame count too"
            )
    return shape or usual, usual_frames if frames is None else frames


def _chosen(
    given: str | Pattern | Array,
    asked: patterns.Sampling,
    shape: tuple[int, int],
    frames: int,
    acquired: Array | None = None,
) -> Pattern:
    if isinstance(given, str):
        chosen = patterns.pattern_within(acquired, given, shape, frames, asked)
    else:
        fraction = None if asked.partial_fourier == 1 else asked.partial_fourier
        _refuse("a pattern that is given by name", **asked.record() | {"partial_fourier": fraction, "seed": None})
        chosen = _fitted(given, shape, frames)
    if acquired is not None and chosen.trajectory is not None:
        raise InputError(f"Cartesian k-space has no samples along {chosen.name}; choose pseudo-radial, or lines")
    return chosen


def _fitted(given: Pattern | Array, shape: tuple[int, int], frames: int) -> Pattern:
    """A pattern that was given in full, checked against the subject."""
    name = given.name if isinstance(given, Pattern) else "the given pattern"
    if isinstance(given, Pattern):
        array = np.asarray(given.mask if given.trajectory is None else given.trajectory)
    else:
        array = np.asarray(given)
    if array.ndim == 4 and (len(array), array.shape[-1]) == (frames, 2):
        return Pattern(name=name, image_shape=shape, trajectory=array)
    if array.shape in ((1, shape[0]), (1, *shape)):
        array = np.broadcast_to(array, (frames, *array.shape[1:]))
    if array.shape in (shape[:1], shape) and array.shape != (frames, shape[0]):  # the same in every frame
        array = np.broadcast_to(array, (frames, *array.shape))
    if array.shape not in ((frames, shape[0]), (frames, *shape)):
        raise InputError(
            f"the pattern has shape {array.shape}; give a mask (frame, y) = {(frames, shape[0])} or "
            f"(frame, y, x) = {(frames, *shape)}, or a trajectory ({frames}, spoke, sample, 2)"
        )
    if not array.any():
        raise InputError("the mask is empty; give 1 for sampled and 0 for not")
    return Pattern(name=name, image_shape=shape, mask=as_mask(array))


def _as_series(source: Source) -> Series:
    if isinstance(source, Phantom):
        return subjects.series_of(source, "phantom")
    series = as_series(source)
    if series is not source and looks_like_kspace(series.slices[0, 0]):
        text = "the array looks like k-space, not images; to undersample k-space, give it as dmri.Scan(kspace)"
        return replace(series, notes=(Note("kspace-as-images", text, "warning"),))
    if series is not source and may_end_in_time(series.images.shape):
        text = f"took the axes of {series.images.shape} as frame,y,x; if time is the last, move it to the front"
        return replace(series, notes=(Note("axes-assumed", text, "warning"),))
    return series


def _refuse(subject: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name.replace('_', ' ')} applies only to {subject}; leave it out")


def _within_limits(pattern: Pattern, slices: int, coils: int) -> Pattern:
    """The pattern, if the k-space of this many slices and coils would fit in memory."""
    patterns.check_count("coils", coils, 1)
    ny, nx = pattern.image_shape
    check_axes("the simulation", {"coil": coils, "y": ny, "x": nx})
    samples = len(pattern.cells) * ny * nx if pattern.trajectory is None else pattern.trajectory[..., 0].size
    check_memory("the simulation", 10.0 * coils * (slices * samples + 4 * ny * nx))
    return pattern


def _describe(scan: Scan, pattern: Pattern, noise: scanner.Noise) -> None:
    sampling = f"{pattern.name} at acceleration {pattern.acceleration:.4g}"
    note("simulated", f"simulated with {sampling}, noise {noise.level:g} and seed {noise.seed}")
    if scan.frame_count == 1 < scan.slice_count:
        warn(
            "one-frame", f"these are {scan.slice_count} slices of one frame; if they are frames, name the axes", "axes"
        )
    if pattern.mask is not None and (pattern.cells.any(axis=-1) & ~scan.point_mask.any(axis=-1)).any():
        warn("lines-not-held", "the mask asks for lines that the k-space does not hold; they stay unsampled")

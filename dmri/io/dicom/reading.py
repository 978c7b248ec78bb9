"""Assembling DICOM frames into a series, by their positions and times and never by the files' names."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from dmri.core import limits
from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import Note, note, tell, warn
from dmri.core.spelling import option
from dmri.io.dicom.frames import Frame, find_frames, read_acquisition, read_identifiers, read_pixels
from dmri.io.dicom.timing import frame_interval, in_time_order
from dmri.io.images.stacks import DIRECTION_TOLERANCE, POSITION_TOLERANCE, centre_offset
from dmri.io.options import ReadOptions
from dmri.records import Geometry, Series

_FEWEST_TIME_POINTS = 3  # two series at one place are more often a repeat


def read_dicom(path: Path, options: ReadOptions) -> Series:
    """A folder or one file. `variable` picks one of several series, by the label that the error lists."""
    frames = _choose_series(path, find_frames(path), options.variable)
    slices = _in_slice_order([in_time_order(path, group) for group in _by_position(frames)])
    counts = sorted({len(group) for group in slices})
    if len(counts) > 1:
        raise InputError(
            f"the slices in {path} have from {counts[0]} to {counts[-1]} frames; "
            "add the missing files, or put each slice in a folder of its own"
        )
    if (declared := frames[0].declared_frames or 0) > counts[0]:
        warn("frames-missing", f"the DICOM headers declare {declared:g} frames, but only {counts[0]} were found")
    if counts == [1] and len(slices) > 1 and not frames[0].ours:
        warn("one-frame", f"no two DICOM images share a position, so they are {len(slices)} slices of one frame")
    geometry = _geometry(slices)
    images = _read_images(path, slices)
    return Series(
        images if len(slices) > 1 else images[0],
        geometry=geometry,
        acquisition=read_acquisition(slices[0][0]),
        identifiers=read_identifiers(frames[0].path) if options.keep_identifiers else {},
    )


def _choose_series(path: Path, frames: list[Frame], variable: str | None) -> list[Frame]:
    series = _labelled_series(frames)
    listing = ", ".join(f"{label} ({_describe(group)})" for label, group in series.items())
    plain = {label: group for label, group in series.items() if any(frame.plain for frame in group)}
    if variable is None and 0 < len(plain) < len(series):
        skipped = ", ".join(sorted(series.keys() - plain.keys()))
        note("series-skipped", f"skipped the colour or mosaic DICOM series {skipped}")
        series, frames = plain, [frame for group in plain.values() for frame in group]
    if variable is not None:
        if variable not in series:
            raise InputError(f"{path} has no series {variable!r}; choose with {option('variable')} from: {listing}")
        frames = series[variable]
    elif len(series) > 1:
        joined = _join_as(list(series.values()))
        if joined is None:
            raise InputError(f"{path} holds several DICOM series; choose with {option('variable')} from: {listing}")
        tell(joined)
    if other := next((frame for frame in frames if not frame.plain), None):
        raise InputError(f"{other.path} is a colour or mosaic image; remove it, or convert the series with dcm2niix")
    if len({_size(frame) for frame in frames}) > 1:
        raise InputError(f"the images in {path} differ in matrix or pixel size; put each size in a folder of its own")
    return frames


def _describe(frames: list[Frame]) -> str:
    first = frames[0]
    name = f" named {first.description!r}" if first.description else ""
    return f"{len(frames)} images of {first.shape[0]} x {first.shape[1]}{name}"


def _join_as(series: list[list[Frame]]) -> Note | None:
    """A note on why these series are one, if they are. Some scanners start a series for each slice or time point."""
    if len({(len(group), _size(group[0]), group[0].study, group[0].series[1:]) for group in series}) > 1:
        return None
    own_places = {len(_by_position(group)) for group in series}
    places = _by_position([frame for group in series for frame in group])
    if own_places == {1} and len(places) == len(series):
        return Note("series-joined", f"took {len(series)} DICOM series of one slice each as the slices of one series")
    one_each = own_places == {len(places)} == {len(series[0])}
    timed = all(len({frame.clock_time for frame in frames} - {None}) == len(series) for frames in places)
    if one_each and timed and len(series) >= _FEWEST_TIME_POINTS and len({group[0].contrast for group in series}) == 1:
        took = f"took {len(series)} DICOM series at one place as time points"
        return Note("series-joined", f"{took}; {option('variable')} picks just one", "warning", "variable")
    return None


def _size(frame: Frame) -> object:
    return frame.shape, tuple(round(size, 3) for size in frame.pixel_size or ())


def _labelled_series(frames: list[Frame]) -> dict[str, list[Frame]]:
    """By series number; where that is shared, by number and a count, as 5.1 and 5.2."""
    by_number: dict[str, dict[object, list[Frame]]] = defaultdict(lambda: defaultdict(list))
    for frame in sorted(frames, key=lambda frame: (len(frame.series_number), frame.series_number, frame.series)):
        by_number[frame.series_number][frame.series].append(frame)
    labelled = {}
    for number, groups in by_number.items():
        for count, group in enumerate(groups.values(), 1):
            component = group[0].series[1]
            labelled[number if len(groups) == 1 else f"{number}.{count}" + (component and f"-{component}")] = group
    return labelled


def _by_position(frames: list[Frame]) -> list[list[Frame]]:
    tolerance = np.array([POSITION_TOLERANCE] * 3 + [DIRECTION_TOLERANCE] * 6)
    places = np.empty((0, 9))
    groups: list[list[Frame]] = []
    for frame in frames:
        place = np.array([*(frame.corner or [0] * 3), *(frame.orientation or [0] * 6)])
        matches = np.flatnonzero((np.abs(places - place) < tolerance).all(axis=1))
        if len(matches):
            groups[matches[0]].append(frame)
        else:
            places = np.vstack([places, place])
            groups.append([frame])
    return groups


def _in_slice_order(slices: list[list[Frame]]) -> list[list[Frame]]:
    """As numbered, except that a scanner's interleaved parallel slices are sorted along their normal."""
    slices = sorted(slices, key=lambda group: (int(group[0].series_number), group[0].instance or 0, group[0].index))
    placement = _placement(slices)
    if placement is None or slices[0][0].ours or np.ptp(placement[1], axis=0).max() > DIRECTION_TOLERANCE:
        return slices
    depths = placement[0] @ placement[1][0, 2]
    return slices if (np.diff(depths) < 0).all() else [slices[index] for index in np.argsort(depths, kind="stable")]


def _placement(slices: list[list[Frame]]) -> tuple[Array, Array] | None:
    """(slice, 3) first pixels and (slice, 3, 3) directions."""
    firsts = [group[0] for group in slices]
    if any(frame.corner is None or not any(frame.orientation or ()) for frame in firsts):
        return None
    x, y = np.array([frame.orientation for frame in firsts]).reshape(-1, 2, 3).transpose(1, 0, 2)
    return np.array([frame.corner for frame in firsts]), np.stack([x, y, np.cross(x, y)], axis=1)


def _geometry(slices: list[list[Frame]]) -> Geometry:
    first = slices[0][0]
    if first.pixel_size is None:
        note("pixel-size-assumed", "the DICOM gives no pixel size, so 1 mm was assumed")
    dy, dx = first.pixel_size or (1.0, 1.0)
    centres = directions = None
    if placement := _placement(slices):
        corners, directions = placement
        centres = corners + centre_offset(directions, (dy, dx), first.shape)
    return Geometry(
        pixel_size=(dy, dx),
        thickness=first.thickness or 1.0,
        frame_interval=frame_interval(slices),
        centres=centres,
        directions=directions,
    )


def _read_images(path: Path, slices: list[list[Frame]]) -> Array:
    shape = (len(slices), len(slices[0]), *slices[0][0].shape)
    limits.check_axes(str(path), dict(zip(("slice", "frame", "y", "x"), shape, strict=True)))
    limits.check_memory(str(path), 4 * np.prod(shape, dtype=float))
    images = np.empty(shape, np.float32)
    targets = defaultdict(list)
    for frames, slice_images in zip(slices, images, strict=True):
        for frame, image in zip(frames, slice_images, strict=True):
            targets[frame.path].append((frame, image))
    for file, pairs in targets.items():
        pixels = read_pixels(file)
        for frame, image in pairs:
            image[:] = pixels[frame.index] * frame.slope + frame.intercept
    return images

"""Placing radial and spiral readouts side by side, with their stored or generated trajectory."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.grouping import groups, occurrences
from dmri.core.notes import note, tell, warn
from dmri.core.spelling import option
from dmri.io.scanner.measurement import Encoding, Kind, Measurement, kept_samples
from dmri.io.scanner.placing.centres import check_echoes, settle_echo_centres
from dmri.io.scanner.placing.grid import partition_axis
from dmri.io.scanner.placing.trajectory import check_distinct, in_plane, leaves_grid
from dmri.io.scanner.sorting.counters import Selection
from dmri.io.spokes import EDGE, generated_trajectory, to_cycles_per_pixel

_RADIAL = ("radial", "goldenangle")


def has_spokes(selection: Selection) -> bool:
    """Whether the readouts lie off the Cartesian grid, by the user's word or else by the file's."""
    if selection.options.angle_step is not None or selection.options.trajectory is not None:
        return True
    kind = selection.encoding.trajectory
    if kind in (*_RADIAL, "spiral") or (kind != "cartesian" and selection.rows["trajectory_axes"].any()):
        return True
    if leaves_grid(selection.measurement, selection.rows, selection.encoding):
        note("trajectory-stored", "the header says Cartesian, but the stored trajectory is not; using the trajectory")
        return True
    if (selection.rows["trajectory_axes"] == 1).any():
        warn("trajectory-unused", "the readouts have a trajectory of one column; they are taken as evenly sampled")
    return False


class SpokeLayout:
    """Frames of `shape` = (spoke, sample). Shorter frames and readouts are padded, and the mask is clear there."""

    acceleration = None  # it follows from the trajectory

    def __init__(self, selection: Selection) -> None:
        self.measurement, self.options = measurement, options = selection.measurement, selection.options
        self._step, self._sweep, self._rule = _number_spokes(selection)
        rows, encoding = selection.rows, selection.encoding
        if options.centre_line is not None:
            raise measurement.error(f"{option('centre_line')} is for Cartesian data, not for spokes; leave it out")
        given = options.trajectory is not None
        stored = not given and options.angle_step is None and bool((rows["trajectory_axes"] >= 2).all())
        if stored or given:
            samples = int(rows["samples"].max())
            rows["centre_sample"], rows["reversed"] = samples // 2, False  # the trajectory says where each sample is
        elif options.angle_step is not None or encoding.trajectory in _RADIAL:
            samples = _align_echoes(measurement, rows)
            if self._step == "uniform" and (rows["centre_sample"] < rows["samples"] / 8).all():
                self._step = 360 / self._sweep  # spokes that start at k = 0 need a whole turn
                if options.angle_step is not None:
                    self.options = replace(options, angle_step=self._step)
        else:
            raise measurement.error(
                f"the readouts are not Cartesian, but lack a trajectory; add {option('trajectory', 'FILE')}"
            )
        distinct = rows[occurrences(rows["slice"], rows["spoke"]) == 0]
        self.shape = (int(occurrences(distinct["slice"], distinct["frame"]).max()) + 1, samples)
        image_shape, (dy, dx) = _image_grid(encoding, stored, int(rows["line"].max()) + 1, samples)
        ny, nx = round((encoding.y.fov or encoding.x.fov) / dy), round(encoding.x.fov / dx)
        self._fov_shapes = (image_shape, (ny, nx), (nx, nx)) if ny and nx else ()  # what "1/fov" could refer to
        if options.keep_oversampling:
            image_shape = (max(image_shape[0], nx), max(image_shape[1], nx))
        self.image_shape, self.pixel_size = options.image_shape or image_shape, (dy, dx)
        self._known_pixel = self.pixel_size if encoding.x.size and encoding.x.fov else None
        self.z, self.stored = partition_axis(selection), stored
        if (measurement.rows["kind"] == Kind.CALIBRATION).any():
            note(
                "calibration-unused", "calibration-only readouts are left out; coil maps come from all spokes together"
            )

    def place(self, rows: Array) -> dict[str, Any]:
        """The fields of the Readouts of one slice or volume."""
        gathered = np.zeros((len(rows), rows["coils"][0], self.shape[1]), np.complex64)
        measured = np.zeros((len(rows), self.shape[1]), bool)
        axes = int(rows["trajectory_axes"].max()) if self.stored else 2
        points = np.zeros((*measured.shape, axes), np.float32)
        for block, samples, stored in self.measurement.blocks(rows):
            samples, first = kept_samples(samples, rows[block[0]])
            start = first - int(rows["centre_sample"][block[0]]) + self.shape[1] // 2
            columns = slice(start, start + samples.shape[-1])
            gathered[block, :, columns], measured[block, columns] = samples, True
            if self.stored and stored is not None:
                points[block, columns, : stored.shape[-1]] = stored[:, columns]
        planes = rows["partition"] - self.z.centre
        if self.stored:
            points = in_plane(self.measurement, points, measured, planes)
            check_distinct(points, rows)
            if (still := ~np.asarray(points.any(axis=(1, 2)))).any():
                gathered[still], measured[still] = 0, False
                note("no-gradients", f"{still.sum()} readouts are left out, since their trajectory stays at k = 0")
            points, units = to_cycles_per_pixel(
                points,
                self.options.trajectory_units,
                self.image_shape,
                self._known_pixel,
                self._fov_shapes,
                may_overshoot=True,
            )
            tell(units)
            beyond = (np.abs(points) > EDGE).any(axis=-1)
            gathered.swapaxes(1, 2)[beyond], measured[beyond], points[beyond] = 0, False, 0
        elif self.options.trajectory is None:
            turns, turn = np.unique(rows["turn"], return_inverse=True)
            points, how = generated_trajectory(turns, self._sweep, self.shape[1], self.options, self._step, self._rule)
            points = points[turn]
            tell(how)
            check_echoes(gathered[np.flatnonzero(planes == 0)[:256]])
        return {"samples": gathered, "measured": measured, "lines": rows["spoke"], "points": points}


def _align_echoes(measurement: Measurement, rows: Array) -> int:
    """The length of a spoke that holds every readout with its centre sample in the middle."""
    settle_echo_centres(measurement, rows, 0)
    centres = rows["centre_sample"]
    samples = int(max(2 * centres.max(), 2 * (rows["samples"] - centres).max() - 1))
    return samples + samples % 2 if samples > rows["samples"].max() else samples


def _image_grid(
    encoding: Encoding, stored: bool, spokes: int, samples: int
) -> tuple[tuple[int, int], tuple[float, float]]:
    """(image shape, pixel size). Headers often count spokes along y, so pixels are square unless clearly not."""
    x, y = encoding.x, encoding.y
    if not (x.size and x.fov):
        warn("no-field-of-view", "the header gives no matrix or no field of view; pixels are taken as 1 mm")
        size = x.recon_size or x.size or samples
        return (size, size), (1.0, 1.0)
    width = x.recon_fov or x.fov
    dx = dy = max(x.fov / x.size, width / x.recon_size if x.recon_size else 0)
    if stored and y.size not in (0, spokes) and 0.5 < y.fov / y.size / dx < 2:
        dy = y.fov / y.size
    return (round((y.recon_fov or width) / dy), round(width / dx)), (dy, dx)


def _number_spokes(selection: Selection) -> tuple[str | float, int, str]:
    """Set each row's `spoke` and `turn`. Spokes that are to be binned anew form one frame, in order of acquisition.

    Returns the angle step, the spokes that "uniform" spreads, and the rule of numbering in words.
    """
    rows, options = selection.rows, selection.options
    step = options.angle_step
    if step is None:
        step = "uniform" if selection.encoding.trajectory == "radial" else "golden"
    sweep = int(rows["line"].max()) + 1
    counted = bool(np.ptp(rows["line"]))
    distinct = rows[occurrences(rows["slice"], rows["frame"], rows["line"]) == 0]
    restarts = bool(occurrences(distinct["slice"], distinct["line"]).any())
    by_counter = counted and (not restarts or _closes(step, sweep))
    for group in groups(rows["slice"]):
        order, slots = _ranks(rows[group])
        rows["turn"][group] = rows["line"][group] if by_counter else slots if step == "uniform" else order
        rows["spoke"][group] = order
    if not by_counter and step == "uniform":
        sweep = int(rows["turn"].max()) + 1
    # A counter that starts again tells the length of a sweep itself, however the spokes are binned.
    sweeps_again = counted and occurrences(rows["slice"], rows["partition"], rows["line"]).any()
    if options.spokes_per_frame is not None and selection.frame_count == 1 and not sweeps_again:
        sweep = options.spokes_per_frame
    if options.rebins:
        rows["frame"], selection.frame_count = 0, 1
    return step, sweep, "by their line counter" if by_counter else "in order of acquisition"


def _closes(step: str | float, sweep: int) -> bool:
    """Whether `sweep` spokes make a half or a whole turn. The angles then start again when the line counter does."""
    with contextlib.suppress(TypeError, ValueError):
        return bool(np.isclose(abs(float(step)) * sweep, (180, 360), rtol=0.01).any())
    return step == "uniform"


def _ranks(rows: Array) -> tuple[Array, Array]:
    """How many spokes came before each readout's, in its slice and in its frame. Partitions share their spoke."""
    repeat = occurrences(rows["frame"], rows["line"], rows["partition"])
    keys = np.column_stack([rows["frame"], rows["line"], repeat])
    _, firsts, spokes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    order = firsts.argsort().argsort()[spokes.ravel()]
    return order, occurrences(rows["frame"][np.sort(firsts)])[order]

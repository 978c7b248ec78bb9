"""Sampling that is too sparse. Many wrong images fit such samples well, so the residual cannot show it."""

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import warn
from dmri.core.spelling import option
from dmri.recon.basis import Basis
from dmri.recon.settings import Settings
from dmri.records import Scan
from dmri.records.masks import acceleration

# The accelerations from which the error is several times the usual one, as (one coil, an array of coils).
# A frame alone has only the coils and its own sparsity to draw on. A series can go much further.
_MOST_ALONE = {"lines": (3.5, 7.0), "points": (8.0, 24.0), "trajectory": (16.0, 40.0)}
_MOST_IN_A_SERIES = {"lines": (18.0, 26.0), "points": (45.0, 80.0), "trajectory": (80.0, 130.0)}
_FEWEST_GAPS = 8  # fewer may be equal by chance
_FULL_ARRAY = 6  # coils; more of them add little to the unfolding of one slice


def check_sampling(scan: Scan, settings: Settings) -> None:
    """Warn of empty frames, of a pattern that never changes, and of far too few samples, in one slice."""
    _warn_of_empty_frames(scan)
    if settings.chosen_model.terms:
        _warn_of_too_few(scan, settings)
    _warn_of_fixed_sampling(scan, settings)


def _warn_of_too_few(scan: Scan, settings: Settings) -> None:
    kind, each_frame, together = _accelerations(scan)
    share = min((scan.coil_count - 1) / (_FULL_ARRAY - 1), 1)
    alone, in_a_series = (float(np.interp(share, (0, 1), table[kind])) for table in (_MOST_ALONE, _MOST_IN_A_SERIES))
    components = settings.basis.matrix.shape[1] if isinstance(settings.basis, Basis) else settings.basis
    if isinstance(components, int):
        each_frame *= min(components / scan.frame_count, 1)
    elif not settings.chosen_model.pools_frames:
        together = each_frame
    if kind == "lines" and (step := _lattice_step(scan.mask)) > scan.coil_count:
        found = f"only one line in {step} is ever sampled"
    elif together > alone:
        pooled = together < each_frame / 1.01
        found = f"the acceleration{' of all frames together' if pooled else ''} is {together:.3g}"
    elif each_frame > in_a_series:
        found = f"the acceleration is {each_frame:.3g}"
    else:
        return
    coils = "one coil" if scan.coil_count == 1 else f"{scan.coil_count} coils"
    text = f"{found}, which is far more than can be recovered with {coils}, so expect aliasing or lost motion"
    rebin = f"put more spokes in a frame with {option('spokes_per_frame')}, or " if kind == "trajectory" else ""
    warn("too-few-samples", f"{text}; {rebin}measure the harm with {option('check', True)}", "check")


def _accelerations(scan: Scan) -> tuple[str, float, float]:
    """The kind of pattern, and the acceleration of a frame and of all frames together.

    Padding, partial Fourier and a reduced resolution leave no gaps between samples, and do not count.
    """
    live = scan.mask.reshape(scan.frame_count, -1).any(axis=1)
    if scan.trajectory is not None:
        reach = min(2 * float(np.abs(scan.trajectory).max()), 1)
        each = acceleration(scan.point_mask, scan.trajectory, scan.image_shape) * reach * live.mean()
        repeats = (scan.trajectory == scan.trajectory[0]).all() and (scan.mask == scan.mask[0]).all()
        return "trajectory", each, each if repeats else each / live.sum()
    mask = scan.mask.reshape(*scan.mask.shape[:2], -1)[live]
    mask = mask[:, *_extent(np.asarray(mask.any(axis=0)))]
    lines = mask.sum() > 0.9 * mask.any(axis=2).sum() * mask.shape[2]
    return "lines" if lines else "points", 1 / mask.mean(), 1 / mask.any(axis=0).mean()


def _lattice_step(mask: Array) -> int:
    """The step of the lines that any frame has, if it is regular outside a solid centre, and otherwise 1.

    Such a lattice folds the image exactly onto itself, and only as many coils can unfold it.
    """
    steps = np.diff(np.flatnonzero(mask.reshape(*mask.shape[:2], -1).any(axis=(0, 2))))
    gaps = steps[steps > 1]
    regular = len(gaps) >= _FEWEST_GAPS and np.count_nonzero(gaps != gaps.max()) <= 2  # those beside the centre
    return int(gaps.max()) if regular and gaps.sum() > steps.sum() / 2 else 1


def _extent(points: Array) -> tuple[slice, slice]:
    """The box around the true entries of a (y, x) mask."""
    rows, columns = np.flatnonzero(points.any(axis=1)), np.flatnonzero(points.any(axis=0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def _warn_of_empty_frames(scan: Scan) -> None:
    empty = np.flatnonzero(~scan.mask.reshape(scan.frame_count, -1).any(axis=1))
    if len(empty) and all(remark.code != "empty-frame" for remark in scan.notes):
        frames = ", ".join(map(str, empty if len(empty) <= 8 else [*empty[:8], "..."]))
        warn("empty-frame", f"frame {frames} is empty: with no samples, its image comes from the others alone")


def _warn_of_fixed_sampling(scan: Scan, settings: Settings) -> None:
    if scan.frame_count == 1 or not settings.chosen_model.pools_frames or not (scan.mask == scan.mask[0]).all():
        return
    if scan.trajectory is None:
        points = scan.point_mask[0]
        has_gaps = points[_extent(points)].mean() < 0.75
    else:
        spokes = scan.trajectory.shape[2] <= 4 * max(scan.image_shape)
        has_gaps = spokes and scan.acceleration > 2 and (scan.trajectory == scan.trajectory[0]).all()
    advice = "every frame has the same sampling, so temporal models gain little; vary it from frame to frame if you can"
    if has_gaps:
        warn("fixed-sampling", advice)

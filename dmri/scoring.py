"""Scoring images against a reference. Magnitudes are compared pixel by pixel, with no interpolation."""

import itertools
import math
import os
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import warn
from dmri.core.spelling import option
from dmri.io.images.alignment import aligned
from dmri.io.images.loading import Images, as_series, read_pair
from dmri.records import Series

_WINDOW = 7  # pixels on a side for SSIM


@dataclass(frozen=True, eq=False, kw_only=True)
class Scores:
    """How magnitudes x differ from the reference's r. A figure that is not defined is NaN.

    Attributes:
        nrmse: norm(x - r) / norm(r).
        psnr: 10 log10(peak^2 / mean (x - r)^2) in dB, where peak is the largest r of the whole series.
        ssim: the mean structural similarity over 7 x 7 windows, with that peak as the data range.
        motion_kept: the slope of x against r, both less their mean over time: 1 keeps all change, and 0 is frozen.
        scale: the factor that the images were multiplied by; 1 unless they were rescaled.
        frame_nrmse, frame_psnr, frame_ssim: (frame,) the same for each frame.
        curve, reference_curve: (frame,) mean of x and of r over the region; None without one, as are the rest.
        curve_nrmse: norm(curve - reference_curve) / norm(reference_curve).
        peak_error: of the curve's maximum, relative to the reference's; negative if it is too low.
        upslope_error: the same for its steepest rise, by central differences.
    """

    nrmse: float
    psnr: float
    ssim: float
    motion_kept: float = math.nan
    scale: float = 1.0
    frame_nrmse: Array
    frame_psnr: Array
    frame_ssim: Array
    curve: Array | None = None
    reference_curve: Array | None = None
    curve_nrmse: float | None = None
    peak_error: float | None = None
    upslope_error: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with None for what is infinite or not defined."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        present = {name: np.asarray(value) for name, value in values.items() if value is not None}
        return {name: np.where(np.isfinite(value), value, np.array(None)).tolist() for name, value in present.items()}

    def figures(self) -> dict[str, float]:
        """The single numbers, for a row of a table."""
        names = ("nrmse", "psnr", "ssim", "motion_kept", "curve_nrmse", "peak_error", "upslope_error")
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def __repr__(self) -> str:
        curves = "" if self.curve is None else f", curve_nrmse={self.curve_nrmse:.4g}"
        return f"Scores(nrmse={self.nrmse:.4g}, psnr={self.psnr:.4g}, ssim={self.ssim:.4g}{curves})"


def compare(
    images: Images,
    reference: Images,
    region: Series | Array | str | os.PathLike[str] | None = None,
    *,
    label: int | None = None,
    rescale: bool = False,
) -> Scores:
    """Score images against the truth, overall and frame by frame.

    Where two of the arguments have a place in the patient, their pixels are matched by it, however they are stored.

    Args:
        images: a Series, a ([slice,] frame, y, x) array, or the path of an image file.
        reference: the same, or a Phantom, or a Scan or k-t file that holds a reference.
        region: non-zero where pixels are scored, as (y, x), with an axis of slices or frames or both before that if
            it varies; an array, a Series or a path. The mean of those pixels gives the time curves.
        label: the region is where it holds this value.
        rescale: first multiply the images by the one factor that fits the reference best over the whole series, for
            results of programs that keep another scale.
    """
    found, stored = read_pair(partial(as_series, images), partial(as_series, reference))
    true = matched(stored, found)
    inside = None
    if region is not None:
        placed = true if found.geometry.centres is None else found
        drawn = as_series(region, found)
        if drawn.geometry.centres is None and true is not stored:
            warn(
                "region-as-stored", "the two series are stored differently; the region was laid on the images as stored"
            )
        if (turned := aligned(drawn, placed)) is None:
            warn("region-elsewhere", "the region lies elsewhere in the patient, but is used pixel by pixel as stored")
        named = isinstance(region, Series | str | os.PathLike)
        inside = _checked_region((turned or drawn).slices if named else np.asarray(region), label, found)
    elif label is not None:
        raise InputError("a label picks a region from a map of labels; give that map as the region")
    scale = _best_scale(found.slices, true.slices) if rescale else 1.0
    scaled = found.slices * scale if rescale else found.slices
    scores = measure(scaled, true.slices, inside)
    _warn_of_mismatch(scaled, true.slices)
    return replace(scores, scale=scale)


def matched(reference: Series, images: Series) -> Series:
    """The reference, stored as the images are."""
    turned = aligned(reference, images)
    if (turned or reference).slices.shape != images.slices.shape:
        raise InputError(
            f"the images have shape {images.images.shape} and the reference {reference.images.shape}; "
            "give two series of one size, and check the order of their axes"
        )
    if turned is None:
        warn(
            "lie-differently",
            "the two series lie differently in the patient, but are compared pixel by pixel as stored",
        )
    return turned or reference


def measure(found: Array, true: Array, region: Array | None = None, *, ssim: bool = True) -> Scores:
    """The scores of two (slice, frame, y, x) arrays, with no warnings. SSIM, the slow part, is NaN if not wanted."""
    inside = np.broadcast_to(True if region is None else region, true.shape)
    peak = max(float(_magnitude(frames).max()) for frames in true)
    if not peak:
        raise InputError("the reference is zero everywhere, so no error is relative to it; give another")
    by_frame = np.array([
        _sums(_magnitude(found[:, frame]) / peak, _magnitude(true[:, frame]) / peak, inside[:, frame], ssim)
        for frame in range(true.shape[1])
    ]).T  # fmt: skip
    count, error, energy, similarity, windows, total, true_total = by_frame
    with np.errstate(divide="ignore", invalid="ignore"):
        return Scores(
            nrmse=float(np.sqrt(error.sum() / energy.sum())),
            psnr=float(10 * np.log10(count.sum() / error.sum())),
            ssim=float(similarity.sum() / windows.sum()),
            motion_kept=_motion_kept(found, true, inside),
            frame_nrmse=np.sqrt(error / energy),
            frame_psnr=10 * np.log10(count / error),
            frame_ssim=similarity / windows,
            **({} if region is None else _curve_scores(peak * total / count, peak * true_total / count)),
        )


def _best_scale(found: Array, true: Array) -> float:
    """argmin |s x - r| = <x, r> / <x, x>."""
    pairs = [
        (np.vdot(x := _magnitude(one), _magnitude(other)), np.vdot(x, x))
        for one, other in zip(found, true, strict=True)
    ]
    overlap, energy = np.sum(pairs, axis=0)
    return float(overlap / energy) if energy else 1.0


def _motion_kept(found: Array, true: Array, inside: Array) -> float:
    shared = change = energy = 0.0
    for one, other, where in zip(found, true, inside, strict=True):
        x, r = _magnitude(one), _magnitude(other)
        energy += np.sum(r[where] ** 2)
        x, r = (x - x.mean(axis=0))[where], (r - r.mean(axis=0))[where]
        shared, change = shared + x @ r, change + r @ r
    # A still reference changes by rounding alone.
    return float(shared / change) if change > 1e-12 * energy else math.nan


def _magnitude(images: Array) -> Array:
    return np.asarray(np.abs(images if np.iscomplexobj(images) else images.astype(float)), float)


def _checked_region(region: Array, label: int | None, series: Series) -> Array:
    """bool, to broadcast against (slice, frame, y, x)."""
    slices, frames, ny, nx = series.slices.shape
    if region.ndim == 3 and len(region) == slices > 1:
        if slices == frames:
            raise InputError(
                f"the region's first axis could be {slices} slices or frames; "
                "give it as (slice, 1, y, x) or (1, frame, y, x)"
            )
        region = region[:, None]
    leading = (1, 1, *region.shape[:-2])[-2:]
    if region.shape[-2:] != (ny, nx) or leading[0] not in (1, slices) or leading[1] not in (1, frames):
        raise InputError(
            f"the region has shape {region.shape}; give it as (y, x) = {(ny, nx)}, "
            f"(frame, y, x) = {(frames, ny, nx)} or (slice, y, x) = {(slices, ny, nx)}"
        )
    inside = np.asarray(region != 0 if label is None else region == label)
    if not inside.any():
        raise InputError("the region is empty; give one that holds some pixels, or a label that it holds")
    if (region[inside] != region[inside][0]).any():
        raise InputError(f"the region holds several values; choose one label, as with {option('label', 'N')}")
    return inside


def _sums(found: Array, true: Array, inside: Array, ssim: bool) -> list[float]:
    """What the scores of one (slice, y, x) frame are made of, for magnitudes relative to the peak."""
    x, r = found[inside], true[inside]
    similarity = np.empty(0)
    if ssim and min(found.shape[1:]) >= _WINDOW:
        edge = _WINDOW // 2
        similarity = _similarity(found, true)[inside[:, edge:-edge, edge:-edge]]
    return [x.size, np.sum((x - r) ** 2), np.sum(r**2), similarity.sum(), similarity.size, x.sum(), r.sum()]


def _similarity(x: Array, r: Array) -> Array:
    """SSIM (Wang et al., 2004) of each window that lies wholly in the image, with sample variances and a range of 1."""
    mean_x, mean_r = _window_means(x), _window_means(r)
    product, squares = mean_x * mean_r, mean_x**2 + mean_r**2
    unbiased = _WINDOW**2 / (_WINDOW**2 - 1)
    covariance = unbiased * (_window_means(x * r) - product)
    variances = unbiased * (_window_means(x * x + r * r) - squares)
    return np.asarray(
        (2 * product + 0.01**2) * (2 * covariance + 0.03**2) / (squares + 0.01**2) / (variances + 0.03**2)
    )


def _window_means(images: Array) -> Array:
    for axis in (-2, -1):
        images = np.add.reduce(list(np.moveaxis(sliding_window_view(images, _WINDOW, axis), -1, 0))) / _WINDOW
    return images


def _curve_scores(curve: Array, true: Array) -> dict[str, Any]:
    """Frames in which the region is empty are left out."""
    frames = np.flatnonzero(np.isfinite(true))
    x, r = curve[frames], true[frames]
    rise, true_rise = (np.gradient(values, frames).max() if len(frames) > 1 else 0 for values in (x, r))
    return {
        "curve": curve,
        "reference_curve": true,
        "curve_nrmse": float(np.linalg.norm(x - r) / np.linalg.norm(r)),
        "peak_error": float(x.max() / r.max() - 1),
        "upslope_error": float(rise / true_rise - 1) if true_rise > 1e-6 * r.max() else math.nan,
    }


def _warn_of_mismatch(found: Array, true: Array) -> None:
    """Signs, in the time averages, that the scores measure something other than image quality."""
    x, r = (np.array([_magnitude(frames).mean(axis=0) for frames in images]) for images in (found, true))
    if not 0.2 < (gain := x.sum() / r.sum()) < 2:
        text = f"the images are {gain:.3g} times as bright as the reference, and are not rescaled"
        warn("other-scale", f"{text}; add {option('rescale', True)} if their scale does not matter", "rescale")
    if gain:
        x /= gain
        planes = [x, x.mT] if x.shape[1] == x.shape[2] else [x]
        turns = itertools.product(planes, (1, -1), (1, -1), (1, -1))
        as_stored, *turned = (np.linalg.norm(plane[::i, ::j, ::k] - r) for plane, i, j, k in turns)
        if min(turned) < as_stored / 2 - 1e-3 * np.linalg.norm(r):
            warn("turned", "the images fit the reference far better when flipped or transposed; check their axes")

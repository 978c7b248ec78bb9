"""Scoring images against a reference. Magnitudes are compared as they are, with no rescaling or registration."""

import math
import os
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dmri.arrays import Array
from dmri.errors import InputError, caution, emit_warnings
from dmri.records import Scan, Series

Images: TypeAlias = Series | Scan | Array | str | os.PathLike[str]
_WINDOW = 7  # pixels on a side for SSIM


@dataclass(frozen=True, eq=False, kw_only=True)
class Scores:
    """How magnitudes x differ from the reference's r. A figure that is not defined is NaN.

    Attributes:
        nrmse: norm(x - r) / norm(r).
        psnr: 10 log10(peak^2 / mean (x - r)^2) in dB, where peak is the largest r of the whole series.
        ssim: the mean structural similarity over 7 x 7 windows, with that peak as the data range.
        frame_nrmse, frame_psnr, frame_ssim: (frame,) the same for each frame.
        curve, reference_curve: (frame,) mean of x and of r over the region; None without one, as are the rest.
        curve_nrmse: norm(curve - reference_curve) / norm(reference_curve).
        peak_error: of the curve's maximum, relative to the reference's; negative if it is too low.
        upslope_error: the same for its steepest rise, by central differences.
    """

    nrmse: float
    psnr: float
    ssim: float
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

    def __repr__(self) -> str:
        curves = "" if self.curve is None else f", curve_nrmse={self.curve_nrmse:.4g}"
        return f"Scores(nrmse={self.nrmse:.4g}, psnr={self.psnr:.4g}, ssim={self.ssim:.4g}{curves})"


def compare(images: Images, reference: Images, region: Array | None = None) -> Scores:
    """Score images against the truth, overall and frame by frame.

    Args:
        images: a Series, a ([slice,] frame, y, x) array, or the path of an image file.
        reference: the same, or a Scan or k-t file that holds a reference.
        region: bool (y, x), (frame, y, x) or (slice, frame or 1, y, x). Only these pixels are scored, and their mean
            gives the time curves.
    """
    found, true = _as_series(images), _as_series(reference)
    if found.slices.shape != true.slices.shape:
        raise InputError(
            f"the images have shape {found.images.shape} and the reference {true.images.shape}; "
            "give two series of one size, and check the order of their axes"
        )
    inside = np.broadcast_to(True if region is None else _checked_region(region, true), true.slices.shape)
    peak = max(float(_magnitude(frames).max()) for frames in true.slices)
    if not peak:
        raise InputError("the reference is zero everywhere, so no error is relative to it; give another")
    by_frame = np.array([
        _sums(_magnitude(found.slices[:, frame]) / peak, _magnitude(true.slices[:, frame]) / peak, inside[:, frame])
        for frame in range(true.frame_count)
    ]).T  # fmt: skip
    count, error, energy, similarity, windows, total, true_total = by_frame
    emit_warnings(_doubts(found, true, total.sum(), true_total.sum()))
    with np.errstate(divide="ignore", invalid="ignore"):
        return Scores(
            nrmse=float(np.sqrt(error.sum() / energy.sum())),
            psnr=float(10 * np.log10(count.sum() / error.sum())),
            ssim=float(similarity.sum() / windows.sum()),
            frame_nrmse=np.sqrt(error / energy),
            frame_psnr=10 * np.log10(count / error),
            frame_ssim=similarity / windows,
            **({} if region is None else _curve_scores(peak * total / count, peak * true_total / count)),
        )


def _as_series(images: Images) -> Series:
    if isinstance(images, str | os.PathLike):
        from dmri.io.images.loading import load_images

        return load_images(images)
    if isinstance(images, Scan):
        if images.reference is None:
            raise InputError("the scan holds no reference; give the true images")
        return Series(images.reference, geometry=images.geometry)
    return images if isinstance(images, Series) else Series(np.asarray(images))


def _magnitude(images: Array) -> Array:
    return np.asarray(np.abs(images if np.iscomplexobj(images) else images.astype(float)), float)


def _checked_region(region: Array, series: Series) -> Array:
    region = np.asarray(region)
    slices, frames, ny, nx = series.slices.shape
    if region.shape[-2:] != (ny, nx) or region.shape[:-2] not in [
        (),
        (1,),
        (frames,),
        *((across, over) for across in (1, slices) for over in (1, frames)),
    ]:
        raise InputError(
            f"the region has shape {region.shape}; give it as (y, x) = {(ny, nx)}, (frame, y, x) = {(frames, ny, nx)} "
            f"or (slice, 1, y, x) = {(slices, 1, ny, nx)}"
        )
    if not np.isin(region, (0, 1)).all():
        raise InputError("the region holds values other than 0 and 1; choose one label, as with --label N")
    if not region.any():
        raise InputError("the region is empty; give one that holds some pixels")
    return np.asarray(region != 0)


def _sums(found: Array, true: Array, inside: Array) -> list[float]:
    """What the scores of one (slice, y, x) frame are made of, for magnitudes relative to the peak."""
    x, r = found[inside], true[inside]
    similarity = np.empty(0)
    if min(found.shape[1:]) >= _WINDOW:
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


def _doubts(found: Series, true: Series, total: float, true_total: float) -> list[str]:
    """Signs that the scores measure something other than image quality."""
    doubts = []
    if true_total and not 0.2 < total / true_total < 2:
        doubts.append(f"the images are {total / true_total:.3g} times as bright as the reference, and are not rescaled")
    ours, theirs = found.geometry, true.geometry
    if ours.centres is not None and theirs.centres is not None:
        (centres, axes), (true_centres, true_axes) = (geometry.placement(0) for geometry in (ours, theirs))
        if not np.allclose(centres, true_centres, atol=0.5) or not np.allclose(
            axes[:, :2], true_axes[:, :2], atol=0.02
        ):
            doubts.append("the two series lie differently in the patient, but are compared pixel by pixel as stored")
    return [caution(doubt) for doubt in doubts]

"""Turning the figures of a fit into warnings, which name the likely causes for the kind of scan.

The limits lie between what sound scans reach, real ones included, and what spoilt ones do; scripts/measure_verdicts.py
measures both sides.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.core.notes import Note, tell
from dmri.core.spelling import option
from dmri.recon.settings import Settings
from dmri.records import Scan
from dmri.records.verdict import POOR_FIT, Fit

# A poor fit must show against both the noise and the signal. Very clean scans leave a residual of many times their
# noise, and in very noisy ones a small error in the noise level passes for a large share of the signal.
_ABOVE_NOISE = 1.3
_UNEXPLAINED = 0.17
_UNEXPLAINED_ALONE = 0.3  # maps from the centre of one frame are rough; a real radial frame leaves 0.16
_ABOVE_OTHER_FRAMES = 2.5
_UNEXPLAINED_IN_A_FRAME = 0.3
_ABOVE_OTHER_PLACES = 3.0
_ABOVE_OTHER_COLUMNS = 2.5  # sound scans reach 1.3, and the images take up part of a faint line
_FEWEST_COLUMNS = 32  # in a narrower image, anatomy itself may be only a few columns wide
_VISIBLE = 0.01  # of the images' brightness
_FEWEST_PLACES = 40  # in k-space; fewer give no measure of the noise
_MOST_SAMPLING_ERROR = 0.25  # of the images; aliasing is plain to see by then
_LEAST_CHANGE_KEPT = 0.1


@dataclass(frozen=True)
class Judge:
    """Knows enough of a scan to explain a poor fit, once the scan itself has been freed.

    Attributes:
        causes: of a poor fit that this scan and its settings leave open, each with its remedy, the likeliest first.
        limit: the share of the signal that a sound scan of this kind may leave unexplained.
        lines: whether x is the readout of a Cartesian slice, so that interference at one frequency draws a line.
    """

    causes: tuple[str, ...]
    limit: float
    lines: bool

    @staticmethod
    def of(scan: Scan, settings: Settings) -> "Judge":
        causes = (*_causes_in_settings(settings), *_causes_in_scan(scan, settings))
        rough = scan.frame_count == 1 and (scan.maps is None or settings.estimate_maps)
        limit = _UNEXPLAINED_ALONE if rough else _UNEXPLAINED
        return Judge(causes, limit, lines=scan.trajectory is None and not scan.volume)

    def __call__(self, fit: Fit, subject: str | None = None) -> None:
        """Warn of the gravest fault of the fit, and of any check that failed. `subject` names a slice."""
        if np.count_nonzero(fit.by_place) < _FEWEST_PLACES:
            return
        fault = self._overall(fit) or _by_frame(fit) or _by_place(fit) or self._by_column(fit)
        for remark in filter(None, (fault, *_failed_checks(fit, fits=fault is None))):
            tell(remark.about(subject) if subject else remark)

    def _overall(self, fit: Fit) -> Note | None:
        if fit.misfit < _ABOVE_NOISE * fit.floor or fit.unexplained < self.limit:
            return None
        figures = f"the residual is {fit.misfit:.1f} times the noise, and {fit.unexplained:.0%} of the signal"
        text = f"the images do not explain the data: {figures}. Likely causes: {'; '.join(self.causes)}"
        return Note(POOR_FIT, text, "warning")

    def _by_column(self, fit: Fit) -> Note | None:
        """Anatomy is wider than a column, and does not run from edge to edge."""
        columns = np.quantile(fit.picture, 0.25, axis=0)
        peak = int(columns.argmax())
        beside = max(columns[(peak + step) % len(columns)] for step in (-4, -3, 3, 4))
        if not self.lines or len(columns) < _FEWEST_COLUMNS:
            return None
        if columns[peak] < max(_ABOVE_OTHER_COLUMNS * beside, _VISIBLE):
            return None
        text = "a line across the images does not fit the data, as radio interference or a pulsing vessel makes it"
        return Note("interference", f"{text}; do not take it for anatomy", "warning")


def _by_frame(fit: Fit) -> Note | None:
    usual = float(np.median(fit.by_frame[fit.by_frame > 0])) if fit.by_frame.any() else 0.0
    signal = np.maximum(fit.signal, np.median(fit.signal))
    frames = np.flatnonzero(fit.by_frame > np.maximum(_ABOVE_OTHER_FRAMES * usual, _UNEXPLAINED_IN_A_FRAME * signal))
    if not len(frames) or fit.by_frame.max() < _ABOVE_NOISE:
        return None
    listed = ", ".join(map(str, frames if len(frames) <= 8 else [*frames[:8], "..."]))
    text = f"the residual in frame {listed} is up to {fit.by_frame.max() / usual:.0f} times that of the other frames"
    advice = f"interference or sudden motion may have spoilt it; leave its samples out with {option('mask')}"
    return Note("uneven-fit", f"{text}: {advice}", "warning", "mask")


def _by_place(fit: Fit) -> Note | None:
    """A sound scan has most residual at the centre of k-space, and as much at opposite places."""
    sizes = fit.by_place
    peak = np.unravel_index(sizes.argmax(), sizes.shape)
    others = sizes[~_around(sizes.shape, peak)].max(initial=0)
    central = _around(sizes.shape, [size // 2 for size in sizes.shape])[peak]
    if central or not others or sizes[peak] < _ABOVE_OTHER_PLACES * max(others, 1):
        return None
    ky, kx = ((at + 0.5) / size - 0.5 for at, size in zip(peak, sizes.shape, strict=True))
    text = f"the samples near (ky, kx) = ({ky:.2f}, {kx:.2f}) cycles per pixel fit far worse than all others"
    advice = f"a spike there would lay stripes over the images; leave them out with {option('mask')}"
    return Note("uneven-fit", f"{text}: {advice}", "warning", "mask")


def _around(shape: tuple[int, ...], place: Sequence[Any]) -> Array:
    rows, columns = (np.abs(np.arange(size) - at) <= 1 for size, at in zip(shape, place, strict=True))
    return np.outer(rows, columns)


def _failed_checks(fit: Fit, fits: bool) -> list[Note]:
    """Images that do not fit the samples cannot predict others, however many there are."""
    notes = []
    if fits and fit.sampling_error is not None and fit.sampling_error > _MOST_SAMPLING_ERROR:
        text = f"held-out readouts were predicted poorly, so the images may be off by {fit.sampling_error:.0%}"
        notes.append(Note("poor-prediction", f"{text}; this scan needs more samples in each frame", "warning"))
    if fit.change_kept is not None and fit.change_kept < _LEAST_CHANGE_KEPT:
        text = f"only {max(fit.change_kept, 0):.0%} of a brief, small change survives, so such events may be missing"
        advice = f"{option('smoothness', 0.5)} keeps more of them, and more noise"
        notes.append(Note("change-lost", f"{text}; {advice}", "warning", "smoothness"))
    return notes


def _causes_in_settings(settings: Settings) -> list[str]:
    chosen = {
        f"too much smoothing (lower {option('smoothness')})": settings.smoothness > 1,
        f"too large a weight (leave out {option('weights')})": bool(settings.weights),
        f"too few iterations (leave out {option('iterations')})": settings.iterations is not None,
        f"too little effort (raise {option('effort')})": settings.effort < 1,
        f"a basis that lacks some time courses (give {option('basis')} more)": settings.basis is not None,
        f"a model that does not suit the scan (leave out {option('model')})": settings.model != "default",
        f"the denoiser (try without {option('denoiser')})": settings.denoiser is not None,
        f"spikes (leave out {option('remove_spikes', False)})": not settings.remove_spikes,
    }
    return [cause for cause, applies in chosen.items() if applies]


def _causes_in_scan(scan: Scan, settings: Settings) -> list[str]:
    grid, several_coils = scan.trajectory is None, scan.coil_count > 1
    given_maps = scan.maps is not None and not settings.estimate_maps
    from_scanner = bool(scan.acquisition)
    generated = scan.reading.get("angle_step") is not None
    estimate = option("maps", "estimate") if scan.reading else option("estimate_maps", True)
    possible = {
        f"coil maps of other data, or cropped into the body (try {estimate})": given_maps,
        f"wrong spoke angles (check {option('angle_step')})": generated,
        f"a wrong trajectory (check its order, and {option('trajectory_units')})": not grid and not generated,
        f"gradient delays (try {option('correct_delays', True)})": not grid and not settings.correct_delays,
        f"a body wider than the grid (raise {option('image_shape')})": not grid,
        f"axes in another order (check {option('axes')})": not from_scanner,
        f"spokes that were read as a grid (give {option('trajectory')} or {option('angle_step')})": (
            grid and bool(scan.mask.all()) and not from_scanner
        ),
        f"a body that folds over (try {option('map_sets', 2)})": (
            grid and several_coils and not given_maps and settings.map_sets != 2
        ),
        f"gating that follows the wrong rhythm (check {option('gate')})": bool(scan.gating),
        f"echoes or encodings in one series (check {option('time')} and {option('echoes')})": from_scanner,
        "echoes or encodings in one series": not from_scanner,
        "motion within a frame, or of the coils": True,
    }
    return [cause for cause, applies in possible.items() if applies]

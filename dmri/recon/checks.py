"""Measuring a solution: its residual, and on request two checks that cost a solve each.

Those show what the residual cannot: too few samples, and too much smoothing.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dmri.core.arrays import Array, to_casorati
from dmri.core.frames import FrameAxis
from dmri.core.notes import collecting
from dmri.recon.head_start import pose_with_head_start
from dmri.recon.prepare import Prepared
from dmri.recon.problem import Problem
from dmri.recon.residual import by_sample, layout, measure_fit, places_of, powers
from dmri.recon.settings import Settings
from dmri.recon.solve import Solution, solve

Solver = Callable[[Problem], Array]  # gives (frame or component, set, y, x) images on the problem's scale

_HELD_OUT = 0.08  # of the readouts; more would make the second scan unlike the first
_DENSITY_PLACES = 12  # along each axis of k-space, within which the sampling counts as even
_FLASHES = 6
_FLASH_SIZE = 0.1  # of the images' scale: about the change that a perfusion defect or a valve makes
_FLASH_RADIUS = 0.02  # of the field of view
_LEAST_RADIUS = 1.5  # pixels


def with_fit(
    solution: Solution, problem: Problem, prepared: Prepared | None, settings: Settings, axes: tuple[FrameAxis, ...]
) -> Solution:
    """The solution with its fit measured, and given the `prepared` scan also with the checks that solve again."""
    if not solution.run.iterations:
        return solution
    fit = measure_fit(problem, solution.frames)
    if prepared is not None:

        def solve_again(other: Problem) -> Array:
            return solve(other, settings, frame_axes=axes).frames

        with collecting():
            # Only solves that went the same way can be compared.
            plain = settings.start is None and settings.callback is None and not settings.is_plane
            solved = solution.frames if plain else solve_again(problem)
            held_out, error = held_out_errors(prepared, problem, solved, settings, solve_again) or (None, None)
            kept = change_kept(problem, solved, solve_again)
        fit = replace(fit, held_out=held_out, sampling_error=error, change_kept=kept)
    return replace(solution, run=replace(solution.run, fit=fit))


def held_out_errors(
    prepared: Prepared, problem: Problem, solved: Array, settings: Settings, solver: Solver
) -> tuple[float, float] | None:
    """How well a solve predicts readouts that it did not see; None if none can be spared.

    Returns that error over the noise, and the relative error of the `solved` images if every sample that was never
    measured is as wrong as the held-out ones near it. That is pessimistic, since the second solve has less data, and
    blind to parts of k-space that no frame samples. In a plane of a Cartesian volume, a readout is a point.
    """
    by_points = settings.is_plane and prepared.trajectory is None
    taken = np.broadcast_to(prepared.mask.reshape(*prepared.mask.shape[:2], -1), prepared.kspace[:, 0].shape)
    hidden = _choose_hidden(taken, prepared.trajectory is None, by_points)
    chosen = hidden[taken if problem.weights is None else problem.weights > 0]
    if not chosen.any():
        return None
    kept = taken & ~hidden
    fewer = replace(prepared, mask=kept if by_points or prepared.mask.ndim == 3 else kept[..., 0])
    _, reduced = pose_with_head_start(fewer, settings, maps_are_estimated=False)
    unseen, seen = (
        by_sample(problem, problem.operator.forward(to_casorati(images)) - problem.measurements)[:, chosen]
        for images in (solver(reduced) * np.float32(reduced.scale / problem.scale), solved)
    )
    _, points, variances = layout(problem)
    noise = variances[chosen] * problem.noise**2
    # Noise cannot be predicted, and neither can what the images fail to fit even when they see it.
    stands_for = _missing_per_sample(problem, points, variances)[chosen] / chosen.mean()
    beyond = stands_for @ powers(unseen) - max(stands_for @ noise, stands_for @ powers(seen))
    error = math.sqrt(max(beyond, 0) * len(unseen)) / (float(np.linalg.norm(solved)) or 1)
    return math.sqrt(powers(unseen).sum() / noise.sum()), error


def change_kept(problem: Problem, without: Array, solver: Solver) -> float:
    """The share of small spots, each added to the data of one frame, that shows in that frame of the result.

    This is the local perturbation response of Chan and Haldar. `without` is the result without the spots.
    """
    rng, basis = np.random.default_rng(0), problem.basis
    frames = without if basis is None else basis.expand(without)
    brightness = np.abs(frames[:, 0]).mean(axis=0)
    rows, columns = np.indices(brightness.shape)
    radius = max(_FLASH_RADIUS * min(brightness.shape), _LEAST_RADIUS)
    tissue = np.argwhere(brightness >= 0.3 * np.quantile(brightness, 0.99))
    sampled = np.flatnonzero(problem.mask.reshape(len(frames), -1).any(axis=1))
    spots = np.zeros_like(frames)
    for frame, (row, column) in zip(rng.choice(sampled, _FLASHES), rng.choice(tissue, _FLASHES), strict=True):
        spot = np.exp(-((np.hypot(rows - row, columns - column) / radius) ** 4))
        spots[frame, 0] += _FLASH_SIZE * spot * np.exp(1j * np.angle(np.vdot(spot, frames[frame, 0])))
    added = spots if basis is None else basis.project(spots)
    changed = replace(problem, measurements=problem.measurements + problem.operator.forward(to_casorati(added)))
    return float(np.vdot(added, solver(changed) - without).real / np.vdot(added, added).real)


def _missing_per_sample(problem: Problem, points: Array, variances: Array) -> Array:
    """For each sample, the area of k-space near it that was not measured, over the area that was."""
    shape = problem.still.shape[-2:]
    places, counts = places_of(points, shape, _DENSITY_PLACES)
    cells = problem.frame_count * math.prod(shape)
    covered = problem.sampled * cells * (1 if problem.trajectory is None else math.pi / 4)
    areas = np.bincount(places, variances) * (covered / variances.sum())
    return np.asarray(np.maximum(cells / math.prod(counts) / areas[places] - 1, 0))


def _choose_hidden(taken: Array, cartesian: bool, by_points: bool) -> Array:
    """Bool (frame, y, x): whole readouts, or single points where the pattern is one of points."""
    lines = taken.any(axis=-1, keepdims=True)
    scattered = cartesian and taken.sum() < 0.6 * lines.sum() * taken.shape[-1]
    units = taken if by_points or scattered else lines
    spare = units & (units.sum(axis=(1, 2), keepdims=True) > 1)
    if cartesian:
        # The centre of k-space is always sampled on purpose, and no model is meant to do without it.
        far = [np.abs(np.arange(size) - size // 2) > max(size // 32, 1) for size in units.shape[1:]]
        spare &= far[0][:, None] | far[1]
    places = np.flatnonzero(spare)
    hidden = np.zeros(units.shape, bool)
    hidden.flat[np.random.default_rng(0).permutation(places)[: round(_HELD_OUT * units.sum())]] = True
    return np.asarray(hidden & taken)

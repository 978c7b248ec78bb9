"""The public way from a Scan to a Series."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from dmri.errors import InputError, emit_warnings
from dmri.parallel import use_threads
from dmri.recon.settings import Settings
from dmri.recon.unit import reconstruct_unit
from dmri.records import Scan, Series


def reconstruct(
    scan: Scan,
    *,
    model: str = "default",
    weights: Mapping[str, float] | None = None,
    p: float | None = None,
    smoothness: float = 1.0,
    effort: float = 1.0,
    iterations: int | None = None,
    estimate_maps: bool = False,
    map_sets: int | None = None,
    whiten: bool = True,
    virtual_coils: int | None = None,
    correct_delays: bool = False,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    client: Any = None,
) -> Series:
    """Reconstruct k-t data. Nothing needs tuning: weights and stopping are chosen from the data, slice by slice.

    Args:
        model: "default", "global", "local", "local-tv", "low-rank-sparse", "kt-slr", "temporal-tv",
            "temporal-fourier", "sense" or "zero-filled".
        weights: by penalty, in place of the automatic ones; relative to the data, as in `series.runs[0].weights`.
        p: 1 for the nuclear norm, down to 0 for the non-convex shrinkage. Each model has its own default.
        smoothness: multiplies the automatic weights. Above 1 is smoother; below 1 keeps more detail and more noise.
        effort: above 1 iterates longer; below 1 is a quick look.
        iterations: run exactly this many.
        estimate_maps: estimate coil maps even if the scan has some.
        map_sets: 1, or 2 where the body folds into the field of view. By default, found from the data.
        whiten: whiten the coils' noise, if there is a noise scan.
        virtual_coils: compress to this many coils; 0 for no compression. By default, found from the data.
        correct_delays: estimate and correct the gradient delays of radial spokes.
        threads: by default every core, or one for each task of a client.
        progress: is called with the fraction that is done.
        client: a `distributed.Client` to solve the slices on.

    Returns:
        Complex images on the scale of the input, as (frame, y, x), or (slice, frame, y, x) if the scan has slices.
    """
    if not isinstance(scan, Scan):
        raise InputError(f"scan is a {type(scan).__name__}; give dmri.load(path) or dmri.Scan(kspace)")
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}; give 1 or more")
    settings = Settings(
        model=model,
        weights=weights or {},
        p=p,
        smoothness=smoothness,
        effort=effort,
        iterations=iterations,
        estimate_maps=estimate_maps,
        map_sets=map_sets,
        whiten=whiten,
        virtual_coils=virtual_coils,
        correct_delays=correct_delays,
    )
    by_slice = scan.has_slice_axis and not scan.volume
    units = [scan.slice(index) for index in range(scan.slice_count)] if by_slice else [scan]

    def report(done: int, fraction: float) -> None:
        if progress:
            progress((done + fraction) / len(units))

    if client is None:
        with use_threads(threads):
            solved = [reconstruct_unit(unit, settings, partial(report, done)) for done, unit in enumerate(units)]
    else:
        from dmri.study.cluster import reconstruct_on

        solved = reconstruct_on(client, units, settings, threads, progress)
    series = Series.stack(solved) if by_slice else solved[0]
    emit_warnings(note for note in series.notes if note not in scan.notes)
    return series

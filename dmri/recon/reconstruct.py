"""The public way from a Scan to a Series."""

from collections.abc import Callable
from functools import partial
from typing import Any

from dmri.core.errors import InputError
from dmri.core.notes import emit_warnings
from dmri.core.options import refuse_unknown, takes
from dmri.core.parallel import use_threads
from dmri.recon.settings import Settings
from dmri.recon.unit import reconstruct_unit
from dmri.records import Scan, Series


@takes(Settings)
def reconstruct(
    scan: Scan,
    *,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    client: Any = None,
    **options: Any,
) -> Series:
    """Reconstruct k-t data. Nothing needs tuning: weights and stopping are chosen from the data, slice by slice.

    Args:
        scan: from `dmri.load`, `dmri.simulate` or `dmri.Scan`.
        {options}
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
    settings = Settings(**Settings.take_from(options))
    refuse_unknown("reconstruct", options)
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

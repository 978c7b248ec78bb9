"""The public way from a Scan to a Series."""

from typing import Any

from dmri.core.errors import InputError
from dmri.core.notes import collecting, tell
from dmri.core.options import refuse_unknown, takes
from dmri.core.progress import Progress, reporting
from dmri.recon.doubts import check_reading
from dmri.recon.pipeline import Pipeline, Reconstruction
from dmri.recon.settings import Settings
from dmri.recon.tasks import Slices, memory_needed
from dmri.recon.volumes import Volume
from dmri.records import Scan, Series


@takes(Settings)
def reconstruct(
    scan: Scan,
    *,
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
    **options: Any,
) -> Series:
    """Reconstruct k-t data. Nothing needs tuning: weights and stopping are chosen from the data, slice by slice.

    Args:
        scan: from `dmri.load`, `dmri.simulate` or `dmri.Scan`.
        {options}
        threads: by default every core, or one for each task of a client.
        progress: True shows a bar. A function is called with the fraction that is done.
        client: a `distributed.Client` to solve the slices on.

    Returns:
        Complex images on the scale of the input, as (frame, y, x), or (slice, frame, y, x) if the scan has slices.
    """
    if not isinstance(scan, Scan):
        raise InputError(f"scan is a {type(scan).__name__}; give dmri.load(path) or dmri.Scan(kspace)")
    with collecting(scan.notes) as notes:
        check_reading(scan, layout=not scan.reading)  # `dmri.load` has checked the layout of what it read
    reconstruction = _InMemory(scan.described(notes=tuple(notes)), Settings(**Settings.take_from(options)))
    refuse_unknown("reconstruct", options)
    with reporting(progress, "reconstructing") as report:
        Pipeline(threads, client, report).run([reconstruction])
    tell(*(note for note in reconstruction.result.notes if note not in scan.notes))
    return reconstruction.result


class _InMemory(Reconstruction):
    result: Series

    def __init__(self, scan: Scan, settings: Settings) -> None:
        super().__init__()
        self._scan, self._settings = scan, settings

    def start(self) -> None:
        scan, settings = self._scan, self._settings
        if scan.volume:
            self.split = Volume(scan, settings)
        else:
            slices = [scan.slice(index).described(reference=None) for index in range(scan.slice_count)]
            memory = memory_needed(scan.kspace.shape, scan.image_shape)
            self.split = Slices(slices, settings, memory, stacked=scan.has_slice_axis)

    def finish(self) -> None:
        assert self.split
        self.result = self.split.join(self.solved)

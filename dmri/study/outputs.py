"""Writing a job's outputs: from its solved slices, or from the result that an earlier run finished."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.frames import outer_steps
from dmri.io.atomic import staged
from dmri.io.formats import REPORT, RESULT, files_written, format_of
from dmri.io.images.parts import take_part
from dmri.io.names import split_name
from dmri.io.native import read_series, write_slices
from dmri.io.saving import check_output, save
from dmri.recon.velocity import encoded_sets, find_velocity
from dmri.records import Series
from dmri.study.jobs import Job
from dmri.study.journal import Journal


def write_outputs(
    job: Job,
    journal: Journal,
    slices: list[Callable[[], Series]],
    references: Mapping[int, Array | None],
    tell: Callable[..., None],
) -> None:
    """Write the missing outputs. HDF5 takes a slice at a time; the others need all the images, though no k-space.

    Args:
        slices: gives each slice, or is one function that gives the whole series.
        references: of the slices that this process has read, for a report.
        tell: hears the notes of what is derived here.
    """
    part, outputs, written = job.request.part, journal.missing, dict[Path, list[Path]]()
    for output in outputs:
        check_output(output, overwrite=journal.may_replace(output))
    journal.begin_writing()

    def derived() -> Iterator[Series]:
        for load in slices:
            series = find_velocity(load(), job.request.flow) if part == "velocity" else load()
            tell(*series.notes)
            yield series

    whole: Series | None = None
    for output in outputs:
        form, step, overwrite = format_of(output), job.steps[output], journal.may_replace(output)
        # cine.nii and cine.nii.gz share a sidecar, which the second may replace.
        overwrite |= any(file in files for file in files_written(output) for files in written.values())
        if form is RESULT and len(slices) > 1:
            with staged(output) as draft:
                write_slices(draft, (take_part(series.step(**step), part) for series in derived()), len(slices))
                check_output(output, overwrite=overwrite)
            written[output] = [output]
        elif form is REPORT:  # which shows the magnitude, whatever the part
            pair = [_stacked([load() for load in slices]), _reference(job, references)]
            shown, truth = (each and (encoded_sets(each) if part == "velocity" else each).step(**step) for each in pair)
            assert shown
            written[output] = save(output, shown, reference=truth and truth.images, overwrite=overwrite)
        else:
            whole = whole or _stacked(list(derived()))
            written[output] = save(
                output, whole.step(**step), part=part, window=job.request.window, overwrite=overwrite
            )
    journal.finish(written)


def earlier_results(job: Job, journal: Journal) -> list[Path]:
    """Finished HDF5 results that hold the whole series, a step each: those asked for, or with an output's name."""
    namesakes = [pattern.with_name(split_name(pattern)[0] + ".h5") for pattern in job.request.outputs]
    for pattern in (*job.request.outputs, *namesakes):
        paths = [job.path_of(pattern, step) for step in outer_steps(job.frame_axes)]
        if format_of(pattern) is RESULT and all(map(journal.holds_whole_result, paths)):
            return paths
    return []


def read_results(job: Job, paths: list[Path]) -> Series:
    return Series.join_steps([read_series(path) for path in paths], job.frame_axes)


def _stacked(slices: list[Series]) -> Series:
    return slices[0] if len(slices) == 1 else Series.stack(slices)


def _reference(job: Job, known: Mapping[int, Array | None]) -> Series | None:
    """Only the slices that an earlier run or another machine has solved are read again for it."""
    source, references = job.source(), []
    for index in range(source.unit_count):
        reference = known[index] if index in known else source.read(index).reference
        if reference is None:
            return None
        references.append(reference)
    return Series(references[0] if len(references) == 1 else np.stack(references), frame_axes=job.frame_axes)

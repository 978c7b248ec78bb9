"""Writing a job's outputs from its finished slices."""

from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.io.atomic import staged
from dmri.io.formats import REPORT, RESULT, files_written, format_of
from dmri.io.images.parts import take_part
from dmri.io.native import write_slices
from dmri.io.saving import check_output, save
from dmri.records import Series
from dmri.study.fingerprint import differences, fingerprint
from dmri.study.jobs import Job, Request
from dmri.study.journal import Journal


def write_outputs(journal: Journal, request: Request) -> list[Path]:
    """HDF5 is written a slice at a time. The other formats need all the images at once, though no k-space."""
    job = journal.job
    if changed := differences(job.fingerprint, fingerprint(job.path, job.options, request.settings)):
        raise InputError(f"{', '.join(changed)} changed during the run; run it again once the files are complete")
    for output in job.outputs:
        check_output(output, overwrite=journal.may_replace(output))
    journal.begin_writing()
    written: list[Path] = []
    series: Series | None = None
    for output in job.outputs:
        form = format_of(output)
        if form is RESULT and job.unit_count > 1:
            with staged(output) as draft:
                write_slices(draft, (take_part(one, request.part) for one in journal.slices()), job.unit_count)
                check_output(output, overwrite=journal.may_replace(output))
            written.append(output)
            continue
        series = series or _joined(list(journal.slices()))
        # cine.nii and cine.nii.gz share a sidecar, which the second may replace.
        overwrite = journal.may_replace(output) or not set(written).isdisjoint(files_written(output)[1:])
        reference = _reference(job) if form is REPORT else None
        written += save(output, series, part=request.part, reference=reference, overwrite=overwrite)
    written = list(dict.fromkeys(written))
    journal.finish(written)
    return written


def _joined(slices: list[Series]) -> Series:
    return slices[0] if len(slices) == 1 else Series.stack(slices)


def _reference(job: Job) -> Array | None:
    """Read again for the report alone, so that it never travels with a slice through the solver."""
    source, references = job.source(), []
    for index in range(job.unit_count):
        reference = source.read(index).reference
        if reference is None:
            return None
        references.append(reference)
    return references[0] if len(references) == 1 else np.stack(references)

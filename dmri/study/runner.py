"""Running a request: check every input, then take each through the pipeline, from its file to its outputs."""

import traceback
from functools import partial
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import Note
from dmri.core.spelling import option
from dmri.io.atomic import staged
from dmri.io.formats import REPORT, RESULT, files_written, format_of
from dmri.io.guard import InputGuard
from dmri.io.images.parts import take_part
from dmri.io.names import split_name
from dmri.io.native import read_series, write_slices
from dmri.io.saving import check_output, save
from dmri.io.source import ScanSource
from dmri.recon.pipeline import Pipeline, Reconstruction
from dmri.recon.tasks import Slices
from dmri.recon.volumes import Volume
from dmri.records import Scan, Series
from dmri.study.fingerprint import differences, fingerprint
from dmri.study.jobs import Job, Outcome, Request, check_distinct_outputs, plan_jobs
from dmri.study.journal import Journal


class Observer:
    """Hears of a run as it goes. This one ignores it all."""

    def note(self, outcome: Outcome, note: Note) -> None:
        """A note on one input, given once."""

    def solved(self, outcome: Outcome, index: int | None, series: Series) -> None:
        """A slice is done. `index` is None where there is only one."""

    def ended(self, outcome: Outcome) -> None:
        """An input was written, skipped or given up."""


def run_study(request: Request, pipeline: Pipeline, observer: Observer) -> list[Outcome]:
    """On a cluster the workers read and solve the slices. This process writes the results."""
    outcomes: list[Outcome] = []
    files: list[FileReconstruction] = []
    for path in request.inputs:
        try:
            planned = [FileReconstruction(job, observer, bool(pipeline.cluster)) for job in plan_jobs(path, request)]
        except Exception as error:
            outcomes.append(Outcome(input=path, error=_without_frames(error)))
            observer.ended(outcomes[-1])
        else:
            files += planned
            outcomes += [file.outcome for file in planned]
    check_distinct_outputs(file.job for file in files)
    guard = InputGuard([*request.inputs, *request.options.files.values()])
    try:
        pipeline.run([file for file in files if file.admit(guard)])
    finally:
        for file in files:
            file.close()
    for file in files:
        file.journal.retire()
    return outcomes


class FileReconstruction(Reconstruction):
    """One job. Its slices wait in a journal, and whatever goes wrong with it is recorded and stops no other."""

    def __init__(self, job: Job, observer: Observer, on_cluster: bool) -> None:
        super().__init__(job.slice_count)
        self.job, self._request, self._observer, self._on_cluster = job, job.request, observer, on_cluster
        self.journal, self.outcome = Journal(job), Outcome(input=job.path, choice=job.choice)
        self._references: dict[int, Array | None] = {}

    def admit(self, guard: InputGuard) -> bool:
        """Whether the job needs running, and may run."""
        try:
            if self.job.choice:
                kinds = " and ".join(f"{counter}s" for counter in self.job.choice)
                self._tell(Note("output", f"the file holds several {kinds}; this one goes to {self.job.outputs[0]}"))
            guard.check(self.job.outputs)
            for output in self.job.outputs:
                output.parent.mkdir(parents=True, exist_ok=True)  # only those named after the input can be missing
            self.journal.review()
            if self.journal.missing:
                return True
            self._report_written(skipped=True)
        except Exception as error:
            self.fail(error)
        return False

    def start(self) -> None:
        found, self.solved = len(self.journal.slice_files()), self.journal.open()
        if not self.journal.missing or self._earlier_result():
            return
        source, settings = self.job.source(), self._request.settings
        self._tell(*source.notes)
        read = self.job.reader_for_workers() if self._on_cluster else partial(self._read, source)
        slices = [partial(read, index) for index in range(self.job.slice_count)]
        self.split = split = (
            Volume(self._read(source, 0), settings)
            if source.volume
            else Slices(slices, settings, stacked=len(slices) > 1)
        )
        if self.solved:
            self._tell(Note("resuming", f"resuming: {len(self.solved)} of {split.count} {split.noun}s are finished"))
        elif found:
            self._tell(
                Note("restart", f"starting again; the {found} {split.noun}s of an interrupted run are discarded")
            )

    def keep(self, index: int, series: Series) -> None:
        several = self.split and self.split.count > 1  # a lone slice stays in memory, since its outputs come next
        self.solved[index] = self.journal.keep(index, series) if several else lambda: series
        if isinstance(self.split, Slices):
            self._tell(*series.notes)
            self._observer.solved(self.outcome, index if several else None, series)

    def finish(self) -> None:
        job, missing = self.job, self.journal.missing
        if changed := differences(job.fingerprint, fingerprint(job.path, job.options, self._request.settings)):
            raise InputError(f"{changed} changed during the run; run it again once the files are complete")
        for output in missing:
            check_output(output, overwrite=self.journal.may_replace(output))
        self.journal.begin_writing()
        self.journal.finish(self._write(missing))
        self.close()
        self._report_written(skipped=not missing)

    def fail(self, error: Exception) -> None:
        if self.outcome.written:  # the job is done, so the fault is the observer's
            raise error
        self.outcome.error = _without_frames(error)
        self._observer.ended(self.outcome)
        self.close()

    def close(self) -> None:
        if self.journal.is_open and self.split and (kept := len(self.journal.slice_files())):
            text = f"{kept} of {self.split.count} {self.split.noun}s are kept in {self.journal.folder}"
            self._tell(Note("slices-kept", f"{text}; add {option('resume', True)} to use them", "warning", "resume"))
        self._references.clear()
        self.journal.close()

    def _read(self, source: ScanSource, index: int) -> Scan:
        scan = source.read(index)
        self._tell(*scan.notes)
        if REPORT in map(format_of, self.job.outputs):
            self._references[index] = scan.reference
        return scan

    def _earlier_result(self) -> Path | None:
        """A finished HDF5 result from which missing outputs can be made: one that is asked for, or has their name."""
        namesakes = [output.with_name(split_name(output)[0] + ".h5") for output in self.job.outputs]
        results = (path for path in [*self.job.outputs, *namesakes] if format_of(path) is RESULT)
        return next(filter(self.journal.holds_whole_result, results), None)

    def _write(self, outputs: list[Path]) -> dict[Path, list[Path]]:
        """HDF5 is written a slice at a time. The other formats need all the images at once, though no k-space."""
        part, written = self._request.part, dict[Path, list[Path]]()
        series: Series | None = None
        for output in outputs:
            form, overwrite = format_of(output), self.journal.may_replace(output)
            if form is RESULT and isinstance(self.split, Slices) and (count := self.split.count) > 1:
                with staged(output) as draft:
                    write_slices(draft, (take_part(self.solved[index](), part) for index in range(count)), count)
                    check_output(output, overwrite=overwrite)
                written[output] = [output]
                continue
            series = series or self._joined()
            # cine.nii and cine.nii.gz share a sidecar, which the second may replace.
            overwrite |= any(file in files for file in files_written(output) for files in written.values())
            reference = self._reference() if form is REPORT else None
            written[output] = save(output, series, part=part, reference=reference, overwrite=overwrite)
        return written

    def _joined(self) -> Series:
        if self.split is None:
            if not (result := self._earlier_result()):
                raise InputError("the finished result changed during the run; run it again")
            self._tell(Note("from-result", f"the missing outputs are made from {result}"))
            return read_series(result)
        series = self.split.join(self.solved)
        if isinstance(self.split, Volume):
            self._tell(*series.notes)
            self._observer.solved(self.outcome, None, series)
        return series

    def _reference(self) -> Array | None:
        """For the report. Only the slices that an earlier run or another machine has solved are read for it."""
        source, references = self.job.source(), []
        for index in range(source.unit_count):
            reference = self._references[index] if index in self._references else source.read(index).reference
            if reference is None:
                return None
            references.append(reference)
        return references[0] if len(references) == 1 else np.stack(references)

    def _report_written(self, *, skipped: bool) -> None:
        files = (file for output in self.job.outputs for file in self.journal.finished[output])
        self.outcome.written, self.outcome.skipped = tuple(dict.fromkeys(files)), skipped
        self._observer.ended(self.outcome)

    def _tell(self, *notes: Note) -> None:
        for note in notes:
            if note not in self.outcome.notes:
                self.outcome.notes += (note,)
                self._observer.note(self.outcome, note)


def _without_frames(error: Exception) -> Exception:
    """A kept exception would keep the arrays of every call that it passed through."""
    cause: BaseException | None = error
    while cause is not None:
        traceback.clear_frames(cause.__traceback__)
        cause = cause.__context__
    return error

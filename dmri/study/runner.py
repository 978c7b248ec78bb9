"""Running a request: check every input, then take each through the pipeline, from its file to its outputs."""

import itertools
import threading
import traceback
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.notes import Note
from dmri.core.spelling import option
from dmri.io.formats import REPORT, format_of
from dmri.io.guard import InputGuard
from dmri.io.source import ScanSource
from dmri.recon.pipeline import Pipeline, Reconstruction
from dmri.recon.tasks import Slices, memory_needed
from dmri.recon.volumes import Volume
from dmri.records import Scan, Series
from dmri.study.fingerprint import differences, fingerprint
from dmri.study.jobs import Job, Outcome, Request, check_distinct_outputs, plan_jobs
from dmri.study.journal import Journal
from dmri.study.outputs import earlier_results, read_results, write_outputs

_PLURALS = {"breath": "breathing states"}
_telling = threading.Lock()  # slices are read on several threads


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
            jobs = plan_jobs(path, request, {})
        except Exception as error:
            outcomes.append(Outcome(input=path, error=_without_frames(error)))
            observer.ended(outcomes[-1])
        else:
            planned = [FileReconstruction(job, observer, pipeline.on_cluster) for job in jobs]
            files += planned
            outcomes += [file.outcome for file in planned]
    check_distinct_outputs(file.job for file in files)
    guard = InputGuard(
        [*request.inputs, *request.options.files.values(), getattr(request.settings.basis, "file", None)]
    )
    try:
        pipeline.run([file for file in files if file.admit(guard)])
    finally:
        for file in files:
            file.close()
    for file in files:
        file.journal.retire()
    by_step = {id(file.outcome): file.outcomes_by_step() for file in files}
    return [each for outcome in outcomes for each in by_step.get(id(outcome), [outcome])]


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
            for step, (first, *_) in self._outputs_by_step():
                if step:
                    kinds = " and ".join(_PLURALS.get(name, f"{name}s") for name in step)
                    which = " ".join(f"{name} {number}" for name, number in step.items())
                    self._tell(Note("output", f"the file holds several {kinds}; {which} goes to {first}"))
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
        if not self.journal.missing or earlier_results(self.job, self.journal):
            return
        self.split = split = self._split(self.job.source())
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
        write_outputs(job, self.journal, self._slices() if missing else [], self._references, self._tell)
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

    def outcomes_by_step(self) -> list[Outcome]:
        """The job's outcome, as one for each set or the like that it makes."""
        return [
            replace(self.outcome, choice=step, written=self._files_of(outputs) if self.outcome.written else ())
            for step, outputs in self._outputs_by_step()
        ]

    def _outputs_by_step(self) -> list[tuple[dict[str, int], list[Path]]]:
        groups = itertools.groupby(self.job.outputs, self.job.steps.__getitem__)
        return [({**self.job.choice, **step}, list(outputs)) for step, outputs in groups]

    def _split(self, source: ScanSource) -> Slices | Volume:
        self._tell(*source.notes)
        if source.volume:
            return Volume(self._read(source, 0), self._request.settings)
        read = self.job.reader_for_workers() if self._on_cluster else partial(self._read, source)
        slices = [partial(read, index) for index in range(self.job.slice_count)]
        memory = memory_needed(source.shape, source.image_shape)
        return Slices(slices, self._request.settings, memory, stacked=len(slices) > 1)

    def _read(self, source: ScanSource, index: int) -> Scan:
        scan = source.read(index)
        self._tell(*scan.notes)
        if self._request.part == "velocity":  # refused now, and not after the long work
            self._request.flow.venc_of(scan.acquisition)
        if REPORT in map(format_of, self.job.outputs):
            self._references[index] = scan.reference
        return scan

    def _slices(self) -> list[Callable[[], Series]]:
        """What `write_outputs` takes."""
        if isinstance(self.split, Slices):
            return [self.solved[index] for index in range(self.split.count)]
        if self.split:
            series = self.split.join(self.solved)
            self._tell(*series.notes)
            self._observer.solved(self.outcome, None, series)
        elif results := earlier_results(self.job, self.journal):
            self._tell(Note("from-result", f"the missing outputs are made from {', '.join(map(str, results))}"))
            series = read_results(self.job, results)
        else:
            raise InputError("the finished result changed during the run; run it again")
        return [lambda: series]

    def _files_of(self, outputs: Iterable[Path]) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(file for output in outputs for file in self.journal.finished[output]))

    def _report_written(self, *, skipped: bool) -> None:
        self.outcome.written, self.outcome.skipped = self._files_of(self.job.outputs), skipped
        self._observer.ended(self.outcome)

    def _tell(self, *notes: Note) -> None:
        with _telling:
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

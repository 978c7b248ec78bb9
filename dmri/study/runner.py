"""Running a request: check every input, then solve slice by slice, here or on a cluster."""

import traceback
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from dmri.core.errors import InputError
from dmri.core.notes import caution
from dmri.core.parallel import use_threads
from dmri.recon.unit import reconstruct_unit
from dmri.records import Scan, Series
from dmri.study.events import Observer, Outcome
from dmri.study.jobs import InputGuard, Job, Request, check_distinct_outputs, plan_jobs
from dmri.study.journal import Journal
from dmri.study.outputs import write_outputs

# Each open job holds a lock, and some systems allow a process only 256 open files.
_MOST_OPEN_JOBS = 128


class Study:
    """One run of a request. Creating it checks the inputs and outputs; `run` does the long work."""

    def __init__(self, request: Request, observer: Observer) -> None:
        self._request, self._observer = request, observer
        self.outcomes: list[Outcome] = []
        self._outcome_of: dict[Job, Outcome] = {}
        for path in request.inputs:
            self._plan(Outcome(input=path))
        check_distinct_outputs(self._outcome_of)
        self._journals = [Journal(job, request) for job in self._outcome_of]
        guard = InputGuard(request)
        self._waiting = deque(journal for journal in self._journals if self._admit(journal, guard))
        self._unit_total = sum(journal.job.unit_count for journal in self._waiting)

    def run(self, client: Any = None) -> list[Outcome]:
        """With a Dask client its workers read and solve the slices. This process writes the results."""
        try:
            if client is None:
                with use_threads(self._request.threads):
                    self._run_here()
            else:
                self._run_on(client)
        finally:
            for journal in self._journals:
                self._close(journal)
        for journal in self._journals:
            journal.retire()
        return self.outcomes

    def _plan(self, outcome: Outcome) -> None:
        with self._isolated(outcome):
            jobs = plan_jobs(outcome.input, self._request)
            for job in jobs:
                self._outcome_of[job] = Outcome(input=job.path, choice=job.choice)
                self.outcomes.append(self._outcome_of[job])
                if job.choice:
                    kinds = " and ".join(f"{counter}s" for counter in job.choice)
                    self._note(job, [f"the file holds several {kinds}; this one goes to {job.outputs[0]}"])
            return
        self.outcomes.append(outcome)

    def _admit(self, journal: Journal, guard: InputGuard) -> bool:
        """Whether a job needs running, and may run."""
        outcome = self._outcome_of[journal.job]
        with self._isolated(outcome):
            guard.check(journal.job)
            for output in journal.job.outputs:
                output.parent.mkdir(parents=True, exist_ok=True)  # only those named after the input can be missing
            outcome.written = tuple(journal.review())
            if not outcome.written:
                return True
            outcome.skipped = True
            self._observer.ended(outcome)
        return False

    def _run_here(self) -> None:
        while self._waiting:
            journal = self._waiting.popleft()
            with self._working_on(journal):
                if self._open(journal):
                    self._solve_here(journal)
                    self._finish(journal)

    def _solve_here(self, journal: Journal) -> None:
        source, indices = journal.job.source(), sorted(journal.missing)
        self._note(journal.job, source.notes)

        def read(index: int) -> Scan:
            scan = source.read(index)
            self._note(journal.job, scan.notes)
            return scan

        for index in indices[1:]:  # a fault in the last slice should not take an hour to show
            with _naming_slice(journal.job, index):
                read(index)
        for index in indices:
            with _naming_slice(journal.job, index):
                # No name holds the scan here, so the solver can free its k-space.
                series = reconstruct_unit(read(index), self._request.settings, self._show_progress)
            self._keep(journal, index, series)
            del series

    def _run_on(self, client: Any) -> None:
        from dmri.study.cluster import Tasks

        if self._waiting and not client.nthreads():
            self._observer.note(None, caution("the scheduler has no workers yet; waiting for one to join"))
        with Tasks[tuple[Journal, int]](client) as tasks:
            active: set[Journal] = set()
            while self._waiting or active:
                if self._waiting and len(active) < _MOST_OPEN_JOBS:
                    journal = self._waiting.popleft()
                    active.add(journal)
                    with self._working_on(journal):
                        if self._open(journal):
                            for index in sorted(journal.missing):
                                tasks.submit_slice((journal, index), journal.job, index, self._request)
                            self._finish(journal)
                else:
                    (journal, index), collect = tasks.next_done()
                    with self._working_on(journal):
                        with _naming_slice(journal.job, index):
                            series = collect()
                        self._keep(journal, index, series)
                        self._finish(journal)
                if self._has_ended(journal):
                    active.remove(journal)
                    tasks.cancel((journal, index) for index in range(journal.job.unit_count))

    def _open(self, journal: Journal) -> bool:
        """Start a job, unless another run has finished it in the meantime."""
        job, outcome, found = journal.job, self._outcome_of[journal.job], journal.kept_count
        outcome.written = tuple(journal.open())
        outcome.skipped = bool(outcome.written)
        if outcome.skipped:
            self._observer.ended(outcome)
        elif kept := journal.kept_count:
            self._note(job, [f"resuming: {kept} of {job.unit_count} slices are finished"])
        elif found:
            self._note(job, [f"starting again; the {found} slices of an interrupted run are discarded"])
        return not outcome.skipped

    def _keep(self, journal: Journal, index: int, series: Series) -> None:
        journal.keep(index, series)
        self._note(journal.job, series.notes)
        self._observer.solved(self._outcome_of[journal.job], index if journal.job.unit_count > 1 else None, series)
        self._show_progress()

    def _finish(self, journal: Journal) -> None:
        """Write the outputs, if every slice is done."""
        if not journal.missing:
            outcome = self._outcome_of[journal.job]
            outcome.written = tuple(write_outputs(journal, self._request))
            self._observer.ended(outcome)

    def _has_ended(self, journal: Journal) -> bool:
        outcome = self._outcome_of[journal.job]
        return bool(outcome.written or outcome.error)

    def _close(self, journal: Journal) -> None:
        if journal.is_open and (kept := journal.kept_count):
            text = f"{kept} of {journal.job.unit_count} slices are kept in {journal.folder}; add --resume to use them"
            self._note(journal.job, [caution(text)])
        journal.close()

    @contextmanager
    def _working_on(self, journal: Journal) -> Iterator[None]:
        with self._isolated(self._outcome_of[journal.job]):
            yield
        if self._has_ended(journal):
            self._close(journal)
            self._show_progress()

    @contextmanager
    def _isolated(self, outcome: Outcome) -> Iterator[None]:
        """Whatever goes wrong with one input is recorded, and does not stop the rest."""
        try:
            yield
        except Exception as error:
            if outcome.written:  # the job is done, so the fault is the observer's
                raise
            _release_frames(error)
            outcome.error = error
            self._observer.ended(outcome)

    def _note(self, job: Job, texts: Iterable[str]) -> None:
        outcome = self._outcome_of[job]
        for text in texts:
            if text not in outcome.notes:
                outcome.notes += (text,)
                self._observer.note(outcome, text)

    def _show_progress(self, of_current_slice: float = 0.0) -> None:
        left = sum(len(journal.missing) for journal in self._journals if not self._has_ended(journal))
        self._observer.progress((self._unit_total - left + of_current_slice) / self._unit_total)


@contextmanager
def _naming_slice(job: Job, index: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if job.unit_count == 1:
            raise
        raise InputError(f"slice {index}: {error}") from error


def _release_frames(error: BaseException | None) -> None:
    """A kept exception would keep the arrays of every call that it passed through."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__

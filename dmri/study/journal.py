"""What survives an interruption: a job's finished slices and a record of its state, in a folder beside its output.

The folder `.OUTPUT.resume` holds `record.json`, a file for each finished slice, and the lock. When the whole run is
over it is removed, and the record moves to the user's cache, where a later --resume finds that the job is done.
"""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dmri.core.cache import cache_folder
from dmri.core.errors import InputError
from dmri.io.atomic import staged
from dmri.io.native import read_series, write_series
from dmri.io.saving import check_output
from dmri.records import Series
from dmri.study.fingerprint import differences, stamp
from dmri.study.jobs import Job, Request
from dmri.study.locking import LOCK_NAME, lock_folder

_SOLVING, _WRITING, _FINISHED = "solving", "writing", "finished"
_RECORD_TYPES = {"stage": str, "fingerprint": dict, "outputs": list, "written": dict}


class Journal:
    """The state of one job. `review` only looks; the rest is for use between `open` and `close`."""

    def __init__(self, job: Job, request: Request) -> None:
        self.job, self._request = job, request
        self._home = job.outputs[0].parent
        self.folder = self._home / f".{job.outputs[0].name}.resume"
        self._record_path = self.folder / "record.json"
        self._lock: int | None = None
        self._record: dict[str, Any] = {}
        self._only_slice: Series | None = None
        self.missing = set(range(job.unit_count))

    def review(self) -> list[Path]:
        """Refuse a job that may not run. Returns the files of a job that --resume finds finished, else nothing."""
        self._record = self._earlier_record() if self._request.resume else {}
        changed = ", ".join(differences(self._record["fingerprint"], self.job.fingerprint)) if self._record else ""
        if self._record.get("stage") == _FINISHED:
            record, self._record = self._record, {}
            if (written := self._intact_files(record)) and not changed:
                return written
            if written and not self._request.overwrite:
                raise InputError(
                    f"{written[0]} exists, and since it was made {changed} changed; add --force to redo it"
                )
        elif changed:
            raise InputError(
                f"cannot resume {self.job.outputs[0]}: since the interrupted run {changed} changed; "
                "put things back as they were, or leave out --resume to start again"
            )
        for output in self.job.outputs:
            check_output(output, overwrite=self.may_replace(output), part=self._request.part)
        return []

    def may_replace(self, output: Path) -> bool:
        """Without --force, only an output that the interrupted run may have written itself."""
        return self._request.overwrite or self._key(output) in self._record.get("outputs", ())

    def open(self) -> list[Path]:
        """Take the lock and `review` again, since time has passed. Then keep or discard the slices found."""
        self._lock = lock_folder(self.folder)
        if self._lock is None:
            raise InputError(f"another run is writing {self.job.outputs[0]}; wait for it, or choose another output")
        if written := self.review():
            return written
        if _read_record(self._record_path).get("stage") == _WRITING:
            self._remove_drafts()
        usable = [index for index in self.missing if self._record and self._is_readable(index)]
        self.missing -= set(usable)
        self._clear(keep=[self._record_path, *map(self._slice_path, usable)])
        self._write_record(_SOLVING, outputs=self._record.get("outputs", []))
        return []

    @property
    def is_open(self) -> bool:
        return self._lock is not None

    @property
    def kept_count(self) -> int:
        """How many finished slices are on disk."""
        return len(list(self.folder.glob("slice-*")))

    def keep(self, index: int, series: Series) -> None:
        """A lone slice stays in memory, since its outputs are written next."""
        if self.job.unit_count == 1:
            self._only_slice = series
        else:
            with staged(self._slice_path(index)) as draft:
                write_series(draft, series)
                with draft.open("rb+") as stream:
                    os.fsync(stream.fileno())
        self.missing.discard(index)

    def slices(self) -> Iterator[Series]:
        for index in range(self.job.unit_count):
            yield self._only_slice or read_series(self._slice_path(index))

    def begin_writing(self) -> None:
        """Claim the outputs, so that a resumed run may replace those that this one gets done."""
        self._write_record(_WRITING, outputs=self._output_keys())

    def finish(self, written: list[Path]) -> None:
        stamps = {self._key(path): stamp(path) for path in written}
        self._write_record(_FINISHED, outputs=self._output_keys(), written=stamps)
        self._clear(keep=[self._record_path])

    def close(self) -> None:
        """Give up the lock, and remove the folder unless a resumed run has a use for it."""
        self._only_slice = None
        if self._lock is None:
            return
        claimed = _read_record(self._record_path).get("outputs", ())
        if not self.kept_count and not any((self._home / key).exists() for key in claimed):
            shutil.rmtree(self.folder, ignore_errors=True)
        os.close(self._lock)
        self._lock = None

    def retire(self) -> None:
        """After the whole run: move a finished job's record to the cache. Without a cache it is just dropped."""
        with contextlib.suppress(OSError):
            if self.folder.is_dir() and (lock := lock_folder(self.folder)) is not None:
                if _read_record(self._record_path).get("stage") == _FINISHED:
                    with contextlib.suppress(OSError, RuntimeError):
                        self._cached_path().parent.mkdir(parents=True, exist_ok=True)
                        shutil.copyfile(self._record_path, self._cached_path())
                    shutil.rmtree(self.folder, ignore_errors=True)
                os.close(lock)

    def _earlier_record(self) -> dict[str, Any]:
        with contextlib.suppress(RuntimeError):  # there may be no home folder
            return _read_record(self._record_path) or _read_record(self._cached_path())
        return {}

    def _intact_files(self, record: dict[str, Any]) -> list[Path]:
        """What a finished job wrote, if all that is asked for now is among it and untouched."""
        asked = set(self._output_keys()) <= set(record["outputs"])
        intact = all(stamp(self._home / key) == old for key, old in record["written"].items())
        same_part = record.get("part") == self._request.part
        return [self._path(key) for key in record["written"]] if asked and intact and same_part else []

    def _write_record(self, stage: str, *, outputs: list[str], written: dict[str, Any] | None = None) -> None:
        state = {"stage": stage, "outputs": outputs, "written": written or {}}
        record = {"fingerprint": self.job.fingerprint, "part": self._request.part, **state}
        with staged(self._record_path) as draft:
            draft.write_text(json.dumps(record))

    def _is_readable(self, index: int) -> bool:
        try:
            return self._slice_path(index).exists() and bool(read_series(self._slice_path(index)))
        except InputError:
            return False

    def _clear(self, keep: list[Path]) -> None:
        for entry in set(self.folder.iterdir()) - {self.folder / LOCK_NAME, *keep}:
            if entry.is_dir():
                shutil.rmtree(entry)
            else:
                entry.unlink()

    def _remove_drafts(self) -> None:
        """Those that a run left when it was killed while writing."""
        for output in self.job.outputs:
            for folder in output.parent.glob(".dmri-draft-*"):
                if os.path.lexists(folder / output.name):
                    shutil.rmtree(folder, ignore_errors=True)

    def _slice_path(self, index: int) -> Path:
        # With the fingerprint in the name, two runs cannot mix their slices even where the disk has no locks.
        return self.folder / f"slice-{index}-{_digest(self.job.fingerprint)}"

    def _cached_path(self) -> Path:
        return cache_folder() / "finished" / _digest(os.path.realpath(self.folder))

    def _output_keys(self) -> list[str]:
        return [self._key(output) for output in self.job.outputs]

    def _key(self, path: Path) -> str:
        """A path as the record holds it: relative to the first output, so that the folder may be moved."""
        return os.path.relpath(os.path.realpath(path.parent), os.path.realpath(self._home)) + os.sep + path.name

    def _path(self, key: str) -> Path:
        """A written file, spelled as the user spelled the output that it lies beside."""
        beside = (output.with_name(Path(key).name) for output in self.job.outputs)
        return next((path for path in beside if self._key(path) == key), self._home / key)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]


def _read_record(path: Path) -> dict[str, Any]:
    """Empty where it is missing or damaged, which leads to a fresh start."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    well_formed = isinstance(record, dict) and all(isinstance(record.get(k), kind) for k, kind in _RECORD_TYPES.items())
    return record if well_formed else {}

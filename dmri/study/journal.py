"""What survives an interruption: a job's finished slices and a record of its state, in a folder beside its output.

The folder `.OUTPUT.resume` holds `record.json`, a file for each finished slice or plane, and the lock. When the whole
run is over it is removed. A receipt for each output moves to the user's cache, where a later resumed run finds it.
"""

import errno
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from dmri.core.cache import cache_folder
from dmri.core.errors import InputError
from dmri.core.spelling import option
from dmri.io.atomic import staged
from dmri.io.native import read_series, write_series
from dmri.io.saving import check_output
from dmri.recon.tasks import Solved
from dmri.records import Series
from dmri.study.fingerprint import differences, stamp
from dmri.study.jobs import Job

_RECORD = {"finished": bool, "fingerprint": dict, "claimed": list, "receipts": dict}
_RECEIPT = {"fingerprint": dict, "part": object, "stamps": dict}


class Journal:
    """The state of one job. `review` only looks; the rest is for use between `open` and `close`.

    Attributes:
        finished: the files of each output that is whole and current, as `review` found or `finish` was told.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._request = job, job.request
        self._home = job.outputs[0].parent
        self.folder = self._home / f".{job.outputs[0].name}.resume"
        self._record_path = self.folder / "record.json"
        self._lock = FileLock(self.folder / "lock", timeout=0, thread_local=False)
        self.is_open = False
        self.finished: dict[Path, list[Path]] = {}
        self._record: dict[str, Any] = {}
        self._claimed: set[str] = set()

    @property
    def missing(self) -> list[Path]:
        return [output for output in self._job.outputs if output not in self.finished]

    def review(self) -> None:
        """Find what a resumed run need not make again, and refuse a job that may not run."""
        self._record = _read(self._record_path, _RECORD) if self._request.resume else {}
        self._claimed, self.finished = set(), {}
        if self._record and not self._record["finished"]:
            if changed := differences(self._record["fingerprint"], self._job.fingerprint):
                raise InputError(
                    f"cannot resume {self._job.outputs[0]}: since the interrupted run {changed} changed; "
                    f"put things back as they were, or leave out {option('resume', True)} to start again"
                )
            self._claimed = set(self._record["claimed"])
        for output in self._job.outputs if self._request.resume else ():
            self._review_receipt(output)
        for output in self.missing:
            check_output(output, overwrite=self.may_replace(output), part=self._request.part)

    def holds_whole_result(self, path: Path) -> bool:
        """Whether a resumed run finds there the complex images that it would solve for, untouched."""
        receipt = self._receipt(path) if self._request.resume else {}
        current = receipt.get("fingerprint") == self._job.fingerprint and receipt["part"] in (None, "complex")
        return current and receipt["stamps"].get(path.name) == stamp(path)

    def may_replace(self, output: Path) -> bool:
        """Unless the user allows it, only an output that an earlier run of this very job may have written."""
        return self._request.overwrite or self._key(output) in self._claimed

    def open(self) -> Solved:
        """Take the lock and `review` again, since time has passed. Returns the slices that can be kept."""
        if not self._acquire():
            raise InputError(f"another run is writing {self._job.outputs[0]}; wait for it, or choose another output")
        self.is_open = True
        self.review()
        for output in self._job.outputs if self._record_path.exists() else ():
            for folder in output.parent.glob(".dmri-draft-*"):  # which a run leaves if it is killed while writing
                if os.path.lexists(folder / output.name):
                    shutil.rmtree(folder, ignore_errors=True)
        usable = {}
        for path in self.slice_files() if self._record else ():
            with suppress(InputError, ValueError):
                if path == self._slice_path(index := int(path.name.split("-")[1])) and read_series(path):
                    usable[index] = path
        self._clear(keep=usable.values())
        self._write_record(finished=False)
        return {index: partial(read_series, path) for index, path in usable.items()}

    def slice_files(self) -> list[Path]:
        return list(self.folder.glob("slice-*"))

    def keep(self, index: int, series: Series) -> Callable[[], Series]:
        with staged(self._slice_path(index)) as draft:
            write_series(draft, series)
            with draft.open("rb+") as stream:
                os.fsync(stream.fileno())
        return partial(read_series, self._slice_path(index))

    def begin_writing(self) -> None:
        """Claim the outputs, so that a resumed run may replace those that this one gets done."""
        self._write_record(finished=False, claimed=self.missing)

    def finish(self, written: dict[Path, list[Path]]) -> None:
        self.finished |= written
        self._write_record(finished=True, claimed=self.finished)
        self._clear(keep=[])

    def close(self) -> None:
        """Give up the lock, and remove the folder unless a resumed run has a use for it."""
        if self.is_open:
            claimed = _read(self._record_path, _RECORD).get("claimed", ())
            in_use = self.slice_files() or any((self._home / key).exists() for key in claimed)
            self._release(remove=not in_use)
            self.is_open = False

    def retire(self) -> None:
        """After the whole run: move a finished job's receipts to the cache. Without a cache they are just dropped."""
        with suppress(OSError):
            if self.folder.is_dir() and self._acquire():
                record = _read(self._record_path, _RECORD)
                with suppress(OSError, RuntimeError):  # there may be no home folder
                    for key, receipt in record.get("receipts", {}).items():
                        _cached(self._home / key).parent.mkdir(parents=True, exist_ok=True)
                        _cached(self._home / key).write_text(json.dumps(receipt))
                self._release(remove=record.get("finished", False))

    def _acquire(self) -> bool:
        """The system frees the lock when its holder dies. A disk without locks, as on some clusters, counts as free."""
        self.folder.mkdir(exist_ok=True)
        try:
            self._lock.acquire()
        except Timeout:
            return False
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS):
                raise
        return True

    def _release(self, *, remove: bool) -> None:
        if remove:
            shutil.rmtree(self.folder, ignore_errors=True)
        self._lock.release()

    def _receipt(self, output: Path) -> dict[str, Any]:
        with suppress(RuntimeError):
            own = _checked(self._record.get("receipts", {}).get(self._key(output)), _RECEIPT)
            return own or _read(_cached(output), _RECEIPT)
        return {}

    def _review_receipt(self, output: Path) -> None:
        """An output with all its files untouched is finished. One that only lacks some may be made again."""
        receipt = self._receipt(output)
        stamps = {output.with_name(name): old for name, old in receipt.get("stamps", {}).items()}
        left = [file for file in stamps if stamp(file)]
        if not left or any(stamp(file) != stamps[file] for file in left) or receipt["part"] != self._request.product:
            return
        if changed := differences(receipt["fingerprint"], self._job.fingerprint):
            if not self.may_replace(output):
                remedy = f"add {option('overwrite', True)} to redo it"
                raise InputError(f"{left[0]} exists, and since it was made {changed} changed; {remedy}")
        elif len(left) == len(stamps):
            self.finished[output] = left
        else:
            self._claimed.add(self._key(output))

    def _write_record(self, *, finished: bool, claimed: Iterable[Path] = ()) -> None:
        asked = {"fingerprint": self._job.fingerprint, "part": self._request.product}
        receipts = {
            self._key(output): {**asked, "stamps": {file.name: stamp(file) for file in files}}
            for output, files in self.finished.items()
        }
        keys = sorted({*self._claimed, *map(self._key, claimed)})
        with staged(self._record_path) as draft:
            draft.write_text(json.dumps({"finished": finished, **asked, "claimed": keys, "receipts": receipts}))

    def _clear(self, keep: Iterable[Path]) -> None:
        for entry in set(self.folder.iterdir()) - {self.folder / "lock", self._record_path, *keep}:
            if entry.is_dir():
                shutil.rmtree(entry)
            else:
                entry.unlink()

    def _slice_path(self, index: int) -> Path:
        # With the fingerprint in the name, two runs cannot mix their slices even where the disk has no locks.
        return self.folder / f"slice-{index}-{_digest(self._job.fingerprint)}"

    def _key(self, path: Path) -> str:
        """A path as the record holds it: relative to the first output, so that the folder may be moved."""
        return os.path.relpath(os.path.realpath(path.parent), os.path.realpath(self._home)) + os.sep + path.name


def _cached(output: Path) -> Path:
    return cache_folder() / "finished" / _digest([os.path.realpath(output.parent), output.name])


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]


def _read(path: Path, types: Mapping[str, type]) -> dict[str, Any]:
    """Empty where it is missing or damaged, which leads to a fresh start."""
    try:
        return _checked(json.loads(path.read_bytes()), types)
    except (OSError, ValueError):
        return {}


def _checked(value: Any, types: Mapping[str, type]) -> dict[str, Any]:
    whole = isinstance(value, dict) and all(key in value and isinstance(value[key], types[key]) for key in types)
    return dict(value) if whole else {}

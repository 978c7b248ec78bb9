"""Outputs that appear whole or not at all: written in a hidden folder beside the target, then renamed."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from dmri.core.errors import InputError
from dmri.core.spelling import option

_DRAFT_PREFIX = ".dmri-draft-"


def check_writable(path: Path, overwrite: bool, *, folder: bool = False) -> None:
    """Refuse a file (or a folder) that could not be put at `path`, or that is there and may not be replaced."""
    if not os.path.isdir(path.parent):
        raise InputError(f"cannot write {path}: there is no folder {path.parent}; create it, or choose another")
    with _writing(path), tempfile.TemporaryDirectory(prefix=_DRAFT_PREFIX, dir=path.parent) as trial:
        # Trying is the only sure test of permissions, read-only disks and names that the disk cannot hold.
        Path(trial, path.name).touch()
    if not os.path.lexists(path):
        return
    if path.exists() and not (path.is_dir() if folder else path.is_file()):
        kind = "a folder" if folder else "an ordinary file"
        raise InputError(f"cannot write {path}: it exists and is not {kind}; choose another name")
    if not overwrite:
        raise InputError(f"{path} exists; add {option('overwrite', True)} to replace it, or choose another name")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only; change its permissions, or choose another name")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A path to write in place of `path`, with the same name. It becomes `path` if the block succeeds."""
    with drafting(path) as draft:
        yield draft
        os.replace(draft, path)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A path with the name of `path`, in an empty folder on the same disk that is removed after the block."""
    with _writing(path), tempfile.TemporaryDirectory(prefix=_DRAFT_PREFIX, dir=path.parent) as folder:
        yield Path(folder, path.name)


def publish(drafts: Sequence[Path], folder: Path, obsolete: Iterable[Path] = ()) -> list[Path]:
    """Move files or folders into `folder` and remove `obsolete` ones: all of it, or after a failure none.

    Every old file leaves before a new one comes, and the first draft comes last. So even a kill leaves no new
    data beside an old header, and no main file without its companions.
    """
    targets = [folder / draft.name for draft in drafts]
    old = [path for path in dict.fromkeys([*targets, *obsolete]) if os.path.lexists(path)]
    if len(drafts) == 1 and drafts[0].is_file() and old in ([], targets):
        os.replace(drafts[0], targets[0])
        return targets
    attic = Path(tempfile.mkdtemp(prefix=".dmri-replaced-", dir=folder))
    moves = [(path, attic / path.name) for path in old] + list(zip(drafts, targets, strict=True))[::-1]
    started = []
    try:
        for source, target in moves:
            started.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(started):
            if not os.path.lexists(source):
                os.replace(target, source)
        attic.rmdir()
        raise
    shutil.rmtree(attic)
    return targets


def error_number(error: BaseException | None) -> int | None:
    """The system's code for a failure, which libraries such as pydicom wrap in errors of their own."""
    return (
        None if error is None else getattr(error, "errno", None) or error_number(error.__cause__ or error.__context__)
    )


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Name the user's path in a failure, not the draft's."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(number) if (number := error_number(error)) else " ".join(str(error).split())
        raise InputError(
            f"cannot write {path}: {cause}; check the name, the folder's permissions and the free space"
        ) from error

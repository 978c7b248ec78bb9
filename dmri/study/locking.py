"""A folder that only one process uses at a time. The system frees it when that process dies."""

import contextlib
import errno
import os
import sys
from pathlib import Path

LOCK_NAME = "lock"


def lock_folder(folder: Path) -> int | None:
    """Make and lock `folder`. Returns the descriptor to close afterwards, or None if another holds the lock."""
    while True:
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
        try:
            descriptor = os.open(folder / LOCK_NAME, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            if folder.is_symlink():
                raise
            continue
        if not _try_lock(descriptor):
            os.close(descriptor)
            return None
        # The last holder may have removed the folder after we opened the file in it.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), os.stat(folder / LOCK_NAME)):
                return descriptor
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    """A file system without locks, as on some clusters, counts as free."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True

"""Locks on open files, which end with the process that holds them however that dies."""

import errno
import os
import sys
from pathlib import Path
from typing import BinaryIO


def acquire(file: BinaryIO, path: Path) -> bool:
    """Lock `file` until it is closed. False if another holds it, or has taken it from `path`."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some file systems of clusters have no locks. Work must go on there without them.
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


def remove(file: BinaryIO, path: Path) -> None:
    """Remove a locked file, where possible before its lock ends, so that nobody else takes it."""
    if sys.platform == "win32":
        file.close()
    path.unlink(missing_ok=True)
